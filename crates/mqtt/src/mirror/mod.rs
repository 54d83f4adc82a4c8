//! Keeps the retained topics in step with the hub.

mod read_back;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Change, Description, Device, GATEWAY, Hub, Name, Value};
use tokio::time::Instant;

pub(crate) use self::read_back::{RetainedTopic, TopicKind};
use crate::client::{Connection, Delivery};
use crate::delivery::{Proof, Removals};
use crate::discovery::Announcement;
use crate::manifest::{Footprint, Manifest};
use crate::topics::{OFFLINE, ONLINE, Topics};

/// How long a device that left the hub is only offline, since a reload may bring it back.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) struct Mirror {
    hub: Hub,
    topics: Arc<Topics>,
    pub(crate) manifest: Manifest,
    pub(crate) removals: Removals,
    shown: HashMap<Name, Shown>,
    /// The devices that are yet to be sent in the pass over all of them.
    backlog: VecDeque<Name>,
    /// The devices that left the hub, each with the time to clear its topics.
    leaving: VecDeque<(Instant, Name)>,
    owes_pass: bool,
    owes_online: bool,
    has_said_online: bool,
    /// The topic of the gateway's own availability.
    status_topic: String,
    /// Whether the status that we last published has yet to come back.
    is_status_missing: bool,
    /// Devices that are shown as offline because the broker keeps an old value of theirs.
    stale_devices: BTreeSet<Name>,
    /// Where the last sample of the delivery check ended.
    last_checked: Option<RetainedTopic>,
}

/// What this connection has published of one device.
#[derive(Default)]
struct Shown {
    /// Spares each value a search among all devices.
    device: Option<Device>,
    description: Option<Arc<Description>>,
    is_online: Option<bool>,
    /// In the order of their keys; none while the device is offline.
    values: Vec<ShownValue>,
    is_discovery_unchecked: bool,
    is_availability_unchecked: bool,
}

struct ShownValue {
    key: Name,
    value: Value,
    /// Whether it was published since the delivery check last read it back.
    is_unchecked: bool,
}

impl Mirror {
    pub(crate) fn new(hub: Hub, topics: Arc<Topics>, manifest: Manifest) -> Self {
        let gone = manifest.devices().filter(|name| *name != GATEWAY && hub.device(name).is_none());
        Self {
            leaving: gone.map(|name| (Instant::now(), name.clone())).collect(),
            status_topic: topics.availability(GATEWAY),
            hub,
            topics,
            manifest,
            removals: Removals::default(),
            shown: HashMap::new(),
            backlog: VecDeque::new(),
            owes_pass: true,
            owes_online: false,
            has_said_online: false,
            is_status_missing: false,
            stale_devices: BTreeSet::new(),
            last_checked: None,
        }
    }

    /// Assumes that the broker has nothing of ours, as after a lost connection or a denial.
    pub(crate) fn start_over(&mut self) {
        self.manifest.roll_back();
        self.removals = Removals::default();
        self.stale_devices.clear();
        self.last_checked = None;
        self.backlog.clear();
        (self.owes_pass, self.has_said_online) = (true, false);
    }

    /// Sends everything again, once any pass that is under way has ended.
    pub(crate) fn repeat(&mut self) {
        self.owes_pass = true;
    }

    /// Sends the gateway's `online` again.
    pub(crate) fn repeat_online(&mut self) {
        self.owes_online = true;
    }

    pub(crate) fn has_said_online(&self) -> bool {
        self.has_said_online
    }

    /// Whether no pass over the devices is owed or under way.
    pub(crate) fn is_up_to_date(&self) -> bool {
        !self.owes_pass && !self.owes_online
    }

    /// Call this when the broker has acknowledged everything so far.
    pub(crate) fn confirm_removals(&mut self) {
        self.manifest.confirm(|device| self.removals.are_confirmed(device));
    }

