//! The BHM devices of one bus in the hub, as they register, change and are forgotten.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bhm::{Cause, DeviceId, DeviceType, Model};
use bus2mqtt_model::DeviceHandle;
use serde_json::json;
use tokio::task::AbortHandle;

use super::addresses::{AddressTable, Displaced, Entry};
use super::bus_device::{BusDevice, BusHandler};
use super::device::BhmDevice;
use super::entities;
use super::master::Master;
use super::models::{self, DEVICE_TYPE, Profile};
use super::poll::{MOVED_PROBLEM, poll_task};
use super::repeat_limit::RepeatLimit;
use super::settings::{BusSettings, ConfiguredDevice, DeviceSettings, name_of};
use crate::context::Context;

const NOT_REGISTERED: &str =
    "it has not registered; check its serial, power and wiring, or hold its button for 3 s";

pub(super) struct DeviceSlots {
    pub(super) bus_device: BusDevice,
    slots: BTreeMap<DeviceId, DeviceSlot>,
    context: Context,
    master: Arc<Master>,
    /// For devices that have no table.
    defaults: DeviceSettings,
}

/// A device that is configured or in the address table. Its slot stays when its type changes.
struct DeviceSlot {
    configured: Option<Box<ConfiguredDevice>>,
    /// `None` while a device of another bus has its name.
    handle: Option<DeviceHandle>,
    /// `None` while its address or its model is not known.
    running: Option<Running>,
    restart_events: RepeatLimit,
    button_events: RepeatLimit,
    type_changes: RepeatLimit,
}

struct Running {
    device: Arc<BhmDevice>,
    poll_task: AbortHandle,
}

impl DeviceSlot {
    fn new(configured: Option<ConfiguredDevice>) -> Self {
        Self {
            configured: configured.map(Box::new),
            handle: None,
            running: None,
            restart_events: RepeatLimit::new(1, Duration::from_secs(600)),
            button_events: RepeatLimit::new(20, Duration::from_secs(120)),
            type_changes: RepeatLimit::new(2, Duration::from_secs(86_400)),
        }
    }

    /// Stops polling the device, and returns the model that it had.
    fn stop(&mut self) -> Option<Model> {
        let running = self.running.take()?;
        running.poll_task.abort();
        Some(running.device.profile.model)
    }
}

impl DeviceSlots {
    /// Adds every device that is configured or stored to the hub, and starts polling them.
    pub(super) fn start(
        settings: &BusSettings,
        table: &AddressTable,
        master: &Arc<Master>,
        context: &Context,
    ) -> Self {
        let mut this = Self {
            bus_device: BusDevice::Missing,
            slots: BTreeMap::new(),
            context: context.clone(),
            master: master.clone(),
            defaults: settings.defaults.clone(),
        };
        if !settings.has_device_named_as_bus {
            this.bus_device = BusDevice::add(context, master, &settings.scenes);
        }
        for configured in &settings.devices {
            let serial = configured.serial;
            let mut slot = DeviceSlot::new(Some(configured.clone()));
            this.start_slot(&mut slot, serial, serial.and_then(|id| table.entry(id)));
            if settings.has_device_named_as_bus
                && let Some(handle) = &slot.handle
            {
                this.bus_device = BusDevice::Configured(handle.clone());
            }
            // A device with no serial never changes, so its task runs on without a slot.
            if let Some(id) = serial {
                this.slots.insert(id, slot);
            }
        }
        for (id, entry) in table.entries() {
            if !this.slots.contains_key(&id) {
                this.restart(id, Some(entry));
            }
        }
        this
    }

    /// Starts a device whose registration was just answered, and raises its events. `previous` was
    /// its entry until then.
    pub(super) fn record_registration(
        &mut self,
        id: DeviceId,
        entry: Entry,
        previous: Option<Entry>,
        cause: Cause,
    ) {
        let has_changed = previous != Some(entry);
        if has_changed || self.device(id).is_none() {
            self.restart(id, Some(entry));
        }
        self.poll_now(id);
        let Some(slot) = self.slots.get_mut(&id) else { return };
        let Some(Running { device, .. }) = &slot.running else { return };
        let handle = device.handle();
        let model = device.profile.model;
        if model == Model::Unknown && device.modbus.map.is_empty() {
            // Its registration gives all that there is to show, and it may answer nothing else.
            handle.set_problem(MOVED_PROBLEM, None);
            device.modbus.freshness.set_online();
        }
        // A device registers unasked when it has restarted.
        if has_changed || cause == Cause::Unasked {
            handle.report_restart();
            let is_within_limit = slot.restart_events.record();
            if has_changed || is_within_limit {
                let Entry { address, device_type } = entry;
                let name = handle.name();
                tracing::info!("{name} has registered: {model} {device_type} at {address}");
                let details = json!({
                    "serial": id.to_string(),
                    "type": device_type.to_string(),
                    "model": model.to_string(),
                    "address": address,
                    "new": previous.is_none(),
                });
                handle.event("registered", details);
            }
        }
        if cause == Cause::Button {
            let is_within_limit = slot.button_events.record();
            if is_within_limit {
                handle.event("button", json!({ "serial": id.to_string() }));
            }
        }
    }

