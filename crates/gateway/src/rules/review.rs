//! Which entities a change concerns, and the steps of a review.
//!
//! A review looks at one entity, so the work for a change does not grow with the number of rules.

use std::collections::BTreeSet;

use bus2mqtt_model::{Change, Name, Request};

use super::engine::Engine;
use crate::locations::{Target, targets_on};

impl Engine {
    /// Puts the entities that a change in the hub concerns on the agenda. Returns whether the
    /// change concerns the rules at all.
    pub(super) fn handle_change(&mut self, change: &Change) -> bool {
        match change {
            Change::Value { device, entity } => {
                let target = Target { device: device.clone(), entity: entity.clone() };
                let is_relevant = self.max_on.contains_key(&target)
                    || self.timers.contains_key(&target)
                    || self.interlocks.involves(&target)
                    || self.controls.involves(&target);
                if is_relevant {
                    self.agenda.add_now(&target);
                }
                is_relevant
            }
            Change::Availability(device) | Change::Description(device) => {
                let targets = self.relevant_targets_on(device);
                for target in &targets {
                    self.agenda.add_now(target);
                }
                !targets.is_empty()
            }
            Change::Identity(device) => {
                self.review_identity(device);
                true
            }
            Change::PossibleRestart(device) | Change::Restart(device) => {
                let is_certain = matches!(change, Change::Restart(_));
                let outputs: Vec<Target> =
                    targets_on(&self.controls.by_output, device).cloned().collect();
                for output in &outputs {
                    self.tell_control_of_restart(output, is_certain);
                }
                !outputs.is_empty()
            }
            _ => false,
        }
    }

    /// The entities of a device that have a `max_on` or a timer, or are named by a rule.
    fn relevant_targets_on(&self, device: &Name) -> BTreeSet<Target> {
        let mut targets = BTreeSet::new();
        targets.extend(targets_on(&self.max_on, device).cloned());
        targets.extend(targets_on(&self.timers, device).cloned());
        targets.extend(self.interlocks.targets_on(device).cloned());
        targets.extend(self.controls.targets_on(device).cloned());
        targets
    }

    /// Reviews every entity that is due, and returns the writes to start, each with its output.
    pub(super) fn review(&mut self) -> Vec<(Target, Request)> {
        while let Some(target) = self.agenda.take_due() {
            // The identity comes first, so that a reading from a swapped device ends no timer.
            self.review_identity(&target.device);
            self.review_rules_with_source(&target);
            self.review_doubtful_write(&target);
            self.review_timer(&target);
            self.review_controls_of(&target);
            self.review_output(&target);
            self.show_control(&target);
            self.review_name(&target);
        }
        self.start_writes()
    }
}
