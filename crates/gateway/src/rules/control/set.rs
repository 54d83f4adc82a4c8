//! All running controls, by output and by sensor.

use std::collections::BTreeMap;

use bus2mqtt_model::Name;
use tokio::time::Instant;

use super::running::RunningControl;
use crate::locations::{Target, targets_on};

/// The running controls. No two have the same output.
#[derive(Default)]
pub(crate) struct Controls {
    pub(crate) by_output: BTreeMap<Target, RunningControl>,
    /// For each sensor, the outputs of the controls that watch it.
    outputs_by_sensor: BTreeMap<Target, Vec<Target>>,
    /// Until then they wait for their stored state, which could not be read at the start.
    pub(crate) awaits_state_until: Option<Instant>,
}

impl Controls {
    pub(crate) fn add(&mut self, running: RunningControl) {
        let output = running.control.output.clone();
        if let Some(sensor) = &running.control.sensor {
            self.outputs_by_sensor.entry(sensor.source.clone()).or_default().push(output.clone());
        }
        self.by_output.insert(output, running);
    }

    /// Removes every control, and keeps waiting for the stored state if they did.
    pub(crate) fn clear(&mut self) {
        self.by_output.clear();
        self.outputs_by_sensor.clear();
    }

    pub(crate) fn of(&self, output: &Target) -> Option<&RunningControl> {
        self.by_output.get(output)
    }

    pub(crate) fn of_mut(&mut self, output: &Target) -> Option<&mut RunningControl> {
        self.by_output.get_mut(output)
    }

    /// The output of the control with this name.
    pub(crate) fn output_of(&self, name: &Name) -> Option<&Target> {
        let mut controls = self.by_output.values().map(|running| &running.control);
        controls.find(|control| control.name == *name).map(|control| &control.output)
    }

    /// The outputs of the controls that watch a sensor.
    pub(crate) fn outputs_with_sensor(&self, sensor: &Target) -> &[Target] {
        self.outputs_by_sensor.get(sensor).map_or(&[], Vec::as_slice)
    }

    /// Whether an entity is the sensor or the output of any control.
    pub(crate) fn involves(&self, target: &Target) -> bool {
        self.by_output.contains_key(target) || self.outputs_by_sensor.contains_key(target)
    }

    /// Every sensor and output.
    pub(crate) fn targets(&self) -> impl Iterator<Item = &Target> {
        self.outputs_by_sensor.keys().chain(self.by_output.keys())
    }

    /// The sensors and outputs that belong to one device.
    pub(crate) fn targets_on<'a>(&'a self, device: &'a Name) -> impl Iterator<Item = &'a Target> {
        targets_on(&self.outputs_by_sensor, device).chain(targets_on(&self.by_output, device))
    }

    pub(crate) fn is_awaiting_state(&self) -> bool {
        self.awaits_state_until.is_some_and(|until| Instant::now() < until)
    }
}
