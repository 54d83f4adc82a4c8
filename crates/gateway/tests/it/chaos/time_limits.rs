//! No output stays on past its deadline, and none with a timer is forgotten.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use bus2mqtt_model::ErrorCode;
use tokio::time::Instant;

use super::case::Case;
use super::commands::{Ended, SETTLING};
use super::setup::{LIMITED, MAX_ON, RULES};
use super::user::Wish;

/// On a calm line: a poll, and a write that takes effect late.
pub(super) const PROMPTLY: Duration = Duration::from_secs(3);

/// A time in which an output is on with a limit.
struct Run<'a> {
    entity: &'a str,
    /// Its OFF comes after this.
    began: Instant,
    /// From then on the gateway has its timer for certain.
    known_from: Instant,
    /// When its OFF may come.
    due: RangeInclusive<Instant>,
}

impl<'a> Case<'a> {
    /// An output with `max_on` or `for` goes off on time, or once the gateway can reach it again.
    pub(super) fn check_deadlines(&self) {
        for run in self.runs().iter().filter(|run| *run.due.end() < Instant::now()) {
            self.round.tally.borrow_mut().deadlines += 1;
            if self.is_still_on(run, *run.due.end()) {
                let (on, late) = (run.began - self.round.began, *run.due.end() - *run.due.start());
                let finding = format!("missed deadline: on at {on:?}, and now {late:?} late");
                self.find(*run.due.end(), run.entity, &finding);
            }
        }
    }

    /// An edit that takes a device out ends its timed runs first, if it can. If not, they stay in
    /// `/health`.
    pub(super) fn check_removals(&self) {
        let runs = self.runs();
        for absence in self.round.log.absences.iter().filter(|it| it.device == self.device) {
            let (began, effective) = (absence.during.start, absence.effective);
            for run in runs.iter().filter(|run| run.known_from < began) {
                if !self.is_still_on(run, effective + SETTLING) {
                    continue;
                }
                let could_switch_off =
                    absence.was_announced && self.was_calm_for(began..=effective);
                let is_reported = absence.problems.iter().any(|problem| {
                    problem.contains(run.entity) && problem.contains("may still be on")
                });
                let mut restarts = self.round.restarts_with_loss();
                let may_be_lost = restarts.any(|it| (run.began..=effective).contains(&it.ended));
                if could_switch_off && !may_be_lost {
                    self.find(effective, run.entity, "missed deadline: an edit has left it on");
                } else if !is_reported && !may_be_lost {
                    self.find(effective, run.entity, "forgotten timer: it is not in /health");
                }
            }
        }
    }

    /// Whether a time limit may switch an output off at this time.
    pub(super) fn time_limit_may_end(&self, entity: &str, at: Instant) -> bool {
        let fors = self.fors(entity).map(|(ended, due)| (ended.ask.at, due));
        let mut timers: Vec<(Instant, RangeInclusive<Instant>)> = fors.collect();
        if LIMITED.contains(&(self.device, entity)) {
            let asked = self.ended(entity).filter(Ended::may_be_applied).map(|it| it.ask.at);
            let starts =
                asked.chain(self.truth(entity).starts("ON")).chain(self.shown(entity).starts("ON"));
            timers.extend(starts.map(|on| (on, self.max_on_due(on))));
        }
        let follows = |cause: &Range<Instant>| {
            (cause.start..=self.calm_from(cause.end) + PROMPTLY).contains(&at)
        };
        let is_due = timers.iter().any(|(began, due)| {
            let ends_it = |end: &Range<Instant>| *began <= end.end && end.start <= *due.end();
            due.contains(&at) || self.early_ends().any(|end| ends_it(&end) && follows(&end))
        });
        is_due || self.may_be_old_timer(entity, at)
    }

    /// State that is out of date may still have a timer that had ended, or whose ON was never sent.
    fn may_be_old_timer(&self, entity: &str, at: Instant) -> bool {
        let is_limited = LIMITED.contains(&(self.device, entity));
        let commanded = self.ended(entity).filter_map(|ended| match ended.ask.wish {
            Wish::OnFor(duration) => Some((ended.ask.at, ended.at + duration)),
            _ => is_limited.then_some((ended.ask.at, ended.at + MAX_ON)),
        });
        let found_on = self.truth(entity).starts("ON").filter(|_| is_limited);
        let mut timers = commanded.chain(found_on.map(|on| (on, on + MAX_ON)));
        timers.any(|(began, deadline)| {
            let mut restarts = self.round.restarts_with_loss().filter(|it| began < it.ended);
            restarts.any(|restart| {
                let due = self.calm_from(deadline.max(restart.during.end)) + PROMPTLY;
                (restart.ended..=due).contains(&at)
            })
        })
    }

