//! The current state of one device. Drivers change it through a `DeviceHandle`.

use std::sync::Arc;

use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::handler::DynHandler;
use crate::queue::Queue;
use crate::{Description, ErrorCode, Failure, FastHash, LastError, Name, Timing, Value};

/// Whether a device answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Availability {
    /// It has neither answered nor timed out since the start. It is published as offline.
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
    /// When the device last gave another value. The change happened at some time after that.
    #[doc(hidden)]
    pub changed_after: Option<Instant>,
}

/// What tells a device from another of its kind at the same address: its serial number, or a
/// name that is stored in it.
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
    has_been_online: bool,
    identity: Option<Identity>,
    last_error: Option<Arc<LastError>>,
    last_possible_restart: Option<Instant>,
    /// Has a key for each entity with a state; `None` until its first reading.
    readings: IndexMap<Name, Option<Reading>, FastHash>,
    /// The same for each write-only entity, with what was last written to it.
    last_writes: Vec<(Name, Option<Reading>)>,
    handler: Option<Arc<dyn DynHandler>>,
    queue: Queue,
    timing: Timing,
}

impl Device {
    pub(crate) fn new(name: Name, bus: Option<Name>, protocol: &'static str) -> Self {
        let state = State {
            description: Arc::new(Description::default().partial()),
            availability: Availability::Unknown,
            has_been_online: false,
            identity: None,
            last_error: None,
            last_possible_restart: None,
            readings: IndexMap::default(),
            last_writes: Vec::new(),
            handler: None,
            queue: Queue::default(),
            timing: Timing::default(),
        };
        Self(Arc::new(Inner { name, bus, protocol, state: Mutex::new(state) }))
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.0.name
    }

    /// Its bus. The gateway's own device has none, and nor has a control.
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

    /// How much time it needs.
    #[doc(hidden)]
    pub fn timing(&self) -> Timing {
        self.0.state.lock().timing
    }

    /// Records how much time it needs.
    #[doc(hidden)]
    pub fn set_timing(&self, timing: Timing) {
        self.0.state.lock().timing = timing;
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

    /// When it last left a request unanswered, or gave another sign of a restart.
    #[doc(hidden)]
    pub fn last_possible_restart(&self) -> Option<Instant> {
        self.0.state.lock().last_possible_restart
    }

    /// Records that it has left a request unanswered, as it would while it restarts.
    #[doc(hidden)]
    pub fn record_silence(&self) {
        self.0.state.lock().last_possible_restart = Some(Instant::now());
    }

    /// The last command that failed, if any has since the device was added.
    #[doc(hidden)]
    pub fn last_error(&self) -> Option<Arc<LastError>> {
        self.0.state.lock().last_error.clone()
    }

    /// The last reading of an entity, with the user's `offset` added. It is kept while the device
    /// is offline.
    pub fn reading(&self, entity: &str) -> Option<Reading> {
        let state = self.0.state.lock();
        let mut reading = state.readings.get(entity)?.clone()?;
        let offset = state.description.offsets.iter().find(|(key, _)| key == entity);
        if let (Value::Number(number), Some((_, offset))) = (&reading.value, offset) {
            reading.value = number.plus(*offset);
        }
        Some(reading)
    }

    /// The last reading of an entity, as the device gave it.
    pub(crate) fn uncalibrated_reading(&self, entity: &str) -> Option<Reading> {
        self.0.state.lock().readings.get(entity)?.clone()
    }

    /// Like [`Device::reading`], with the last acknowledged write for a write-only entity. That is
    /// for the rules to go by, and must not be shown as a state.
    #[doc(hidden)]
    pub fn reading_or_last_write(&self, entity: &str) -> Option<Reading> {
        self.reading(entity).or_else(|| {
            let state = self.0.state.lock();
            let (_, last_write) = state.last_writes.iter().find(|(key, _)| key == entity)?;
            last_write.clone()
        })
    }

    /// The value of [`Device::reading`].
    pub fn value(&self, entity: &str) -> Option<Value> {
        self.reading(entity).map(|reading| reading.value)
    }

    /// Whether the two are the same device, and not only of the same name.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn handler(&self) -> Option<Arc<dyn DynHandler>> {
        self.0.state.lock().handler.clone()
    }

