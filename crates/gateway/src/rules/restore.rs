//! Takes up timers, tripped rules and releases under a configuration that may have been edited.
//!
//! A start and a reload do this in the same way, so an edit has the same effect with either.

use bus2mqtt_model::GATEWAY;
use serde_json::json;
use tokio::time::Instant;

use super::RuleSet;
use super::engine::Engine;
use super::matching::{find_again, has_same_job, owes_release};
use super::stored::{Document, StoredRelease, StoredRule, StoredTimer};
use super::timer::{Timer, earliest};
use super::tripping::{Interlocks, RuleState, warn_of_withheld_release};
use super::unreachable::UnreachableTimer;
use crate::BootClock;
use crate::locations::Target;

/// How far a document can be trusted.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub(super) is_same_boot: bool,
    pub(super) may_be_outdated: bool,
}

impl Engine {
    pub(super) fn reconfigure(&mut self, set: RuleSet, clock: &BootClock) {
        self.forget_writes_to_moved_outputs(&set);
        let document = self.to_document(clock);
        self.locations = set.locations;
        self.max_on = set.max_on;
        self.interlocks = Interlocks::new(set.interlocks);
        self.timers.clear();
        self.unreachable.clear();
        self.releases.clear();
        self.enforced.clear();
        self.write_queue.withdraw_all();
        self.departure = None;
        self.problems.reconfigure();
        self.review_all_identities();
        self.restore(document, Origin { is_same_boot: true, may_be_outdated: false }, clock);
    }

    /// Their results would come after the edit, when the name means another output or none.
    fn forget_writes_to_moved_outputs(&mut self, next: &RuleSet) {
        let stays = |engine: &Self, output: &Target| {
            let location = engine.locations.locate(output);
            location.map(|it| next.locations.respell(&it)) == next.locations.locate(output)
        };
        for (output, writes) in std::mem::take(&mut self.admitted) {
            if stays(self, &output) {
                self.admitted.insert(output, writes);
            } else {
                writes.iter().for_each(|write| self.conclude_in_doubt(&output, write));
            }
        }
        let mut doubtful = std::mem::take(&mut self.doubtful);
        doubtful.retain(|output, _| stays(self, output));
        self.doubtful = doubtful;
    }

    /// Adds a document to what the engine has.
    pub(super) fn restore(&mut self, document: Document, origin: Origin, clock: &BootClock) {
        let Document { timers, interlocks, releases, .. } = document;
        // Names and locations may have changed.
        self.is_unsaved |= !(timers.is_empty() && interlocks.is_empty() && releases.is_empty());
        for timer in timers {
            self.restore_timer(timer, origin, clock);
        }
        self.review_unreachable_timers();
        self.restore_rules(interlocks, origin);
        for release in releases {
            self.restore_release(release, origin);
        }
        for (rule, state) in self.interlocks.rules.iter().zip(&self.interlocks.states) {
            self.gateway.set(&rule.key(), state.is_tripped());
        }
        self.review_all_soon();
    }

    fn restore_timer(&mut self, stored: StoredTimer, origin: Origin, clock: &BootClock) {
        let now = Instant::now();
        // After a reboot nobody knows how long an output has been on.
        let instant = |millis| if origin.is_same_boot { clock.instant(millis) } else { now };
        let timer = Timer::new(stored.max_on_until.map(instant), stored.for_until.map(instant));
        let StoredTimer { output: name, location, identity, has_max_on: had_max_on, .. } = stored;
        let unreachable = UnreachableTimer { name, location, identity, timer };
        let Some(output) = self.find_output(&unreachable) else {
            self.unreachable.push(unreachable);
            return;
        };

        let max_on_until = match self.max_on.get(&output) {
            Some(max_on) => earliest(timer.max_on_until, Some(now + *max_on)),
            // The user has taken `max_on` off this very entity.
            None if had_max_on && output == unreachable.name => None,
            None => timer.max_on_until,
        };
        let running = self.timers.get(&output).copied().unwrap_or_default();
        let timer = Timer::new(max_on_until, timer.for_until).merged_with(&running);
        self.set_timer(&output, Some(timer));
    }

