//! Values over time, and the record of what really happened at a device.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bus2mqtt_sim::{Device, Fact, Outbox};
use parking_lot::Mutex;
use tokio::time::Instant;

/// The values of one entity over time.
#[derive(Default)]
pub(super) struct Timeline {
    /// Each value, with the time at which the entity took it.
    pub(super) changes: Vec<(Instant, String)>,
}

impl Timeline {
    /// The timeline of an entity that never had a value.
    pub(super) fn empty() -> &'static Self {
        static EMPTY: Timeline = Timeline { changes: Vec::new() };
        &EMPTY
    }

    /// Notes the value that it has now. Returns whether that is a change.
    pub(super) fn note(&mut self, value: &str) -> bool {
        let is_change = self.changes.last().is_none_or(|(_, last)| last != value);
        if is_change {
            self.changes.push((Instant::now(), value.to_owned()));
        }
        is_change
    }

    pub(super) fn at(&self, time: Instant) -> Option<&str> {
        Some(&self.until(time).last()?.1)
    }

    /// The last moment up to `time` at which it had `value`.
    pub(super) fn last_had(&self, value: &str, time: Instant) -> Option<Instant> {
        let past = self.until(time);
        let index = past.iter().rposition(|(_, held)| held == value)?;
        Some(past.get(index + 1).map_or(time, |(ended, _)| *ended))
    }

    pub(super) fn had(&self, value: &str, during: RangeInclusive<Instant>) -> bool {
        self.last_had(value, *during.end()).is_some_and(|last| last >= *during.start())
    }

    /// Each time at which it took `value`.
    pub(super) fn starts(&self, value: &str) -> impl Iterator<Item = Instant> {
        self.changes.iter().filter(move |(_, taken)| taken == value).map(|(at, _)| *at)
    }

    /// Each value with the time in which it held, the last one until now.
    pub(super) fn spans(&self) -> impl Iterator<Item = (Range<Instant>, &str)> {
        let ends = self.changes.iter().skip(1).map(|(at, _)| *at).chain([Instant::now()]);
        self.changes.iter().zip(ends).map(|((start, value), end)| (*start..end, value.as_str()))
    }

    fn until(&self, time: Instant) -> &[(Instant, String)] {
        &self.changes[..self.changes.partition_point(|(at, _)| *at <= time)]
    }
}

/// What a device really held.
#[derive(Default)]
pub(super) struct History {
    pub(super) facts: BTreeMap<String, Timeline>,
    /// Those of the facts that commands change.
    pub(super) outputs: BTreeSet<String>,
    /// The changes of outputs that were not made at the device itself, nor by a power cut.
    pub(super) switched: Vec<(Instant, Fact)>,
    /// What a second master has written, and when that may take effect.
    pub(super) foreign_writes: Vec<(RangeInclusive<Instant>, Fact)>,
    pub(super) reboots: Vec<Instant>,
    /// When someone pressed on its panel while no gateway ran.
    pub(super) presses_while_stopped: Vec<Instant>,
}

/// Where a change of a device came from.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    /// The device itself, a person at it, or a power cut.
    Local,
    /// Something that the device received.
    Wire,
}

/// Wraps a device, and writes each change of its facts into a [`History`].
pub(super) struct RecordedDevice<D> {
    device: D,
    history: Arc<Mutex<History>>,
    /// A tick before this time changes nothing, so its facts need not be read, which is slow.
    next_change: Option<Instant>,
}

impl<D: Device> RecordedDevice<D> {
    pub(super) fn new(device: D, history: Arc<Mutex<History>>) -> Self {
        let recorded = Self { device, history, next_change: Some(Instant::now()) };
        recorded.note_facts(Cause::Local);
        recorded
    }

    /// Changes something at the device itself.
    pub(super) fn change(&mut self, change: impl FnOnce(&mut D)) {
        change(&mut self.device);
        self.note_facts(Cause::Local);
        self.next_change = Some(Instant::now());
    }

    fn note_facts(&self, cause: Cause) {
        let history = &mut *self.history.lock();
        for fact in self.device.facts() {
            let timeline = history.facts.entry(fact.entity.clone()).or_default();
            let is_change = timeline.note(&fact.value);
            if is_change && fact.is_output {
                history.outputs.insert(fact.entity.clone());
                if cause == Cause::Wire {
                    history.switched.push((Instant::now(), fact));
                }
            }
        }
    }
}

impl<D: Device> Device for RecordedDevice<D> {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        self.device.hear(bytes, now, out);
        // The line ticks each device right after it has heard something.
        self.next_change = Some(now);
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        let may_change = self.next_change.is_some_and(|at| at <= now);
        self.next_change = self.device.tick(now, out);
        if may_change {
            self.note_facts(Cause::Wire);
        }
        self.next_change
    }

    fn reboot(&mut self, now: Instant) {
        self.history.lock().reboots.push(now);
        self.change(|device| device.reboot(now));
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        self.change(|device| device.drift(random));
    }

    fn facts(&self) -> Vec<Fact> {
        self.device.facts()
    }
}
