//! Checks that each control's output did what the model of its conditions says.
//!
//! That a control switches nothing else is part of the check in `switching`.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::checks::{DeviceChecks, REACTION_TIME, Round};
use super::commands::APPLY_TIME;
use super::control_history::{ControlHistory, Wants};
use super::rule_history::STORED_WITHIN;
use super::site::MAX_ON;
use super::site_controls::CONTROLS;

/// A pulse needs the disk for its deadline. After a fault of the disk it is tried within this time.
const RETRIED_WITHIN: Duration = Duration::from_secs(35);

/// How much was checked of the controls.
#[derive(Debug, Default, PartialEq)]
pub(super) struct ControlTotals {
    /// Commands for `enabled` and `threshold`.
    settings: usize,
    pub(super) edits: usize,
    pub(super) clock_settings: usize,
    /// The changes of outputs that only a control explains.
    pub(super) switchings: usize,
    /// The times at which an output had to be as its control wanted it.
    decisions: usize,
    /// Those of them that were after the faults.
    decisions_after_faults: usize,
    pulse_ends: usize,
    /// The ONs that were held against the pulse before them.
    pulse_starts: usize,
    /// The runs that `max_on` ended while the control wanted more.
    ended_by_max_on: usize,
    /// The same for a person's OFF.
    ended_by_person: usize,
    /// The times in which a control was disabled or taken out.
    rests: usize,
}

impl ControlTotals {
    pub(super) fn has_no_zero(&self) -> bool {
        let acts = [self.settings, self.edits, self.clock_settings, self.switchings, self.rests];
        let decisions = [self.decisions, self.decisions_after_faults];
        let runs = [self.pulse_ends, self.pulse_starts, self.ended_by_max_on, self.ended_by_person];
        acts.iter().chain(&decisions).chain(&runs).all(|count| *count > 0)
    }
}

impl Round<'_> {
    /// Each command for a control has one result, and after the faults that is `ok`.
    pub(super) fn check_control_settings(&self) {
        let is_for_control = |name| CONTROLS.iter().any(|control| control.name == name);
        for sent in self.commands.iter().filter(|sent| is_for_control(sent.device)) {
            self.totals.borrow_mut().controls.settings += 1;
            let results = self.record.results.get(&sent.id).map_or(&[][..], Vec::as_slice);
            if !matches!(results, [(_, result)] if result.is_ok() || sent.at < self.last_commands) {
                self.report(sent.at, sent.device, &format!("wrong result: {results:?}"));
            }
        }
    }
}

