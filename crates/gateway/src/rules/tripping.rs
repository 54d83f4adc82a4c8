//! How interlocks trip and clear.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_model::{Availability, Json, Name, Value};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::Instant;

use super::Interlock;
use super::engine::{Engine, keys_on};
use crate::locations::Target;

/// A source that is unheard this long after a start or a reload counts as offline.
const START_GRACE: Duration = Duration::from_secs(30);
/// A reading this young trips a rule even if its device counts as offline.
const RECENT: Duration = Duration::from_secs(1);

/// This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum RuleState {
    Clear,
    Tripped,
    /// Tripped, going by stored state that may be outdated. It holds its output like a tripped rule,
    /// but applies no `release` unless its source trips it again first.
    Unconfirmed,
}

impl RuleState {
    pub(super) fn is_tripped(self) -> bool {
        self != Self::Clear
    }
}

/// The configured interlocks, with their states.
pub(super) struct Interlocks {
    pub(super) rules: Vec<Interlock>,
    /// In the order of `rules`.
    pub(super) states: Vec<RuleState>,
    /// Indexes into `rules`.
    by_source: BTreeMap<Target, Vec<usize>>,
    by_output: BTreeMap<Target, Vec<usize>>,
    /// Until then a source may still be on its way to its first reading.
    grace_ends: Instant,
}

impl Interlocks {
    pub(super) fn new(rules: Vec<Interlock>) -> Self {
        let mut by_source = BTreeMap::<Target, Vec<usize>>::new();
        let mut by_output = BTreeMap::<Target, Vec<usize>>::new();
        for (index, rule) in rules.iter().enumerate() {
            by_source.entry(rule.source.clone()).or_default().push(index);
            by_output.entry(rule.output.clone()).or_default().push(index);
        }
        let states = vec![RuleState::Clear; rules.len()];
        Self { rules, states, by_source, by_output, grace_ends: Instant::now() + START_GRACE }
    }

    /// The indexes of the rules that watch an entity.
    pub(super) fn with_source(&self, source: &Target) -> &[usize] {
        self.by_source.get(source).map_or(&[], Vec::as_slice)
    }

    /// The indexes of the rules that can hold an output.
    pub(super) fn with_output(&self, output: &Target) -> &[usize] {
        self.by_output.get(output).map_or(&[], Vec::as_slice)
    }

    pub(super) fn involves(&self, target: &Target) -> bool {
        self.by_source.contains_key(target) || self.by_output.contains_key(target)
    }

    /// Every source and output.
    pub(super) fn targets(&self) -> impl Iterator<Item = &Target> {
        self.by_source.keys().chain(self.by_output.keys())
    }

    pub(super) fn targets_on<'a>(&'a self, device: &'a Name) -> impl Iterator<Item = &'a Target> {
        keys_on(&self.by_source, device).chain(keys_on(&self.by_output, device))
    }

    /// A tripped rule that holds an output. If there are several, they all want the same.
    pub(super) fn holder(&self, output: &Target) -> Option<&Interlock> {
        let mut indexes = self.with_output(output).iter().copied();
        let tripped = indexes.find(|index| self.states[*index].is_tripped())?;
        Some(&self.rules[tripped])
    }
}

/// What is known of a rule's source.
enum Source {
    /// What the gateway shows as its current value, which may be no valid reading.
    Shown(Value),
    Offline,
    Unheard,
    /// It is unheard, but the gateway has only just started.
    Awaited,
}

/// Why a rule has tripped.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Reason {
    Condition,
    Offline,
    NoReading,
    Unheard,
}

impl Engine {
    pub(super) fn review_rules_with_source(&mut self, source: &Target) {
        for index in self.interlocks.with_source(source).to_vec() {
            self.review_rule(index);
        }
    }

    /// Brings the rules on an output up to date, without waiting for the task to see a change.
    pub(super) fn review_rules_with_output(&mut self, output: &Target) {
        for index in self.interlocks.with_output(output).to_vec() {
            self.review_rule(index);
        }
    }

