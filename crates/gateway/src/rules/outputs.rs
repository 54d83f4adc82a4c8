//! What each output should be, and the writes that bring it there.

use std::time::Duration;

use bus2mqtt_model::{Availability, Command, ErrorCode, Failure, Origin, Request, RequestedValue};
use tokio::time::Instant;

use super::engine::Engine;
use crate::locations::Target;

const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// Keeps a device that undoes each write from taking the whole line.
const RETRY_AFTER_SUCCESS: Duration = Duration::from_millis(100);
/// How often an output that cannot be read is written again while a rule holds it.
const REPEAT_UNREADABLE: Duration = Duration::from_secs(10);
/// A reading that is older than this when a rule trips does not spare the write.
const OLDEST_TRUSTED_READING: Duration = Duration::from_secs(5);
/// How long a device that was never heard may take before its output is reported.
const HEARD_WITHIN: Duration = Duration::from_secs(30);

/// The state that the rules want an output in.
#[derive(Clone, PartialEq)]
pub(super) struct Demand {
    /// As a payload.
    pub(super) to: String,
    pub(super) cause: Cause,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Hold,
    TimeLimit,
    Release,
}

impl Cause {
    fn origin(self) -> Origin {
        match self {
            Self::Hold | Self::Release => Origin::Interlock,
            Self::TimeLimit => Origin::TimeLimit,
        }
    }
}

/// How far the rules have come with a demand.
pub(super) struct Enforcement {
    demand: Demand,
    since: Instant,
    /// Whether the write that is running was started for this demand.
    is_being_written: bool,
    last_success: Option<Instant>,
    /// The pause after our last write, for this demand or an earlier one.
    paused_until: Option<Instant>,
}

impl Engine {
    /// A tripped rule wins over a time limit, and a time limit over a release.
    pub(super) fn demand_for(&self, output: &Target) -> Option<Demand> {
        if let Some(rule) = self.interlocks.holder(output) {
            Some(Demand { to: rule.to.clone(), cause: Cause::Hold })
        } else if self.timers.get(output).is_some_and(|timer| timer.is_due()) {
            Some(Demand { to: "OFF".to_owned(), cause: Cause::TimeLimit })
        } else {
            let to = self.releases.get(output)?;
            Some(Demand { to: to.clone(), cause: Cause::Release })
        }
    }

    pub(super) fn review_output(&mut self, output: &Target) {
        let now = Instant::now();
        let Some(demand) = self.demand_for(output) else {
            self.enforced.remove(output);
            self.write_queue.withdraw(output);
            self.problems.clear_output(output);
            return;
        };
        let enforcement = self.enforcement_of(output, &demand);
        let since = enforcement.since;
        let paused_until = enforcement.paused_until.filter(|until| *until > now);
        let is_writing = self.write_queue.is_running(output);

        // A write of ours that has yet to show may undo a release that seems met.
        let may_be_undone =
            demand.cause == Cause::Release && (is_writing || paused_until.is_some());
        if self.is_met(output) && !may_be_undone {
            self.write_queue.withdraw(output);
            self.problems.clear_output(output);
            self.finish_demand(output, &demand);
            return;
        }
        if is_writing {
            return;
        }
        if let Some(until) = paused_until {
            self.agenda.add(output, until);
            return;
        }
        let device = self.device_of(output);
        match device.as_ref().map(|device| (device.availability(), device.bus())) {
            Some((Availability::Online, bus)) => {
                self.write_queue.add(output, bus, demand.cause.origin());
            }
            Some((Availability::Offline(_), _)) => {
                self.problems.report_output(output, "its device is offline");
            }
            _ if now < since + HEARD_WITHIN => self.agenda.add(output, since + HEARD_WITHIN),
            _ => self.problems.report_output(output, "its device has not been heard"),
        }
    }

    /// Starts anew if the demand has changed.
    fn enforcement_of(&mut self, output: &Target, demand: &Demand) -> &Enforcement {
        let old = self.enforced.get(output);
        if old.is_none_or(|old| old.demand != *demand) {
            let new = Enforcement {
                demand: demand.clone(),
                since: Instant::now(),
                is_being_written: false,
                last_success: None,
                paused_until: old.and_then(|old| old.paused_until),
            };
            self.enforced.insert(output.clone(), new);
            self.write_queue.withdraw(output);
        }
        &self.enforced[output]
    }

    /// Whether we know that an output is as its demand says.
    fn is_met(&self, output: &Target) -> bool {
        let Enforcement { demand, since, last_success, .. } = &self.enforced[output];
        // A timer stands only while its output may be on, whatever was last read.
        if demand.cause == Cause::TimeLimit {
            return false;
        }
        let Some(reading) = self.current_reading(output) else { return false };
        let is_trusted = if self.is_readable(output) {
            last_success.is_some() || reading.at + OLDEST_TRUSTED_READING >= *since
        } else {
            last_success.is_some_and(|at| Instant::now() < at + REPEAT_UNREADABLE)
        };
        is_trusted && self.means(output, &demand.to, &reading.value)
    }

    /// A release ends once it is met. A hold goes on.
    fn finish_demand(&mut self, output: &Target, demand: &Demand) {
        if demand.cause == Cause::Release {
            self.end_release(output);
        } else if let Some(written) = self.enforced[output].last_success
            && !self.is_readable(output)
        {
            self.agenda.add(output, written + REPEAT_UNREADABLE);
        }
    }

    pub(super) fn end_release(&mut self, output: &Target) {
        if self.releases.remove(output).is_some() {
            self.is_unsaved = true;
            self.agenda.add_now(output);
        }
    }

    /// The writes whose turn it is, each with its output.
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

    pub(super) fn write_ended(&mut self, output: &Target, failure: Option<Failure>) {
        let now = Instant::now();
        self.write_queue.end(output);
        self.agenda.add_now(output);
        let Some(enforcement) = self.enforced.get_mut(output) else { return };
        let was_for_this_demand = std::mem::take(&mut enforcement.is_being_written);
        let Some(failure) = failure else {
            enforcement.paused_until = Some(now + RETRY_AFTER_SUCCESS);
            if was_for_this_demand {
                enforcement.last_success = Some(now);
            }
            return;
        };
        enforcement.paused_until = Some(now + RETRY_AFTER_FAILURE);
        if was_for_this_demand && failure.code != ErrorCode::Superseded {
            self.problems.report_output(output, &failure.to_string());
        }
    }
}
