//! How a driver adds a device to the hub and reports on it.

use std::ops::Deref;
use std::sync::Arc;

use crate::event::Retention;
use crate::{
    Availability, Change, Description, Device, ErrorCode, Failure, Handler, Hub, Identity, Json,
    Name, Overrides, Reading, Thermostat, Value,
};

/// A [`Device`] with the methods that change it, for its driver. Cheap to clone.
#[derive(Clone)]
pub struct DeviceHandle {
    hub: Hub,
    device: Device,
    overrides: Arc<Overrides>,
    /// Those of the configuration.
    thermostats: Arc<[Thermostat]>,
}

impl Hub {
    /// Adds a device with nothing described yet; `None` if the name is taken.
    pub fn add_device(
        &self,
        name: Name,
        bus: Option<Name>,
        protocol: &'static str,
        overrides: Arc<Overrides>,
    ) -> Option<DeviceHandle> {
        let device = self.insert_device(Device::new(name, bus, protocol))?;
        self.update_appearance(&device);
        Some(DeviceHandle { hub: self.clone(), device, overrides, thermostats: Arc::default() })
    }
}

impl Deref for DeviceHandle {
    type Target = Device;

    fn deref(&self) -> &Device {
        &self.device
    }
}

impl DeviceHandle {
    /// The hub that holds the device.
    pub fn hub(&self) -> &Hub {
        &self.hub
    }

    /// What the user changed about its entities.
    pub fn overrides(&self) -> &Overrides {
        &self.overrides
    }

    /// Adds these thermostats to every description, in place of the driver's of the same key.
    #[doc(hidden)]
    #[must_use]
    pub fn with_thermostats(self, thermostats: Arc<[Thermostat]>) -> Self {
        Self { thermostats, ..self }
    }

    /// Says what the device is and exposes. Entities that stay keep their readings.
    pub fn describe(&self, mut description: Description) {
        self.apply_overrides(&mut description);
        self.add_thermostats(&mut description);
        description.entities.shrink_to_fit();
        self.hub.events().declare_alarms(description.alarms);
        self.hub.describe(&self.device, description);
    }

    fn apply_overrides(&self, description: &mut Description) {
        description.offsets.clear();
        for entity in &mut description.entities {
            let Some(changes) = self.overrides.get(&entity.key) else { continue };
            changes.apply(entity);
            let key = &entity.key;
            description.offsets.extend(changes.offset_for(entity).map(|it| (key.clone(), it)));
            if changes.offset.is_some() {
                // The configuration's check cannot tell for an entity that the device announces.
                let left_out = |cause| format!("the `offset` of {key} is left out: {cause}");
                let problem = changes.offset_mismatch(entity).map(left_out);
                self.set_problem(&format!("offset.{key}"), problem);
            }
        }
    }

    /// The last reading of an entity as the device gave it. Unlike [`Device::reading`] it has no
    /// `offset`, so that a driver never takes a calibrated value for the device's.
    pub fn reading(&self, entity: &str) -> Option<Reading> {
        self.device.uncalibrated_reading(entity)
    }

    /// The value of [`DeviceHandle::reading`].
    pub fn value(&self, entity: &str) -> Option<Value> {
        self.reading(entity).map(|reading| reading.value)
    }

    fn add_thermostats(&self, description: &mut Description) {
        for configured in self.thermostats.iter() {
            description.thermostats.retain(|other| other.key != configured.key);
            description.thermostats.push(configured.clone());
            if configured.is_users_own {
                let problem = thermostat_problem(configured, description);
                self.set_problem(&format!("climate.{}", configured.key), problem);
            }
        }
        // Whoever hides a set-point does not want it back in a thermostat that they did not write.
        let Description { entities, thermostats, .. } = description;
        let is_hidden = |key: &Name| entities.iter().any(|it| it.key == *key && it.hidden);
        thermostats.retain(|thermostat| thermostat.is_users_own || !is_hidden(&thermostat.target));
        thermostats.shrink_to_fit();
    }

    /// Sets the handler that carries out its commands.
    pub fn serve(&self, handler: Arc<impl Handler>) {
        self.device.set_handler(handler);
    }

    /// Reports a value that the device gave, or for a write-only entity one that it acknowledged.
    /// A value for an entity that is not described is dropped.
    pub fn set(&self, entity: &str, value: impl Into<Value>) {
        if let Some(entity) = self.device.replace_reading(entity, value.into()) {
            self.hub.notify(&Change::Value { device: self.name().clone(), entity });
        }
    }

    /// Reports the identity that the device gave. After a start, an outage or a new connection,
    /// report it before any output: the rules must not take another device's OFF for this one's.
    #[doc(hidden)]
    pub fn report_identity(&self, text: &str) {
        self.set_identity(Identity { text: text.into(), was_set_by_command: false });
    }

