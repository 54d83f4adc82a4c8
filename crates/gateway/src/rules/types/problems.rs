//! What the rules report in `/health`.

use std::collections::BTreeSet;
use std::time::Duration;

use bus2mqtt_model::Hub;
use tokio::time::Instant;

use crate::locations::Target;

/// A name that no device has shown this long after a start or a reload is reported.
const APPEARANCE_TIMEOUT: Duration = Duration::from_secs(5);

/// The start of the key of each problem about a timer whose output is out of reach.
pub(crate) const UNREACHABLE_PROBLEMS: &str = "unreachable:";

/// The problems that the rules have set in the hub, so that they can clear them again.
pub(crate) struct Problems {
    hub: Hub,
    /// The outputs that are reported as not in the state that the rules want.
    outputs: BTreeSet<Target>,
    /// The keys of the problems with names in the configuration.
    names: BTreeSet<String>,
    /// Until then, devices have time to describe their entities.
    pub(crate) check_names_from: Instant,
    /// The messages about unreachable timers.
    unreachable: Vec<String>,
}

impl Problems {
    pub(crate) fn new(hub: Hub) -> Self {
        Self {
            hub,
            outputs: BTreeSet::new(),
            names: BTreeSet::new(),
            check_names_from: Instant::now() + APPEARANCE_TIMEOUT,
            unreachable: Vec::new(),
        }
    }

    /// Clears the problems of the old configuration. The next reviews report those that remain.
    pub(crate) fn reconfigure(&mut self) {
        for output in self.outputs.clone() {
            self.clear_output(&output);
        }
        for key in std::mem::take(&mut self.names) {
            self.hub.set_problem(&key, None);
        }
        self.check_names_from = Instant::now() + APPEARANCE_TIMEOUT;
    }

    /// Reports that an output is not as the rules want it. Only the first cause is shown.
    pub(crate) fn report_output(&mut self, output: &Target, cause: &str) {
        if self.outputs.insert(output.clone()) {
            let message = format!(
                "{output} has not taken the state that keeps it safe ({cause}); we keep trying"
            );
            self.hub.set_problem(&format!("output:{output}"), Some(message));
        }
    }

    pub(crate) fn clear_output(&mut self, output: &Target) {
        if self.outputs.remove(output) {
            self.hub.set_problem(&format!("output:{output}"), None);
        }
    }

    /// Replaces the messages about timers that cannot be reached.
    pub(crate) fn set_unreachable(&mut self, messages: Vec<String>) {
        for old in self.unreachable.iter().filter(|old| !messages.contains(old)) {
            self.hub.set_problem(&format!("{UNREACHABLE_PROBLEMS}{old}"), None);
        }
        for message in &messages {
            self.hub
                .set_problem(&format!("{UNREACHABLE_PROBLEMS}{message}"), Some(message.clone()));
        }
        self.unreachable = messages;
    }

    /// Reports a problem with a name in the configuration, or clears it with `None`.
    pub(crate) fn set_name(&mut self, key: String, message: Option<String>) {
        if message.is_some() {
            self.hub.set_problem(&key, message);
            self.names.insert(key);
        } else if self.names.remove(&key) {
            self.hub.set_problem(&key, None);
        }
    }
}
