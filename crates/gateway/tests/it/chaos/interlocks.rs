//! No output that a rule holds is left wrong, and none is released but by a rule that has cleared.
//!
//! What a rule should have done is worked out here from the values that its source was shown with.
//! The gateway's own idea of which rules are tripped is not used.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::case::{Case, Round};
use super::record::{AVAILABILITY, OFFLINE, ONLINE};
use super::setup::{Condition, PAIR, RULES, Rule};
use super::time_limits::PROMPTLY;

/// An output that cannot be read is written this often while it is held.
const REPEAT_UNREADABLE: Duration = Duration::from_secs(10);
/// A change of a rule is stored within this time.
const STORED_WITHIN: Duration = Duration::from_millis(1100);
/// A command from this long before may still be running.
const COMMAND_TIME: Duration = Duration::from_secs(15);

/// The times in which a rule was tripped, by one way of judging.
#[derive(Default)]
struct Trips {
    /// Each with whether a valid reading ended it.
    past: Vec<(Range<Instant>, bool)>,
    since: Option<Instant>,
}

impl Trips {
    fn trip(&mut self, at: Instant) {
        self.since.get_or_insert(at);
    }

    fn end(&mut self, at: Instant, by_reading: bool) {
        self.past.extend(self.since.take().map(|since| (since..at, by_reading)));
    }

    fn clearings(&self) -> impl Iterator<Item = Instant> {
        self.past.iter().filter(|(_, by_reading)| *by_reading).map(|(during, _)| during.end)
    }
}

/// What is known of when one rule was tripped.
#[derive(Default)]
pub(super) struct RuleHistory {
    /// It had to hold its output.
    certain: Trips,
    /// Its source may have tripped it, so that it may release when it clears.
    possible: Trips,
    /// It may have held its output, if only going by state that was out of date.
    holding: Trips,
}

impl Condition {
    /// `None` for a payload that is no valid reading.
    fn holds(self, payload: &str) -> Option<bool> {
        match self {
            Self::On => {
                [("ON", true), ("OFF", false)].iter().find(|it| it.0 == payload).map(|it| it.1)
            }
            Self::Above(limit) => Some(payload.parse::<f64>().ok()? > limit),
            Self::Below(limit) => Some(payload.parse::<f64>().ok()? < limit),
        }
    }
}

impl Round<'_> {
    pub(super) fn rule_history(&self, index: usize) -> RuleHistory {
        let Rule { when: (device, entity), condition, when_offline, .. } = RULES[index];
        let values = self.record.shown(device, entity);
        let availability = self.record.shown(device, AVAILABILITY);
        let configured = &self.log.rules[&index];
        let restarts = &self.log.restarts;
        let changes = [values, availability, configured].into_iter().flat_map(|it| &it.0);
        let times: BTreeSet<Instant> =
            changes.map(|(at, _)| *at).chain(restarts.iter().map(|it| it.ended)).collect();

        let mut history = RuleHistory::default();
        let RuleHistory { certain, possible, holding } = &mut history;
        for at in times {
            if let Some(restart) = restarts.iter().find(|restart| restart.ended == at) {
                let is_unsaved =
                    !restart.is_clean && certain.since.is_some_and(|it| at < it + STORED_WITHIN);
                if self.may_lose_state(restart) || is_unsaved {
                    certain.end(at, false);
                }
                if self.may_lose_state(restart) {
                    holding.trip(at);
                }
            }
            let trips = values.at(at).and_then(|value| condition.holds(value));
            let is_online = availability.at(at) == Some(ONLINE);
            if configured.at(at) != Some("ON") {
                [&mut *certain, possible, holding].into_iter().for_each(|it| it.end(at, false));
            } else if is_online && trips == Some(false) {
                [&mut *certain, possible, holding].into_iter().for_each(|it| it.end(at, true));
            } else if trips == Some(true) || when_offline {
                possible.trip(at);
                holding.trip(at);
                let is_lost = when_offline && availability.at(at) == Some(OFFLINE);
                if (is_online && trips == Some(true)) || is_lost {
                    certain.trip(at);
                }
            }
        }
        [certain, possible, holding].into_iter().for_each(|it| it.end(Instant::now(), false));
        history
    }
}

