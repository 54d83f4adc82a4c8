//! What was so at which time: in a device, and in the gateway.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bus2mqtt_sim::{Device, Fact, Outbox};
use parking_lot::Mutex;
use tokio::time::Instant;

/// The values of one thing, each with the time from which it held.
#[derive(Default)]
pub(super) struct Timeline(pub(super) Vec<(Instant, String)>);

impl Timeline {
    /// That of something that never had a value.
    pub(super) fn never() -> &'static Self {
        static NEVER: Timeline = Timeline(Vec::new());
        &NEVER
    }

    /// Says whether the value is news.
    pub(super) fn note(&mut self, value: &str) -> bool {
        let is_news = self.0.last().is_none_or(|(_, last)| last != value);
        self.0.extend(is_news.then(|| (Instant::now(), value.to_owned())));
        is_news
    }

    pub(super) fn at(&self, time: Instant) -> Option<&str> {
        Some(&self.until(time).last()?.1)
    }

    /// The last moment up to `time` at which it had `value`.
    pub(super) fn last_had(&self, value: &str, time: Instant) -> Option<Instant> {
        let past = self.until(time);
        let at = past.iter().rposition(|(_, it)| it == value)?;
        Some(past.get(at + 1).map_or(time, |(ended, _)| *ended))
    }

    pub(super) fn had(&self, value: &str, during: RangeInclusive<Instant>) -> bool {
        self.last_had(value, *during.end()).is_some_and(|last| last >= *during.start())
    }

    /// Each time at which it took `value`.
    pub(super) fn starts(&self, value: &str) -> impl Iterator<Item = Instant> {
        self.0.iter().filter(move |(_, it)| it == value).map(|(at, _)| *at)
    }

    /// Each value with the time in which it held, the last one until now.
    pub(super) fn spans(&self) -> impl Iterator<Item = (Range<Instant>, &str)> {
        let ends = self.0.iter().skip(1).map(|(at, _)| *at).chain([Instant::now()]);
        self.0.iter().zip(ends).map(|((start, value), end)| (*start..end, value.as_str()))
    }

    fn until(&self, time: Instant) -> &[(Instant, String)] {
        &self.0[..self.0.partition_point(|(at, _)| *at <= time)]
    }
}

/// What a device really held.
#[derive(Default)]
pub(super) struct History {
    pub(super) facts: BTreeMap<String, Timeline>,
    /// Those of the facts that commands change.
    pub(super) outputs: BTreeSet<String>,
    /// The outputs that changed with no hand on the device and no power cut.
    pub(super) switched: Vec<(Instant, Fact)>,
    pub(super) reboots: Vec<Instant>,
    /// When someone pressed on its panel while no gateway ran.
    pub(super) unheard_presses: Vec<Instant>,
}

/// A device that writes down each change of its facts as it happens.
pub(super) struct Witness<D> {
    device: D,
    history: Arc<Mutex<History>>,
    /// Until then a tick changes nothing. Most ticks are of that kind, and facts take time.
    rests_until: Option<Instant>,
}

impl<D: Device> Witness<D> {
    pub(super) fn new(device: D, history: Arc<Mutex<History>>) -> Self {
        let mut witness = Self { device, history, rests_until: None };
        witness.by_hand(|_| ());
        witness
    }

    pub(super) fn by_hand(&mut self, change: impl FnOnce(&mut D)) {
        change(&mut self.device);
        self.look(false);
        self.rests_until = Some(Instant::now());
    }

    fn look(&self, is_by_wire: bool) {
        let history = &mut *self.history.lock();
        for fact in self.device.facts() {
            let is_news = history.facts.entry(fact.entity.clone()).or_default().note(&fact.value);
            if is_news && fact.is_output {
                history.outputs.insert(fact.entity.clone());
            }
            if is_news && is_by_wire && fact.is_output {
                history.switched.push((Instant::now(), fact));
            }
        }
    }
}

impl<D: Device> Device for Witness<D> {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        self.device.hear(bytes, now, out);
        // The line ticks each device right after it has heard something.
        self.rests_until = Some(now);
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        let next = self.device.tick(now, out);
        if std::mem::replace(&mut self.rests_until, next).is_some_and(|until| until <= now) {
            self.look(true);
        }
        next
    }

    fn reboot(&mut self, now: Instant) {
        self.history.lock().reboots.push(now);
        self.by_hand(|device| device.reboot(now));
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        self.by_hand(|device| device.drift(random));
    }

    fn facts(&self) -> Vec<Fact> {
        self.device.facts()
    }
}
