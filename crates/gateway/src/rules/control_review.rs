//! Brings a control up to date: what it wants, and whether a person or `max_on` has overruled it.
//!
//! Its writes are sent by `outputs.rs`, as the demand that gives way to holds and time limits.

use bus2mqtt_model::{Origin, Reading, Value};
use tokio::time::Instant;

use super::control::state::{ControlState, Overruled, SensorReading};
use super::engine::Engine;
use super::types::demand::superseded;
use crate::locations::Target;

impl Engine {
    /// Reviews the controls that have an entity as their sensor or their output.
    pub(super) fn review_controls_of(&mut self, target: &Target) {
        for output in self.controls.outputs_with_sensor(target).to_vec() {
            self.describe_control(&output);
            self.agenda.add_now(&output);
        }
        self.review_control(target);
    }

    /// Reviews the control of an output, if it has one.
    pub(super) fn review_control(&mut self, output: &Target) {
        let Some(running) = self.controls.of(output) else { return };
        // What a stop or a reload switches off is neither a person's doing nor to be undone.
        if self.is_about_to_lose(output) {
            return;
        }
        let before = running.state.clone();
        let is_on = self.current_value(output).and_then(|value| value.as_bool());
        if let Some((running, is_on)) = self.controls.of_mut(output).zip(is_on) {
            running.record_reading(is_on);
        }
        self.note_due_timer(output);
        self.update_decision(output);
        self.follow_output(output);
        self.withdraw_outdated_writes(output);

        let Some(running) = self.controls.of_mut(output) else { return };
        running.state.may_have_on |= running.wanted() == Some(true);
        // A sensor that switches nothing, as outside the schedule, is not worth a write to the disk.
        let unchanged = ControlState { sensor_holds: running.state.sensor_holds, ..before };
        self.is_unsaved |= running.state != unchanged;
        self.agenda.add_if_some(output, running.on_waits_until());
        if running.wanted().is_some() {
            self.end_release(output);
        }
    }

    /// Notices when `max_on`, or a person's own `for`, ends the run that the control wants.
    fn note_due_timer(&mut self, output: &Target) {
        let due_timer = self.timers.get(output).filter(|timer| timer.is_due()).copied();
        let Some(running) = self.controls.of_mut(output) else { return };
        let state = &mut running.state;
        let Some(timer) = due_timer else {
            state.has_earlier_timer = false;
            return;
        };
        if state.has_earlier_timer || !state.wants_on() {
            return;
        }
        if timer.max_on_until.is_some_and(|until| until <= Instant::now()) {
            state.overruled = Some(Overruled::OffByMaxOn);
        } else if state.overruled == Some(Overruled::OnByPerson) {
            state.overruled = Some(Overruled::OffByPerson);
        }
    }

    /// Tests the conditions, and plans a review for when time alone can change the result.
    fn update_decision(&mut self, output: &Target) {
        if self.controls.is_awaiting_state() {
            self.agenda.add_if_some(output, self.controls.awaits_state_until);
            return;
        }
        let reading = self.sensor_reading(output);
        let has_due_timer = self.timers.get(output).is_some_and(|timer| timer.is_due());
        let now = self.local_clock.now();
        let Some(running) = self.controls.of_mut(output) else { return };
        let (control, state) = (&running.control, &mut running.state);
        running.verdict =
            if state.is_disabled { None } else { state.evaluate(control, &reading, &now) };
        let Some(verdict) = running.verdict else {
            if !state.is_disabled {
                self.agenda.add(output, self.interlocks.grace_ends);
            }
            return;
        };
        if state.decide(control, verdict, now.timestamp()) {
            state.has_earlier_timer = has_due_timer;
            running.apply_again();
        }

        let instant_of =
            |time| Instant::now() + now.timestamp().duration_until(time).unsigned_abs();
        let minimum_time_ends = running.state.minimum_time_ends.filter(|end| *end > Instant::now());
        let pulse_deadline = running.pulse_deadline();
        self.agenda.add_if_some(output, verdict.schedule_changes.map(instant_of));
        self.agenda.add_if_some(output, minimum_time_ends);
        self.agenda.add_if_some(output, pulse_deadline);
    }

    fn sensor_reading(&self, output: &Target) -> SensorReading {
        let sensor = self.controls.of(output).and_then(|running| running.control.sensor.as_ref());
        let Some(sensor) = sensor else { return SensorReading::Missing };
        if let Some(value) = self.current_value(&sensor.source) {
            return SensorReading::Known(value);
        }
        let may_yet_come = Instant::now() < self.interlocks.grace_ends;
        if may_yet_come && !self.is_offline(&sensor.source) {
            SensorReading::Awaited
        } else {
            SensorReading::Missing
        }
    }

    /// Compares the output with the state that it should have. A difference is a person's doing, or
    /// else is put right.
    fn follow_output(&mut self, output: &Target) {
        if !self.admitted_writes(output).is_empty() {
            return;
        }
        let is_taken_over = self.is_taken_over(output);
        let is_being_released = self.releases.contains_key(output);
        let reading = self.current_reading(output).filter(|_| !is_taken_over);
        let is_by_hand = reading.as_ref().is_some_and(|it| self.was_changed_by_hand(output, it));
        let is_offline = self.is_offline(output);
        let Some(running) = self.controls.of_mut(output) else { return };

        let Some(is_on) = reading.and_then(|reading| reading.value.as_bool()) else {
            running.is_applied = false;
            if is_offline {
                running.failed = None;
            }
            return;
        };
        let is_on_by_person = running.state.overruled == Some(Overruled::OnByPerson);
        let expected = if is_on_by_person { Some(true) } else { running.wanted() };
        if expected != Some(!is_on) {
            running.is_applied |= is_on_by_person;
        } else if running.is_applied && is_by_hand {
            running.record_hand(is_on);
        } else {
            running.is_applied = false;
            if is_on_by_person && !is_being_released {
                running.state.overruled = None;
            }
        }
    }

    /// Whether nothing but a hand on the device explains an output's last change.
    fn was_changed_by_hand(&self, output: &Target, reading: &Reading) -> bool {
        let unsettled_until = self.controls.of(output).and_then(|it| it.state.unsettled_until);
        // An output that cannot be read changes only when its device reports a press.
        if !self.is_readable(output) {
            return Some(reading.at) > unsettled_until;
        }
        let restart = self.device_of(output).and_then(|device| device.last_possible_restart());
        reading.changed_after > restart.max(unsettled_until)
    }

    /// Cancels a write of the control that still waits for the line, and is no longer wanted.
    fn withdraw_outdated_writes(&self, output: &Target) {
        let wanted = self.controls.of(output).and_then(|running| running.wanted());
        for admitted in self.admitted_writes(output) {
            let write = &admitted.write;
            if write.origin == Origin::Control
                && Some(&write.value) != wanted.map(Value::Bool).as_ref()
            {
                write.ticket.cancel(superseded());
            }
        }
    }

    /// Tells an output's control that its device has restarted, or may have.
    pub(super) fn tell_control_of_restart(&mut self, output: &Target, is_certain: bool) {
        let is_readable = self.is_readable(output);
        let Some(running) = self.controls.of_mut(output) else { return };
        if is_certain {
            self.is_unsaved |= running.take_back_recent_hand();
        }
        // Any other output shows by its next reading whether it was lost.
        if !is_readable {
            running.is_applied = false;
        }
        self.agenda.add_now(output);
    }
}