    /// When [`Mirror::advance`] has work that waits for nothing but the time.
    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.leaving.front().map(|(due, _)| *due).into_iter().chain(self.manifest.save_at()).min()
    }

    /// Does the next piece of work that no change calls for, and returns whether there was one.
    ///
    /// The gateway goes online last: until then the broker may hold what an earlier run left.
    pub(crate) fn advance(&mut self, out: &mut Connection) -> bool {
        let is_due = |due: Instant| due <= Instant::now();
        if self.backlog.is_empty() && std::mem::take(&mut self.owes_pass) {
            let mut names: BTreeSet<_> = self.manifest.devices().cloned().collect();
            names.extend(self.hub.devices().iter().map(|device| device.name().clone()));
            self.backlog = Vec::from_iter(names).into();
            self.shown.clear();
            self.owes_online = true;
            self.refresh(&GATEWAY.into(), out);
        } else if let Some((_, name)) = self.leaving.pop_front_if(|(due, _)| is_due(*due)) {
            self.clear(&name, out);
        } else if let Some(name) = self.backlog.pop_front() {
            self.refresh(&name, out);
            if self.backlog.is_empty() {
                self.say_online(out);
            }
        } else if self.owes_online {
            self.say_online(out);
        } else if self.manifest.save_at().is_some_and(is_due) {
            drop(self.manifest.save());
        } else {
            return false;
        }
        true
    }

    pub(crate) fn apply(&mut self, change: &Change, out: &mut Connection) {
        match change {
            Change::Value { device, entity } => self.update(device, entity, out),
            Change::Description(device) | Change::Availability(device) => self.refresh(device, out),
            _ => {}
        }
    }

    fn say_online(&mut self, out: &mut Connection) {
        self.publish_status(ONLINE, out);
        (self.owes_online, self.has_said_online) = (false, true);
    }

    /// The hot path. What it passes over, a change of description or availability will bring.
    fn update(&mut self, name: &Name, entity: &Name, out: &mut Connection) {
        let Some(shown) = self.shown.get_mut(name) else { return self.refresh(name, out) };
        let Some(at) = shown.find_value(entity) else { return };
        let device = shown.device.as_ref().filter(|device| name == GATEWAY || device.is_online());
        if let Some(value) = device.and_then(|device| device.value(entity))
            && value != shown.values[at].value
        {
            out.publish(self.topics.state(name, entity), payload(&value), Delivery::State);
            shown.values[at].value = value;
            shown.values[at].is_unchecked = true;
        }
    }

    /// Publishes whatever of a device differs from what this connection has shown.
    fn refresh(&mut self, name: &Name, out: &mut Connection) {
        let device = self.hub.device(name);
        if device.is_none() && name != GATEWAY {
            return self.depart(name, out);
        }
        self.leaving.retain(|(_, leaving)| leaving != name);
        let mut shown = self.shown.remove(name).unwrap_or_default();
        let is_online = name == GATEWAY || device.as_ref().is_some_and(Device::is_online);
        if !is_online {
            shown.set_offline(&self.topics, name, out);
        }
        let description = device.as_ref().map(Device::description).unwrap_or_default();
        let mut is_announced = shown.description.as_ref() == Some(&description);
        if !is_announced {
            is_announced = self.announce(name, &description, is_online, out);
            shown.is_discovery_unchecked = is_announced;
        }
        shown.description = is_announced.then_some(description);
        if is_online {
            let footprint = self.manifest.get(name).unwrap_or_default();
            let mut before = std::mem::take(&mut shown.values).into_iter().peekable();
            shown.values.reserve_exact(footprint.states.len());
            for key in &footprint.states {
                // With no reading, `None` replaces what an earlier run or device has left.
                let value = device.as_ref().and_then(|it| it.value(key)).unwrap_or(Value::None);
                while before.next_if(|earlier| earlier.key < *key).is_some() {}
                match before.next_if(|old| old.key == *key && old.value == value) {
                    Some(unchanged) => shown.values.push(unchanged),
                    None => {
                        out.publish(self.topics.state(name, key), payload(&value), Delivery::State);
                        shown.values.push(ShownValue {
                            key: key.clone(),
                            value,
                            is_unchecked: true,
                        });
                    }
                }
            }
            let is_current = !self.stale_devices.contains(name);
            shown.set_availability(is_current, &self.topics, name, out);
        }
        shown.device = device;
        self.shown.insert(name.clone(), shown);
    }

    /// Publishes a description and takes back what it lacks. Returns false if it was put off.
    fn announce(
        &mut self,
        name: &Name,
        description: &Description,
        is_online: bool,
        out: &mut Connection,
    ) -> bool {
        let old = self.manifest.get(name).unwrap_or_default();
        let topics = self.topics.clone();
        let announcement = Announcement::new(&topics, name, description);
        let states = description.entities.iter().filter(|entity| entity.has_state());
        let mut new = Footprint {
            states: states.map(|entity| entity.key.clone()).collect(),
            prefix: self.topics.discovery_prefix.clone(),
            components: announcement.platforms(),
        };
        let described = new.components.len();
        if description.partial {
            new.keep_from(&old, |component| !announcement.rules_on(component));
        }
        new.prefix.take_if(|_| new.components.is_empty());
        // The broker may still hold the whole description, which is better than a part of it.
        let is_put_off = !is_online && described < new.components.len() && new == *old;
        self.withdraw_announcement(name, &old, &new, out);
        if let Some(prefix) = new.prefix.as_ref().filter(|_| described > 0 && !is_put_off) {
            let topic = self.topics.discovery(prefix, name);
            let removed = old.components_not_in(&new);
            if old.prefix == new.prefix && !removed.is_empty() {
                // Repeating this would make Home Assistant delete and add an entity again.
                let payload = announcement.payload(&removed);
                self.removals.publish(name, topic.clone(), payload, Proof::IfReadable, out);
            }
            out.publish(topic, announcement.payload(&[]), Delivery::Retained);
        }
        self.withdraw_states(name, &old, &new, out);
        self.manifest.set(name, Some(new));
        !is_put_off
    }

    fn depart(&mut self, name: &Name, out: &mut Connection) {
        if self.manifest.get(name).is_some() {
            self.shown.entry(name.clone()).or_default().set_offline(&self.topics, name, out);
            if self.leaving.iter().all(|(_, leaving)| leaving != name) {
                self.leaving.push_back((Instant::now() + GRACE, name.clone()));
            }
        }
    }

    fn clear(&mut self, name: &Name, out: &mut Connection) {
        if let (None, Some(old)) = (self.hub.device(name), self.manifest.get(name)) {
            self.withdraw_announcement(name, &old, &Footprint::default(), out);
            self.withdraw_states(name, &old, &Footprint::default(), out);
            self.removals.clear(name, self.topics.availability(name), Proof::Required, out);
            self.manifest.set(name, None);
            self.shown.remove(name);
        }
    }

    fn withdraw_announcement(
        &mut self,
        name: &Name,
        old: &Footprint,
        new: &Footprint,
        out: &mut Connection,
    ) {
        if let Some(prefix) = old.prefix.as_ref().filter(|_| old.prefix != new.prefix) {
            // The manifest holds one prefix a device, so it cannot keep the old one for ever.
            let proof = if new.prefix.is_some() { Proof::IfReadable } else { Proof::Required };
            self.removals.clear(name, self.topics.discovery(prefix, name), proof, out);
        }
    }

    fn withdraw_states(
        &mut self,
        name: &Name,
        old: &Footprint,
        new: &Footprint,
        out: &mut Connection,
    ) {
        for key in old.states.difference(&new.states) {
            self.removals.clear(name, self.topics.state(name, key), Proof::Required, out);
        }
    }
}

impl Shown {
    fn find_value(&self, key: &Name) -> Option<usize> {
        self.values.binary_search_by(|shown| shown.key.cmp(key)).ok()
    }

    fn set_offline(&mut self, topics: &Topics, name: &Name, out: &mut Connection) {
        self.set_availability(false, topics, name, out);
        self.values = Vec::new();
    }

    fn set_availability(
        &mut self,
        is_online: bool,
        topics: &Topics,
        name: &Name,
        out: &mut Connection,
    ) {
        let is_changed = self.is_online != Some(is_online);
        self.is_online = Some(is_online);
        if is_changed && name != GATEWAY {
            out.publish(topics.availability(name), availability(is_online), Delivery::Retained);
            self.is_availability_unchecked = true;
        }
    }
}

fn availability(is_online: bool) -> &'static str {
    if is_online { ONLINE } else { OFFLINE }
}

/// An empty retained message would delete the topic, so empty text is one space.
fn payload(value: &Value) -> String {
    if value.as_str() == Some("") { " ".to_owned() } else { value.to_string() }
}
