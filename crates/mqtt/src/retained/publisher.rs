//! Decides what to publish on the retained topics, and in which order.
//!
//! After a connect, a full pass publishes every device. From then on only changes are published.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Change, Device, FastHash, GATEWAY, Hub, Name};
use tokio::time::Instant;

use super::announce::Announcer;
use super::former_bases::FormerBases;
use super::manifest::Manifest;
use super::published::PublishedDevice;
use super::removals::{Owner, Removals};
use crate::client::{Connection, PublishMode};
use crate::topics::{ONLINE, Topics};

/// How long the topics of a removed device stay, since a reload may bring it back.
const DELETE_DELAY: Duration = Duration::from_secs(2);

/// Publishes the hub's state as retained messages. It outlives a connection.
pub(crate) struct RetainedPublisher {
    hub: Hub,
    pub(super) topics: Arc<Topics>,
    pub(crate) manifest: Manifest,
    pub(crate) removals: Removals,
    pub(crate) former_bases: FormerBases,
    pub(super) published: HashMap<Name, PublishedDevice, FastHash>,
    /// The devices that the full pass has yet to publish.
    pass_queue: VecDeque<Name>,
    /// The devices that were removed from the hub, oldest first.
    removed: VecDeque<RemovedDevice>,
    needs_full_pass: bool,
    /// Whether the gateway's `online` is yet to be published.
    needs_online: bool,
    has_published_online: bool,
    /// The topic of the gateway's own availability.
    status_topic: String,
    /// Whether the status that we last published has yet to come back.
    is_status_missing: bool,
    /// How many of our `online` messages have yet to come back.
    unreturned_onlines: u32,
    /// Devices that are published as offline because the broker keeps an old value of theirs.
    stale_devices: BTreeSet<Name>,
}

struct RemovedDevice {
    name: Name,
    delete_at: Instant,
}

impl RetainedPublisher {
    pub(crate) fn new(hub: Hub, topics: Arc<Topics>, manifest: Manifest) -> Self {
        let mut removed = VecDeque::new();
        for name in manifest.devices() {
            if name != GATEWAY && hub.device(name).is_none() {
                removed.push_back(RemovedDevice { name: name.clone(), delete_at: Instant::now() });
            }
        }
        let mut former_bases = FormerBases::default();
        former_bases.start_over(&manifest);
        Self {
            former_bases,
            status_topic: topics.availability(GATEWAY),
            hub,
            topics,
            manifest,
            removals: Removals::default(),
            published: HashMap::default(),
            pass_queue: VecDeque::new(),
            removed,
            needs_full_pass: true,
            needs_online: false,
            has_published_online: false,
            is_status_missing: false,
            unreturned_onlines: 0,
            stale_devices: BTreeSet::new(),
        }
    }

    /// Assumes that the broker has nothing of ours, as after a lost connection or a denial.
    pub(crate) fn start_over(&mut self) {
        self.manifest.roll_back();
        self.removals = Removals::default();
        self.former_bases.start_over(&self.manifest);
        self.unreturned_onlines = 0;
        self.stale_devices.clear();
        self.pass_queue.clear();
        self.needs_full_pass = true;
        self.has_published_online = false;
    }

    /// Publishes everything again, once any pass that is under way has ended.
    pub(crate) fn republish_all(&mut self) {
        self.needs_full_pass = true;
    }

    /// Publishes the gateway's `online` again.
    pub(crate) fn republish_online(&mut self) {
        self.needs_online = true;
    }

    pub(crate) fn has_published_online(&self) -> bool {
        self.has_published_online
    }

    /// Whether no full pass is due or under way.
    pub(crate) fn is_up_to_date(&self) -> bool {
        !self.needs_full_pass && !self.needs_online
    }

    /// Call this when the broker has acknowledged everything so far.
    pub(crate) fn confirm_removals(&mut self) {
        self.manifest.confirm(|device| self.removals.are_confirmed(&Owner::Device(device.clone())));
        self.former_bases.confirm(&mut self.manifest, &self.removals);
    }

