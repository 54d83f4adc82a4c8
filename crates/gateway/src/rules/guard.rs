//! The rules in the path of every write.

use bus2mqtt_model::{ErrorCode, Failure, Guard, Name, Origin, Value, Write};
use futures_util::future::BoxFuture;
use serde_json::json;
use tokio::time::Instant;

use super::engine::Engine;
use super::outputs::Cause;
use super::time_limits::Departure;
use super::timer::{SETTLE, Timer, earliest};
use super::{Interlock, Rules};
use crate::locations::Target;

/// A write that the guard has let through.
pub(super) struct AdmittedWrite {
    pub(super) write: Write,
    /// The timer that its output had before, which returns if the write is not sent.
    timer_before: Option<Timer>,
    /// Whether a later ON for the same output was let through, which relies on this one's timer.
    shares_timer: bool,
    /// The end that its own `for` has given the timer.
    own_for_until: Option<Instant>,
}

/// A write that has failed, but may have been applied.
pub(super) struct DoubtfulWrite {
    value: Value,
    /// A reading from then on tells.
    settled_at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Confirmed,
    InDoubt,
    NotSent,
}

fn output_of(write: &Write) -> Target {
    Target { device: write.device.clone(), entity: write.entity.clone() }
}

impl Interlock {
    pub(super) fn refusal(&self) -> Failure {
        Failure::new(ErrorCode::Interlock, format!("an interlock holds {self}"))
    }
}

impl Guard for Rules {
    fn prepare<'a>(&'a self, write: &'a Write) -> BoxFuture<'a, Result<(), Failure>> {
        Box::pin(async move {
            let admission = self.engine.lock().admit(write);
            self.wake.notify_one();
            let needs_stored_deadline = admission?;
            if !needs_stored_deadline {
                // A command replaces a release, so no start may find that still on record.
                if !write.origin.is_safety() {
                    self.save();
                }
                return Ok(());
            }
            let document = self.engine.lock().to_document(&self.clock);
            // An interlock or a time limit that wants the output must not wait for a slow disk.
            let result = tokio::select! {
                biased;
                saved = self.stored.save(&document) => saved.map_err(|error| {
                    Failure::refused(format!(
                        "its deadline cannot be stored ({error}), so it is not switched on"
                    ))
                }),
                failure = write.ticket.cancelled() => Err(failure),
            };
            if result.is_err() {
                self.engine.lock().conclude(write, Ending::NotSent);
                self.wake.notify_one();
            }
            result
        })
    }

    fn finish(&self, write: &Write, failure: Option<&Failure>) {
        let ending = match failure.map(|failure| failure.code) {
            None => Ending::Confirmed,
            Some(ErrorCode::Timeout | ErrorCode::Refused) => Ending::InDoubt,
            Some(_) if write.ticket.was_answered() => Ending::InDoubt,
            Some(_) => Ending::NotSent,
        };
        self.engine.lock().conclude(write, ending);
        if !write.origin.is_safety() {
            self.save();
        }
        self.wake.notify_one();
    }

    fn demand(&self, device: &Name, entity: &str) -> Option<Value> {
        let engine = self.engine.lock();
        let output = Target::new(device, entity);
        // A release waits for its own write, which may need a deadline first.
        let demand = engine.demand_for(&output).filter(|demand| demand.cause != Cause::Release)?;
        engine.parse(&output, &demand.to)
    }
}

impl Engine {
    /// Lets a write through or refuses it. Returns whether a deadline must be on disk first.
    fn admit(&mut self, write: &Write) -> Result<bool, Failure> {
        let output = output_of(write);
        self.review_identity(&output.device);
        self.review_rules_with_output(&output);
        if write.origin.is_safety() {
            self.check_own_write(&output, write)?;
        } else {
            self.check_command(&output, write)?;
        }
        let timer_before = self.timers.get(&output).copied();
        let is_limited = self.max_on.contains_key(&output) || write.duration.is_some();
        let needs_timer = write.value == Value::ON && (is_limited || timer_before.is_some());
        if needs_timer {
            self.start_timer(&output, write)?;
        }
        // What an interlock holds on does not wait for a disk.
        let is_hold = write.origin.is_safety() && self.interlocks.holder(&output).is_some();
        let own_for_until = write.duration.and_then(|_| self.timers.get(&output)?.for_until);
        let admitted = self.admitted.entry(output).or_default();
        for earlier in admitted.iter_mut() {
            earlier.shares_timer |= needs_timer;
        }
        let write = write.clone();
        admitted.push(AdmittedWrite { write, timer_before, shares_timer: false, own_for_until });
        Ok(needs_timer && !is_hold)
    }