    pub(crate) fn set_handler(&self, handler: Arc<dyn DynHandler>) {
        self.0.state.lock().handler = Some(handler);
    }

    pub(crate) fn with_queue<T>(&self, work: impl FnOnce(&mut Queue) -> T) -> T {
        work(&mut self.0.state.lock().queue)
    }

    /// Returns whether the description has changed. Entities that stay keep their readings.
    pub(crate) fn replace_description(&self, description: Description) -> bool {
        let mut state = self.0.state.lock();
        if *state.description == description {
            return false;
        }
        let mut old_readings = std::mem::take(&mut state.readings);
        state.readings.reserve_exact(description.entities.len());
        for entity in description.entities.iter().filter(|entity| entity.has_state()) {
            let reading = old_readings.swap_remove(&entity.key).flatten();
            state.readings.insert(entity.key.clone(), reading);
        }
        let old_writes = std::mem::take(&mut state.last_writes);
        for entity in description.entities.iter().filter(|entity| entity.write_only) {
            let old = old_writes.iter().find(|(key, _)| *key == entity.key);
            state.last_writes.push(old.cloned().unwrap_or((entity.key.clone(), None)));
        }
        state.description = Arc::new(description);
        true
    }

    /// Returns the entity's key if its value has changed.
    pub(crate) fn replace_reading(&self, entity: &str, value: Value) -> Option<Name> {
        let State { readings, last_writes, .. } = &mut *self.0.state.lock();
        let (key, reading) = match readings.get_full_mut(entity) {
            Some((_, key, reading)) => (key, reading),
            None => {
                let (key, last_write) = last_writes.iter_mut().find(|(key, _)| key == entity)?;
                (&*key, last_write)
            }
        };
        let is_changed = reading.as_ref().is_none_or(|old| old.value != value);
        let changed_after = match reading {
            Some(old) if is_changed => Some(old.at),
            Some(old) => old.changed_after,
            None => None,
        };
        *reading = Some(Reading { value, at: Instant::now(), changed_after });
        is_changed.then(|| key.clone())
    }

    /// Returns whether the identity has changed.
    pub(crate) fn replace_identity(&self, identity: Identity) -> bool {
        let mut state = self.0.state.lock();
        if state.identity.as_ref().is_some_and(|old| old.text == identity.text) {
            return false;
        }
        state.identity = Some(identity);
        true
    }

    /// Returns false if the error only repeats the last one, which then stays.
    pub(crate) fn replace_last_error(&self, error: LastError) -> bool {
        let mut state = self.0.state.lock();
        if state.last_error.as_ref().is_some_and(|last| error.repeats(last)) {
            return false;
        }
        state.last_error = Some(Arc::new(error));
        true
    }

    /// Records that it has answered. Returns whether it had done so before.
    pub(crate) fn record_contact(&self) -> bool {
        std::mem::replace(&mut self.0.state.lock().has_been_online, true)
    }

    /// Returns the old availability if it has changed.
    pub(crate) fn replace_availability(&self, new: Availability) -> Option<Availability> {
        let mut state = self.0.state.lock();
        if state.availability == new {
            return None;
        }
        Some(std::mem::replace(&mut state.availability, new))
    }

    /// Cancels its commands and drops its handler. The handler holds the device too, so neither
    /// would be freed otherwise.
    pub(crate) fn shut_down(&self) {
        // The lock is released first, since dropping a handler runs the driver's code.
        let handler = self.0.state.lock().handler.take();
        drop(handler);
        let reason = Failure::new(ErrorCode::Offline, "the device is no longer served");
        self.with_queue(|queue| queue.cancel_all(&reason));
    }
}