    /// When a clean stop, a reboot or an edit ended the device's timers.
    fn early_ends(&self) -> impl Iterator<Item = Range<Instant>> {
        let log = self.round.log;
        let restarts = log.restarts.iter().filter(|it| it.is_clean || it.is_reboot);
        let absences =
            log.absences.iter().filter(|it| it.device == self.device && it.was_announced);
        let stops = restarts.map(|it| it.during.start..it.ended);
        stops.chain(absences.map(|it| it.during.start..it.effective))
    }

    fn is_still_on(&self, run: &Run<'_>, at: Instant) -> bool {
        !self.truth(run.entity).starts("OFF").any(|off| (run.began..=at).contains(&off))
    }

    fn runs(&self) -> Vec<Run<'a>> {
        let mut runs = Vec::new();
        for (_, entity) in LIMITED.iter().filter(|(device, _)| *device == self.device) {
            for on in self.truth(entity).starts("ON") {
                let known_from = self.calm_from(on) + PROMPTLY;
                // What the gateway cannot know to be on, it cannot limit.
                if !self.may_misremember(entity, known_from) {
                    runs.push(Run { entity, began: on, known_from, due: self.max_on_due(on) });
                }
            }
        }
        let asks = self.round.asks.iter().filter(|ask| ask.device == self.device);
        let entities: BTreeSet<&str> = asks.map(|ask| ask.entity).collect();
        for entity in entities {
            // A `for` waits while a rule holds its output on.
            let can_be_held_on =
                RULES.iter().any(|it| it.set == (self.device, entity) && it.to == "ON");
            if !can_be_held_on {
                runs.extend(self.runs_with_for(entity));
            }
        }
        runs
    }

    fn runs_with_for(&self, entity: &'a str) -> Vec<Run<'a>> {
        let mut runs = Vec::new();
        let mut fors = self.fors(entity).peekable();
        while let Some((ended, due)) = fors.next() {
            let is_replaced = fors.peek().is_some_and(|(next, _)| next.ask.at <= *due.end());
            let was_sent =
                ended.result != Err(ErrorCode::Superseded) || self.went_on(entity, &ended);
            let was_on = self.truth(entity).had("ON", ended.ask.at..=ended.at + SETTLING);
            if !is_replaced && was_sent && was_on {
                runs.push(Run { entity, began: ended.ask.at, known_from: ended.at, due });
            }
        }
        runs
    }

    /// Whether the output went on while this command ran, and for no other.
    fn went_on(&self, entity: &str, ended: &Ended<'_>) -> bool {
        self.truth(entity).starts("ON").any(|on| {
            let reasons = self.ended(entity).filter(|it| it.explains("ON", on));
            reasons.map(|it| it.ask.id).eq([ended.ask.id])
        })
    }

    /// Each `for` that may have been applied, with the times at which its OFF may come.
    fn fors(&self, entity: &str) -> impl Iterator<Item = (Ended<'a>, RangeInclusive<Instant>)> {
        self.ended(entity).filter(Ended::may_be_applied).filter_map(|ended| {
            let Wish::OnFor(duration) = ended.ask.wish else { return None };
            let due = ended.ask.at + duration..=self.calm_from(ended.at + duration) + PROMPTLY;
            Some((ended, due))
        })
    }

    /// `max_on` counts from the command, or from when the gateway sees that the output is on. It
    /// counts anew if a restart has lost that.
    fn max_on_due(&self, on: Instant) -> RangeInclusive<Instant> {
        let latest = |on| self.calm_from(self.calm_from(on) + PROMPTLY + MAX_ON) + PROMPTLY;
        let mut end = latest(on);
        for restart in self.round.restarts_with_loss() {
            if (on..end).contains(&restart.ended) {
                end = latest(restart.ended);
            }
        }
        on + MAX_ON..=end
    }
}
