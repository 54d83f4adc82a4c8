//! The gateway's action `dismiss`, for the problems that only a person can resolve.

use std::sync::{Arc, Weak};

use bus2mqtt_model::{Action, Arguments, ErrorCode, Failure, Handler, Job, Json, Value};
use serde_json::json;

use super::engine::Engine;
use super::task::Rules;
use crate::locations::Target;

/// The description of the action.
pub(crate) fn dismiss_action() -> Action {
    Action::new(
        "dismiss",
        "Forgets the timers of outputs that can no longer be reached, and accepts each device \
         whose identity has changed. It switches nothing.",
    )
}

/// Handles the commands to the gateway's own device, whose only action is `dismiss`.
pub(super) struct DismissHandler {
    /// Weak, because the rules own the device that owns this handler.
    rules: Weak<Rules>,
}

impl DismissHandler {
    pub(super) fn new(rules: &Arc<Rules>) -> Self {
        Self { rules: Arc::downgrade(rules) }
    }
}

impl Handler for DismissHandler {
    async fn set(&self, entity: &str, _: &Value, _: &Job) -> Result<(), Failure> {
        Err(Failure::unknown(entity))
    }

    async fn call(&self, _: &str, _: &Arguments, _: &Job) -> Result<Json, Failure> {
        let stopping = || Failure::new(ErrorCode::Offline, "the gateway is stopping");
        let rules = self.rules.upgrade().ok_or_else(stopping)?;
        let mut engine = rules.engine.lock();
        let outputs = engine.dismiss_timers();
        let devices = engine.accept_identities();
        rules.wake.notify_one();
        Ok(json!({ "timers": outputs, "identities": devices }))
    }
}

impl Engine {
    /// Forgets the timers whose output cannot be switched off, and returns the names of those.
    fn dismiss_timers(&mut self) -> Vec<String> {
        let mut outputs: Vec<Target> = self.unreachable.drain(..).map(|timer| timer.name).collect();
        for (output, timer) in self.timers.clone() {
            // This output fits the configuration, but no device has described it. An output whose
            // device is only offline has a description, and keeps its timer.
            let is_unknown = self.parse_payload(&output, "OFF").is_none();
            if timer.is_due() && is_unknown {
                self.end_timer(&output);
                outputs.push(output);
            }
        }
        if !outputs.is_empty() {
            self.is_unsaved = true;
        }
        self.review_unreachable_timers();
        outputs.iter().map(Target::to_string).collect()
    }
}
