//! Restores timers, tripped rules and releases, under a configuration that may have been edited.
//!
//! A start and a reload do this in the same way, so an edit has the same effect with either.

use bus2mqtt_model::GATEWAY;
use serde_json::json;
use tokio::time::Instant;

use super::engine::Engine;
use super::matching::{has_same_job, match_rules, may_release_for};
use super::tripping::warn_of_withheld_release;
use super::types::document::{Document, StoredRelease, StoredRule, StoredTimer};
use super::types::interlock_states::{Interlocks, RuleState};
use super::types::rule_set::RuleSet;
use super::types::timer::{Timer, UnreachableTimer, earliest};
use crate::clock::{BootClock, ClockWatch};
use crate::locations::{Location, Locations, Target};

/// How far a document can be trusted.
#[derive(Clone, Copy)]
pub(super) struct Trust {
    /// Whether the machine has not rebooted since it was stored, so that its deadlines are valid.
    pub(super) is_same_boot: bool,
    /// Whether the last run may have ended with a newer state than it could store.
    pub(super) may_be_outdated: bool,
}

impl Engine {
    /// Changes to another configuration: makes the document, empties the engine, and restores.
    pub(super) fn reconfigure(&mut self, rule_set: RuleSet, clock: &BootClock) {
        self.move_writes(&rule_set.locations);
        let document = self.to_document(clock);
        let controls_document = self.controls_document(clock);
        self.locations = rule_set.locations;
        self.max_on = rule_set.max_on;
        self.interlocks = Interlocks::new(rule_set.interlocks);
        self.clear_timers();
        self.unreachable.clear();
        self.releases.clear();
        self.enforced.clear();
        self.write_queue.withdraw_all();
        self.transition = None;
        self.problems.reconfigure();
        self.review_all_identities();
        self.restore(document, Trust { is_same_boot: true, may_be_outdated: false }, clock);

        self.remove_control_devices();
        self.controls.clear();
        self.add_controls(rule_set.controls);
        self.restore_controls(&controls_document, Some(clock));
        self.clock_watch = ClockWatch::new(self.local_clock.now());
        self.review_all_controls();
    }

    /// Gives the writes under way to the names that their outputs have after the edit.
    ///
    /// Their results come after the edit, and only then is it known whether an ON was sent and
    /// keeps its timer. A write to an output that the edit removes counts as in doubt.
    fn move_writes(&mut self, next: &Locations) {
        for (output, writes) in std::mem::take(&mut self.admitted) {
            if let Some(new_name) = name_after_edit(&output, &self.locations, next) {
                self.admitted.entry(new_name).or_default().extend(writes);
            } else {
                for write in &writes {
                    self.finish_in_doubt(&output, write);
                }
            }
        }
        for (output, doubtful) in std::mem::take(&mut self.doubtful) {
            if let Some(new_name) = name_after_edit(&output, &self.locations, next) {
                self.doubtful.insert(new_name, doubtful);
            }
        }
    }

    /// Adds a document's content to the engine's state.
    pub(super) fn restore(&mut self, document: Document, trust: Trust, clock: &BootClock) {
        let Document { timers, interlocks, releases, .. } = document;
        // Names and locations may have changed, so what is restored is saved again.
        let is_empty = timers.is_empty() && interlocks.is_empty() && releases.is_empty();
        if !is_empty {
            self.is_unsaved = true;
        }
        for timer in timers {
            self.restore_timer(timer, trust, clock);
        }
        self.review_unreachable_timers();
        self.restore_rules(interlocks, trust);
        for release in releases {
            self.restore_release(release, trust);
        }
        for (rule, state) in self.interlocks.rules.iter().zip(&self.interlocks.states) {
            self.gateway.set(&rule.key(), state.is_tripped());
        }
        self.add_everything_to_agenda();
    }

    /// Plans a review of every entity that the rules are about.
    fn add_everything_to_agenda(&mut self) {
        let limited = self.max_on.keys().chain(self.timers.keys());
        for target in limited.chain(self.interlocks.targets()).chain(self.enforced.keys()) {
            self.agenda.add_now(target);
        }
    }

    /// Gives a stored timer to its physical output, or keeps it as unreachable.
    fn restore_timer(&mut self, stored: StoredTimer, trust: Trust, clock: &BootClock) {
        let now = Instant::now();
        // After a reboot nobody knows how long an output has been on, so its timer is due.
        let instant = |millis| if trust.is_same_boot { clock.instant(millis) } else { now };
        let timer = Timer::new(stored.max_on_until.map(instant), stored.for_until.map(instant));
        // A timer counts as unreachable until its output is found.
        let unreachable = UnreachableTimer {
            name: stored.output,
            location: stored.location,
            identity: stored.identity,
            timer,
        };
        let Some(output) = self.find_output(&unreachable) else {
            self.unreachable.push(unreachable);
            return;
        };

        let max_on_until = match self.max_on.get(&output) {
            Some(max_on) => earliest(timer.max_on_until, Some(now + *max_on)),
            // The user has taken `max_on` off this very entity.
            None if stored.has_max_on && output == unreachable.name => None,
            // The output has a new name with no `max_on`. The limit of this run still holds.
            None => timer.max_on_until,
        };
        let running = self.timers.get(&output).copied().unwrap_or_default();
        let timer = Timer::new(max_on_until, timer.for_until).merged_with(&running);
        self.set_timer(&output, timer);
    }