    /// The rules may have changed their mind while their write waited for its turn.
    fn check_own_write(&self, output: &Target, write: &Write) -> Result<(), Failure> {
        let is_still_wanted = self.demand_for(output).is_some_and(|demand| {
            let must_wait =
                demand.cause == Cause::Release && self.rule_about_to_trip(output, write).is_some();
            !must_wait && self.means(output, &demand.to, &write.value)
        });
        if is_still_wanted {
            Ok(())
        } else {
            Err(Failure::new(ErrorCode::Superseded, "the rules no longer ask for it"))
        }
    }

    fn check_command(&self, output: &Target, write: &Write) -> Result<(), Failure> {
        let holder = self.interlocks.holder(output);
        let opposing = holder.filter(|rule| !self.means(output, &rule.to, &write.value));
        if let Some(rule) = opposing.or_else(|| self.rule_about_to_trip(output, write)) {
            return Err(rule.refusal());
        }
        if matches!(self.departure, Some(Departure::Stop)) {
            return Err(Failure::new(ErrorCode::Offline, "the gateway is stopping"));
        }
        Ok(())
    }

    /// A rule that would refuse a write, once an earlier write to its source shows.
    ///
    /// Two outputs that hold each other off would otherwise both be on until they are read back.
    fn rule_about_to_trip(&self, output: &Target, write: &Write) -> Option<&Interlock> {
        let indexes = self.interlocks.with_output(output).iter();
        let mut rules = indexes.map(|index| &self.interlocks.rules[*index]);
        rules.find(|rule| {
            let mut values = self.values_on_their_way(&rule.source);
            let may_trip = values.any(|value| rule.condition.is_tripped_by(value))
                || self.has_unknown_counterpart(rule);
            may_trip && !self.means(output, &rule.to, &write.value)
        })
    }

    /// What an entity may have become, or be about to, through writes that have yet to show.
    fn values_on_their_way(&self, target: &Target) -> impl Iterator<Item = &Value> {
        let running = self.admitted.get(target).into_iter().flatten();
        let doubtful = self.doubtful.get(target).filter(|doubtful| {
            let reading = self.current_reading(target).filter(|it| it.value != Value::None);
            reading.is_none_or(|reading| reading.at < doubtful.settled_at)
        });
        let running = running.map(|admitted| &admitted.write.value);
        running.chain(doubtful.map(|doubtful| &doubtful.value))
    }

    /// Starts the timer for an ON, or changes the one that runs.
    fn start_timer(&mut self, output: &Target, write: &Write) -> Result<(), Failure> {
        let now = Instant::now();
        let is_hold = self.interlocks.holder(output).is_some() && write.origin.is_safety();
        if self.is_departing_from(output) && !is_hold {
            let cause =
                "the gateway is about to let go of this output, and could not switch it off";
            return Err(Failure::new(ErrorCode::Offline, cause));
        }
        // An OFF may be from before the ON that started the timer, so it ends only one that is due.
        let is_off = self.is_readable(output) && self.current_value(output) == Some(Value::OFF);
        let running = self.timers.get(output).filter(|timer| !(is_off && timer.is_due()));
        let running = running.copied().unwrap_or_default();
        if running.max_on_until.is_some_and(|until| until <= now) && !is_hold {
            return Err(Failure::refused("its max_on has run out, so it goes off first"));
        }
        let max_on_until = running.max_on_until.or(self.max_on.get(output).map(|it| now + *it));
        let for_until = write.duration.map(|duration| now + duration).or(running.for_until);
        self.set_timer(output, Some(Timer::new(max_on_until, for_until)));
        Ok(())
    }

    fn conclude(&mut self, write: &Write, ending: Ending) {
        let output = output_of(write);
        let Some((position, admitted)) = self.take_admitted(&output, write) else { return };
        self.agenda.add_now(&output);
        match ending {
            Ending::Confirmed => self.conclude_confirmed(&output, &admitted),
            Ending::InDoubt => self.conclude_in_doubt(&output, &admitted),
            Ending::NotSent => self.conclude_not_sent(&output, &admitted, position),
        }
    }