    /// Has a device that was just sent its address polled at once, even if it was dead.
    pub(super) fn poll_now(&self, id: DeviceId) {
        if let Some(device) = self.device(id) {
            device.modbus.slave.link().revive();
            device.accepted.notify_one();
        }
    }

    /// Removes a device that was forgotten. One that is configured stays, and waits to register.
    pub(super) fn remove(&mut self, id: DeviceId) {
        if self.configured(id).is_some() {
            return self.restart(id, None);
        }
        let Some(mut slot) = self.slots.remove(&id) else { return };
        slot.stop();
        if let Some(handle) = &slot.handle {
            handle.remove();
        }
    }

    pub(super) fn is_online(&self, id: DeviceId) -> bool {
        self.device(id).is_some_and(|device| device.handle().is_online())
    }

    /// Counts a change of a device's type, and returns whether to accept it. Two devices with one id
    /// must not have the address table rewritten for ever.
    pub(super) fn record_type_change(&mut self, id: DeviceId) -> bool {
        let Some(slot) = self.slots.get_mut(&id) else { return false };
        slot.type_changes.record()
    }

    pub(super) fn has_older_firmware(&self, id: DeviceId, device_type: DeviceType) -> bool {
        let model = self.settings_of(self.configured(id)).model;
        models::has_older_firmware(device_type, model.unwrap_or(device_type.model()))
    }

    /// Tells the user of a device that has lost its address.
    pub(super) fn report_displaced(
        &self,
        Displaced { id, old_address }: Displaced,
        new: Option<Entry>,
    ) {
        let cause = format!("the configuration no longer lets it keep the address {old_address}");
        if let (Some(device), Some(Entry { address, .. })) = (self.device(id), new) {
            let problem = format!(
                "{cause}, so it now has {address}; if it stays offline, cut its power for a \
                 moment. If the device configured at {old_address} is this very one, give it \
                 serial = \"{id}\""
            );
            device.handle().set_problem(MOVED_PROBLEM, Some(problem));
        } else {
            let problem = format!("device {id} has no address: {cause}, and no other is left");
            self.bus_device.set_problem(&format!("{MOVED_PROBLEM}/{id}"), Some(problem));
        }
    }

    fn device(&self, id: DeviceId) -> Option<&BhmDevice> {
        Some(&self.slots.get(&id)?.running.as_ref()?.device)
    }

    fn configured(&self, id: DeviceId) -> Option<&ConfiguredDevice> {
        self.slots.get(&id)?.configured.as_deref()
    }

    fn settings_of<'a>(&'a self, configured: Option<&'a ConfiguredDevice>) -> &'a DeviceSettings {
        configured.map_or(&self.defaults, |configured| &configured.settings)
    }

    /// Starts a device anew with this entry, and gives it a slot if it has none.
    fn restart(&mut self, id: DeviceId, entry: Option<Entry>) {
        let mut slot = self.slots.remove(&id).unwrap_or_else(|| DeviceSlot::new(None));
        self.start_slot(&mut slot, Some(id), entry);
        self.slots.insert(id, slot);
    }

    /// Runs a device as its configuration and its entry say. If they give no address or no model,
    /// it is offline until it registers.
    fn start_slot(&self, slot: &mut DeviceSlot, serial: Option<DeviceId>, entry: Option<Entry>) {
        let previous_model = slot.stop();
        let configured = slot.configured.as_deref();
        if slot.handle.is_none() {
            let name = configured.map(|device| device.name.clone()).or(serial.map(name_of));
            slot.handle = name.and_then(|name| self.context.add_device(&name));
        }
        let Some(handle) = &slot.handle else { return };

        let settings = self.settings_of(configured);
        let device_type = entry.map(|entry| entry.device_type);
        let configured_address = configured.and_then(|device| device.address);
        let address = entry.map(|entry| entry.address).or(configured_address);
        let model = settings.model.or(device_type.map(DeviceType::model));
        let (Some(address), Some(model)) = (address, model) else {
            handle.set_offline_quietly(NOT_REGISTERED);
            entities::describe_unregistered(handle, serial, settings);
            // If it is named as the bus, it takes `roll_call` even now.
            handle.serve(BusHandler::new(&self.master, &[]));
            return;
        };
        if previous_model.is_some_and(|previous| previous != model) {
            handle.set_offline_quietly("it has registered as another type");
        }
        let profile = Profile { serial, device_type, address, model };
        slot.running = Some(self.run(handle, profile, settings));
    }

    /// Describes a device, takes its commands and starts polling it.
    fn run(&self, handle: &DeviceHandle, profile: Profile, settings: &DeviceSettings) -> Running {
        let conflict = settings.conflicts.iter().find(|(model, _)| *model == profile.model);
        let problem = conflict.map(|(model, error)| {
            format!("it is a {model}, so its registers are left out: {error}")
        });
        handle.set_problem("registers", problem);
        // The defaults have no added registers.
        let added = if conflict.is_some() { &self.defaults.added } else { &settings.added };

        let master = self.master.clone();
        let map = added.map.clone();
        let device = BhmDevice::new(handle, profile, settings, map, master, &self.context);
        let device = Arc::new(device);
        device.describe();
        handle.set(DEVICE_TYPE, profile.device_type.map(|code| code.to_string()));
        handle.serve(device.clone());
        let poll_task = self.context.spawn(poll_task(device.clone(), settings.poll));
        Running { device, poll_task }
    }
}
