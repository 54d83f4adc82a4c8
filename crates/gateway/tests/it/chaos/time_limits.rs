//! Checks that no output stays on past its deadline, and that no timer is forgotten.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use bus2mqtt_model::ErrorCode;
use tokio::time::Instant;

use super::checks::DeviceChecks;
use super::commands::{APPLY_TIME, FinishedCommand};
use super::site::{LIMITED, MAX_ON, RULES};
use super::user::Intent;

/// A period in which an output is on under `max_on` or `for`.
struct TimedRun<'a> {
    entity: &'a str,
    /// Its OFF comes after this.
    began: Instant,
    /// From then on the gateway certainly has a timer for it.
    known_from: Instant,
    /// The earliest and the latest time for its OFF.
    due: RangeInclusive<Instant>,
}

/// A command with `for` that may have started a timer.
struct TimedCommand<'a> {
    command: FinishedCommand<'a>,
    /// The earliest and the latest time for its OFF.
    due: RangeInclusive<Instant>,
}

impl<'a> DeviceChecks<'a> {
    /// An output with `max_on` or `for` goes off on time, or once the gateway can reach it again.
    pub(super) fn check_deadlines(&self) {
        for run in self.timed_runs() {
            let latest = *run.due.end();
            if latest >= Instant::now() {
                continue;
            }
            self.round.totals.borrow_mut().deadlines += 1;
            if self.is_still_on(&run, latest) {
                let on = run.began - self.round.began;
                let late = latest - *run.due.start();
                let finding = format!("missed deadline: on at {on:?}, and now {late:?} late");
                self.report(latest, run.entity, &finding);
            }
        }
    }

    /// An edit that removes a device ends its timed runs first, if it can. If it cannot, `/health`
    /// names them.
    pub(super) fn check_removals(&self) {
        let runs = self.timed_runs();
        let absences = &self.round.log.absences;
        for absence in absences.iter().filter(|absence| absence.device == self.device) {
            let began = absence.during.start;
            let effective = absence.effective;
            for run in runs.iter().filter(|run| run.known_from < began) {
                let mut restarts = self.round.restarts_with_loss();
                let may_be_lost =
                    restarts.any(|restart| (run.began..=effective).contains(&restart.ended));
                if may_be_lost || !self.is_still_on(run, effective + APPLY_TIME) {
                    continue;
                }
                let could_switch_off =
                    absence.was_orderly && self.was_settled_during(began..=effective);
                let is_in_health = absence.problems.iter().any(|problem| {
                    problem.contains(run.entity) && problem.contains("may still be on")
                });
                if could_switch_off {
                    self.report(effective, run.entity, "missed deadline: an edit has left it on");
                } else if !is_in_health {
                    self.report(effective, run.entity, "forgotten timer: it is not in /health");
                }
            }
        }
    }

    /// Whether a time limit may switch an output off at this time.
    pub(super) fn time_limit_may_end(&self, entity: &str, at: Instant) -> bool {
        // Each timer that may exist: when it began, and when it is due.
        let mut timers = Vec::new();
        for timed in self.timed_commands(entity) {
            timers.push((timed.command.sent.at, timed.due));
        }
        if self.has_max_on(entity) {
            let commands = self.finished(entity).filter(|command| self.may_keep_timer(command));
            let mut starts: Vec<Instant> = commands.map(|command| command.sent.at).collect();
            starts.extend(self.truth(entity).starts("ON"));
            starts.extend(self.shown(entity).starts("ON"));
            timers.extend(starts.into_iter().map(|on| (on, self.max_on_due(on))));
        }
        let is_due = timers
            .iter()
            .any(|(began, due)| due.contains(&at) || self.may_end_early(*began..=*due.end(), at));
        is_due || self.may_be_old_timer(entity, at)
    }

    /// Whether a command's timer may outlast its result.
    ///
    /// A deadline is stored before its ON is sent, so after a crash the next gateway cannot know
    /// whether it was. The result that a crashed gateway gives in this simulation reaches no user.
    fn may_keep_timer(&self, command: &FinishedCommand<'_>) -> bool {
        let mut crashes = self.round.log.restarts.iter().filter(|restart| !restart.is_clean);
        let is_cut_off = crashes.any(|crash| (command.sent.at..=command.at).contains(&crash.ended));
        command.may_be_applied() || is_cut_off
    }

    pub(super) fn has_max_on(&self, entity: &str) -> bool {
        LIMITED.contains(&(self.device, entity))
    }

    /// Whether a clean stop, a reboot or an edit may end a timer at this time, before it is due.
    fn may_end_early(&self, timer: RangeInclusive<Instant>, at: Instant) -> bool {
        self.interruptions().any(|during| {
            let overlaps_timer = *timer.start() <= during.end && during.start <= *timer.end();
            overlaps_timer && (during.start..=self.reaction_deadline(during.end)).contains(&at)
        })
    }

