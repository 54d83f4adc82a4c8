//! The configured interlocks, and which of them are tripped.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_model::Name;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::interlock::Interlock;
use crate::locations::{Target, targets_on};

/// A source with no reading this long after a start or a reload counts as offline.
const START_GRACE: Duration = Duration::from_secs(30);

/// Whether an interlock is tripped. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RuleState {
    Clear,
    Tripped,
    /// Tripped according to stored state that may be outdated. The rule holds its output, but
    /// applies no `release` unless its source trips it again first.
    Unconfirmed,
}

impl RuleState {
    pub(crate) fn is_tripped(self) -> bool {
        self != Self::Clear
    }
}

/// The configured interlocks, with their states.
pub(crate) struct Interlocks {
    pub(crate) rules: Vec<Interlock>,
    /// The state of each rule, in the order of `rules`.
    pub(crate) states: Vec<RuleState>,
    /// For each source, the indexes of the rules that watch it.
    by_source: BTreeMap<Target, Vec<usize>>,
    /// For each output, the indexes of the rules that can hold it.
    by_output: BTreeMap<Target, Vec<usize>>,
    /// Until then, a source that has no reading yet trips no rule.
    pub(crate) grace_ends: Instant,
}

impl Interlocks {
    pub(crate) fn new(rules: Vec<Interlock>) -> Self {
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
    pub(crate) fn indexes_with_source(&self, source: &Target) -> &[usize] {
        self.by_source.get(source).map_or(&[], Vec::as_slice)
    }

    /// The indexes of the rules that can hold an output.
    pub(crate) fn indexes_with_output(&self, output: &Target) -> &[usize] {
        self.by_output.get(output).map_or(&[], Vec::as_slice)
    }

    /// The rules that watch an entity.
    pub(crate) fn with_source(&self, source: &Target) -> impl Iterator<Item = &Interlock> {
        self.indexes_with_source(source).iter().map(|index| &self.rules[*index])
    }

    /// The rules that can hold an output.
    pub(crate) fn with_output(&self, output: &Target) -> impl Iterator<Item = &Interlock> {
        self.indexes_with_output(output).iter().map(|index| &self.rules[*index])
    }

    /// Whether an entity is the source or the output of any rule.
    pub(crate) fn involves(&self, target: &Target) -> bool {
        self.by_source.contains_key(target) || self.by_output.contains_key(target)
    }

    /// Every source and output.
    pub(crate) fn targets(&self) -> impl Iterator<Item = &Target> {
        self.by_source.keys().chain(self.by_output.keys())
    }

    /// The sources and outputs that belong to one device.
    pub(crate) fn targets_on<'a>(&'a self, device: &'a Name) -> impl Iterator<Item = &'a Target> {
        targets_on(&self.by_source, device).chain(targets_on(&self.by_output, device))
    }

    /// A tripped rule that holds an output. If several do, they all want the same state.
    pub(crate) fn holder(&self, output: &Target) -> Option<&Interlock> {
        let mut indexes = self.indexes_with_output(output).iter().copied();
        let tripped = indexes.find(|index| self.states[*index].is_tripped())?;
        Some(&self.rules[tripped])
    }
}
