//! Shows a control's settings, its `status` and its `next_change` on its own device.

use bus2mqtt_model::{ErrorCode, Value};
use jiff::Timestamp;

use super::control::device::{self, ENABLED, NEXT_CHANGE, STATUS, THRESHOLD};
use super::control::running::RunningControl;
use super::control::state::{Overruled, Verdict};
use super::control::status::Reason;
use super::engine::Engine;
use super::types::timer::earliest;
use crate::locations::Target;

const CLOCK_NOT_SET: &str = "its output stays off, since the computer's clock is not set; set it";

/// Why an output is as it is, and when that ends if that is known.
struct Status {
    text: String,
    until: Option<Timestamp>,
}

impl Status {
    fn open_ended(text: impl Into<String>) -> Self {
        Self { text: text.into(), until: None }
    }
}

impl Engine {
    /// Gives a control's threshold the unit of its sensor, once a device has described that.
    pub(super) fn describe_control(&mut self, output: &Target) {
        let Some(running) = self.controls.of(output) else { return };
        let Some(sensor) = &running.control.sensor else { return };
        let Some(description) = self.device_of(&sensor.source).map(|it| it.description()) else {
            return;
        };
        let entity = description.entity(&sensor.source.entity);
        if entity.is_none() || entity == running.sensor_entity.as_ref() {
            return;
        }
        let Some(running) = self.controls.of_mut(output) else { return };
        running.sensor_entity = entity.cloned();
        if let Some(handle) = &running.device {
            handle.describe(device::describe(&running.control, entity));
        }
    }

    /// Updates the entities and the problems of an output's control, if it has one.
    pub(super) fn show_control(&self, output: &Target) {
        let Some(running) = self.controls.of(output) else { return };
        let Some(handle) = &running.device else { return };
        if !self.controls.is_awaiting_state() {
            handle.set(ENABLED, !running.state.is_disabled);
            if let Some(sensor) = &running.control.sensor {
                handle.set(THRESHOLD, sensor.limit(running.state.threshold));
            }
        }
        let Status { text, until } = self.status_of(running);
        handle.set(STATUS, text);
        handle.set(NEXT_CHANGE, until.map(|until| format!("{until:.0}")));

        let has_no_clock = running.verdict.is_some_and(|it| it.reason == Reason::ClockNotSet);
        handle.set_problem("clock", has_no_clock.then(|| CLOCK_NOT_SET.to_owned()));
        // An interlock that refuses the write is doing its job.
        let failed = running.failed.as_ref().filter(|failed| {
            running.pending().is_some()
                && failed.is_lasting()
                && failed.last.code != ErrorCode::Interlock
        });
        let message = failed.map(|_| format!("it cannot switch {output}; its `status` says why"));
        handle.set_problem("output", message);
    }

    fn status_of(&self, running: &RunningControl) -> Status {
        let RunningControl { control, state, .. } = running;
        if self.controls.is_awaiting_state() {
            return Status::open_ended("waiting: its stored settings cannot be read yet");
        }
        if state.is_disabled && !state.may_have_on {
            return Status::open_ended("disabled");
        }
        if let Some(rule) = self.interlocks.holder(&control.output) {
            return Status::open_ended(format!("held: an interlock holds {rule}"));
        }
        if let Some(obstacle) = self.obstacle(running) {
            return Status::open_ended(format!("waiting: {obstacle}"));
        }
        if state.is_disabled {
            return Status::open_ended("switching off: disabled");
        }
        if let Some(overruled) = state.overruled {
            return self.overruled_status(running, overruled);
        }
        if let Some(until) = running.on_waits_until() {
            let text = format!("off: {}", Reason::MinimumTime.explain(false, control, None));
            return Status { text, until: Some(self.clock_watch.timestamp_of(until)) };
        }
        match (running.verdict, &control.sensor) {
            (Some(verdict), _) => self.verdict_status(running, verdict),
            (None, Some(sensor)) => {
                Status::open_ended(format!("waiting: {} has not been read yet", sensor.source))
            }
            (None, None) => Status::open_ended("waiting"),
        }
    }

    /// What keeps a control from setting its output, if anything does.
    fn obstacle(&self, running: &RunningControl) -> Option<String> {
        let output = &running.control.output;
        let pending = Value::Bool(running.pending()?);
        let has_no_clock = running.verdict.is_some_and(|it| it.reason == Reason::ClockNotSet);
        let cause = if !self.device_of(output).is_some_and(|device| device.is_online()) {
            format!("{} is offline", output.device)
        } else if !self.is_switch(output) {
            "its device has no such switch".to_owned()
        } else {
            running.failed.as_ref()?.last.to_string()
        };
        let since = if has_no_clock { " while the clock is not set" } else { "" };
        Some(format!("{output} should be {pending}{since}, but {cause}"))
    }

    fn overruled_status(&self, running: &RunningControl, overruled: Overruled) -> Status {
        let decision_ends = running.state.decision.and_then(|decision| decision.until);
        let (text, until) = match overruled {
            Overruled::OnByPerson => {
                ("manual: a person switched it on", self.or_end_of_run(running, decision_ends))
            }
            Overruled::OffByPerson => ("manual: a person switched it off", decision_ends),
            Overruled::OffByMaxOn => ("off: max_on has ended this run", decision_ends),
        };
        Status { text: text.to_owned(), until }
    }

    fn verdict_status(&self, running: &RunningControl, verdict: Verdict) -> Status {
        let RunningControl { control, state, .. } = running;
        let Verdict { is_on, reason, schedule_changes } = verdict;
        let mut until = schedule_changes.filter(|_| is_on || reason == Reason::Schedule);
        if reason == Reason::MinimumTime {
            let end = state.minimum_time_ends.map(|end| self.clock_watch.timestamp_of(end));
            until = earliest(until, end);
        }
        if is_on {
            until = self.or_end_of_run(running, until);
        }
        let state_word = match (is_on, running.is_applied) {
            (true, true) => "on",
            (true, false) => "switching on",
            (false, true) => "off",
            (false, false) => "switching off",
        };
        let explanation = reason.explain(is_on, control, state.threshold);
        Status { text: format!("{state_word}: {explanation}"), until }
    }

    /// `until`, or the time at which `max_on` or a person's `for` ends the run if that is earlier.
    fn or_end_of_run(
        &self,
        running: &RunningControl,
        until: Option<Timestamp>,
    ) -> Option<Timestamp> {
        let deadline = self.timers.get(&running.control.output).and_then(|timer| timer.deadline());
        let deadline = deadline.filter(|deadline| !running.is_own_deadline(*deadline));
        earliest(until, deadline.map(|deadline| self.clock_watch.timestamp_of(deadline)))
    }
}
