//! How interlocks trip and clear.

use std::time::Duration;

use bus2mqtt_model::{Availability, Json, Value};
use serde::Serialize;
use serde_json::json;
use tokio::time::Instant;

use super::engine::Engine;
use super::types::interlock::Interlock;
use super::types::interlock_states::RuleState;
use crate::locations::Target;

/// A reading that is younger than this trips a rule even if its device is not online.
const RECENT: Duration = Duration::from_secs(1);

/// What is known of a rule's source.
enum Source {
    /// It has this current value, which may be `Value::None` or of the wrong type.
    Shown(Value),
    /// Its device is offline.
    Offline,
    /// It has had no reading, and the time to wait for one is over.
    Unheard,
    /// It has no reading yet, but the gateway has only just started or reloaded.
    Awaited,
}

/// Why a rule has tripped: the `reason` of the event `interlock`.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Reason {
    Condition,
    Offline,
    NoReading,
    Unheard,
}

impl Engine {
    /// Trips or clears the rules that watch an entity.
    pub(super) fn review_rules_with_source(&mut self, source: &Target) {
        for index in self.interlocks.indexes_with_source(source).to_vec() {
            self.review_rule(index);
        }
    }

    /// Trips or clears the rules that can hold an output.
    pub(super) fn review_rules_with_output(&mut self, output: &Target) {
        for index in self.interlocks.indexes_with_output(output).to_vec() {
            self.review_rule(index);
        }
    }

    /// Trips or clears one rule, and shows its state on the gateway's own device.
    fn review_rule(&mut self, index: usize) {
        let rule = &self.interlocks.rules[index];
        let old_state = self.interlocks.states[index];
        let (value, reason) = match self.source_of(rule) {
            Source::Shown(value) if rule.condition.is_valid_reading(&value) => {
                (value, Reason::Condition)
            }
            Source::Shown(_) => (Value::None, Reason::NoReading),
            Source::Offline => (Value::None, Reason::Offline),
            Source::Unheard => (Value::None, Reason::Unheard),
            Source::Awaited => {
                self.agenda.add(&rule.source, self.interlocks.grace_ends);
                self.gateway.set(&rule.key(), old_state.is_tripped());
                return;
            }
        };
        let trips = match reason {
            Reason::Condition => rule.condition.is_tripped_by(&value),
            Reason::Offline | Reason::NoReading | Reason::Unheard => rule.when_offline,
        };
        let new_state = if trips {
            RuleState::Tripped
        } else if rule.condition.is_cleared_by(&value) {
            RuleState::Clear
        } else {
            old_state
        };
        self.gateway.set(&rule.key(), new_state.is_tripped());
        if new_state == old_state {
            return;
        }
        self.agenda.add_now(&rule.output);
        self.interlocks.states[index] = new_state;
        self.is_unsaved = true;
        if old_state == RuleState::Clear {
            self.trip(index, reason, &value);
        } else if new_state == RuleState::Clear {
            self.clear(index, old_state, &value);
        }
    }

    fn source_of(&self, rule: &Interlock) -> Source {
        let now = Instant::now();
        let unheard =
            if now < self.interlocks.grace_ends { Source::Awaited } else { Source::Unheard };
        let Some(device) = self.device_of(&rule.source) else { return unheard };
        match (device.availability(), device.reading_or_last_write(&rule.source.entity)) {
            (Availability::Online, Some(reading)) => Source::Shown(reading.value),
            // On a bad line a device may give an alarm, yet never finish the poll that would bring
            // it online.
            (_, Some(reading))
                if now < reading.at + RECENT && rule.condition.is_tripped_by(&reading.value) =>
            {
                Source::Shown(reading.value)
            }
            (Availability::Offline(_), _) => Source::Offline,
            (Availability::Online | Availability::Unknown, _) => unheard,
        }
    }

    /// Announces that a rule has tripped, and cancels the release and the writes that oppose it.
    fn trip(&mut self, index: usize, reason: Reason, value: &Value) {
        let rule = &self.interlocks.rules[index];
        let Interlock { source, output, to, .. } = rule;
        let cause = match reason {
            Reason::Condition => value.to_string(),
            Reason::Offline => "offline".to_owned(),
            Reason::NoReading => "without a reading".to_owned(),
            Reason::Unheard => "unheard".to_owned(),
        };
        tracing::warn!("an interlock holds {output} at {to}, since {source} is {cause}");
        let mut details = event_details(rule, value);
        details["to"] = json!(to);
        details["reason"] = json!(reason);
        self.hub().raise_event(&output.device, "interlock", details);

        self.releases.remove(output);
        for admitted in self.admitted_writes(output) {
            if !self.payload_means(output, to, &admitted.write.value) {
                admitted.write.ticket.cancel(rule.refusal());
            }
        }
    }

    /// Announces that a rule has cleared, and makes its `release` pending if that is safe.
    fn clear(&mut self, index: usize, old_state: RuleState, value: &Value) {
        let rule = &self.interlocks.rules[index];
        let Interlock { source, output, .. } = rule;
        tracing::info!("an interlock on {output} has cleared, since {source} is {value}");
        let mut details = event_details(rule, value);
        details["release"] = json!(rule.release);
        let is_controlled = self.controls.of(output).is_some_and(|it| it.wanted().is_some());
        match &rule.release {
            // The output goes straight to the state that its control wants.
            Some(_) if is_controlled => details["release"] = Json::Null,
            Some(to) if old_state == RuleState::Unconfirmed => {
                warn_of_withheld_release(output, to);
                details["release"] = Json::Null;
                details["withheld"] = json!(to);
            }
            // Of several rules on one output, only the last to clear applies its release.
            Some(to) if self.interlocks.holder(output).is_none() => {
                self.releases.insert(output.clone(), to.clone());
            }
            Some(_) | None => {}
        }
        self.hub().raise_event(&output.device, "interlock_cleared", details);
    }
}

/// Logs that a release is not applied, because its rule's trip is known only from stored state.
pub(super) fn warn_of_withheld_release(output: &Target, to: &str) {
    tracing::warn!(
        "{output} is left as it is, and not released to {to}: what was stored of its interlock \
         may be out of date. Switch it yourself if it should be {to}"
    );
}

/// The fields that the events `interlock` and `interlock_cleared` share.
fn event_details(rule: &Interlock, value: &Value) -> Json {
    json!({
        "interlock": rule.key(),
        "when": rule.source.to_string(),
        "set": rule.output.to_string(),
        "value": value,
    })
}