    /// Reports an identity that one of our commands gave the device.
    #[doc(hidden)]
    pub fn report_assigned_identity(&self, text: &str) {
        self.set_identity(Identity { text: text.into(), was_set_by_command: true });
    }

    fn set_identity(&self, identity: Identity) {
        if self.device.replace_identity(identity) {
            self.hub.notify(&Change::Identity(self.name().clone()));
        }
    }

    /// Reports that the device may have restarted. Controls then set its outputs again, and do not
    /// take their next change for a person's.
    #[doc(hidden)]
    pub fn report_possible_restart(&self) {
        self.device.record_silence();
        if self.is_online() {
            self.hub.notify(&Change::PossibleRestart(self.name().clone()));
        }
    }

    /// Like [`DeviceHandle::report_possible_restart`], where it is certain. It also accounts for
    /// an output that has changed just before.
    #[doc(hidden)]
    pub fn report_restart(&self) {
        self.device.record_silence();
        self.hub.notify(&Change::Restart(self.name().clone()));
    }

    /// The state that an interlock or time limit requires of an output now. When a device asks for
    /// its last state after a power cut, give it this instead.
    pub fn demanded(&self, entity: &str) -> Option<Value> {
        self.hub.guard().get()?.demand(self.name(), entity)
    }

    /// Whether the rules let an earlier write go out again, as a part of a write to another entity.
    #[doc(hidden)]
    pub fn may_repeat(&self, entity: &str, value: &Value) -> bool {
        self.hub.guard().get().is_none_or(|guard| guard.may_repeat(self.name(), entity, value))
    }

    /// Whether any of its outputs has an interlock or a `max_on`, tripped or not.
    #[doc(hidden)]
    pub fn has_guarded_output(&self) -> bool {
        self.hub.guard().get().is_some_and(|guard| guard.has_guarded_output(self.name()))
    }

    /// Reports that the device answers. Set its values first, so that no stale one shows.
    pub fn set_online(&self) {
        let Some(before) = self.set_availability(Availability::Online) else { return };
        let has_answered_before = self.device.record_contact();
        if has_answered_before {
            tracing::info!("{} is back online", self.name());
        } else if before != Availability::Unknown {
            tracing::info!("{} is online", self.name());
        }
    }

    /// Reports that the device does not answer, with the likely reason. Commands that wait for it
    /// fail.
    pub fn set_offline(&self, reason: &str) {
        let went_offline = self.set_offline_quietly(reason);
        if went_offline {
            tracing::warn!("{} is offline: {reason}", self.name());
        }
    }

    /// Like [`DeviceHandle::set_offline`] for a cause that is logged elsewhere, such as a lost
    /// port. Returns whether it was not offline before.
    pub fn set_offline_quietly(&self, reason: &str) -> bool {
        let before = self.set_availability(Availability::Offline(reason.into()));
        let went_offline = matches!(before, Some(Availability::Online | Availability::Unknown));
        if went_offline {
            let reason = Failure::new(ErrorCode::Offline, format!("it went offline: {reason}"));
            self.with_queue(|queue| queue.cancel_all(&reason));
        }
        went_offline
    }

    /// Returns the old availability, if it differs.
    fn set_availability(&self, new: Availability) -> Option<Availability> {
        let old = self.device.replace_availability(new)?;
        self.hub.notify(&Change::Availability(self.name().clone()));
        Some(old)
    }

    /// Raises an event that is kept until the broker has it. `details` is an object or null.
    pub fn event(&self, name: &str, details: Json) {
        self.hub.raise_event(self.name(), name, details);
    }

    /// Raises an event that is never written to disk, for passthrough data.
    pub fn transient_event(&self, name: &str, details: Json) {
        self.hub.events().raise(self.name(), name, details, Retention::Transient);
    }

    /// Reports a problem that the user should fix, or with `None` that it is gone. It shows in
    /// `/health` and is logged once.
    pub fn set_problem(&self, key: &str, message: Option<String>) {
        let name = self.name();
        let message = message.map(|text| format!("{name}: {text}"));
        self.hub.set_problem(&format!("{name}/{key}"), message);
    }

    /// Takes the device out of the hub, and so out of Home Assistant.
    pub fn remove(&self) {
        self.hub.remove_devices(|device| device.is(&self.device));
    }
}

/// Why a thermostat cannot be shown. The configuration's check cannot tell for a device whose
/// entities are known only once it answers.
fn thermostat_problem(thermostat: &Thermostat, description: &Description) -> Option<String> {
    let left_out = |cause| format!("the thermostat `{}` is left out: {cause}", thermostat.key);
    if let Err(unsuitable) = thermostat.check(&description.entities) {
        return Some(left_out(format!("`{}`: {}", unsuitable.role, unsuitable.cause)));
    }
    if description.partial {
        return None;
    }
    let missing = thermostat.missing_entity(&description.entities)?;
    Some(left_out(format!("the device has no entity `{missing}`; name one that it has")))
}
