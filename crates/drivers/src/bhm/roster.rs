//! The BHM devices of one bus in the hub, as they come and go, and the bus's own device.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bhm::{Cause, DeviceId, DeviceType, Model};
use bus2mqtt_model::{Description, DeviceHandle, Json};
use serde_json::json;
use tokio::task::AbortHandle;

use super::allowance::Allowance;
use super::book::{Book, Entry};
use super::entities::{self, MANUFACTURER};
use super::master::Master;
use super::member::{Member, Profile};
use super::plan::BhmPlan;
use super::poll::{self, MOVED};
use super::scenes::BusDevice;
use super::settings::{Configured, Settings, name_of};
use crate::context::Context;

const NOT_REGISTERED: &str =
    "it has not registered; check its serial, power and wiring, or hold its button for 3 s";

pub(super) struct Roster {
    context: Context,
    master: Arc<Master>,
    defaults: Settings,
    /// The device that has the bus's name.
    voice: Option<DeviceHandle>,
    has_namesake: bool,
    seats: BTreeMap<DeviceId, Seat>,
}

/// A device that is configured or in the book.
struct Seat {
    table: Option<Box<Configured>>,
    /// None while a device of another bus has its name.
    device: Option<DeviceHandle>,
    serving: Option<(Arc<Member>, AbortHandle)>,
    registrations: Allowance,
    presses: Allowance,
    type_changes: Allowance,
}

impl Seat {
    fn new(table: Option<Configured>) -> Self {
        Self {
            table: table.map(Box::new),
            device: None,
            serving: None,
            registrations: Allowance::new(1, Duration::from_secs(600)),
            presses: Allowance::new(20, Duration::from_secs(120)),
            type_changes: Allowance::new(2, Duration::from_secs(86_400)),
        }
    }

    /// Ends its task, and says which model it was served as.
    fn vacate(&mut self) -> Option<Model> {
        let (member, task) = self.serving.take()?;
        task.abort();
        Some(member.profile.model)
    }
}

impl Roster {
    pub(super) fn new(
        plan: &BhmPlan,
        book: &Book,
        master: &Arc<Master>,
        context: &Context,
    ) -> Self {
        let (defaults, has_namesake) = (plan.defaults.clone(), plan.has_namesake);
        let voice = (!has_namesake).then(|| context.add_device(&context.bus_name)).flatten();
        if let Some(device) = &voice {
            BusDevice::serve(device, master, plan.scenes.clone());
        }
        let (context, master, seats) = (context.clone(), master.clone(), BTreeMap::new());
        let mut roster = Self { context, master, defaults, voice, has_namesake, seats };
        for table in plan.devices.iter().cloned() {
            let (serial, mut seat) = (table.serial, Seat::new(Some(table)));
            roster.fill(&mut seat, serial, serial.and_then(|id| book.entry(id)));
            if has_namesake {
                roster.voice.clone_from(&seat.device);
            }
            // One with no serial never changes, and its task keeps it going.
            roster.seats.extend(serial.map(|id| (id, seat)));
        }
        for (id, entry) in book.entries() {
            if !roster.seats.contains_key(&id) {
                roster.reseat(id, Some(entry));
            }
        }
        roster
    }

    /// Takes in a device whose registration was just answered. `before` was its entry until then.
    pub(super) fn welcome(
        &mut self,
        id: DeviceId,
        now: Entry,
        before: Option<Entry>,
        cause: Cause,
    ) {
        let is_changed = before != Some(now);
        if is_changed || self.member(id).is_none() {
            self.reseat(id, Some(now));
        }
        self.wake(id);
        let Some(seat) = self.seats.get_mut(&id) else { return };
        let Some((member, _)) = &seat.serving else { return };
        let has_restarted = (is_changed || cause == Cause::Unasked) && seat.registrations.take();
        let (device, Entry { address, device_type }) = (&member.device, now);
        if member.profile.model == Model::Unknown && member.map.is_empty() {
            // Its registration gives all that there is to show, and it may answer nothing else.
            device.set_problem(MOVED, None);
            member.freshness.set_online();
        }
        if is_changed || has_restarted {
            let model = member.profile.model;
            tracing::info!("{} has registered: {model} {device_type} at {address}", device.name());
            let details = json!({
                "serial": id.to_string(),
                "type": device_type.to_string(),
                "model": model.to_string(),
                "address": address,
                "new": before.is_none(),
            });
            device.event("registered", details);
        }
        if cause == Cause::Button && seat.presses.take() {
            device.event("button", json!({ "serial": id.to_string() }));
        }
    }

    /// Has a device polled at once, however dead it seemed.
    pub(super) fn wake(&self, id: DeviceId) {
        if let Some(member) = self.member(id) {
            member.slave.link().revive();
            member.wake.notify_one();
        }
    }

    /// Lets go of a device that was struck out of the book. One with a table waits to register.
    pub(super) fn dismiss(&mut self, id: DeviceId) {
        if self.seats.get(&id).is_some_and(|seat| seat.table.is_some()) {
            self.reseat(id, None);
        } else if let Some(mut seat) = self.seats.remove(&id) {
            seat.vacate();
            seat.device.iter().for_each(DeviceHandle::remove);
        }
    }

