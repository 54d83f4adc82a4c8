//! Decides whether a write may be sent, and starts the timer of an ON.

use bus2mqtt_model::{ErrorCode, Failure, Origin, Value, Write};
use tokio::time::Instant;

use super::control_writes::is_from_rules;
use super::engine::{Engine, Transition};
use super::types::demand::{Cause, superseded};
use super::types::interlock::Interlock;
use super::types::timer::Timer;
use super::types::writes::AdmittedWrite;
use crate::locations::Target;

/// The permission to send a write.
pub(super) struct Admission {
    /// Whether the output's deadline must be on the disk before the write is sent.
    pub(super) needs_stored_deadline: bool,
}

impl Engine {
    /// Lets a write through or refuses it. If it is let through, [`Engine::finish_write`] must be
    /// called when it has ended.
    pub(super) fn admit(&mut self, write: &Write) -> Result<Admission, Failure> {
        let output = Target::new(&write.device, &write.entity);
        // The task may not have seen the latest readings yet.
        self.review_identity(&output.device);
        self.review_rules_with_output(&output);
        if !write.origin.is_safety() {
            self.check_command(&output, write)?;
        }
        if is_from_rules(write.origin) {
            self.review_control(&output);
            self.check_own_write(&output, write)?;
        }

        let timer_before = self.timers.get(&output).copied();
        let is_pulse = write.origin == Origin::Control && self.pulse_deadline(&output).is_some();
        let has_for = write.duration.is_some() || is_pulse;
        let has_time_limit = self.max_on.contains_key(&output) || has_for || timer_before.is_some();
        let needs_timer = write.value == Value::ON && has_time_limit;
        if needs_timer {
            self.start_timer(&output, write)?;
        }
        // The write of a tripped interlock never waits for the disk.
        let needs_stored_deadline = needs_timer && !self.is_hold(&output, write);

        let for_until = self.timers.get(&output).and_then(|timer| timer.for_until);
        let own_for_until = for_until.filter(|_| has_for);
        let admitted = self.admitted.entry(output).or_default();
        if needs_timer {
            for earlier in admitted.iter_mut() {
                earlier.shares_timer = true;
            }
        }
        let write = write.clone();
        admitted.push(AdmittedWrite { write, timer_before, shares_timer: false, own_for_until });
        Ok(Admission { needs_stored_deadline })
    }

    /// Whether a driver may send an earlier write again, within a write to another entity.
    pub(super) fn may_repeat(&self, output: &Target, value: &Value) -> bool {
        let demand = self.demand_for(output).filter(|demand| demand.cause != Cause::Release);
        if demand.is_some_and(|demand| !self.payload_means(output, &demand.to, value)) {
            return false;
        }
        let is_under_way =
            self.admitted_writes(output).iter().any(|admitted| admitted.write.value == *value);
        if is_under_way {
            return true;
        }
        // Once this write has failed, the other output of a pair may be switched on at any time.
        !self.excludes_other_output(output, value)
            && self.rule_about_to_trip(output, value).is_none()
    }

    /// Whether an output is one of a pair, and holds the other while it has this value.
    pub(super) fn excludes_other_output(&self, output: &Target, value: &Value) -> bool {
        let mut own_rules = self.interlocks.with_source(output);
        own_rules.any(|rule| self.is_paired(rule) && rule.condition.is_tripped_by(value))
    }

    /// Whether this is the rules' own write to an output that a tripped interlock holds.
    fn is_hold(&self, output: &Target, write: &Write) -> bool {
        write.origin.is_safety() && self.interlocks.holder(output).is_some()
    }

    /// Checks a write of the rules themselves. Their demand may have changed while it was queued.
    fn check_own_write(&self, output: &Target, write: &Write) -> Result<(), Failure> {
        let demand = self.demand_for(output).ok_or_else(superseded)?;
        // Only a control's write has the `for` of its pulse, and only the others never expire.
        if (demand.cause == Cause::Control) != (write.origin == Origin::Control) {
            return Err(superseded());
        }
        if demand.cause == Cause::Release && self.rule_about_to_trip(output, &write.value).is_some()
        {
            return Err(superseded());
        }
        if !self.payload_means(output, &demand.to, &write.value) {
            return Err(superseded());
        }
        Ok(())
    }

