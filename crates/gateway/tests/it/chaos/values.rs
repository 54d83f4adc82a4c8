//! Holds what the gateway showed against what a device really held.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::case::Case;
use super::record::{AVAILABILITY, NO_READING, ONLINE};

/// A value that is published was the device's this recently: a late reply, and a second read.
const NEWS: Duration = Duration::from_secs(3);
const LOOK_EVERY: Duration = Duration::from_millis(500);

impl Case<'_> {
    /// No value is published that the device did not just have.
    pub(super) fn check_published(&self) {
        for (entity, truth) in &self.history.facts {
            let shown = &self.shown(entity).0;
            self.round.tally.borrow_mut().values += shown.len();
            for (at, value) in shown.iter().filter(|(_, value)| value != NO_READING) {
                let is_true = truth.had(value, *at - NEWS..=*at);
                if !is_true
                    && !self.is_restored(entity, value, *at)
                    && !self.may_misremember(entity, *at)
                {
                    let real = truth.at(*at).unwrap_or("nothing");
                    self.find(*at, entity, &format!("false value: {value}, but it has {real}"));
                }
            }
        }
    }

    /// No value stays on show for long once the device has left it, unless the device is shown as
    /// offline.
    pub(super) fn check_staleness(&self) {
        let availability = self.shown(AVAILABILITY);
        let times = std::iter::successors(Some(self.round.began), |at| Some(*at + LOOK_EVERY));
        let times = times.take_while(|at| *at < Instant::now());
        let online: Vec<_> = times.filter(|at| availability.at(*at) == Some(ONLINE)).collect();
        for entity in self.history.facts.keys() {
            let stale = online.iter().filter_map(|at| Some((self.age(entity, *at)?, *at)));
            let stale: Vec<(Duration, Instant)> = stale.collect();
            if let Some((oldest, _)) = stale.iter().max() {
                let tally = &mut *self.round.tally.borrow_mut();
                tally.stalest = tally.stalest.max(*oldest);
            }
            let too_old = stale.iter().filter(|(age, at)| *age > self.oldest_allowed(*at));
            if let Some((age, at)) = too_old.max() {
                let value = self.shown(entity).at(*at).unwrap();
                self.find(*at, entity, &format!("stale value: {value}, which it left {age:?} ago"));
            }
        }
    }

    /// How long ago the device left the value that is shown at this time, if it has.
    fn age(&self, entity: &str, at: Instant) -> Option<Duration> {
        let value = self.shown(entity).at(at).filter(|value| *value != NO_READING)?;
        let left = self.truth(entity).last_had(value, at);
        if left == Some(at) || self.may_misremember(entity, at) {
            return None;
        }
        let power_cut = self.restoring_since(at).filter(|_| self.is_restored(entity, value, at));
        Some(at - left.max(power_cut)?)
    }

    /// A device is not shown as online while its adapter is pulled out.
    pub(super) fn check_availability(&self, unplugged: &[Range<Instant>]) {
        for Range { start, end } in unplugged {
            let during = *start + NEWS..=*end - LOOK_EVERY;
            if !during.is_empty() && self.shown(AVAILABILITY).had(ONLINE, during) {
                self.find(*start, AVAILABILITY, "false availability: it is unplugged");
            }
        }
    }

    /// At the end the device is online, and every value is shown as it is.
    pub(super) fn check_recovery(&self) {
        let now = Instant::now();
        if self.shown(AVAILABILITY).at(now) != Some(ONLINE) {
            self.find(now, AVAILABILITY, "no recovery: it is offline");
        }
        for (entity, truth) in &self.history.facts {
            let (shown, real) = (self.shown(entity).at(now), truth.at(now));
            if shown != real {
                self.find(now, entity, &format!("no recovery: {shown:?}, but it has {real:?}"));
            }
        }
    }

    fn oldest_allowed(&self, at: Instant) -> Duration {
        Duration::from_secs(match self.protocol {
            // Several reads to a poll, each tried three times, on a line that is full of timeouts.
            _ if self.calm_from(at) > at => 30,
            // What is not reported is read only now and then.
            "bps" | "bps-module" => 30,
            "aquarium" => 15,
            _ => 4,
        })
    }
}
