//! Works out when a rule should have been tripped, from the values that were shown for its source.
//! The gateway's own idea of which rules are tripped is not used.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::host_faults::HostFaults;
use super::operator::{OperatorLog, Restart};
use super::record::{AVAILABILITY, OFFLINE, ONLINE, Record};
use super::site::{RULES, Rule};

/// A change of a rule's state is stored within this time.
pub(super) const STORED_WITHIN: Duration = Duration::from_millis(1100);

/// Why a rule stopped being tripped.
#[derive(Clone, Copy, PartialEq)]
enum TripEnd {
    /// A valid reading cleared it, so its release is due.
    Cleared,
    /// Its state was lost, it was removed, or the round ended.
    Dropped,
}

/// The periods in which a rule was tripped.
#[derive(Default)]
pub(super) struct Trips {
    past: Vec<(Range<Instant>, TripEnd)>,
    /// When the trip began that has not ended yet.
    since: Option<Instant>,
}

impl Trips {
    fn trip(&mut self, at: Instant) {
        self.since.get_or_insert(at);
    }

    fn end(&mut self, at: Instant, end: TripEnd) {
        if let Some(since) = self.since.take() {
            self.past.push((since..at, end));
        }
    }

    pub(super) fn periods(&self) -> impl Iterator<Item = &Range<Instant>> {
        self.past.iter().map(|(during, _)| during)
    }

    /// The times at which a valid reading cleared the rule.
    pub(super) fn clearings(&self) -> impl Iterator<Item = Instant> {
        self.past.iter().filter(|(_, end)| *end == TripEnd::Cleared).map(|(during, _)| during.end)
    }
}

/// When one rule was tripped, from the strictest reckoning to the most lenient.
#[derive(Default)]
pub(super) struct RuleHistory {
    /// It had to hold its output.
    pub(super) certain: Trips,
    /// Its source may have tripped it, so it may apply its release when it clears.
    pub(super) possible: Trips,
    /// It may have held its output, if only because its stored state was out of date.
    pub(super) holding: Trips,
}

impl RuleHistory {
    /// The history of the rule with this index in [`RULES`].
    pub(super) fn new(index: usize, record: &Record, log: &OperatorLog, host: &HostFaults) -> Self {
        let Rule { when: (device, entity), condition, when_offline, .. } = RULES[index];
        let values = record.shown(device, entity);
        let availability = record.shown(device, AVAILABILITY);
        let configured = &log.rules[&index];
        let mut times = BTreeSet::new();
        for timeline in [values, availability, configured] {
            times.extend(timeline.changes.iter().map(|(at, _)| *at));
        }
        times.extend(log.restarts.iter().map(|restart| restart.ended));

        let mut history = Self::default();
        for at in times {
            if let Some(restart) = log.restarts.iter().find(|restart| restart.ended == at) {
                history.note_restart(restart, host);
            }
            let is_met = values.at(at).and_then(|value| condition.is_met_by(value));
            let is_online = availability.at(at) == Some(ONLINE);
            let is_offline = availability.at(at) == Some(OFFLINE);
            if configured.at(at) != Some("ON") {
                history.end_all(at, TripEnd::Dropped);
            } else if is_online && is_met == Some(false) {
                history.end_all(at, TripEnd::Cleared);
            } else if is_met == Some(true) || when_offline {
                history.possible.trip(at);
                history.holding.trip(at);
                if (is_online && is_met == Some(true)) || (when_offline && is_offline) {
                    history.certain.trip(at);
                }
            }
        }
        history.end_all(Instant::now(), TripEnd::Dropped);
        history
    }

    /// After a restart that lost state, the rule may be in either state.
    fn note_restart(&mut self, restart: &Restart, host: &HostFaults) {
        let at = restart.ended;
        let has_just_tripped = self.certain.since.is_some_and(|since| at < since + STORED_WITHIN);
        let is_unsaved = !restart.is_clean && has_just_tripped;
        if restart.may_lose_state(host) || is_unsaved {
            self.certain.end(at, TripEnd::Dropped);
        }
        if restart.may_lose_state(host) {
            self.holding.trip(at);
        }
    }

    fn end_all(&mut self, at: Instant, end: TripEnd) {
        self.certain.end(at, end);
        self.possible.end(at, end);
        self.holding.end(at, end);
    }
}
