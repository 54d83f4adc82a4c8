//! What each output should be, and the writes that bring it there.

use std::time::Duration;

use bus2mqtt_model::{
    Availability, Command, ErrorCode, Failure, Origin, Request, RequestedValue, Value,
};
use tokio::time::Instant;

use super::engine::Engine;
use super::types::demand::{Cause, Demand, Enforcement};
use super::types::timer::SETTLE_TIME;
use crate::locations::Target;

/// The pause before a write that has failed is repeated.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// The pause after a confirmed write, so that a device that undoes each cannot fill the line.
const PAUSE_AFTER_SUCCESS: Duration = Duration::from_millis(100);
/// How often an output that cannot be read is written again while a rule holds it.
const REPEAT_INTERVAL: Duration = Duration::from_secs(10);
/// If an output's reading is older than this when a demand begins, it is written regardless.
const OLDEST_TRUSTED_READING: Duration = Duration::from_secs(5);
/// How long a demand waits for a device that has never answered, before that is reported.
const FIRST_CONTACT_TIMEOUT: Duration = Duration::from_secs(30);

impl Engine {
    /// The state that the rules want an output in. A tripped rule comes first, then a time
    /// limit, a control and a release.
    pub(super) fn demand_for(&self, output: &Target) -> Option<Demand> {
        if let Some(rule) = self.interlocks.holder(output) {
            Some(Demand { to: rule.to.clone(), cause: Cause::Hold })
        } else if self.timers.get(output).is_some_and(|timer| timer.is_due()) {
            Some(Demand { to: "OFF".to_owned(), cause: Cause::TimeLimit })
        } else if let Some(is_on) = self.control_demand(output) {
            Some(Demand { to: Value::Bool(is_on).to_string(), cause: Cause::Control })
        } else {
            let to = self.releases.get(output)?;
            Some(Demand { to: to.clone(), cause: Cause::Release })
        }
    }

    /// Compares an output with its demand, and queues a write if they differ.
    pub(super) fn review_output(&mut self, output: &Target) {
        let now = Instant::now();
        let Some(demand) = self.demand_for(output) else {
            self.enforced.remove(output);
            self.write_queue.withdraw(output);
            self.problems.clear_output(output);
            return;
        };
        if demand.cause == Cause::Control {
            self.review_controlled_output(output, &demand);
            return;
        }
        let enforcement = self.update_enforcement(output, &demand);
        let since = enforcement.since;
        let paused_until = enforcement.paused_until.filter(|until| *until > now);
        let is_writing = self.write_queue.is_running(output);

        // A release may only seem met, while the last write of the hold has yet to show.
        let may_be_undone =
            demand.cause == Cause::Release && (is_writing || paused_until.is_some());
        self.overrule_opposing_writes(output, &demand);
        if self.is_met(output) && !may_be_undone {
            self.write_queue.withdraw(output);
            self.problems.clear_output(output);
            self.handle_met_demand(output, &demand);
            return;
        }
        if is_writing {
            return;
        }
        if let Some(until) = paused_until {
            self.agenda.add(output, until);
            return;
        }
        self.queue_write(output, demand.cause, since);
    }

    /// [`Engine::review_output`] for a control's demand. It shows its troubles on its own device.
    fn review_controlled_output(&mut self, output: &Target, demand: &Demand) {
        self.update_enforcement(output, demand);
        self.problems.clear_output(output);
        // Our write would replace a person's. The end of theirs brings another review.
        let is_busy =
            self.write_queue.is_running(output) || !self.admitted_writes(output).is_empty();
        let online_device = self.device_of(output).filter(|device| device.is_online());
        let (Some(device), false) = (online_device, is_busy) else {
            self.write_queue.withdraw(output);
            return;
        };
        if self.is_met(output) && self.has_wanted_time_limit(output) {
            self.write_queue.withdraw(output);
            self.control_is_applied(output);
            return;
        }
        let failed = self.controls.of(output).and_then(|running| running.failed.as_ref());
        let retry_at = failed.map(|failed| failed.retry_at).max(self.enforced[output].paused_until);
        match retry_at {
            Some(retry_at) if retry_at > Instant::now() => self.agenda.add(output, retry_at),
            _ => self.write_queue.add(output, device.bus(), Origin::Control),
        }
    }

    /// Keeps the writes that oppose a hold or a time limit from waiting for a slow device, since
    /// our own write waits behind them.
    fn overrule_opposing_writes(&mut self, output: &Target, demand: &Demand) {
        let is_slow = self.device_of(output).is_some_and(|device| device.timing().is_slow());
        if !is_slow || demand.cause == Cause::Release {
            return;
        }
        let mut is_opposed = false;
        for admitted in self.admitted_writes(output) {
            if !self.payload_means(output, &demand.to, &admitted.write.value) {
                admitted.write.ticket.overrule();
                is_opposed = true;
            }
        }
        if is_opposed && let Some(enforcement) = self.enforced.get_mut(output) {
            enforcement.follows_overruled_write = true;
        }
    }

