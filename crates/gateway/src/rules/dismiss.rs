//! The gateway's action `dismiss`, for the problems that only a person can end.

use std::sync::Weak;

use bus2mqtt_model::{Action, Arguments, ErrorCode, Failure, Handler, Job, Json, Value};
use serde_json::json;

use super::Rules;
use super::engine::Engine;
use crate::locations::Target;

pub(crate) fn dismiss_action() -> Action {
    Action::new(
        "dismiss",
        "Forgets the timers of outputs that can no longer be reached, and accepts each device \
         whose identity has changed. It switches nothing.",
    )
}

pub(super) struct Dismisser(pub(super) Weak<Rules>);

impl Handler for Dismisser {
    async fn set(&self, entity: &str, _: &Value, _: &Job) -> Result<(), Failure> {
        Err(Failure::unknown(entity))
    }

    async fn call(&self, _: &str, _: &Arguments, _: &Job) -> Result<Json, Failure> {
        let stopping = || Failure::new(ErrorCode::Offline, "the gateway is stopping");
        let rules = self.0.upgrade().ok_or_else(stopping)?;
        let mut engine = rules.engine.lock();
        let outputs = engine.dismiss_timers();
        let devices = engine.accept_identities();
        rules.wake.notify_one();
        Ok(json!({ "timers": outputs, "identities": devices }))
    }
}

impl Engine {
    /// Returns the names of their outputs.
    fn dismiss_timers(&mut self) -> Vec<String> {
        let mut outputs: Vec<Target> = self.unreachable.drain(..).map(|it| it.name).collect();
        for (output, timer) in self.timers.clone() {
            // The configuration could have it, but no device has shown it. One that is only offline
            // keeps its timer.
            if timer.is_due() && self.parse(&output, "OFF").is_none() {
                self.set_timer(&output, None);
                outputs.push(output);
            }
        }
        self.is_unsaved |= !outputs.is_empty();
        self.review_unreachable_timers();
        outputs.iter().map(Target::to_string).collect()
    }
}