    pub(super) fn is_online(&self, id: DeviceId) -> bool {
        self.member(id).is_some_and(|member| member.device.is_online())
    }

    /// Two devices with one id must not have the book rewritten for ever.
    pub(super) fn may_change_type(&mut self, id: DeviceId) -> bool {
        self.seats.get_mut(&id).is_some_and(|seat| seat.type_changes.take())
    }

    pub(super) fn has_older_firmware(&self, id: DeviceId, device_type: DeviceType) -> bool {
        let table = self.seats.get(&id).and_then(|seat| seat.table.as_ref());
        let model = table.map_or(&self.defaults, |table| &table.settings).model;
        Profile::is_older(device_type, model.unwrap_or(device_type.model()))
    }

    /// Tells the user of a device that lost its `old` address to the configuration.
    pub(super) fn report_move(&mut self, id: DeviceId, old: u8, new: Option<Entry>) {
        let lost = format!("the configuration no longer lets it keep the address {old}");
        match (self.member(id), new) {
            (Some(member), Some(Entry { address, .. })) => {
                let problem = format!(
                    "{lost}, so it now has {address}; if it stays offline, cut its power for a \
                     moment. If the device configured at {old} is this very one, give it \
                     serial = \"{id}\""
                );
                member.device.set_problem(MOVED, Some(problem));
            }
            _ => {
                let problem = format!("device {id} has no address: {lost}, and no other is left");
                self.set_problem(&format!("{MOVED}/{id}"), Some(problem));
            }
        }
    }

    /// The bus's own device is online while its port is open.
    pub(super) fn report_port(&self, state: Result<(), String>) {
        match (self.voice.as_ref().filter(|_| !self.has_namesake), state) {
            (Some(device), Ok(())) => device.set_online(),
            (Some(device), Err(reason)) => drop(device.set_offline_quietly(&reason)),
            (None, _) => {}
        }
    }

    /// A problem of the bus.
    pub(super) fn set_problem(&self, key: &str, message: Option<String>) {
        if let Some(device) = &self.voice {
            device.set_problem(key, message);
        }
    }

    /// An event of the bus.
    pub(super) fn event(&self, name: &str, details: Json) {
        if let Some(device) = &self.voice {
            device.event(name, details);
        }
    }

    fn member(&self, id: DeviceId) -> Option<&Arc<Member>> {
        self.seats.get(&id)?.serving.as_ref().map(|(member, _)| member)
    }

    fn reseat(&mut self, id: DeviceId, entry: Option<Entry>) {
        let mut seat = self.seats.remove(&id).unwrap_or_else(|| Seat::new(None));
        self.fill(&mut seat, Some(id), entry);
        self.seats.insert(id, seat);
    }

    /// Serves a device as its table and its entry say, or has it wait if they do not say enough.
    fn fill(&self, seat: &mut Seat, serial: Option<DeviceId>, entry: Option<Entry>) {
        let former_model = seat.vacate();
        let table = seat.table.as_deref();
        if seat.device.is_none() {
            let name = table.map(|table| table.name.clone()).or(serial.map(name_of));
            seat.device = name.and_then(|name| self.context.add_device(&name));
        }
        let Some(device) = &seat.device else { return };
        let settings = table.map_or(&self.defaults, |table| &table.settings);
        let device_type = entry.map(|entry| entry.device_type);
        let address = entry.map(|entry| entry.address).or(table.and_then(|table| table.address));
        let model = settings.model.or(device_type.map(DeviceType::model));
        let Some((address, model)) = address.zip(model) else {
            return self.have_wait(device, serial, settings);
        };
        if former_model.is_some_and(|former| former != model) {
            device.set_offline_quietly("it has registered as another type");
        }
        let clash = settings.clashes.iter().find(|(unsuited, _)| *unsuited == model);
        let left_out =
            |(_, error): &_| format!("it is a {model}, so its registers are left out: {error}");
        device.set_problem("registers", clash.map(left_out));
        let map = if clash.is_some() { &self.defaults.map } else { &settings.map };
        let profile = Profile { serial, device_type, address, model };
        let member =
            Member::serve(device, profile, settings, map, &self.master, &self.context.expiry);
        let task = self.context.spawn(poll::keep_polling(member.clone(), settings.poll));
        seat.serving = Some((member, task));
    }

    fn have_wait(&self, device: &DeviceHandle, serial: Option<DeviceId>, settings: &Settings) {
        device.set_offline_quietly(NOT_REGISTERED);
        let mut entities = settings.model.map(entities::of).unwrap_or_default();
        entities.extend(settings.map.entities());
        let actions = Vec::from_iter(self.has_namesake.then(entities::roll_call));
        let mut description = Description::new(entities, actions).partial();
        description.manufacturer = Some(MANUFACTURER.to_owned());
        description.serial = serial.map(|id| id.to_string());
        device.describe(description);
        device.serve(BusDevice::without_scenes(&self.master));
    }
}