    /// When [`RetainedPublisher::advance`] next has timed work.
    pub(crate) fn next_due(&self) -> Option<Instant> {
        let delete_at = self.removed.front().map(|device| device.delete_at);
        [delete_at, self.manifest.save_at()].into_iter().flatten().min()
    }

    /// Does one step of background work, and returns whether there was any.
    ///
    /// The gateway goes online last: until then the broker may hold what an earlier run left.
    pub(crate) fn advance(&mut self, connection: &mut Connection) -> bool {
        let is_due = |due: Instant| due <= Instant::now();
        if self.needs_full_pass && self.pass_queue.is_empty() {
            self.start_full_pass(connection);
        } else if self.removed.front().is_some_and(|device| is_due(device.delete_at)) {
            self.delete_next_removed(connection);
        } else if !self.pass_queue.is_empty() {
            self.continue_full_pass(connection);
        } else if self.needs_online {
            self.publish_online(connection);
        } else if self.former_bases.has_work() {
            // By now, Home Assistant has the discovery that leads it to the new topics.
            let Self { former_bases, topics, manifest, removals, .. } = self;
            former_bases.delete_next(topics, manifest, removals, connection);
        } else if self.manifest.save_at().is_some_and(is_due) {
            drop(self.manifest.save());
        } else {
            return false;
        }
        true
    }

    /// Publishes a change in the hub.
    pub(crate) fn apply(&mut self, change: &Change, connection: &mut Connection) {
        match change {
            Change::Value { device, entity } => match self.published.get_mut(device) {
                Some(published) => published.update_value(entity, &self.topics, connection),
                None => self.update_device(device, connection),
            },
            Change::Description(device) | Change::Availability(device) => {
                self.update_device(device, connection);
            }
            Change::LastError(device) => self.publish_last_error(device, connection),
            _ => {}
        }
    }

    /// It is not retained, so that it needs no removal. Each full pass repeats it instead.
    fn publish_last_error(&self, name: &Name, connection: &mut Connection) {
        let Some(error) = self.hub.device(name).and_then(|device| device.last_error()) else {
            return;
        };
        let topic = self.topics.last_error(name);
        connection.publish(topic, error.summary(), PublishMode::Acknowledged);
    }

    /// Deletes every topic in the manifest. The gateway's go last, since the others link to it.
    pub(crate) fn delete_all(&mut self, connection: &mut Connection) {
        let mut names: Vec<Name> = self.manifest.devices().cloned().collect();
        names.sort_by_key(|name| name == GATEWAY);
        for name in &names {
            self.announcer(name, connection).delete_all();
        }
    }

    pub(crate) fn status_topic(&self) -> &str {
        &self.status_topic
    }

    /// Publishes the gateway's own availability, which is then missing until it comes back.
    pub(crate) fn publish_status(&mut self, status: &str, connection: &mut Connection) {
        connection.publish(self.status_topic.clone(), status, PublishMode::RetainedAcknowledged);
        self.is_status_missing = true;
        if status == ONLINE {
            self.unreturned_onlines = self.unreturned_onlines.saturating_add(1);
        }
    }

    /// Counts an `online` as having come back. Returns false if none of ours was on its way.
    pub(crate) fn take_unreturned_online(&mut self) -> bool {
        let is_ours = self.unreturned_onlines > 0;
        self.unreturned_onlines = self.unreturned_onlines.saturating_sub(1);
        is_ours
    }

    pub(crate) fn note_status_came_back(&mut self) {
        self.is_status_missing = false;
    }

    pub(crate) fn is_status_missing(&self) -> bool {
        self.is_status_missing
    }

