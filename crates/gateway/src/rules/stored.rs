//! Turns the engine's state into the stored document. `restore.rs` does the reverse.

use super::engine::Engine;
use super::types::document::{Document, StoredRelease, StoredRule, StoredTimer};
use super::types::interlock::Interlock;
use super::types::interlock_states::RuleState;
use crate::clock::BootClock;

impl Engine {
    /// All that the rules keep through a restart or a reload.
    pub(super) fn to_document(&self, clock: &BootClock) -> Document {
        Document {
            boot: clock.boot_id().map(str::to_owned),
            timers: self.stored_timers(clock),
            interlocks: self.stored_rules(),
            releases: self.stored_releases(),
        }
    }

    /// The running timers, and then the unreachable ones.
    fn stored_timers(&self, clock: &BootClock) -> Vec<StoredTimer> {
        let to_millis = |deadline| clock.millis_since_boot(deadline);
        let mut stored = Vec::new();
        for (output, timer) in &self.timers {
            stored.push(StoredTimer {
                output: output.clone(),
                location: self.locations.locate(output),
                identity: self.identities.current(&output.device).map(str::to_owned),
                has_max_on: self.max_on.contains_key(output),
                max_on_until: timer.max_on_until.map(to_millis),
                for_until: timer.for_until.map(to_millis),
            });
        }
        for unreachable in &self.unreachable {
            stored.push(StoredTimer {
                output: unreachable.name.clone(),
                location: unreachable.location.clone(),
                identity: unreachable.identity.clone(),
                has_max_on: self.max_on.contains_key(&unreachable.name),
                max_on_until: unreachable.timer.max_on_until.map(to_millis),
                for_until: unreachable.timer.for_until.map(to_millis),
            });
        }
        stored
    }

    /// The tripped rules, and the clear rules on the same outputs.
    fn stored_rules(&self) -> Vec<StoredRule> {
        let mut stored = Vec::new();
        for (rule, state) in self.interlocks.rules.iter().zip(&self.interlocks.states) {
            if state.is_tripped() || self.interlocks.holder(&rule.output).is_some() {
                stored.push(self.to_stored_rule(rule, *state));
            }
        }
        stored
    }

    fn stored_releases(&self) -> Vec<StoredRelease> {
        let mut stored = Vec::new();
        for (output, to) in &self.releases {
            let location = self.locations.locate(output);
            stored.push(StoredRelease { output: output.clone(), location, to: to.clone() });
        }
        stored
    }

    pub(super) fn to_stored_rule(&self, rule: &Interlock, state: RuleState) -> StoredRule {
        StoredRule {
            state,
            key: Some(rule.key()),
            id: rule.id.as_ref().map(ToString::to_string),
            name: rule.name.clone(),
            source: rule.source.clone(),
            source_location: self.locations.locate(&rule.source),
            condition: Some(rule.condition),
            output: rule.output.clone(),
            output_location: self.locations.locate(&rule.output),
            to: rule.to.clone(),
            release: rule.release.clone(),
        }
    }
}
