//! Carries out the commands for a control's `enabled` and `threshold`.

use std::sync::{Arc, Weak};

use bus2mqtt_model::{
    Arguments, ErrorCode, Failure, Handler, Job, Json, Name, Value, wait_for_disk,
};

use super::control::device::{ENABLED, THRESHOLD};
use super::engine::Engine;
use super::task::Rules;

/// Has the rules serve the devices of their controls. Call this whenever those were added anew.
pub(super) fn serve_controls(rules: &Arc<Rules>) {
    for running in rules.engine.lock().controls.by_output.values() {
        if let Some(device) = &running.device {
            let name = running.control.name.clone();
            device.serve(Arc::new(ControlHandler { rules: Arc::downgrade(rules), name }));
        }
    }
}

/// Handles the commands to one control's device.
struct ControlHandler {
    /// Weak, because the rules own the device that owns this handler.
    rules: Weak<Rules>,
    name: Name,
}

impl Handler for ControlHandler {
    async fn set(&self, entity: &str, value: &Value, _: &Job) -> Result<(), Failure> {
        let stopping = || Failure::new(ErrorCode::Offline, "the gateway is stopping");
        let rules = self.rules.upgrade().ok_or_else(stopping)?;
        rules.engine.lock().set_control(&self.name, entity, value)?;
        rules.wake.notify_one();
        // The setting holds even if the disk fails. The store reports that, and keeps trying.
        let _ = wait_for_disk(rules.save_controls()).await;
        Ok(())
    }

    async fn call(&self, action: &str, _: &Arguments, _: &Job) -> Result<Json, Failure> {
        Err(Failure::unknown(action))
    }
}

impl Engine {
    fn set_control(&mut self, name: &Name, entity: &str, value: &Value) -> Result<(), Failure> {
        if self.controls.is_awaiting_state() {
            return Err(Failure::refused("its stored settings cannot be read yet; try again soon"));
        }
        let unknown = || Failure::unknown(entity);
        let output = self.controls.output_of(name).ok_or_else(unknown)?.clone();
        let running = self.controls.of_mut(&output).ok_or_else(unknown)?;
        match (entity, value, &running.control.sensor) {
            (ENABLED, Value::Bool(is_enabled), _) => {
                if *is_enabled == running.state.is_disabled {
                    running.state.set_enabled(&running.control, *is_enabled);
                    running.apply_again();
                }
            }
            (THRESHOLD, Value::Number(threshold), Some(_)) => {
                running.state.threshold = Some(threshold.as_f64());
            }
            _ => return Err(unknown()),
        }
        running.was_set_by_person = true;
        self.review_control(&output);
        self.show_control(&output);
        self.agenda.add_now(&output);
        Ok(())
    }
}