    /// Publishes these devices as offline, and the others as they are.
    pub(crate) fn set_stale_devices(
        &mut self,
        mut devices: BTreeSet<Name>,
        connection: &mut Connection,
    ) {
        // An offline gateway would make every other device unavailable too.
        devices.remove(GATEWAY);
        let changed: Vec<Name> =
            devices.symmetric_difference(&self.stale_devices).cloned().collect();
        self.stale_devices = devices;
        for name in &changed {
            self.update_device(name, connection);
        }
    }

    fn start_full_pass(&mut self, connection: &mut Connection) {
        let mut names: BTreeSet<_> = self.manifest.devices().cloned().collect();
        names.extend(self.hub.devices().iter().map(|device| device.name().clone()));
        self.pass_queue = names.into_iter().collect();
        self.published.clear();
        self.needs_full_pass = false;
        self.needs_online = true;
        self.update_device(&GATEWAY.into(), connection);
    }

    fn continue_full_pass(&mut self, connection: &mut Connection) {
        let Some(name) = self.pass_queue.pop_front() else { return };
        self.update_device(&name, connection);
        self.publish_last_error(&name, connection);
        if self.pass_queue.is_empty() {
            self.publish_online(connection);
        }
    }

    fn publish_online(&mut self, connection: &mut Connection) {
        self.publish_status(ONLINE, connection);
        self.needs_online = false;
        self.has_published_online = true;
    }

    /// Publishes whatever of a device differs from what this connection has published.
    ///
    /// `offline` goes first and `online` last, so that an old value never counts as current.
    fn update_device(&mut self, name: &Name, connection: &mut Connection) {
        let device = self.hub.device(name);
        if device.is_none() && name != GATEWAY {
            self.note_removed(name, connection);
            return;
        }
        self.removed.retain(|removed| removed.name != *name);
        let is_online = name == GATEWAY || device.as_ref().is_some_and(Device::is_online);
        let description = device.as_ref().map(Device::description).unwrap_or_default();
        let mut published =
            self.published.remove(name).unwrap_or_else(|| PublishedDevice::new(name));
        published.device = device;

        if !is_online {
            published.set_offline(&self.topics, connection);
        }
        let mut is_announced = published.description.as_ref() == Some(&description);
        if !is_announced {
            is_announced = self.announcer(name, connection).announce(&description, is_online);
            published.is_discovery_unchecked = is_announced;
        }
        published.description = is_announced.then_some(description);
        if is_online {
            let device_topics = self.manifest.get(name).unwrap_or_default();
            published.update_values(&device_topics.states, &self.topics, connection);
            let is_current = !self.stale_devices.contains(name);
            published.set_availability(is_current, &self.topics, connection);
        }
        self.published.insert(name.clone(), published);
    }

    /// Publishes a device that has left the hub as offline, and schedules its deletion.
    fn note_removed(&mut self, name: &Name, connection: &mut Connection) {
        if self.manifest.get(name).is_none() {
            return;
        }
        let published =
            self.published.entry(name.clone()).or_insert_with(|| PublishedDevice::new(name));
        published.set_offline(&self.topics, connection);
        let is_scheduled = self.removed.iter().any(|removed| removed.name == *name);
        if !is_scheduled {
            let delete_at = Instant::now() + DELETE_DELAY;
            self.removed.push_back(RemovedDevice { name: name.clone(), delete_at });
        }
    }

    fn delete_next_removed(&mut self, connection: &mut Connection) {
        let Some(RemovedDevice { name, .. }) = self.removed.pop_front() else { return };
        let has_returned = self.hub.device(&name).is_some();
        if !has_returned {
            self.announcer(&name, connection).delete_all();
            self.published.remove(&name);
        }
    }

    fn announcer<'a>(
        &'a mut self,
        device: &'a Name,
        connection: &'a mut Connection,
    ) -> Announcer<'a> {
        Announcer {
            device,
            topics: &self.topics,
            manifest: &mut self.manifest,
            removals: &mut self.removals,
            connection,
        }
    }
}
