//! What a control has decided, and what stands in its way. It lasts through restarts.

use std::time::Duration;

use bus2mqtt_model::{Value, daily};
use jiff::{Timestamp, ZonedDateTime};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::definition::{Control, Sensor};
use super::schedule::{Phase, Schedule};
use super::status::Reason;

/// All that a control remembers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ControlState {
    pub(crate) is_disabled: bool,
    /// The threshold that a person has set in place of the file's.
    pub(crate) threshold: Option<f64>,
    /// Whether the sensor's condition held at its last valid reading.
    pub(crate) sensor_holds: bool,
    /// `None` while it is disabled, and until its conditions are first known.
    pub(crate) decision: Option<Decision>,
    /// It lasts until the decision changes.
    pub(crate) overruled: Option<Overruled>,
    /// Whether the output may be on because of this control.
    pub(crate) may_have_on: bool,
    /// Until then the decision stands, because of `min_on` or `min_off`.
    pub(crate) minimum_time_ends: Option<Instant>,
    /// When `min_off` has passed since the output last went off, whoever or whatever switched it.
    pub(crate) stays_off_until: Option<Instant>,
    /// The last pulse that it has begun.
    pub(crate) last_pulse: Option<Pulse>,
    /// Whether the output has a due timer from an earlier run. That does not end the present one.
    pub(crate) has_earlier_timer: bool,
    /// Until then, a write that has failed may still change the output.
    pub(crate) unsettled_until: Option<Instant>,
}

/// What a control wants. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Decision {
    pub(crate) is_on: bool,
    /// When the schedule is sure to change it. This tells one pulse or day from the next, even if
    /// the gateway was not running in between.
    pub(crate) until: Option<Timestamp>,
}

/// Why the output does not follow the decision. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Overruled {
    OnByPerson,
    OffByPerson,
    OffByMaxOn,
}

/// A pulse that has begun.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pulse {
    /// Its end by the schedule, which tells it from other pulses.
    pub(crate) scheduled_end: Timestamp,
    /// When it really ends. Setting the clock back does not move this.
    pub(crate) deadline: Instant,
}

/// What is known of a control's sensor.
pub(crate) enum SensorReading {
    Known(Value),
    /// It is offline, or has not been heard in time.
    Missing,
    /// The gateway has only just started.
    Awaited,
}

/// What a control's conditions say now.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub(crate) is_on: bool,
    pub(crate) reason: Reason,
    /// When the schedule next changes.
    pub(crate) schedule_changes: Option<Timestamp>,
}

impl ControlState {
    /// Tests the conditions. `None` while that takes a reading which is still awaited.
    pub(crate) fn evaluate(
        &mut self,
        control: &Control,
        reading: &SensorReading,
        now: &ZonedDateTime,
    ) -> Option<Verdict> {
        let by_sensor = control.sensor.as_ref().map(|sensor| self.test_sensor(sensor, reading));
        let phase = match &control.schedule {
            None => Phase { is_on: true, until: None },
            Some(schedule) if daily::is_plausible(now) => self.phase(schedule, now),
            Some(_) => {
                let reason = Reason::ClockNotSet;
                return Some(Verdict { is_on: false, reason, schedule_changes: None });
            }
        };
        let schedule_changes = phase.until;
        if !phase.is_on {
            return Some(Verdict { is_on: false, reason: Reason::Schedule, schedule_changes });
        }
        let (is_on, reason) = by_sensor.unwrap_or(Some((true, Reason::Schedule)))?;

        let was_on = self.decision.is_some_and(|decision| decision.is_on);
        let is_too_soon = self.minimum_time_ends.is_some_and(|end| Instant::now() < end);
        // A heater whose sensor has failed goes off at once.
        let is_safe_off = !is_on && reason == Reason::NoReading;
        if is_on != was_on && is_too_soon && !is_safe_off {
            return Some(Verdict { is_on: was_on, reason: Reason::MinimumTime, schedule_changes });
        }
        Some(Verdict { is_on, reason, schedule_changes })
    }

    /// Whether the sensor's condition holds, and why. `None` while its reading is awaited.
    fn test_sensor(&mut self, sensor: &Sensor, reading: &SensorReading) -> Option<(bool, Reason)> {
        let condition = sensor.condition(self.threshold);
        match reading {
            SensorReading::Known(value) if condition.is_valid_reading(value) => {
                if condition.is_tripped_by(value) {
                    self.sensor_holds = true;
                } else if condition.is_cleared_by(value) {
                    self.sensor_holds = false;
                }
                Some((self.sensor_holds, Reason::Sensor))
            }
            SensorReading::Known(_) | SensorReading::Missing => {
                Some((sensor.holds_without_reading, Reason::NoReading))
            }
            SensorReading::Awaited => None,
        }
    }

