//! How timers start and end, other than by a command.

use std::time::Duration;

use bus2mqtt_model::{Availability, Value};
use tokio::time::Instant;

use super::engine::Engine;
use super::timer::Timer;
use crate::locations::{Locations, Target};

/// How often a timer looks for a reading that may not change.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

/// Why the gateway is about to lose its hold on outputs.
pub(super) enum Departure {
    Stop,
    /// With what the new configuration can reach.
    Reload(Locations),
}

impl Engine {
    pub(super) fn review_timer(&mut self, output: &Target) {
        self.start_timer_if_on(output);
        let Some(mut timer) = self.timers.get(output).copied() else { return };
        if !self.is_being_switched_on(output)
            && let Some(reading) = self.current_reading(output)
            && timer.take_reading(&reading, self.is_readable(output))
        {
            self.set_timer(output, None);
            return;
        }
        self.timers.insert(output.clone(), timer);

        let now = Instant::now();
        if let Some(deadline) = timer.deadline().filter(|deadline| *deadline > now) {
            self.agenda.add(output, deadline);
        }
        if timer.awaits_second_reading() && self.current_reading(output).is_some() {
            self.agenda.add(output, now + LOOK_AGAIN);
        }
    }

    /// Starts, changes or ends the timer of an output. One with no deadline ends.
    pub(super) fn set_timer(&mut self, output: &Target, timer: Option<Timer>) {
        let timer = timer.filter(|timer| timer.deadline().is_some());
        let old = match timer {
            Some(timer) => self.timers.insert(output.clone(), timer),
            None => self.timers.remove(output),
        };
        let deadlines = |timer: Timer| (timer.max_on_until, timer.for_until);
        self.is_unsaved |= old.map(deadlines) != timer.map(deadlines);
        self.agenda.add_now(output);
    }

    /// An output with `max_on` may be on when we start, or be switched on at the device.
    fn start_timer_if_on(&mut self, output: &Target) {
        let Some(max_on) = self.max_on.get(output) else { return };
        let timer = self.timers.get(output).copied().unwrap_or_default();
        if timer.max_on_until.is_some() || self.current_value(output) != Some(Value::ON) {
            return;
        }
        let time_left = if self.is_departing_from(output) { Duration::ZERO } else { *max_on };
        self.set_timer(output, Some(Timer::new(Some(Instant::now() + time_left), timer.for_until)));
    }

    pub(super) fn is_being_switched_on(&self, output: &Target) -> bool {
        let mut writes = self.admitted.get(output).into_iter().flatten();
        writes.any(|admitted| admitted.write.value == Value::ON)
    }

    /// Makes the timers due that nobody would be there to end.
    pub(super) fn begin_departure(&mut self, departure: Departure) {
        self.departure = Some(departure);
        for (output, mut timer) in self.timers.clone() {
            if self.is_departing_from(&output) {
                timer.for_until = Some(Instant::now());
                self.set_timer(&output, Some(timer));
            }
        }
    }

    /// Whether a stop or a reload is about to put an output out of our reach.
    pub(super) fn is_departing_from(&self, output: &Target) -> bool {
        match &self.departure {
            None => false,
            Some(Departure::Stop) => true,
            Some(Departure::Reload(next)) => {
                let location = self.locations.locate(output);
                location.and_then(|location| next.find_switch(&location)).is_none()
            }
        }
    }

    /// Whether the departure waits for an OFF that a device is there to confirm.
    pub(super) fn is_switching_off(&self) -> bool {
        let can_answer = |output: &Target| {
            let availability = self.device_of(output).map(|device| device.availability());
            matches!(availability, Some(Availability::Online | Availability::Unknown))
        };
        let is_held_on = |output: &Target| {
            let holder = self.interlocks.holder(output);
            holder.is_some_and(|rule| !self.means(output, &rule.to, &Value::OFF))
        };
        let mut outputs = self.timers.keys();
        outputs.any(|it| self.is_departing_from(it) && can_answer(it) && !is_held_on(it))
    }
}
