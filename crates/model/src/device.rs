//! A device in the hub: [`Device`] reads it, [`DeviceHandle`] writes it.

use std::ops::Deref;
use std::sync::Arc;

use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::dispatch::{Queue, SharedHandler};
use crate::{
    Action, Change, Entity, ErrorCode, Failure, Handler, Hub, Json, Name, Overrides, Value,
};

/// What a device is and what it exposes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// Who makes it.
    pub manufacturer: Option<String>,
    /// What it is.
    pub model: Option<String>,
    /// Its serial number.
    pub serial: Option<String>,
    /// Its firmware version.
    pub firmware: Option<String>,
    /// Its address on the line.
    pub address: Option<u8>,
    /// Its values and controls.
    pub entities: Vec<Entity>,
    /// What it can be asked to do. Devices of one kind share the list.
    pub actions: Arc<[Action]>,
    /// The names of its events that are alarms. When too many events wait for the broker, alarms
    /// are the last to be dropped.
    pub alarms: &'static [&'static str],
    /// Whether the device has yet to say what it has, so that a missing entity is not a removed one.
    pub partial: bool,
}

impl Description {
    /// A complete description.
    pub fn new(entities: Vec<Entity>, actions: impl Into<Arc<[Action]>>) -> Self {
        Self { entities, actions: actions.into(), ..Self::default() }
    }

    /// Names the maker and the model.
    #[must_use]
    pub fn product(self, manufacturer: impl Into<String>, model: impl Into<String>) -> Self {
        Self { manufacturer: Some(manufacturer.into()), model: Some(model.into()), ..self }
    }

    /// Names the events that are [`alarms`](#structfield.alarms).
    #[must_use]
    pub fn alarms(self, alarms: &'static [&'static str]) -> Self {
        Self { alarms, ..self }
    }

    /// Marks it as [`partial`](#structfield.partial).
    #[must_use]
    pub fn partial(self) -> Self {
        Self { partial: true, ..self }
    }

    /// The entity with this key.
    pub fn entity(&self, key: &str) -> Option<&Entity> {
        self.entities.iter().find(|entity| entity.key == key)
    }

    /// The action with this name.
    pub fn action(&self, name: &str) -> Option<&Action> {
        self.actions.iter().find(|action| action.name == name)
    }
}

/// Whether a device answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Availability {
    /// It has not been heard since the start, nor given up on. It is published as offline.
    Unknown,
    /// It answers.
    Online,
    /// It does not, with the likely reason.
    Offline(Arc<str>),
}

/// A value, and when the device last gave it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The value.
    pub value: Value,
    /// When it was last confirmed, changed or not.
    pub at: Instant,
}

/// What tells a device from another of its kind at the same address: its serial number, or the
/// name that it holds.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// As the device gives it.
    pub text: Arc<str>,
    /// Whether one of our commands set it, so that it is still the same device.
    pub was_set_by_command: bool,
}

/// A live view of a device. Cheap to clone.
#[derive(Clone)]
pub struct Device(Arc<Inner>);

struct Inner {
    name: Name,
    bus: Option<Name>,
    protocol: &'static str,
    state: Mutex<State>,
}

struct State {
    description: Arc<Description>,
    availability: Availability,
    identity: Option<Identity>,
    readings: IndexMap<Name, Option<Reading>>,
    handler: Option<SharedHandler>,
    queue: Queue,
}

impl Device {
    pub(crate) fn new(name: Name, bus: Option<Name>, protocol: &'static str) -> Self {
        let state = State {
            description: Arc::new(Description::default().partial()),
            availability: Availability::Unknown,
            identity: None,
            readings: IndexMap::new(),
            handler: None,
            queue: Queue::default(),
        };
        Self(Arc::new(Inner { name, bus, protocol, state: Mutex::new(state) }))
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.0.name
    }

    /// Its bus; the gateway's own device has none.
    pub fn bus(&self) -> Option<&Name> {
        self.0.bus.as_ref()
    }

    /// Its protocol.
    pub fn protocol(&self) -> &'static str {
        self.0.protocol
    }

    /// What it is and exposes, with the user's overrides applied.
    pub fn description(&self) -> Arc<Description> {
        self.0.state.lock().description.clone()
    }

    /// Whether it answers.
    pub fn availability(&self) -> Availability {
        self.0.state.lock().availability.clone()
    }

    /// Whether it is [`Availability::Online`].
    pub fn is_online(&self) -> bool {
        self.0.state.lock().availability == Availability::Online
    }

    /// The identity that it last gave, if it has given one.
    #[doc(hidden)]
    pub fn identity(&self) -> Option<Identity> {
        self.0.state.lock().identity.clone()
    }

    /// The last reading of an entity, kept while the device is offline.
    pub fn reading(&self, entity: &str) -> Option<Reading> {
        self.0.state.lock().readings.get(entity)?.clone()
    }

    /// The value of [`Device::reading`].
    pub fn value(&self, entity: &str) -> Option<Value> {
        self.reading(entity).map(|reading| reading.value)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn handler(&self) -> Option<SharedHandler> {
        self.0.state.lock().handler.clone()
    }

    pub(crate) fn with_queue<T>(&self, work: impl FnOnce(&mut Queue) -> T) -> T {
        work(&mut self.0.state.lock().queue)
    }

    /// Ends its commands, and lets go of the driver, which holds the device in turn.
    pub(crate) fn retire(&self) {
        let handler = self.0.state.lock().handler.take();
        drop(handler);
        let reason = Failure::new(ErrorCode::Offline, "the device is no longer served");
        self.with_queue(|queue| queue.cancel_all(&reason));
    }
}