    /// Also returns its position, at which the later writes to its output now begin.
    fn take_admitted(&mut self, output: &Target, write: &Write) -> Option<(usize, AdmittedWrite)> {
        let writes = self.admitted.get_mut(output)?;
        let position = writes.iter().position(|it| it.write.ticket.is(&write.ticket))?;
        let admitted = writes.remove(position);
        if writes.is_empty() {
            self.admitted.remove(output);
        }
        Some((position, admitted))
    }

    fn conclude_confirmed(&mut self, output: &Target, admitted: &AdmittedWrite) {
        let write = &admitted.write;
        self.doubtful.remove(output);
        // A rule may clear while its write is under way, and then still owes its release.
        let release = self.releases.get(output);
        let is_release = release.is_some_and(|to| self.means(output, to, &write.value));
        if is_release || write.origin != Origin::Interlock {
            self.end_release(output);
        }
        // A poll may have seen the OFF first, and ended the timer.
        if let (Origin::TimeLimit, Some(timer)) = (write.origin, &admitted.timer_before) {
            self.announce_switched_off(output, timer);
        }
        // An action runs beside commands, so a later ON may own the timer by now.
        let may_be_on_again =
            self.is_being_switched_on(output) || self.current_value(output) == Some(Value::ON);
        if write.value == Value::OFF && !may_be_on_again {
            self.set_timer(output, None);
        }
    }

    pub(super) fn conclude_in_doubt(&mut self, output: &Target, admitted: &AdmittedWrite) {
        let value = &admitted.write.value;
        let indexes = self.interlocks.with_source(output).iter();
        let mut conditions = indexes.map(|index| self.interlocks.rules[*index].condition);
        if conditions.any(|condition| condition.is_tripped_by(value)) {
            let settled_at = Instant::now() + SETTLE;
            self.doubtful
                .insert(output.clone(), DoubtfulWrite { value: value.clone(), settled_at });
        }
        // A command that failed does not lengthen a run.
        if let Some(mut timer) = self.timers.get(output).copied()
            && timer.for_until.is_some()
            && *value == Value::ON
        {
            let before = admitted.timer_before.and_then(|before| before.for_until);
            timer.for_until = earliest(timer.for_until, before);
            self.set_timer(output, Some(timer));
        }
    }

    /// Takes back what a write has done to the timer.
    fn conclude_not_sent(&mut self, output: &Target, admitted: &AdmittedWrite, position: usize) {
        let AdmittedWrite { write, timer_before, shares_timer, own_for_until } = admitted;
        if write.value != Value::ON {
            return;
        }
        let mut timer = timer_before.unwrap_or_default();
        // If a later write is not sent either, it must not bring this one's deadlines back.
        let later_writes = self.admitted.get_mut(output).into_iter().flatten().skip(position);
        for (index, later) in later_writes.filter(|it| it.write.value == Value::ON).enumerate() {
            let Some(its_timer) = &mut later.timer_before else { continue };
            if own_for_until.is_some() && its_timer.for_until == *own_for_until {
                its_timer.for_until = timer.for_until;
            }
            if index == 0 {
                its_timer.max_on_until = timer.max_on_until;
            }
        }
        if *shares_timer {
            // The later ON keeps `max_on`, and a `for` of its own.
            let Some(running) = self.timers.get(output) else { return };
            timer.max_on_until = running.max_on_until;
            if running.for_until != *own_for_until {
                timer.for_until = running.for_until;
            }
        }
        self.set_timer(output, Some(timer));
    }

    fn announce_switched_off(&self, output: &Target, timer: &Timer) {
        let reason = match self.departure {
            Some(Departure::Stop) => "stop",
            Some(Departure::Reload(_)) if self.is_departing_from(output) => "reload",
            _ if timer.max_on_until == timer.deadline() => "max_on",
            _ => "for",
        };
        tracing::info!("{output} is switched off ({reason})");
        let details = json!({ "entity": output.entity, "reason": reason });
        self.hub().raise_event(&output.device, "switched_off", details);
    }
}
