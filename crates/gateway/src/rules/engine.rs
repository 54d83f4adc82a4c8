//! The state of the rules, and look-ups in the hub that every decision needs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Availability, Device, DeviceHandle, Hub, Reading, Value};

use super::control::set::Controls;
use super::types::agenda::Agenda;
use super::types::demand::Enforcement;
use super::types::identities::Identities;
use super::types::interlock_states::Interlocks;
use super::types::problems::Problems;
use super::types::rule_set::RuleSet;
use super::types::timer::{Timer, UnreachableTimer};
use super::types::write_queue::WriteQueue;
use super::types::writes::{AdmittedWrite, DoubtfulWrite};
use crate::clock::{ClockWatch, LocalClock};
use crate::locations::{Locations, Target};

/// The state of the rules. Its methods make every decision, and none of them waits.
pub(super) struct Engine {
    /// The gateway's own device, which has an entity for each interlock.
    pub(super) gateway: DeviceHandle,
    pub(super) locations: Locations,
    /// The configured `max_on` of each output that has one.
    pub(super) max_on: BTreeMap<Target, Duration>,
    pub(super) interlocks: Interlocks,
    pub(super) controls: Controls,
    /// The clock of the controls' schedules.
    pub(super) local_clock: Arc<LocalClock>,
    pub(super) clock_watch: ClockWatch,
    /// The timer of each output that has a time limit and is, or may be, on.
    pub(super) timers: BTreeMap<Target, Timer>,
    /// The timers whose output is out of reach.
    pub(super) unreachable: Vec<UnreachableTimer>,
    /// The `release` of each output whose rule has cleared, until the output has confirmed it.
    pub(super) releases: BTreeMap<Target, String>,
    pub(super) identities: Identities,
    /// The outputs that have a demand.
    pub(super) enforced: BTreeMap<Target, Enforcement>,
    /// The rules' own writes, waiting and running.
    pub(super) write_queue: WriteQueue,
    /// Writes from any origin that the guard has let through and that have not ended, oldest first.
    pub(super) admitted: BTreeMap<Target, Vec<AdmittedWrite>>,
    /// Writes to a rule's source that have failed, but may have been applied.
    pub(super) doubtful: BTreeMap<Target, DoubtfulWrite>,
    /// The stop or reload that is being prepared, if any.
    pub(super) transition: Option<Transition>,
    pub(super) agenda: Agenda,
    pub(super) problems: Problems,
    /// Whether the state has changed since it was last handed to the storage.
    pub(super) is_unsaved: bool,
}

/// A stop or a reload, after which the gateway may be unable to switch some outputs off.
pub(super) enum Transition {
    Stop,
    /// With the locations that the new configuration can reach.
    Reload(Locations),
}

impl Engine {
    /// An engine with no timers and no tripped rules.
    pub(super) fn new(
        gateway: DeviceHandle,
        rule_set: RuleSet,
        identities: Identities,
        local_clock: &Arc<LocalClock>,
    ) -> Self {
        let mut engine = Self {
            problems: Problems::new(gateway.hub().clone()),
            gateway,
            locations: rule_set.locations,
            max_on: rule_set.max_on,
            interlocks: Interlocks::new(rule_set.interlocks),
            controls: Controls::default(),
            local_clock: local_clock.clone(),
            clock_watch: ClockWatch::new(local_clock.now()),
            timers: BTreeMap::new(),
            unreachable: Vec::new(),
            releases: BTreeMap::new(),
            identities,
            enforced: BTreeMap::new(),
            write_queue: WriteQueue::default(),
            admitted: BTreeMap::new(),
            doubtful: BTreeMap::new(),
            transition: None,
            agenda: Agenda::default(),
            is_unsaved: false,
        };
        engine.add_controls(rule_set.controls);
        engine
    }

    pub(super) fn hub(&self) -> &Hub {
        self.gateway.hub()
    }

    pub(super) fn device_of(&self, target: &Target) -> Option<Device> {
        self.hub().device(&target.device)
    }

    /// How much longer than usual a write to an output may take to show.
    pub(super) fn extra_settle(&self, output: &Target) -> Duration {
        self.device_of(output).map_or(Duration::ZERO, |device| device.timing().extra_settle())
    }

    /// The last reading of an entity, if its device is online.
    pub(super) fn current_reading(&self, target: &Target) -> Option<Reading> {
        let device = self.device_of(target)?;
        if !device.is_online() {
            return None;
        }
        device.reading_or_last_write(&target.entity)
    }

    /// The value of [`Engine::current_reading`].
    pub(super) fn current_value(&self, target: &Target) -> Option<Value> {
        self.current_reading(target).map(|reading| reading.value)
    }

    /// Whether the device can be asked for an entity's value. If not, the value that the gateway
    /// shows is only remembered, and may be wrong. An unknown entity counts as readable.
    pub(super) fn is_readable(&self, target: &Target) -> bool {
        let Some(device) = self.device_of(target) else { return true };
        device.description().entity(&target.entity).is_none_or(|entity| entity.readable)
    }

    /// Whether an entity's device is known not to answer.
    pub(super) fn is_offline(&self, target: &Target) -> bool {
        let availability = self.device_of(target).map(|device| device.availability());
        matches!(availability, Some(Availability::Offline(_)))
    }

    /// Whether a device has described this entity as one that is set ON and OFF.
    pub(super) fn is_switch(&self, target: &Target) -> bool {
        let Some(description) = self.device_of(target).map(|device| device.description()) else {
            return false;
        };
        description.entity(&target.entity).is_some_and(|it| it.writable && it.is_binary())
    }

    /// Whether an interlock holds an output, or a time limit wants it off.
    pub(super) fn is_taken_over(&self, output: &Target) -> bool {
        self.interlocks.holder(output).is_some()
            || self.timers.get(output).is_some_and(|timer| timer.is_due())
    }

    /// The value that a payload sets an output to. `None` if no device has described the output,
    /// or the output does not accept the payload.
    pub(super) fn parse_payload(&self, output: &Target, payload: &str) -> Option<Value> {
        let description = self.device_of(output)?.description();
        let entity = description.entity(&output.entity)?;
        entity.accept(payload).ok()
    }

    /// Whether a payload sets an output to `value`.
    pub(super) fn payload_means(&self, output: &Target, payload: &str, value: &Value) -> bool {
        self.parse_payload(output, payload).as_ref() == Some(value)
    }

    /// The writes to an output that were let through and have not ended, oldest first.
    pub(super) fn admitted_writes(&self, output: &Target) -> &[AdmittedWrite] {
        self.admitted.get(output).map_or(&[], Vec::as_slice)
    }

    /// Whether an ON for this output was let through and has not ended.
    pub(super) fn is_being_switched_on(&self, output: &Target) -> bool {
        self.admitted_writes(output).iter().any(|admitted| admitted.write.value == Value::ON)
    }
}