impl DeviceChecks<'_> {
    pub(super) fn check_controls(&self) {
        for history in self.controls() {
            self.trace_control(history);
            let mut before: Option<(Range<Instant>, Wants)> = None;
            for (during, wants) in history.spans().into_iter().filter(|(_, it)| it.is_certain()) {
                if let Some((earlier, wanted)) = before.filter(|(_, wanted)| *wanted != wants) {
                    if wants != Wants::NOTHING {
                        self.check_followed(history, earlier.end, &during, wants == Wants::ON);
                    } else if wanted == Wants::ON {
                        self.check_let_go(history, &earlier, &during);
                    }
                }
                if wants == Wants::ON {
                    self.check_stays_off(history, &during);
                } else if wants == Wants::NOTHING {
                    self.count(|totals| totals.rests += 1);
                }
                before = Some((during, wants));
            }
            self.check_pulses(history);
        }
    }

    /// A control has changed its mind after `changed`. Until a person steps in, its output gets that
    /// state, and gets it again after a power cut or an interlock.
    fn check_followed(
        &self,
        history: &ControlHistory,
        changed: Instant,
        during: &Range<Instant>,
        is_on: bool,
    ) {
        let (_, entity) = history.control.output;
        let value = if is_on { "ON" } else { "OFF" };
        let follows_dropout = history.within(changed, during.start).iter().any(|it| it.is_dropout);
        if is_on && follows_dropout && self.may_be_overruled(history, during.start) {
            return;
        }
        let holds: Vec<_> = self.possible_holds(entity).collect();
        let mut occasions = vec![during.start];
        occasions.extend(self.truth(entity).changes.iter().map(|(at, _)| *at));
        occasions.extend(holds.iter().map(|hold| hold.end));
        for from in occasions.into_iter().filter(|from| during.contains(from)) {
            let mut due = self.control_deadline(from);
            // `min_off` also counts from when the output was seen to go off.
            if is_on && !history.control.min_off.is_zero() {
                due = self.control_deadline(due + history.control.min_off);
            }
            let has_deadline = self.has_max_on(entity) || history.control.pulses.is_some();
            let may_lack_disk = self.round.host.disk.any_in(from - RETRIED_WITHIN..due);
            let may_run_out = self.has_max_on(entity)
                && (changed + MAX_ON <= due || self.time_limit_may_end(entity, from));
            let is_excused = due >= during.end
                || (is_on && ((has_deadline && may_lack_disk) || may_run_out))
                || holds.iter().any(|hold| hold.start <= due && from < hold.end)
                || history.within(from, due).last().is_some_and(|step| step.may_wait)
                || history.within(changed, due).iter().any(|step| step.is_upset)
                || self.may_be_overridden(entity, changed, due)
                || self.is_unsaved_at_crash(changed, due);
            if is_excused {
                continue;
            }
            self.count(|totals| totals.decisions += 1);
            if changed >= self.round.faults_ended {
                self.count(|totals| totals.decisions_after_faults += 1);
            }
            if !self.truth(entity).had(value, from..=due) {
                self.report(due, entity, &format!("missed control: it is not {value}"));
            }
        }
    }

    /// What a control had on goes off when the control is disabled or taken out.
    fn check_let_go(&self, history: &ControlHistory, run: &Range<Instant>, rest: &Range<Instant>) {
        let (_, entity) = history.control.output;
        let due = self.control_deadline(rest.start);
        let Some(on) = self.ons_by_control(entity).filter(|on| run.contains(on)).last() else {
            return;
        };
        let mut absences = self.round.log.absences.iter().filter(|it| it.device == self.device);
        let is_excused = due >= rest.end
            || absences.any(|it| it.during.start <= due && on <= it.during.end)
            || self.round.restarts_with_loss().any(|it| (on..=due).contains(&it.ended))
            || self.may_be_overridden(entity, on, due);
        if is_excused {
            return;
        }
        self.count(|totals| totals.decisions += 1);
        if !self.truth(entity).had("OFF", on + Duration::from_millis(1)..=due) {
            self.report(due, entity, "missed control: it is left on");
        }
    }

    /// Once `max_on` or a person has ended a run, the control does not switch on again while it
    /// goes on wanting that run.
    fn check_stays_off(&self, history: &ControlHistory, run: &Range<Instant>) {
        let (_, entity) = history.control.output;
        let mut endings = Vec::new();
        for command in self.finished(entity).filter(|command| run.start < command.sent.at) {
            if command.result.is_ok() && command.sent.value() == Some("OFF") && command.at < run.end
            {
                self.count(|totals| totals.ended_by_person += 1);
                endings.push((command.sent.at..command.at, Some(command.sent.id), "a person"));
            }
        }
        for (on, _) in self.truth(entity).spans().filter(|(_, value)| *value == "ON") {
            // A stop or a reboot ends a timed run too, and that one goes on afterwards.
            let mut restarts = self.round.log.restarts.iter();
            let is_max_on = self.has_max_on(entity)
                && run.start <= on.start
                && on.end < run.end
                && on.start + MAX_ON - APPLY_TIME <= on.end
                && self.is_by_rules(entity, "ON", on.start)
                && self.is_by_rules(entity, "OFF", on.end)
                && !self.may_be_overridden(entity, on.start, on.end)
                && !restarts.any(|it| it.during.start <= on.end && on.start <= it.during.end);
            if is_max_on {
                self.count(|totals| totals.ended_by_max_on += 1);
                endings.push((on.end..on.end, None, "max_on"));
            }
        }
        for (ended, id, cause) in endings {
            let Some(on) = self.ons_by_control(entity).find(|on| ended.end < *on) else { continue };
            let mut others = self.finished(entity).filter(|other| Some(other.sent.id) != id);
            let is_excused = on >= run.end
                || others
                    .any(|it| it.may_ask_for("ON") && it.sent.at <= on && ended.start <= it.at)
                || self.may_be_touched(entity, ended.end, on)
                || self.round.clock.times_set().any(|set| (run.start..=on).contains(&set))
                || self.is_unsaved_at_crash(ended.start, ended.end);
            if !is_excused {
                self.report(on, entity, &format!("overruled control: on after {cause} ended it"));
            }
        }
    }

    /// A pulse ends on time, and once it has had its time it does not start again.
    fn check_pulses(&self, history: &ControlHistory) {
        let (_, entity) = history.control.output;
        let Some(pulses) = history.control.pulses else { return };
        let length = Duration::from_secs(pulses.length.cast_unsigned());
        let mut last: Option<(i64, Instant)> = None;
        for on in self.ons_by_control(entity) {
            let mut steps = history.within(on - APPLY_TIME, on).iter();
            let Some(number) = steps.rev().find_map(|step| step.pulse) else { continue };
            self.check_pulse_end(history, on, number, length);
            self.count(|totals| totals.pulse_starts += usize::from(last.is_some()));
            let Some((_, first_on)) = last.filter(|(last, _)| *last == number) else {
                last = Some((number, on));
                continue;
            };
            // A control remembers only its last pulse.
            steps = history.within(first_on, on).iter();
            if steps.any(|step| step.is_upset || step.pulse.is_some_and(|it| it != number)) {
                last = Some((number, on));
            } else if on > first_on + length + REACTION_TIME {
                self.report(on, entity, "wrong pulse: it runs twice");
            }
        }
    }

    fn check_pulse_end(
        &self,
        history: &ControlHistory,
        on: Instant,
        number: i64,
        length: Duration,
    ) {
        let (_, entity) = history.control.output;
        let steps = history.within(on, on + length).iter();
        // If the clock is set meanwhile, only the pulse's length still holds.
        let is_set = self.round.clock.times_set().any(|set| (on..=on + length).contains(&set));
        let after = steps.skip(1).find(|step| step.pulse != Some(number) && !is_set);
        let end = after.map_or(on + length, |step| step.during.start);
        let due = self.reaction_deadline(end);
        let is_other_pulse = |pulse: Option<i64>| pulse.is_some_and(|it| it != number);
        let mut steps = history.within(on, due).iter();
        let is_excused = due > Instant::now()
            || steps.any(|step| step.is_upset || is_other_pulse(step.pulse))
            || self.may_be_overridden(entity, on, due);
        if is_excused {
            return;
        }
        self.count(|totals| totals.pulse_ends += 1);
        if !self.truth(entity).starts("OFF").any(|off| (on..=due).contains(&off)) {
            self.report(due, entity, "wrong pulse: it lasts too long");
        }
    }

    /// The times at which an output went on for no other reason than its control.
    fn ons_by_control(&self, entity: &str) -> impl Iterator<Item = Instant> {
        self.truth(entity).starts("ON").filter(move |on| self.is_by_rules(entity, "ON", *on))
    }

    /// Whether the gateway made a change that no command asked for.
    fn is_by_rules(&self, entity: &str, value: &str, at: Instant) -> bool {
        let mut switched = self.history.switched.iter();
        switched.any(|(time, fact)| *time == at && fact.entity == entity)
            && !self.finished(entity).any(|command| command.explains(value, at))
            && !self.may_be_restored(entity, value, at)
            && !self.may_be_repeated_write(entity, value, at)
    }

    /// Whether a crash came too soon to have stored what happened from `from` to `to`.
    fn is_unsaved_at_crash(&self, from: Instant, to: Instant) -> bool {
        let mut crashes = self.round.log.restarts.iter().filter(|restart| !restart.is_clean);
        crashes.any(|crash| (from..=to + STORED_WITHIN).contains(&crash.ended))
    }

    fn count(&self, add: impl FnOnce(&mut ControlTotals)) {
        add(&mut self.round.totals.borrow_mut().controls);
    }

    /// Prints what the model says of a control and what its output did, if `CHAOS_TRACE` is set.
    fn trace_control(&self, history: &ControlHistory) {
        if std::env::var_os("CHAOS_TRACE").is_none() {
            return;
        }
        let (name, (device, entity)) = (history.control.name, history.control.output);
        let seconds = |at: Instant| (at - self.round.began).as_secs_f64();
        for (during, wants) in history.spans() {
            println!("{:.3} s control {name}: {wants:?}", seconds(during.start));
        }
        for (at, value) in &self.truth(entity).changes {
            println!("{:.3} s control {name}: {device}/{entity} is {value}", seconds(*at));
        }
    }
}
