//! Starts the controls, and gives them their stored state under a configuration that may be edited.

use std::sync::Arc;

use tokio::time::Instant;

use super::control::definition::Control;
use super::control::device::{self, PROTOCOL};
use super::control::document::{Document, StoredControl};
use super::control::running::RunningControl;
use super::engine::{Engine, Transition};
use crate::clock::BootClock;
use crate::locations::Target;

impl Engine {
    /// Adds controls with no state yet, each with its device.
    pub(super) fn add_controls(&mut self, controls: Vec<Control>) {
        for control in controls {
            let name = &control.name;
            let handle = self.hub().add_device(name.clone(), None, PROTOCOL, Arc::default());
            if let Some(handle) = &handle {
                handle.describe(device::describe(&control, None));
                handle.set_online();
            } else {
                tracing::warn!(
                    "control {name} runs unseen, since a device has its name; rename it"
                );
            }
            let output = control.output.clone();
            self.controls.add(RunningControl::new(control, handle));
            self.describe_control(&output);
        }
    }

    /// Takes the controls' devices out of the hub, so that their names are free.
    pub(super) fn remove_control_devices(&mut self) {
        for running in self.controls.by_output.values_mut() {
            if let Some(handle) = running.device.take() {
                handle.remove();
            }
        }
    }

    /// All that the controls keep through a restart or a reload.
    pub(super) fn controls_document(&self, clock: &BootClock) -> Document {
        let mut controls = Vec::new();
        for (output, running) in &self.controls.by_output {
            let location = self.locations.locate(output);
            controls.push(StoredControl::new(&running.control, &running.state, location, clock));
        }
        Document { boot: clock.boot_id().map(str::to_owned), controls }
    }

    /// Gives each control its stored state. `clock` is `None` if the machine has rebooted since.
    pub(super) fn restore_controls(&mut self, document: &Document, clock: Option<&BootClock>) {
        self.is_unsaved |= !document.controls.is_empty();
        for stored in &document.controls {
            let output = self.present_output_of(stored);
            let successor = self.successor_of(stored, output.as_ref(), document);
            let has_same_output = successor.is_some() && successor == output;
            if let Some(running) = successor.and_then(|output| self.controls.of_mut(&output)) {
                running.state = if has_same_output {
                    stored.state_for(&running.control, clock)
                } else {
                    stored.settings_for(&running.control)
                };
            }
        }
        for stored in document.controls.iter().filter(|stored| stored.may_have_on) {
            self.hand_over_output(stored);
        }
    }

    /// Gives the controls what people had set, from a file that was read after they had begun to
    /// run without it.
    pub(super) fn restore_control_settings(&mut self, document: &Document) {
        for stored in &document.controls {
            let Some(output) = self.controls.output_of(&stored.name).cloned() else { continue };
            let Some(running) = self.controls.of_mut(&output) else { continue };
            if !running.was_set_by_person {
                let settings = stored.settings_for(&running.control);
                running.state.threshold = settings.threshold;
                running.state.set_enabled(&running.control, !settings.is_disabled);
                running.apply_again();
            }
        }
    }

    /// What the configuration now calls the physical output of a stored control.
    fn present_output_of(&self, stored: &StoredControl) -> Option<Target> {
        let Some(location) = &stored.location else { return Some(stored.output.clone()) };
        let location = self.locations.with_current_port_name(location);
        if self.locations.locate(&stored.output).as_ref() == Some(&location) {
            return Some(stored.output.clone());
        }
        self.locations.find_switch(&location)
    }

    /// The output of the control that a stored one has become: that of the same name, or else one
    /// with a new name on the same output.
    fn successor_of(
        &self,
        stored: &StoredControl,
        output: Option<&Target>,
        document: &Document,
    ) -> Option<Target> {
        if let Some(output) = self.controls.output_of(&stored.name) {
            return Some(output.clone());
        }
        let name = &self.controls.of(output?)?.control.name;
        let is_new_name = !document.controls.iter().any(|other| other.name == *name);
        output.filter(|_| is_new_name).cloned()
    }

    /// Leaves an output that a stored control had on to the control that has it now. With none, it
    /// goes off, since nothing would ever switch it off otherwise.
    fn hand_over_output(&mut self, stored: &StoredControl) {
        let StoredControl { name, output: old_name, .. } = stored;
        let Some(output) = self.present_output_of(stored) else {
            tracing::warn!(
                "{old_name} may still be on: control {name} had it on, but the gateway can no \
                 longer reach it. Switch it off by hand"
            );
            return;
        };
        if let Some(running) = self.controls.of_mut(&output) {
            running.state.may_have_on = true;
        } else {
            tracing::info!(
                "{output} goes off, since control {name} had it on and no longer has it"
            );
            self.end_run_now(&output);
        }
    }

    /// Switches off what the controls have on, where a reload is about to put it out of reach.
    pub(super) fn end_controlled_runs_before_reload(&mut self) {
        if !matches!(self.transition, Some(Transition::Reload(_))) {
            return;
        }
        let outputs: Vec<Target> = self.controls.by_output.keys().cloned().collect();
        for output in outputs {
            let may_be_on = self.controls.of(&output).is_some_and(|it| it.state.may_have_on);
            if may_be_on && self.is_about_to_lose(&output) {
                self.end_run_now(&output);
            }
        }
    }

    /// Has the controls wait for their stored state, as long as they would for a first reading.
    pub(super) fn await_control_state(&mut self) {
        self.controls.awaits_state_until = Some(self.interlocks.grace_ends);
    }

    /// Reviews and shows every control now, so that its device is never seen without values.
    pub(super) fn review_all_controls(&mut self) {
        let now = Instant::now();
        for target in self.controls.targets() {
            self.agenda.add(target, now);
        }
        let outputs: Vec<Target> = self.controls.by_output.keys().cloned().collect();
        for output in outputs {
            self.review_control(&output);
            self.show_control(&output);
        }
    }
}