    /// Checks any other write against the interlocks, and refuses it during a stop.
    fn check_command(&self, output: &Target, write: &Write) -> Result<(), Failure> {
        if let Some(rule) = self.interlocks.holder(output)
            && !self.payload_means(output, &rule.to, &write.value)
        {
            return Err(rule.refusal());
        }
        if let Some(rule) = self.rule_about_to_trip(output, &write.value) {
            return Err(rule.refusal());
        }
        if matches!(self.transition, Some(Transition::Stop)) {
            return Err(Failure::new(ErrorCode::Offline, "the gateway is stopping"));
        }
        if write.duration.is_some() && self.controls.output_of(&output.device).is_some() {
            return Err(Failure::invalid(
                "\"for\" works on a control's output, not on the control",
            ));
        }
        Ok(())
    }

    /// A rule that opposes a write of `value`, and that the next reading of its source may trip.
    ///
    /// Take a fill and a drain valve that hold each other off. Without this check, both could be
    /// switched on before either is read back.
    fn rule_about_to_trip(&self, output: &Target, value: &Value) -> Option<&Interlock> {
        self.interlocks.with_output(output).find(|rule| {
            let may_trip = self.is_tripped_by_unconfirmed_write(rule)
                || self.is_paired_with_unknown_output(rule);
            may_trip && !self.payload_means(output, &rule.to, value)
        })
    }

    /// Whether a write to a rule's source would trip the rule, but no reading shows it yet.
    fn is_tripped_by_unconfirmed_write(&self, rule: &Interlock) -> bool {
        for admitted in self.admitted_writes(&rule.source) {
            if rule.condition.is_tripped_by(&admitted.write.value) {
                return true;
            }
        }
        let Some(doubtful) = self.doubtful.get(&rule.source) else { return false };
        let is_settled = self.current_reading(&rule.source).is_some_and(|reading| {
            doubtful.is_settled_by(
                &reading,
                self.is_readable(&rule.source),
                self.extra_settle(&rule.source),
            )
        });
        !is_settled && rule.condition.is_tripped_by(&doubtful.value)
    }

    /// Whether `rule` is one of a pair that hold each other's source, and the state of its own
    /// source is not known. That source may be on, whatever `when_offline` says.
    fn is_paired_with_unknown_output(&self, rule: &Interlock) -> bool {
        let source_device = self.device_of(&rule.source);
        let last =
            source_device.and_then(|device| device.reading_or_last_write(&rule.source.entity));
        self.is_paired(rule) && last.is_none_or(|reading| reading.value == Value::None)
    }

    fn is_paired(&self, rule: &Interlock) -> bool {
        self.interlocks.with_output(&rule.source).any(|other| other.source == rule.output)
    }

    /// Starts the timer for an ON, or updates the one that is running.
    fn start_timer(&mut self, output: &Target, write: &Write) -> Result<(), Failure> {
        let now = Instant::now();
        let is_hold = self.is_hold(output, write);
        if self.is_about_to_lose(output) && !is_hold {
            let cause = "a stop or a reload is under way, after which the gateway could not \
                         switch this output off; try again afterwards";
            return Err(Failure::new(ErrorCode::Offline, cause));
        }
        // An OFF reading may be older than the ON that started the timer. It counts as the end of
        // the last run only if that timer is due.
        let is_off = self.is_readable(output) && self.current_value(output) == Some(Value::OFF);
        let mut running = self.timers.get(output).copied().unwrap_or_default();
        if is_off && running.is_due() {
            running = Timer::default();
        }
        if running.max_on_until.is_some_and(|until| until <= now) && !is_hold {
            return Err(Failure::refused("its max_on has run out, so it goes off first"));
        }
        // A running `max_on` is never extended, but a new `for` replaces the running one.
        let new_max_on_until = self.max_on.get(output).map(|max_on| now + *max_on);
        let new_for_until = write.duration.map(|duration| now + duration);
        let max_on_until = running.max_on_until.or(new_max_on_until);
        let for_until = if write.origin == Origin::Control {
            // A control takes the run over, and its pulse ends on time however late it has begun.
            self.pulse_deadline(output)
        } else {
            new_for_until.or(running.for_until)
        };
        self.set_timer(output, Timer::new(max_on_until, for_until));
        Ok(())
    }
}