    fn review_rule(&mut self, index: usize) {
        let rule = &self.interlocks.rules[index];
        let old = self.interlocks.states[index];
        let (value, reason) = match self.look_at_source(rule) {
            Source::Shown(value) if rule.condition.holds(&value, false).is_some() => {
                (value, Reason::Condition)
            }
            Source::Shown(_) => (Value::None, Reason::NoReading),
            Source::Offline => (Value::None, Reason::Offline),
            Source::Unheard => (Value::None, Reason::Unheard),
            Source::Awaited => {
                self.agenda.add(&rule.source, self.interlocks.grace_ends);
                self.gateway.set(&rule.key(), old.is_tripped());
                return;
            }
        };
        let trips = match reason {
            Reason::Condition => rule.condition.is_tripped_by(&value),
            Reason::Offline | Reason::NoReading | Reason::Unheard => rule.when_offline,
        };
        // Only a valid reading clears a rule.
        let clears = rule.condition.holds(&value, true) == Some(false);
        let new = match (trips, clears) {
            (true, _) => RuleState::Tripped,
            (false, true) => RuleState::Clear,
            (false, false) => old,
        };
        self.gateway.set(&rule.key(), new.is_tripped());
        if new == old {
            return;
        }
        self.agenda.add_now(&rule.output);
        self.interlocks.states[index] = new;
        self.is_unsaved = true;
        if old == RuleState::Clear {
            self.trip(index, reason, &value);
        } else if new == RuleState::Clear {
            self.clear(index, old, &value);
        }
    }

    /// Whether a rule is one of two that hold each other's source, and the state of its own is not
    /// known. That one may be on, whatever `when_offline` says.
    pub(super) fn has_unknown_counterpart(&self, rule: &Interlock) -> bool {
        let mut opposite = self.interlocks.with_output(&rule.source).iter();
        let is_one_of_two =
            opposite.any(|index| self.interlocks.rules[*index].source == rule.output);
        let last_value = self.device_of(&rule.source).and_then(|it| it.value(&rule.source.entity));
        is_one_of_two && last_value.is_none_or(|value| value == Value::None)
    }

    fn look_at_source(&self, rule: &Interlock) -> Source {
        let now = Instant::now();
        let unheard =
            if now < self.interlocks.grace_ends { Source::Awaited } else { Source::Unheard };
        let Some(device) = self.device_of(&rule.source) else { return unheard };
        match (device.availability(), device.reading(&rule.source.entity)) {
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
        for admitted in self.admitted.get(output).into_iter().flatten() {
            if !self.means(output, to, &admitted.write.value) {
                admitted.write.ticket.cancel(rule.refusal());
            }
        }
    }

    fn clear(&mut self, index: usize, old: RuleState, value: &Value) {
        let rule = &self.interlocks.rules[index];
        let Interlock { source, output, .. } = rule;
        tracing::info!("an interlock on {output} has cleared, since {source} is {value}");
        let mut details = event_details(rule, value);
        details["release"] = json!(rule.release);
        match &rule.release {
            Some(to) if old == RuleState::Unconfirmed => {
                warn_of_withheld_release(output, to);
                details["release"] = Json::Null;
                details["withheld"] = json!(to);
            }
            Some(to) if self.interlocks.holder(output).is_none() => {
                self.releases.insert(output.clone(), to.clone());
            }
            Some(_) | None => {}
        }
        self.hub().raise_event(&output.device, "interlock_cleared", details);
    }
}

pub(super) fn warn_of_withheld_release(output: &Target, to: &str) {
    tracing::warn!(
        "{output} is left as it is, and not released to {to}: what was stored of its interlock \
         may be out of date. Switch it yourself if it should be {to}"
    );
}

fn event_details(rule: &Interlock, value: &Value) -> Json {
    json!({
        "interlock": rule.key(),
        "when": rule.source.to_string(),
        "set": rule.output.to_string(),
        "value": value,
    })
}