impl Case<'_> {
    fn rules_on(&self, entity: &str) -> impl Iterator<Item = (&'static Rule, &RuleHistory)> {
        let rules = RULES.iter().zip(&self.round.rule_histories);
        rules.filter(move |(rule, _)| rule.set == (self.device, entity))
    }

    pub(super) fn has_rule_on(&self, entity: &str) -> bool {
        self.rules_on(entity).next().is_some()
    }

    /// Whether a rule may write this value at this time: while it holds, or once after it clears.
    pub(super) fn interlock_may_set(&self, entity: &str, value: &str, at: Instant) -> bool {
        self.rules_on(entity).any(|(rule, history)| {
            let reaches = |during: Range<Instant>| {
                (during.start..=self.calm_from(during.end) + PROMPTLY).contains(&at)
            };
            let mut holds = history.holding.past.iter().map(|(during, _)| during.clone());
            let mut releases = history.possible.clearings().map(|cleared| cleared..cleared);
            (value == rule.to && holds.any(reaches))
                || (Some(value) == rule.release && releases.any(reaches))
        })
    }

    pub(super) fn check_interlocks(&self) {
        let outputs: BTreeSet<&str> =
            RULES.iter().filter(|rule| rule.set.0 == self.device).map(|rule| rule.set.1).collect();
        for entity in outputs {
            for (rule, history) in self.rules_on(entity) {
                for (during, _) in &history.certain.past {
                    self.check_hold(rule, during);
                }
                for cleared in history.certain.clearings() {
                    self.check_release(rule, cleared);
                }
            }
        }
    }

    /// While a rule is tripped, its output is in no other state for longer than the line needs.
    fn check_hold(&self, rule: &Rule, during: &Range<Instant>) {
        let entity = rule.set.1;
        self.round.tally.borrow_mut().holds += 1;
        for (wrong, _) in self.truth(entity).spans().filter(|(_, value)| *value != rule.to) {
            let since = wrong.start.max(during.start);
            // A change that the gateway could not see is undone by its next repeat.
            let is_unseen = self.protocol == "aquarium" && wrong.start > during.start;
            let noticed = if is_unseen { self.calm_from(since) + REPEAT_UNREADABLE } else { since };
            let due = self.calm_from(noticed) + PROMPTLY;
            if due < wrong.end.min(during.end) {
                self.find(due, entity, &format!("missed interlock: it is not {}", rule.to));
            }
        }
    }

    /// When a rule clears, its release is applied, unless something else has a say meanwhile.
    fn check_release(&self, rule: &Rule, cleared: Instant) {
        let (entity, Some(release)) = (rule.set.1, rule.release) else { return };
        let due = self.calm_from(cleared) + PROMPTLY;
        let mut holds = self.rules_on(entity).flat_map(|(_, history)| &history.holding.past);
        let is_held = holds.any(|(during, _)| during.start <= due && cleared < during.end);
        let is_commanded =
            self.ended(entity).any(|it| (cleared - COMMAND_TIME..=due).contains(&it.ask.at));
        // A release waits while a command that would trip the rule again is under way.
        let mut asks = self.round.asks.iter().filter(|ask| (ask.device, ask.entity) == rule.when);
        let may_trip_again = asks.any(|ask| {
            ask.value() != Some("OFF") && (cleared - COMMAND_TIME..=due).contains(&ask.at)
        });
        let is_commanded = is_commanded || may_trip_again;
        let may_be_lost = self.round.log.restarts.iter().any(|restart| {
            let is_unsaved = restart.ended < cleared + STORED_WITHIN;
            (cleared..=due).contains(&restart.ended)
                && (is_unsaved || self.round.may_lose_state(restart))
        });
        let index = RULES.iter().position(|it| it.set == rule.set && it.release.is_some()).unwrap();
        let is_removed = self.round.log.rules[&index].had("OFF", cleared..=due);
        if due > Instant::now() || is_held || is_commanded || may_be_lost || is_removed {
            return;
        }
        self.round.tally.borrow_mut().releases += 1;
        if !self.truth(entity).had(release, cleared..=due) {
            self.find(due, entity, &format!("missed release: it is not {release}"));
        }
    }

    /// Two outputs that hold each other off are never on together.
    pub(super) fn check_pair(&self) {
        let [(device, one), (_, other)] = PAIR;
        for (first, second) in
            [(one, other), (other, one)].into_iter().filter(|_| device == self.device)
        {
            for on in self.truth(second).starts("ON") {
                if self.truth(first).at(on) == Some("ON") {
                    self.find(on, second, &format!("missed interlock: {first} is on too"));
                }
            }
        }
    }
}
