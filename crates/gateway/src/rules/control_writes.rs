//! What a control asks to be written, and what it learns from the writes of others.

use bus2mqtt_model::{ErrorCode, Failure, LATE_WRITE_TIMEOUT, Origin, Write};
use tokio::time::Instant;

use super::engine::Engine;
use super::types::writes::Ending;
use crate::locations::Target;

impl Engine {
    /// The state that a control has yet to bring its output to, if it may.
    pub(super) fn control_demand(&self, output: &Target) -> Option<bool> {
        let running = self.controls.of(output)?;
        let pending = running.pending()?;
        let may_write = self.is_switch(output)
            && !self.is_about_to_lose(output)
            && running.on_waits_until().is_none();
        may_write.then_some(pending)
    }

    /// When the pulse ends that an output's control wants now.
    pub(super) fn pulse_deadline(&self, output: &Target) -> Option<Instant> {
        self.controls.of(output)?.pulse_deadline()
    }

    /// Whether an output has the `for` that its control wants: that of its pulse, or else none.
    pub(super) fn has_wanted_time_limit(&self, output: &Target) -> bool {
        let for_until = self.timers.get(output).and_then(|timer| timer.for_until);
        self.control_demand(output) != Some(true) || for_until == self.pulse_deadline(output)
    }

    /// Records that an output is as its control wants it.
    pub(super) fn control_is_applied(&mut self, output: &Target) {
        let Some(running) = self.controls.of_mut(output) else { return };
        let before = running.state.clone();
        running.record_applied();
        self.is_unsaved |= running.state != before;
        self.agenda.add_now(output);
    }

    /// Records that a control's own write has failed.
    pub(super) fn control_write_failed(&mut self, output: &Target, failure: Failure) {
        if let Some(running) = self.controls.of_mut(output)
            && failure.code != ErrorCode::Superseded
        {
            running.record_failure(failure);
        }
    }

    /// Tells an output's control how a write from any origin has ended.
    pub(super) fn tell_control_of_write(&mut self, output: &Target, write: &Write, ending: Ending) {
        // As long as a timer waits for a late ON.
        let late_write_time = (self.extra_settle(output) + LATE_WRITE_TIMEOUT) * 2;
        let for_until = self.timers.get(output).and_then(|timer| timer.for_until);
        let Some(running) = self.controls.of_mut(output) else { return };
        let Some(is_on) = write.value.as_bool() else { return };
        let before = running.state.clone();
        match ending {
            Ending::NotSent => {}
            Ending::InDoubt => {
                running.state.unsettled_until = Some(Instant::now() + late_write_time);
                running.is_applied = false;
            }
            Ending::Confirmed if is_from_rules(write.origin) => {
                running.is_applied = false;
                running.state.may_have_on &= is_on;
                let is_wanted = running.wanted() == Some(is_on);
                // Only the control's own ON has the right `for`, and only for the same pulse.
                let is_complete = !is_on
                    || (write.origin == Origin::Control && for_until == running.pulse_deadline());
                if is_wanted && is_complete {
                    running.record_applied();
                }
            }
            Ending::Confirmed => {
                let has_own_for = for_until.is_some_and(|until| !running.is_own_deadline(until));
                running.record_command(is_on, is_on && has_own_for);
            }
        }
        self.is_unsaved |= running.state != before;
    }
}

/// Whether the rules have sent a write themselves, for an interlock, a time limit or a control.
pub(super) fn is_from_rules(origin: Origin) -> bool {
    origin.is_safety() || origin == Origin::Control
}
