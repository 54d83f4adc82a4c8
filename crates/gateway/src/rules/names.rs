//! Reports entities that the rules name, but that no device has or that do not suit the rule.
//!
//! The configuration is checked for this when it is read. But on some buses only the device can
//! tell which entities it has.

use bus2mqtt_model::{Entity, Kind};
use tokio::time::Instant;

use super::engine::Engine;
use super::types::interlock::Interlock;
use crate::locations::Target;

const MISSING: &str = "has not appeared; check its name, and that its device is on";

impl Engine {
    /// Sets or clears the problem of each rule that names `target`.
    pub(super) fn review_name(&mut self, target: &Target) {
        if Instant::now() < self.problems.check_names_from {
            self.agenda.add(target, self.problems.check_names_from);
            return;
        }
        let description = self.device_of(target).map(|device| device.description());
        let entity = description.as_ref().and_then(|found| found.entity(&target.entity));

        if self.max_on.contains_key(target) {
            let flaw = flaw_for_max_on(entity);
            let message = flaw.map(|flaw| format!("{target} has `max_on`, but {flaw}"));
            self.problems.set_name(format!("max_on:{target}"), message);
        }
        let mut report = |rule: &Interlock, key: &str, flaw: Option<String>| {
            let label = rule.label();
            let message =
                flaw.map(|flaw| format!("interlock {label} names {target}, which {flaw}"));
            self.problems.set_name(format!("interlock:{label}:{key}"), message);
        };
        for rule in self.interlocks.with_source(target) {
            report(rule, "when", flaw_as_source(entity, rule));
        }
        for rule in self.interlocks.with_output(target) {
            report(rule, "set", flaw_as_output(entity, rule));
        }

        let mut report = |output: &Target, key: &str, flaw: Option<&str>| {
            let Some(running) = self.controls.of(output) else { return };
            let name = &running.control.name;
            let message = flaw.map(|flaw| format!("control {name} names {target}, which {flaw}"));
            self.problems.set_name(format!("control:{name}:{key}"), message);
        };
        report(target, "output", flaw_as_switch(entity));
        for output in self.controls.outputs_with_sensor(target) {
            report(output, "sensor", flaw_as_sensor(entity));
        }
    }
}

/// Why an entity cannot have a `max_on`, as the rest of a sentence about it.
fn flaw_for_max_on(entity: Option<&Entity>) -> Option<&'static str> {
    let Some(entity) = entity else { return Some(MISSING) };
    let is_switch = entity.writable && entity.is_binary();
    if is_switch { None } else { Some("is not a switch; remove the `max_on`") }
}

/// Why an entity cannot be a control's output, as the rest of a sentence about it.
fn flaw_as_switch(entity: Option<&Entity>) -> Option<&'static str> {
    let Some(entity) = entity else { return Some(MISSING) };
    let is_switch = entity.writable && entity.is_binary();
    if is_switch { None } else { Some("is no switch; name an entity that is set ON and OFF") }
}

/// Why an entity cannot be a control's sensor, as the rest of a sentence about it.
fn flaw_as_sensor(entity: Option<&Entity>) -> Option<&'static str> {
    let Some(entity) = entity else { return Some(MISSING) };
    let is_number = matches!(entity.kind, Kind::Number(_));
    if is_number { None } else { Some("is no number; name one that is") }
}

/// Why an entity cannot be a rule's source, as the rest of a sentence about it.
fn flaw_as_source(entity: Option<&Entity>, rule: &Interlock) -> Option<String> {
    let Some(entity) = entity else { return Some(MISSING.to_owned()) };
    rule.condition.mismatch(entity).map(str::to_owned)
}

/// Why an entity cannot be a rule's output, as the rest of a sentence about it.
fn flaw_as_output(entity: Option<&Entity>, rule: &Interlock) -> Option<String> {
    let Some(entity) = entity else { return Some(MISSING.to_owned()) };
    let error = entity.accept(&rule.to).err()?;
    Some(format!("cannot be set to the rule's `to`: {error}"))
}
