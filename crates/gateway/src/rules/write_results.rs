//! Updates timers and releases when a write that was let through has ended.

use bus2mqtt_model::{Origin, Value, Write};
use serde_json::json;
use tokio::time::Instant;

use super::engine::{Engine, Transition};
use super::types::timer::{Timer, earliest};
use super::types::writes::{AdmittedWrite, DoubtfulWrite, Ending};
use crate::locations::Target;

impl Engine {
    /// Records how a write has ended. One that a reload has forgotten is ignored.
    pub(super) fn finish_write(&mut self, write: &Write, ending: Ending) {
        let Some((output, position)) = self.find_admitted(write) else { return };
        let Some(writes) = self.admitted.get_mut(&output) else { return };
        let admitted = writes.remove(position);
        if ending == Ending::NotSent {
            remove_deadlines_from_later_writes(&admitted, &mut writes[position..]);
        }
        if writes.is_empty() {
            self.admitted.remove(&output);
        }

        self.agenda.add_now(&output);
        match ending {
            Ending::Confirmed => self.finish_confirmed(&output, &admitted),
            Ending::InDoubt => self.finish_in_doubt(&output, &admitted),
            Ending::NotSent => self.finish_not_sent(&output, &admitted),
        }
        self.tell_control_of_write(&output, &admitted.write, ending);
    }

    /// The present name of a write's output, and the write's position among those to that output.
    fn find_admitted(&self, write: &Write) -> Option<(Target, usize)> {
        let find_in = |(output, writes): (&Target, &Vec<AdmittedWrite>)| {
            let position = writes.iter().position(|admitted| admitted.is(write))?;
            Some((output.clone(), position))
        };
        let own_name = Target::new(&write.device, &write.entity);
        let under_own_name = self.admitted.get_key_value(&own_name).and_then(find_in);
        // A reload may have renamed the output since the write was let through.
        under_own_name.or_else(|| self.admitted.iter().find_map(find_in))
    }

    /// Ends the release or the timer that a confirmed write has made needless.
    fn finish_confirmed(&mut self, output: &Target, admitted: &AdmittedWrite) {
        let write = &admitted.write;
        // An OFF is confirmed at once if the ON before it has yet to show.
        if self.doubtful.get(output).is_some_and(|doubtful| !doubtful.is_awaited) {
            self.doubtful.remove(output);
        }
        // Any write but an interlock's replaces a pending release. An interlock's may be the hold
        // of a rule that has cleared meanwhile, and then the release must still follow.
        let release = self.releases.get(output);
        let is_release = release.is_some_and(|to| self.payload_means(output, to, &write.value));
        if is_release || write.origin != Origin::Interlock {
            self.end_release(output);
        }
        // This takes `timer_before`, because a poll may have seen the OFF and ended the timer.
        if write.origin == Origin::TimeLimit
            && let Some(timer) = &admitted.timer_before
        {
            self.announce_switched_off(output, timer);
        }
        // An action runs beside commands, so the timer may belong to a later ON.
        let may_be_on_again =
            self.is_being_switched_on(output) || self.current_value(output) == Some(Value::ON);
        if write.value == Value::OFF && !may_be_on_again {
            self.end_timer(output);
        }
    }

    /// Takes the safe side for a write that may or may not have been applied.
    pub(super) fn finish_in_doubt(&mut self, output: &Target, admitted: &AdmittedWrite) {
        let value = &admitted.write.value;
        let would_trip_a_rule =
            self.interlocks.with_source(output).any(|rule| rule.condition.is_tripped_by(value));
        if would_trip_a_rule {
            let is_awaited = admitted.write.ticket.was_answered()
                && self.is_readable(output)
                && self.excludes_other_output(output, value);
            let failed_at = Instant::now();
            let doubtful = DoubtfulWrite { value: value.clone(), failed_at, is_awaited };
            self.doubtful.insert(output.clone(), doubtful);
        }
        // The timer stays, as the output may be on. But a failed `for` must not lengthen the run.
        let Some(mut timer) = self.timers.get(output).copied() else { return };
        if *value != Value::ON {
            return;
        }
        if timer.for_until.is_some() {
            let for_until_before = admitted.timer_before.and_then(|before| before.for_until);
            timer.for_until = earliest(timer.for_until, for_until_before);
        }
        if self.is_readable(output) {
            timer.await_late_on(self.extra_settle(output));
        }
        self.set_timer(output, timer);
    }

    /// Stops waiting for a doubtful write once a reading shows it.
    pub(super) fn review_doubtful_write(&mut self, output: &Target) {
        let shown = self.current_value(output);
        if let Some(doubtful) = self.doubtful.get_mut(output)
            && shown.as_ref() == Some(&doubtful.value)
        {
            doubtful.is_awaited = false;
        }
    }

    /// Undoes what an ON that was never sent has done to the timer.
    fn finish_not_sent(&mut self, output: &Target, admitted: &AdmittedWrite) {
        if admitted.write.value != Value::ON {
            return;
        }
        let mut timer = admitted.timer_before.unwrap_or_default();
        if admitted.shares_timer {
            // A later ON still needs the `max_on` deadline, and the `for` if that is its own.
            let Some(running) = self.timers.get(output) else { return };
            timer.max_on_until = running.max_on_until;
            if running.for_until != admitted.own_for_until {
                timer.for_until = running.for_until;
            }
        }
        self.set_timer(output, timer);
    }

    /// Logs that a time limit has switched an output off, and raises the event `switched_off`.
    fn announce_switched_off(&self, output: &Target, timer: &Timer) {
        // The end of a pulse is normal running, and its control's `status` shows it.
        let is_own =
            |deadline| self.controls.of(output).is_some_and(|it| it.is_own_deadline(deadline));
        if timer.deadline().is_some_and(is_own) {
            return;
        }
        let reason = match self.transition {
            Some(Transition::Stop) => "stop",
            Some(Transition::Reload(_)) if self.is_about_to_lose(output) => "reload",
            _ if timer.max_on_until == timer.deadline() => "max_on",
            _ => "for",
        };
        tracing::info!("{output} is switched off ({reason})");
        let details = json!({ "entity": output.entity, "reason": reason });
        self.hub().raise_event(&output.device, "switched_off", details);
    }
}

/// Takes the deadlines of an ON that was never sent out of the `timer_before` of later ONs.
///
/// If one of those is not sent either, it would otherwise bring these deadlines back.
fn remove_deadlines_from_later_writes(unsent: &AdmittedWrite, later_writes: &mut [AdmittedWrite]) {
    if unsent.write.value != Value::ON {
        return;
    }
    let original = unsent.timer_before.unwrap_or_default();
    let later_ons = later_writes.iter_mut().filter(|later| later.write.value == Value::ON);
    for (index, later) in later_ons.enumerate() {
        let Some(timer_before) = &mut later.timer_before else { continue };
        if unsent.own_for_until.is_some() && timer_before.for_until == unsent.own_for_until {
            timer_before.for_until = original.for_until;
        }
        // The next ON takes over the `max_on` deadline, so those after it rightly have it.
        if index == 0 {
            timer_before.max_on_until = original.max_on_until;
        }
    }
}
