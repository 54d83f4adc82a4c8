//! Starts and ends timers on readings, and before a stop or a reload.
//!
//! A command's timer is started in `admission.rs`. The OFF for a due timer is sent by `outputs.rs`.

use std::time::Duration;

use bus2mqtt_model::{Availability, TimedRun, Value};
use tokio::time::Instant;

use super::engine::{Engine, Transition};
use super::types::timer::Timer;
use crate::locations::Target;

/// How often a timer checks for a second OFF reading. The hub reports only values that change.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);

impl Engine {
    /// Starts or ends an output's timer according to its reading, and plans the next review.
    pub(super) fn review_timer(&mut self, output: &Target) {
        self.start_timer_if_on(output);
        let Some(mut timer) = self.timers.get(output).copied() else { return };
        let reading = self.current_reading(output);
        // While an ON is under way, an OFF reading says nothing about what comes next.
        if let Some(reading) = &reading
            && !self.is_being_switched_on(output)
        {
            let is_off =
                timer.record_reading(reading, self.is_readable(output), self.extra_settle(output));
            if is_off {
                self.end_timer(output);
                return;
            }
        }
        self.timers.insert(output.clone(), timer);

        let now = Instant::now();
        if let Some(deadline) = timer.deadline()
            && deadline > now
        {
            self.agenda.add(output, deadline);
        }
        if timer.awaits_second_reading() && reading.is_some() {
            self.agenda.add(output, now + RECHECK_INTERVAL);
        }
    }

    /// Starts or changes the timer of an output. A timer with no deadline is removed.
    pub(super) fn set_timer(&mut self, output: &Target, timer: Timer) {
        let old = match timer.deadline() {
            Some(_) => self.timers.insert(output.clone(), timer),
            None => self.timers.remove(output),
        };
        let old = old.unwrap_or_default();
        if old.max_on_until != timer.max_on_until || old.for_until != timer.for_until {
            self.is_unsaved = true;
        }
        let run = timer.deadline().map(TimedRun::until);
        self.hub().set_timed_run(&output.device, &output.entity, run);
        self.agenda.add_now(output);
    }

    /// Forgets every timer, so that a reload can restore them under their new names.
    pub(super) fn clear_timers(&mut self) {
        for output in std::mem::take(&mut self.timers).into_keys() {
            self.hub().set_timed_run(&output.device, &output.entity, None);
        }
    }

    pub(super) fn end_timer(&mut self, output: &Target) {
        self.set_timer(output, Timer::default());
    }

    /// Starts `max_on` for an output that is found on: at our start, or switched at the device.
    fn start_timer_if_on(&mut self, output: &Target) {
        let Some(max_on) = self.max_on.get(output) else { return };
        let timer = self.timers.get(output).copied().unwrap_or_default();
        if timer.max_on_until.is_some() || self.current_value(output) != Some(Value::ON) {
            return;
        }
        let time_left = if self.is_about_to_lose(output) { Duration::ZERO } else { *max_on };
        let max_on_until = Instant::now() + time_left;
        self.set_timer(output, Timer::new(Some(max_on_until), timer.for_until));
    }

    /// Makes every timer due whose output could not be switched off after the transition.
    pub(super) fn begin_transition(&mut self, transition: Transition) {
        self.transition = Some(transition);
        for output in self.timers.clone().into_keys() {
            if self.is_about_to_lose(&output) {
                self.end_run_now(&output);
            }
        }
    }

    /// Gives an output a timer that is due, so that it is switched off.
    pub(super) fn end_run_now(&mut self, output: &Target) {
        let mut timer = self.timers.get(output).copied().unwrap_or_default();
        timer.for_until = Some(Instant::now());
        self.set_timer(output, timer);
    }

    /// Whether a stop or a reload is about to put an output out of the gateway's reach.
    pub(super) fn is_about_to_lose(&self, output: &Target) -> bool {
        match &self.transition {
            None => false,
            Some(Transition::Stop) => true,
            Some(Transition::Reload(next)) => match self.locations.locate(output) {
                Some(location) => next.find_switch(&location).is_none(),
                None => true,
            },
        }
    }

    /// Whether the transition should still wait for a device to confirm an OFF.
    pub(super) fn is_switching_off(&self) -> bool {
        self.timers.keys().any(|output| {
            self.is_about_to_lose(output) && self.may_answer(output) && !self.is_held_on(output)
        })
    }

    /// Whether an output's device exists and is not known to be offline.
    fn may_answer(&self, output: &Target) -> bool {
        let availability = self.device_of(output).map(|device| device.availability());
        matches!(availability, Some(Availability::Online | Availability::Unknown))
    }

    /// Whether an interlock holds an output in a state other than OFF.
    fn is_held_on(&self, output: &Target) -> bool {
        let holder = self.interlocks.holder(output);
        holder.is_some_and(|rule| !self.payload_means(output, &rule.to, &Value::OFF))
    }
}
