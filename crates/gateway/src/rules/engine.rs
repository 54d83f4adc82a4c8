//! The state of the rules, and the review that keeps it in step with the devices.
//!
//! A review looks at one entity, so the work for a change does not grow with the number of rules.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bus2mqtt_model::{Change, Device, DeviceHandle, Hub, Name, Reading, Request, Value};

use super::RuleSet;
use super::agenda::Agenda;
use super::guard::{AdmittedWrite, DoubtfulWrite};
use super::identities::Identities;
use super::outputs::Enforcement;
use super::problems::Problems;
use super::time_limits::Departure;
use super::timer::Timer;
use super::tripping::Interlocks;
use super::unreachable::UnreachableTimer;
use super::write_queue::WriteQueue;
use crate::locations::{Locations, Target};

pub(super) struct Engine {
    pub(super) gateway: DeviceHandle,
    pub(super) locations: Locations,
    pub(super) max_on: BTreeMap<Target, Duration>,
    pub(super) interlocks: Interlocks,
    pub(super) timers: BTreeMap<Target, Timer>,
    pub(super) unreachable: Vec<UnreachableTimer>,
    /// The `release` of each output whose rule has cleared, until the output has taken it.
    pub(super) releases: BTreeMap<Target, String>,
    pub(super) identities: Identities,
    /// The outputs that the rules want in a certain state now.
    pub(super) enforced: BTreeMap<Target, Enforcement>,
    pub(super) write_queue: WriteQueue,
    /// Writes from any origin that the guard has let through, and that have not ended.
    pub(super) admitted: BTreeMap<Target, Vec<AdmittedWrite>>,
    /// Writes to a rule's source that have failed, but may have been applied.
    pub(super) doubtful: BTreeMap<Target, DoubtfulWrite>,
    /// A stop or a reload that is being prepared.
    pub(super) departure: Option<Departure>,
    pub(super) agenda: Agenda,
    pub(super) problems: Problems,
    pub(super) is_unsaved: bool,
}

impl Engine {
    pub(super) fn new(gateway: DeviceHandle, set: RuleSet, identities: Identities) -> Self {
        let mut engine = Self {
            problems: Problems::new(gateway.hub().clone()),
            gateway,
            locations: set.locations,
            max_on: set.max_on,
            interlocks: Interlocks::new(set.interlocks),
            timers: BTreeMap::new(),
            unreachable: Vec::new(),
            releases: BTreeMap::new(),
            identities,
            enforced: BTreeMap::new(),
            write_queue: WriteQueue::default(),
            admitted: BTreeMap::new(),
            doubtful: BTreeMap::new(),
            departure: None,
            agenda: Agenda::default(),
            is_unsaved: false,
        };
        engine.load_identities();
        engine
    }

    pub(super) fn hub(&self) -> &Hub {
        self.gateway.hub()
    }

    /// Puts what a change concerns on the agenda, and says whether it concerns the rules at all.
    pub(super) fn note(&mut self, change: &Change) -> bool {
        match change {
            Change::Value { device, entity } => {
                let target = Target { device: device.clone(), entity: entity.clone() };
                let is_relevant = self.max_on.contains_key(&target)
                    || self.timers.contains_key(&target)
                    || self.interlocks.involves(&target);
                if is_relevant {
                    self.agenda.add_now(&target);
                }
                is_relevant
            }
            Change::Availability(device) | Change::Description(device) => {
                let targets = self.targets_on(device);
                for target in &targets {
                    self.agenda.add_now(target);
                }
                !targets.is_empty()
            }
            Change::Identity(device) => {
                self.review_identity(device);
                true
            }
            _ => false,
        }
    }

    /// The entities of a device that a rule or a timer is about.
    fn targets_on(&self, device: &Name) -> BTreeSet<Target> {
        let limited = keys_on(&self.max_on, device).chain(keys_on(&self.timers, device));
        limited.chain(self.interlocks.targets_on(device)).cloned().collect()
    }

    /// Puts every entity that the rules are about on the agenda.
    pub(super) fn review_all_soon(&mut self) {
        let limited = self.max_on.keys().chain(self.timers.keys());
        for target in limited.chain(self.interlocks.targets()).chain(self.enforced.keys()) {
            self.agenda.add_now(target);
        }
    }

    /// Reviews what is due, and returns the writes to start, each with its output.
    pub(super) fn review(&mut self) -> Vec<(Target, Request)> {
        while let Some(target) = self.agenda.take_due() {
            // First, so that another device's reading is not taken for this one's.
            self.review_identity(&target.device);
            self.review_rules_with_source(&target);
            self.review_timer(&target);
            self.review_output(&target);
            self.review_name(&target);
        }
        self.start_writes()
    }

    pub(super) fn device_of(&self, target: &Target) -> Option<Device> {
        self.hub().device(&target.device)
    }

    /// What the gateway shows as the current value of an entity.
    pub(super) fn current_reading(&self, target: &Target) -> Option<Reading> {
        self.device_of(target).filter(Device::is_online)?.reading(&target.entity)
    }

    pub(super) fn current_value(&self, target: &Target) -> Option<Value> {
        self.current_reading(target).map(|reading| reading.value)
    }

    /// Whether the device can be asked for an entity. If not, its value may be wrong.
    pub(super) fn is_readable(&self, target: &Target) -> bool {
        let Some(device) = self.device_of(target) else { return true };
        device.description().entity(&target.entity).is_none_or(|entity| entity.readable)
    }

    /// The value that a payload stands for on an output.
    pub(super) fn parse(&self, output: &Target, payload: &str) -> Option<Value> {
        self.device_of(output)?.description().entity(&output.entity)?.accept(payload).ok()
    }

    /// Whether a payload stands for `value` on an output.
    pub(super) fn means(&self, output: &Target, payload: &str, value: &Value) -> bool {
        self.parse(output, payload).as_ref() == Some(value)
    }
}

/// The keys of `map` that are entities of `device`.
pub(super) fn keys_on<'a, T>(
    map: &'a BTreeMap<Target, T>,
    device: &'a Name,
) -> impl Iterator<Item = &'a Target> {
    // No name sorts before "-".
    let first = Target { device: device.clone(), entity: "-".into() };
    map.range(first..).map(|(target, _)| target).take_while(move |target| target.device == *device)
}