    /// The schedule's phase, except that a pulse which has had its time is over.
    fn phase(&self, schedule: &Schedule, now: &ZonedDateTime) -> Phase {
        let phase = schedule.phase_at(now.timestamp(), now.time_zone());
        if let Some(pulse) = self.last_pulse
            && phase == (Phase { is_on: true, until: Some(pulse.scheduled_end) })
            && pulse.deadline <= Instant::now()
        {
            return schedule.phase_at(pulse.scheduled_end, now.time_zone());
        }
        phase
    }

    /// Makes a verdict the decision. Returns whether that has changed.
    pub(crate) fn decide(&mut self, control: &Control, verdict: Verdict, now: Timestamp) -> bool {
        let Verdict { is_on, schedule_changes, .. } = verdict;
        // With a sensor, the output may well stay off when the schedule opens.
        let is_sure_to_change = is_on || control.sensor.is_none();
        let new = Decision { is_on, until: schedule_changes.filter(|_| is_sure_to_change) };
        // A sensor that drops out for a moment must not restart a run that was ended on purpose.
        let is_ended =
            matches!(self.overruled, Some(Overruled::OffByPerson | Overruled::OffByMaxOn));
        let is_same_run = self.decision == Some(Decision { is_on: true, until: schedule_changes });
        if is_ended && is_same_run && !is_on && verdict.reason == Reason::NoReading {
            return false;
        }
        let old = self.decision.replace(new);
        if old == Some(new) {
            return false;
        }
        if is_on != old.is_some_and(|old| old.is_on) {
            self.start_minimum_time(control, is_on);
        }
        // An edit, or setting the clock, may move the end of a decision that is still the same one.
        let is_same =
            old.is_some_and(|old| old.is_on == is_on && old.until.is_none_or(|end| now < end));
        // A command from before the first decision stands too.
        let agrees = self.overruled == Some(Overruled::OffByPerson) && !is_on;
        if (old.is_some() && !is_same) || agrees {
            self.overruled = None;
        }
        if let Some(scheduled_end) = new.until.filter(|_| is_on && control.has_pulses()) {
            self.begin_pulse(scheduled_end, is_same, now);
        }
        true
    }

    /// Sets the deadline of the pulse that the decision is for. One that goes on gets no longer.
    fn begin_pulse(&mut self, scheduled_end: Timestamp, goes_on: bool, now: Timestamp) {
        let mut deadline = Instant::now() + now.duration_until(scheduled_end).unsigned_abs();
        if let Some(last) = self.last_pulse
            && (goes_on || last.scheduled_end == scheduled_end)
        {
            deadline = deadline.min(last.deadline);
        }
        self.last_pulse = Some(Pulse { scheduled_end, deadline });
    }

    /// Starts `min_on` or `min_off` now.
    pub(crate) fn start_minimum_time(&mut self, control: &Control, is_on: bool) {
        let minimum = if is_on { control.min_on } else { control.min_off };
        self.minimum_time_ends = (minimum > Duration::ZERO).then(|| Instant::now() + minimum);
    }

    /// Sets the entity `enabled`.
    pub(crate) fn set_enabled(&mut self, control: &Control, is_enabled: bool) {
        self.is_disabled = !is_enabled;
        if is_enabled {
            return;
        }
        if self.wants_on() {
            self.start_minimum_time(control, false);
        }
        self.decision = None;
        self.overruled = None;
        self.sensor_holds = false;
    }

    /// Records that a person has switched the output, by a command or at the device.
    pub(crate) fn record_person(&mut self, is_on: bool, has_own_time_limit: bool) {
        let agrees = self.decision.is_some_and(|decision| decision.is_on == is_on);
        self.overruled = if self.is_disabled || (agrees && !has_own_time_limit) {
            None
        } else if is_on {
            Some(Overruled::OnByPerson)
        } else {
            Some(Overruled::OffByPerson)
        };
        self.may_have_on = is_on && agrees && !has_own_time_limit;
    }

    pub(crate) fn wants_on(&self) -> bool {
        self.decision.is_some_and(|decision| decision.is_on)
    }
}