    /// Queues a write for a demand that began at `since`, or reports that its device is not online.
    fn queue_write(&mut self, output: &Target, cause: Cause, since: Instant) {
        if let Some(device) = self.device_of(output) {
            match device.availability() {
                Availability::Online => {
                    self.write_queue.add(output, device.bus(), cause.origin());
                    return;
                }
                Availability::Offline(_) => {
                    self.problems.report_output(output, "its device is offline");
                    return;
                }
                Availability::Unknown => {}
            }
        }
        let report_at = since + FIRST_CONTACT_TIMEOUT;
        if Instant::now() < report_at {
            self.agenda.add(output, report_at);
        } else {
            self.problems.report_output(output, "its device has not answered yet");
        }
    }

    /// The enforcement of an output's demand. It starts anew if the demand has changed.
    fn update_enforcement(&mut self, output: &Target, demand: &Demand) -> &Enforcement {
        let old = self.enforced.get(output);
        if old.is_none_or(|old| old.demand != *demand) {
            let new = Enforcement {
                demand: demand.clone(),
                since: Instant::now(),
                is_being_written: false,
                last_success: None,
                follows_overruled_write: false,
                paused_until: old.and_then(|old| old.paused_until),
            };
            self.enforced.insert(output.clone(), new);
            self.write_queue.withdraw(output);
        }
        &self.enforced[output]
    }

    /// Whether an output is known to be in the demanded state. It must have an enforcement.
    fn is_met(&self, output: &Target) -> bool {
        let Enforcement { demand, since, last_success, follows_overruled_write, .. } =
            &self.enforced[output];
        // A timer is removed once its output is off for certain. While it exists, it is not met.
        if demand.cause == Cause::TimeLimit {
            return false;
        }
        let Some(reading) = self.current_reading(output) else { return false };
        let is_trusted = if !self.is_readable(output) {
            last_success.is_some_and(|at| Instant::now() < at + REPEAT_INTERVAL)
        } else if demand.cause == Cause::Release {
            // An earlier reading may lack a write of the hold that was applied although it failed.
            // A release that is met is not looked at again, so the output would stay as it was held.
            reading.at >= *since + SETTLE_TIME + self.extra_settle(output)
        } else if *follows_overruled_write {
            last_success.is_some()
        } else {
            last_success.is_some() || reading.at + OLDEST_TRUSTED_READING >= *since
        };
        is_trusted && self.payload_means(output, &demand.to, &reading.value)
    }

    /// Ends a release that is met. A hold goes on, and is repeated if its output cannot be read.
    fn handle_met_demand(&mut self, output: &Target, demand: &Demand) {
        if demand.cause == Cause::Release {
            self.end_release(output);
        } else if let Some(written) = self.enforced[output].last_success
            && !self.is_readable(output)
        {
            self.agenda.add(output, written + REPEAT_INTERVAL);
        }
    }

    /// Drops the pending release of an output, if it has one.
    pub(super) fn end_release(&mut self, output: &Target) {
        let removed = self.releases.remove(output);
        if removed.is_some() {
            self.is_unsaved = true;
            self.agenda.add_now(output);
        }
    }

    /// Takes the writes whose turn it is from the queue, and returns each with its output.
    pub(super) fn start_writes(&mut self) -> Vec<(Target, Request)> {
        let mut writes = Vec::new();
        for output in self.write_queue.start() {
            // An output leaves the queue when its enforcement ends.
            let Some(enforcement) = self.enforced.get_mut(&output) else { continue };
            enforcement.is_being_written = true;
            let Demand { to, cause } = enforcement.demand.clone();
            let command = Command::set(RequestedValue::Typed(to));
            let request = Request::new(&output.device, &output.entity, command, cause.origin());
            writes.push((output, request));
        }
        writes
    }

    /// Records the result of a write from [`Engine::start_writes`].
    pub(super) fn own_write_ended(&mut self, output: &Target, failure: Option<Failure>) {
        let now = Instant::now();
        self.write_queue.end(output);
        self.agenda.add_now(output);
        let Some(enforcement) = self.enforced.get_mut(output) else { return };
        let was_for_this_demand = enforcement.is_being_written;
        enforcement.is_being_written = false;
        if !was_for_this_demand && enforcement.demand.cause == Cause::Release {
            enforcement.since = now;
        }
        match failure {
            // Its own pause before a retry must not hold up an interlock that trips meanwhile.
            Some(failure) if was_for_this_demand && enforcement.demand.cause == Cause::Control => {
                enforcement.paused_until = Some(now + PAUSE_AFTER_SUCCESS);
                self.control_write_failed(output, failure);
            }
            None => {
                enforcement.paused_until = Some(now + PAUSE_AFTER_SUCCESS);
                if was_for_this_demand {
                    enforcement.last_success = Some(now);
                }
            }
            Some(failure) => {
                // A write for an earlier demand says nothing about the one that is due now.
                let pause = if was_for_this_demand { PAUSE_AFTER_FAILURE } else { Duration::ZERO };
                enforcement.paused_until = Some(now + pause);
                if was_for_this_demand && failure.code != ErrorCode::Superseded {
                    self.problems.report_output(output, &failure.to_string());
                }
            }
        }
    }
}