    /// Trips the configured rules that correspond to the stored tripped ones.
    fn restore_rules(&mut self, stored: Vec<StoredRule>, trust: Trust) {
        if stored.is_empty() {
            return;
        }
        let rules = self.interlocks.rules.iter();
        let configured: Vec<StoredRule> =
            rules.map(|rule| self.to_stored_rule(rule, RuleState::Clear)).collect();
        // Version 1 of the format stored no conditions.
        let (mut stored, from_version_1): (Vec<_>, Vec<_>) =
            stored.into_iter().partition(|rule| rule.condition.is_some());
        for rule in &mut stored {
            let update = |location: &Location| self.locations.with_current_port_name(location);
            rule.source_location = rule.source_location.as_ref().map(update);
            rule.output_location = rule.output_location.as_ref().map(update);
        }

        let matches = match_rules(&stored, &configured);
        for (old, index) in stored.iter().zip(matches) {
            if !old.state.is_tripped() {
                continue;
            }
            let Some(index) = index else {
                self.announce_removed(old);
                continue;
            };
            let new = &configured[index];
            let has_same_output = new.output_location == old.output_location;
            if !has_same_output {
                self.announce_removed(old);
            }
            // An unconfirmed rule holds its output, but applies no release. That suits a rule whose
            // trip is in doubt, or that has never held the output that it has now.
            let is_certain = has_same_output && may_release_for(old, new) && !trust.may_be_outdated;
            let state = if is_certain { old.state } else { RuleState::Unconfirmed };
            self.restore_state(index, state);
        }
        for old in &from_version_1 {
            self.restore_version_1_rule(old, &from_version_1, &configured, trust);
        }
    }

    /// Trips every rule with the source, output and `to` of `old`. Version 1 did not store which of
    /// several such rules had tripped, so they are unconfirmed unless all had.
    fn restore_version_1_rule(
        &mut self,
        old: &StoredRule,
        all_tripped: &[StoredRule],
        configured: &[StoredRule],
        trust: Trust,
    ) {
        let candidates: Vec<usize> =
            (0..configured.len()).filter(|index| has_same_job(old, &configured[*index])).collect();
        let tripped_count = all_tripped.iter().filter(|other| has_same_job(old, other)).count();
        let is_certain = tripped_count >= candidates.len() && !trust.may_be_outdated;
        let state = if is_certain { RuleState::Tripped } else { RuleState::Unconfirmed };
        if candidates.is_empty() {
            self.announce_removed(old);
        }
        for index in candidates {
            self.restore_state(index, state);
        }
    }

    /// Sets a rule's state, unless the rule has already tripped in this run.
    fn restore_state(&mut self, index: usize, state: RuleState) {
        if !self.interlocks.states[index].is_tripped() {
            self.interlocks.states[index] = state;
        }
    }

    /// Logs that a tripped rule no longer holds its output, and raises `interlock_removed`.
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

    /// Makes a stored release pending again, if a rule still has it for the same output.
    fn restore_release(&mut self, release: StoredRelease, trust: Trust) {
        let StoredRelease { output: old_name, location, to } = release;
        let location = location.map(|location| self.locations.with_current_port_name(&location));
        let is_its_output = |output: &Target| match &location {
            Some(_) => self.locations.locate(output) == location,
            None => *output == old_name,
        };
        let rule = self
            .interlocks
            .rules
            .iter()
            .find(|rule| rule.release.as_ref() == Some(&to) && is_its_output(&rule.output));
        let Some(rule) = rule else {
            tracing::warn!(
                "{old_name} is left as it is, and not released to {to}: its interlock has changed"
            );
            return;
        };
        if trust.may_be_outdated {
            warn_of_withheld_release(&rule.output, &to);
        } else {
            self.releases.insert(rule.output.clone(), to);
        }
    }
}

/// What the new configuration calls a physical output. Only a switch is found under another name.
fn name_after_edit(output: &Target, old: &Locations, new: &Locations) -> Option<Target> {
    let location = old.locate(output).map(|location| new.with_current_port_name(&location));
    if location == new.locate(output) {
        return Some(output.clone());
    }
    new.find_switch(&location?)
}