/// A driver's means to report on a device. Cheap to clone.
#[derive(Clone)]
pub struct DeviceHandle {
    pub(crate) hub: Hub,
    pub(crate) device: Device,
    pub(crate) overrides: Arc<Overrides>,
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

    /// Says what the device is and exposes. Entities that stay keep their readings.
    pub fn describe(&self, mut description: Description) {
        for entity in &mut description.entities {
            if let Some(change) = self.overrides.get(&entity.key) {
                change.apply(entity);
            }
        }
        description.entities.shrink_to_fit();
        let mut state = self.0.state.lock();
        if *state.description == description {
            return;
        }
        let mut old = std::mem::take(&mut state.readings);
        state.readings.reserve_exact(description.entities.len());
        for entity in description.entities.iter().filter(|entity| entity.has_state()) {
            state.readings.insert(entity.key.clone(), old.swap_remove(&entity.key).flatten());
        }
        state.description = Arc::new(description);
        drop(state);
        self.hub.notify(&Change::Description(self.name().clone()));
    }

    /// Names who carries out its commands.
    pub fn serve(&self, handler: Arc<impl Handler>) {
        self.0.state.lock().handler = Some(handler);
    }

    /// Reports what the device said. A value for an entity that is not described is dropped.
    pub fn set(&self, entity: &str, value: impl Into<Value>) {
        let value = value.into();
        let mut state = self.0.state.lock();
        let Some((_, key, reading)) = state.readings.get_full_mut(entity) else { return };
        let changed = reading.as_ref().is_none_or(|old| old.value != value).then(|| key.clone());
        *reading = Some(Reading { value, at: Instant::now() });
        drop(state);
        if let Some(entity) = changed {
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
        let mut state = self.0.state.lock();
        if state.identity.as_ref().is_some_and(|old| old.text == identity.text) {
            return;
        }
        state.identity = Some(identity);
        drop(state);
        self.hub.notify(&Change::Identity(self.name().clone()));
    }

    /// The state that the rules want an output in now. A device that asks for its old state gets
    /// this in its place.
    pub fn demanded(&self, entity: &str) -> Option<Value> {
        self.hub.guard()?.demand(self.name(), entity)
    }

    /// Reports that the device answers. Set its values first, so that no stale one shows.
    pub fn set_online(&self) {
        if let Some(Availability::Offline(_)) = self.set_availability(Availability::Online) {
            tracing::info!("{} is back online", self.name());
        }
    }

    /// Reports that it does not, with the likely reason. Commands that wait for it fail.
    pub fn set_offline(&self, reason: &str) {
        if self.set_offline_quietly(reason) {
            tracing::warn!("{} is offline: {reason}", self.name());
        }
    }

    /// Like [`DeviceHandle::set_offline`] for a cause that is logged elsewhere, such as a lost
    /// port. Returns whether it was not offline before.
    pub fn set_offline_quietly(&self, reason: &str) -> bool {
        let before = self.set_availability(Availability::Offline(reason.into()));
        let is_news = matches!(before, Some(Availability::Online | Availability::Unknown));
        if is_news {
            let reason = Failure::new(ErrorCode::Offline, format!("it went offline: {reason}"));
            self.with_queue(|queue| queue.cancel_all(&reason));
        }
        is_news
    }

    /// Returns the old availability, if it differs.
    fn set_availability(&self, new: Availability) -> Option<Availability> {
        let mut state = self.0.state.lock();
        if state.availability == new {
            return None;
        }
        let old = std::mem::replace(&mut state.availability, new);
        drop(state);
        self.hub.notify(&Change::Availability(self.name().clone()));
        Some(old)
    }

    /// Raises an event that is kept until the broker has it. `details` is an object or null.
    pub fn event(&self, name: &str, details: Json) {
        self.hub.raise_event(self.name(), name, details);
    }

    /// Raises an event that is never written to disk, for passthrough data.
    pub fn transient_event(&self, name: &str, details: Json) {
        self.hub.events().raise(self.name(), name, details, false);
    }

    /// Reports something that the user should mend, or with `None` that it is mended. It shows in
    /// `/health` and is logged once.
    pub fn set_problem(&self, key: &str, message: Option<String>) {
        let name = self.name();
        self.hub
            .set_problem(&format!("{name}/{key}"), message.map(|text| format!("{name}: {text}")));
    }

    /// Takes the device out of the hub, and so out of Home Assistant.
    pub fn remove(&self) {
        self.hub.remove_devices(|device| device.is(&self.device));
    }
}