    fn restore_rules(&mut self, stored: Vec<StoredRule>, origin: Origin) {
        if stored.is_empty() {
            return;
        }
        let rules = self.interlocks.rules.iter();
        let configured: Vec<StoredRule> =
            rules.map(|rule| self.to_stored_rule(rule, RuleState::Clear)).collect();
        let (mut stored, from_version_1): (Vec<_>, Vec<_>) =
            stored.into_iter().partition(|rule| rule.condition.is_some());
        for rule in &mut stored {
            for location in [&mut rule.source_location, &mut rule.output_location] {
                *location = location.as_ref().map(|location| self.locations.respell(location));
            }
        }

        for (old, index) in stored.iter().zip(find_again(&stored, &configured)) {
            if !old.state.is_tripped() {
                continue;
            }
            let has_same_output =
                index.is_some_and(|index| configured[index].output_location == old.output_location);
            if !has_same_output {
                self.announce_removed(old);
            }
            if let Some(index) = index {
                // An output that it has never held is owed no release.
                let is_certain = has_same_output
                    && owes_release(old, &configured[index])
                    && !origin.may_be_outdated;
                self.restore_state(
                    index,
                    if is_certain { old.state } else { RuleState::Unconfirmed },
                );
            }
        }
        for old in &from_version_1 {
            self.restore_version_1_rule(old, &from_version_1, &configured, origin);
        }
    }

    /// Version 1 does not say which of several rules with one source, output and `to` had tripped.
    fn restore_version_1_rule(
        &mut self,
        old: &StoredRule,
        all_tripped: &[StoredRule],
        configured: &[StoredRule],
        origin: Origin,
    ) {
        let candidates: Vec<usize> =
            (0..configured.len()).filter(|index| has_same_job(old, &configured[*index])).collect();
        let tripped = all_tripped.iter().filter(|other| has_same_job(old, other)).count();
        let is_certain = tripped >= candidates.len() && !origin.may_be_outdated;
        let state = if is_certain { RuleState::Tripped } else { RuleState::Unconfirmed };
        if candidates.is_empty() {
            self.announce_removed(old);
        }
        for index in candidates {
            self.restore_state(index, state);
        }
    }

    /// A rule that has tripped in this run stays so.
    fn restore_state(&mut self, index: usize, state: RuleState) {
        if !self.interlocks.states[index].is_tripped() {
            self.interlocks.states[index] = state;
        }
    }

    fn announce_removed(&self, rule: &StoredRule) {
        let StoredRule { source, output, to, .. } = rule;
        tracing::warn!(
            "the interlock that held {output} at {to} because of {source} was removed, or given \
             another output, while it was tripped. That output is left as it is; switch it \
             yourself if it should change"
        );
        let is_configured = self.locations.locate_device(&output.device).is_some();
        let device = if is_configured { output.device.clone() } else { GATEWAY.into() };
        let details = json!({
            "interlock": rule.key,
            "when": source.to_string(),
            "set": output.to_string(),
            "to": to,
        });
        self.hub().raise_event(&device, "interlock_removed", details);
    }

    fn restore_release(&mut self, release: StoredRelease, origin: Origin) {
        let StoredRelease { output: old_name, location, to } = release;
        let location = location.map(|location| self.locations.respell(&location));
        let is_its_output = |output: &Target| match &location {
            Some(_) => self.locations.locate(output) == location,
            None => *output == old_name,
        };
        let mut rules = self.interlocks.rules.iter();
        let rule = rules.find(|it| it.release.as_ref() == Some(&to) && is_its_output(&it.output));
        match rule.map(|rule| rule.output.clone()) {
            Some(output) if origin.may_be_outdated => warn_of_withheld_release(&output, &to),
            Some(output) => drop(self.releases.insert(output, to)),
            None => tracing::warn!(
                "{old_name} is left as it is, and not released to {to}: its interlock has changed"
            ),
        }
    }
}
