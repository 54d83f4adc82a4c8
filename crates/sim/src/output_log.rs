//! Logs the changes of a simulated device's outputs, so that a user sees commands arrive.

use tokio::time::Instant;

use crate::device::{Device, Fact, Outbox};

/// Wraps a device, and logs each change of one of its outputs.
pub(crate) struct OutputLog {
    device: Box<dyn Device>,
    /// The outputs as they were last seen.
    outputs: Vec<Fact>,
}

impl OutputLog {
    pub(crate) fn new(device: Box<dyn Device>) -> Self {
        Self { outputs: outputs_of(&device), device }
    }

    fn log_changes(&mut self) {
        let outputs = outputs_of(&self.device);
        for output in &outputs {
            if !self.outputs.contains(output) {
                tracing::info!("{} is now {}", output.entity, output.value.escape_debug());
            }
        }
        self.outputs = outputs;
    }
}

fn outputs_of(device: &impl Device) -> Vec<Fact> {
    device.facts().into_iter().filter(|fact| fact.is_output).collect()
}

impl Device for OutputLog {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        self.device.hear(bytes, now, out);
        self.log_changes();
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        let next = self.device.tick(now, out);
        self.log_changes();
        next
    }

    fn has_sent(&mut self, now: Instant) {
        self.device.has_sent(now);
    }

    fn reboot(&mut self, now: Instant) {
        self.device.reboot(now);
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        self.device.drift(random);
    }

    fn facts(&self) -> Vec<Fact> {
        self.device.facts()
    }
}