    /// The clean stops, reboots and edits that end the device's timers.
    fn interruptions(&self) -> impl Iterator<Item = Range<Instant>> {
        let log = self.round.log;
        let restarts = log.restarts.iter().filter(|restart| restart.is_clean || restart.is_reboot);
        let absences = log.absences.iter();
        let absences =
            absences.filter(|absence| absence.device == self.device && absence.was_orderly);
        let stops = restarts.map(|restart| restart.during.start..restart.ended);
        stops.chain(absences.map(|absence| absence.during.start..absence.effective))
    }

    /// State that is out of date may still have a timer that had ended, or whose ON was never sent.
    fn may_be_old_timer(&self, entity: &str, at: Instant) -> bool {
        // Each timer that may have been stored: when it began, and its deadline.
        let mut timers = Vec::new();
        for command in self.finished(entity) {
            if let Intent::OnFor(duration) = command.sent.intent {
                timers.push((command.sent.at, command.at + duration));
            } else if self.has_max_on(entity) {
                timers.push((command.sent.at, command.at + MAX_ON));
            }
        }
        if self.has_max_on(entity) {
            timers.extend(self.truth(entity).starts("ON").map(|on| (on, on + MAX_ON)));
        }
        for (began, deadline) in timers {
            for restart in self.round.restarts_with_loss().filter(|restart| began < restart.ended) {
                let due = self.reaction_deadline(deadline.max(restart.during.end));
                if (restart.ended..=due).contains(&at) {
                    return true;
                }
            }
        }
        false
    }

    fn is_still_on(&self, run: &TimedRun<'_>, at: Instant) -> bool {
        !self.truth(run.entity).starts("OFF").any(|off| (run.began..=at).contains(&off))
    }

    fn timed_runs(&self) -> Vec<TimedRun<'a>> {
        let mut runs = Vec::new();
        for (_, entity) in LIMITED.iter().filter(|(device, _)| *device == self.device) {
            for on in self.truth(entity).starts("ON") {
                let known_from = self.reaction_deadline(on);
                // The gateway cannot limit an output that it does not know to be on.
                if !self.may_know_wrong_value(entity, known_from) {
                    runs.push(TimedRun { entity, began: on, known_from, due: self.max_on_due(on) });
                }
            }
        }
        let entities: BTreeSet<&str> = self.sent_commands().map(|sent| sent.entity).collect();
        for entity in entities {
            // A `for` waits while a rule holds its output on.
            let can_be_held_on =
                RULES.iter().any(|rule| rule.set == (self.device, entity) && rule.to == "ON");
            if !can_be_held_on {
                runs.extend(self.runs_of_timed_commands(entity));
            }
        }
        runs
    }

    fn runs_of_timed_commands(&self, entity: &'a str) -> Vec<TimedRun<'a>> {
        let mut runs = Vec::new();
        let mut timed_commands = self.timed_commands(entity).peekable();
        while let Some(TimedCommand { command, due }) = timed_commands.next() {
            let began = command.sent.at;
            let next = timed_commands.peek();
            let is_replaced = next.is_some_and(|next| next.command.sent.at <= *due.end());
            let was_sent = command.result != Err(ErrorCode::Superseded)
                || self.is_only_reason_for_an_on(entity, &command);
            let was_on = self.truth(entity).had("ON", began..=command.at + APPLY_TIME);
            // A control that wants the output on takes the run over.
            let is_replaced = is_replaced || self.control_may_want_on(entity, began, *due.end());
            if !is_replaced && command.may_be_applied() && was_sent && was_on {
                runs.push(TimedRun { entity, began, known_from: command.at, due });
            }
        }
        runs
    }

    /// Whether the output went on at a time that this command explains, and no other does.
    fn is_only_reason_for_an_on(&self, entity: &str, command: &FinishedCommand<'_>) -> bool {
        self.truth(entity).starts("ON").any(|on| {
            let reasons = self.finished(entity).filter(|other| other.explains("ON", on));
            reasons.map(|reason| reason.sent.id).eq([command.sent.id])
        })
    }

    fn timed_commands(&self, entity: &str) -> impl Iterator<Item = TimedCommand<'a>> {
        self.finished(entity).filter(|command| self.may_keep_timer(command)).filter_map(|command| {
            let Intent::OnFor(duration) = command.sent.intent else { return None };
            let due = command.sent.at + duration..=self.reaction_deadline(command.at + duration);
            Some(TimedCommand { command, due })
        })
    }

    /// `max_on` counts from the command, or from when the gateway sees that the output is on. It
    /// starts again if a restart has lost the timer.
    fn max_on_due(&self, on: Instant) -> RangeInclusive<Instant> {
        let latest_off = |on| self.reaction_deadline(self.reaction_deadline(on) + MAX_ON);
        let mut latest = latest_off(on);
        for restart in self.round.restarts_with_loss() {
            if (on..latest).contains(&restart.ended) {
                latest = latest_off(restart.ended);
            }
        }
        on + MAX_ON..=latest
    }
}
