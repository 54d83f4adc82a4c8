//! What the rules report in `/health`.

use std::collections::BTreeSet;
use std::time::Duration;

use bus2mqtt_model::{Entity, Hub};
use tokio::time::Instant;

use super::engine::Engine;
use crate::locations::Target;

/// A name that no device has shown this long after a start or a reload is reported.
const APPEAR_WITHIN: Duration = Duration::from_secs(5);

pub(super) struct Problems {
    hub: Hub,
    /// The outputs that are reported as not in the state that the rules want.
    outputs: BTreeSet<Target>,
    /// The keys of the problems with names in the configuration.
    names: BTreeSet<String>,
    check_names_from: Instant,
    unreachable: Vec<String>,
}

impl Problems {
    pub(super) fn new(hub: Hub) -> Self {
        Self {
            hub,
            outputs: BTreeSet::new(),
            names: BTreeSet::new(),
            check_names_from: Instant::now() + APPEAR_WITHIN,
            unreachable: Vec::new(),
        }
    }

    /// Ends what was about the old configuration. The next reviews report what still holds.
    pub(super) fn reconfigure(&mut self) {
        for output in self.outputs.clone() {
            self.clear_output(&output);
        }
        for key in std::mem::take(&mut self.names) {
            self.hub.set_problem(&key, None);
        }
        self.check_names_from = Instant::now() + APPEAR_WITHIN;
    }

    /// Says that an output is not as the rules want it. Only the first cause is shown.
    pub(super) fn report_output(&mut self, output: &Target, cause: &str) {
        if self.outputs.insert(output.clone()) {
            let message = format!(
                "{output} has not taken the state that keeps it safe ({cause}); we keep trying"
            );
            self.hub.set_problem(&format!("output:{output}"), Some(message));
        }
    }

    pub(super) fn clear_output(&mut self, output: &Target) {
        if self.outputs.remove(output) {
            self.hub.set_problem(&format!("output:{output}"), None);
        }
    }

    /// Replaces the messages about timers that cannot be reached.
    pub(super) fn set_unreachable(&mut self, messages: Vec<String>) {
        for old in self.unreachable.iter().filter(|old| !messages.contains(old)) {
            self.hub.set_problem(&format!("unreachable:{old}"), None);
        }
        for message in &messages {
            self.hub.set_problem(&format!("unreachable:{message}"), Some(message.clone()));
        }
        self.unreachable = messages;
    }

    fn set_name(&mut self, key: String, message: Option<String>) {
        if message.is_some() {
            self.hub.set_problem(&key, message);
            self.names.insert(key);
        } else if self.names.remove(&key) {
            self.hub.set_problem(&key, None);
        }
    }
}

impl Engine {
    /// Reports a name in the rules that no device has, or has as something else.
    pub(super) fn review_name(&mut self, target: &Target) {
        if Instant::now() < self.problems.check_names_from {
            self.agenda.add(target, self.problems.check_names_from);
            return;
        }
        let description = self.device_of(target).map(|device| device.description());
        let entity = description.as_ref().and_then(|it| it.entity(&target.entity));
        let flaw = |check: &dyn Fn(&Entity) -> Option<String>| match entity {
            Some(entity) => check(entity),
            None => Some("has not appeared; check its name, and that its device is on".to_owned()),
        };

        if self.max_on.contains_key(target) {
            let is_switch = |entity: &Entity| entity.writable && entity.is_binary();
            let flaw = flaw(&|entity| (!is_switch(entity)).then(|| "is no switch".to_owned()));
            let message = flaw.map(|flaw| format!("{target} has `max_on`, but {flaw}"));
            self.problems.set_name(format!("max_on:{target}"), message);
        }
        let mut report = |label: String, key: &str, flaw: Option<String>| {
            let message =
                flaw.map(|flaw| format!("interlock {label} names {target}, which {flaw}"));
            self.problems.set_name(format!("interlock:{label}:{key}"), message);
        };
        for index in self.interlocks.with_source(target) {
            let rule = &self.interlocks.rules[*index];
            let mismatch = |entity: &Entity| rule.condition.mismatch(entity).map(str::to_owned);
            report(rule.label(), "when", flaw(&mismatch));
        }
        for index in self.interlocks.with_output(target) {
            let rule = &self.interlocks.rules[*index];
            let refusal = |entity: &Entity| {
                let cause = entity.accept(&rule.to).err()?;
                Some(format!("cannot be set so: {cause}"))
            };
            report(rule.label(), "set", flaw(&refusal));
        }
    }
}
