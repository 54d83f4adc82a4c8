//! Checks that a tripped rule holds its output, and that its release is applied when it clears.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::checks::DeviceChecks;
use super::rule_history::{RuleHistory, STORED_WITHIN};
use super::site::{PAIR, RULES, Rule};

/// An output that cannot be read is written this often while it is held.
const REPEAT_UNREADABLE: Duration = Duration::from_secs(10);
/// A command from this long before may still be running.
const COMMAND_TIME: Duration = Duration::from_secs(15);

impl DeviceChecks<'_> {
    /// The rules that set an output of this device.
    fn rules(&self) -> impl Iterator<Item = (&'static Rule, &RuleHistory)> {
        let rules = RULES.iter().zip(&self.round.rule_histories);
        rules.filter(|(rule, _)| rule.set.0 == self.device)
    }

    fn rules_on(&self, entity: &str) -> impl Iterator<Item = (&'static Rule, &RuleHistory)> {
        self.rules().filter(move |(rule, _)| rule.set.1 == entity)
    }

    /// The periods in which a rule may have held an output.
    pub(super) fn possible_holds(&self, entity: &str) -> impl Iterator<Item = &Range<Instant>> {
        self.rules_on(entity).flat_map(|(_, history)| history.holding.periods())
    }

    /// Whether a rule may write this value at this time: while it holds, or just after it clears.
    pub(super) fn interlock_may_set(&self, entity: &str, value: &str, at: Instant) -> bool {
        let may_write = |from, until| (from..=self.reaction_deadline(until)).contains(&at);
        self.rules_on(entity).any(|(rule, history)| {
            let mut holds = history.holding.periods();
            let mut clearings = history.possible.clearings();
            (value == rule.to && holds.any(|during| may_write(during.start, during.end)))
                || (Some(value) == rule.release && clearings.any(|time| may_write(time, time)))
        })
    }

    pub(super) fn check_interlocks(&self) {
        for (rule, history) in self.rules() {
            for during in history.certain.periods() {
                self.check_hold(rule, during);
            }
            for cleared in history.certain.clearings() {
                self.check_release(rule, cleared);
            }
        }
    }

    /// While a rule is tripped, its output has another value no longer than the line needs.
    fn check_hold(&self, rule: &Rule, during: &Range<Instant>) {
        let (_, entity) = rule.set;
        self.round.totals.borrow_mut().holds += 1;
        for (wrong, _) in self.truth(entity).spans().filter(|(_, value)| *value != rule.to) {
            let mut noticed = wrong.start.max(during.start);
            // A change that the gateway cannot see is undone by its next repeated write.
            if self.is_aquarium() && wrong.start > during.start {
                noticed = self.settled_from(noticed) + REPEAT_UNREADABLE;
            }
            let due = self.reaction_deadline(noticed);
            if due < wrong.end.min(during.end) {
                self.report(due, entity, &format!("missed interlock: it is not {}", rule.to));
            }
        }
    }

    /// When a rule clears, its release is applied, unless something else may prevent that.
    fn check_release(&self, rule: &Rule, cleared: Instant) {
        let (_, entity) = rule.set;
        let Some(release) = rule.release else { return };
        let due = self.reaction_deadline(cleared);
        if due > Instant::now() || self.may_skip_release(rule, cleared, due) {
            return;
        }
        self.round.totals.borrow_mut().releases += 1;
        if !self.truth(entity).had(release, cleared..=due) {
            self.report(due, entity, &format!("missed release: it is not {release}"));
        }
    }

    /// Whether a rule, a command, a restart or an edit came between `cleared` and `due`.
    fn may_skip_release(&self, rule: &Rule, cleared: Instant, due: Instant) -> bool {
        let (_, entity) = rule.set;
        let mut holds = self.possible_holds(entity);
        let is_held = holds.any(|during| during.start <= due && cleared < during.end);

        let may_be_running = |sent_at| (cleared - COMMAND_TIME..=due).contains(&sent_at);
        let is_commanded = self.finished(entity).any(|command| may_be_running(command.sent.at));
        // A release waits while a command is under way that would trip the rule again.
        let may_trip_again = self.round.commands.iter().any(|sent| {
            let is_for_source = (sent.device, sent.entity) == rule.when;
            is_for_source && sent.value() != Some("OFF") && may_be_running(sent.at)
        });

        let may_be_lost = self.round.log.restarts.iter().any(|restart| {
            let is_unsaved = restart.ended < cleared + STORED_WITHIN;
            (cleared..=due).contains(&restart.ended)
                && (is_unsaved || restart.may_lose_state(self.round.host))
        });

        // Only one rule on each output has a release.
        let is_this_rule = |other: &Rule| other.set == rule.set && other.release.is_some();
        let index = RULES.iter().position(is_this_rule).unwrap();
        let is_removed = self.round.log.rules[&index].had("OFF", cleared..=due);

        is_held || is_commanded || may_trip_again || may_be_lost || is_removed
    }

    /// The two outputs that exclude each other are never on together.
    pub(super) fn check_pair(&self) {
        let [(device, one), (_, other)] = PAIR;
        if device != self.device {
            return;
        }
        for (first, second) in [(one, other), (other, one)] {
            for on in self.truth(second).starts("ON") {
                if self.truth(first).at(on) == Some("ON") {
                    self.report(on, second, &format!("missed interlock: {first} is on too"));
                }
            }
        }
    }
}
