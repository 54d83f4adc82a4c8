//! Which changes of an output its control may explain, and when people may have had a hand in it.

use std::time::Duration;

use tokio::time::Instant;

use super::checks::{DeviceChecks, REACTION_TIME};
use super::commands::APPLY_TIME;
use super::control_history::ControlHistory;
use super::record::{AVAILABILITY, OFFLINE};
use super::site::MAX_ON;
use super::user::Intent;

/// After a fault, a control's pause before it writes again may outlast the recovery by this much.
const RETRY_PAUSE_LEFT: Duration = Duration::from_secs(15);

impl<'a> DeviceChecks<'a> {
    /// The controls on this device's outputs.
    pub(super) fn controls(&self) -> impl Iterator<Item = &'a ControlHistory> {
        self.round.control_histories.iter().filter(|it| it.control.output.0 == self.device)
    }

    fn control_of(&self, entity: &str) -> Option<&'a ControlHistory> {
        self.controls().find(|history| history.control.output.1 == entity)
    }

    /// The time by which a control must have acted on something that happened `at`.
    pub(super) fn control_deadline(&self, at: Instant) -> Instant {
        let settled = self.settled_from(at);
        self.reaction_deadline(if settled == at { at } else { settled + RETRY_PAUSE_LEFT })
    }

    /// Whether an output's control may have wanted it on at some time from `from` to `to`.
    pub(super) fn control_may_want_on(&self, entity: &str, from: Instant, to: Instant) -> bool {
        let history = self.control_of(entity);
        history.is_some_and(|history| history.within(from, to).iter().any(|step| step.wants.on))
    }

    /// Whether an output's control may write this value at this time.
    pub(super) fn control_may_set(&self, entity: &str, value: &str, at: Instant) -> bool {
        let Some(history) = self.control_of(entity) else { return false };
        match value {
            "ON" => self.control_may_want_on(entity, at - REACTION_TIME, at),
            _ => self.may_want_off(history, at) || self.may_be_overruled(history, at),
        }
    }

    /// Whether it wants the output off, or ends a run that it has begun.
    fn may_want_off(&self, history: &ControlHistory, at: Instant) -> bool {
        let (_, entity) = history.control.output;
        let length = history.control.pulses.map_or(0, |pulses| pulses.length.cast_unsigned());
        let steps = history.within(self.round.clock.noon, at);
        steps.windows(2).rev().any(|pair| {
            let (before, step) = (&pair[0], &pair[1]);
            // The timer of a pulse outlasts an edit, and comes back with state that is out of date.
            let timer = if step.is_upset { Duration::from_secs(length) } else { Duration::ZERO };
            let may_let_go = before.wants.on && step.wants.nothing;
            let may_end_pulse = length > 0 && step.may_wait;
            let is_off = step.wants.off || may_let_go || may_end_pulse;
            let max_on =
                step.during.start + MAX_ON..=self.control_deadline(step.during.end + MAX_ON);
            let may_reach_max_on = self.has_max_on(entity) && step.wants.on && max_on.contains(&at);
            (is_off && at <= self.control_deadline(step.during.end + timer)) || may_reach_max_on
        })
    }

    /// Whether something may have ended the run that it wants. It then keeps the output off.
    /// That outlasts a time without a reading.
    pub(super) fn may_be_overruled(&self, history: &ControlHistory, at: Instant) -> bool {
        let (_, entity) = history.control.output;
        let steps = history.within(self.round.clock.noon, at).iter().rev();
        let run = steps.take_while(|step| step.wants.on || step.is_dropout);
        let Some(began) = run.clone().last().map(|step| step.during.start) else { return false };
        let is_commanded = self.finished(entity).any(|command| {
            let may_end_run =
                command.sent.intent != Intent::Value("ON") && command.may_be_applied();
            may_end_run && command.sent.at <= at && began <= command.at
        });
        let is_stopped = self.round.log.restarts.iter().any(|it| (began..=at).contains(&it.ended));
        let has_run_out = self.has_max_on(entity) && (began + MAX_ON <= at || is_stopped);
        is_commanded
            || has_run_out
            || run.clone().any(|step| step.is_upset)
            || self.may_be_touched(entity, began, at)
    }

    /// Whether the gateway may have seen a command or a hand on the output from `from` to `to`.
    pub(super) fn may_be_overridden(&self, entity: &str, from: Instant, to: Instant) -> bool {
        let mut commands = self.finished(entity);
        commands.any(|command| command.sent.at <= to && from <= command.at + APPLY_TIME)
            || self.may_be_touched(entity, from, to)
    }

    /// A power cut looks like a hand on the device, unless it took the device offline.
    pub(super) fn may_be_touched(&self, entity: &str, from: Instant, to: Instant) -> bool {
        let is_by_wire = |at: Instant| {
            self.history.switched.iter().any(|(time, fact)| *time == at && fact.entity == entity)
        };
        let is_known_power_cut = |at: Instant| {
            self.history.reboots.contains(&at) && self.shown(AVAILABILITY).at(at) == Some(OFFLINE)
        };
        let changes = self.truth(entity).changes.iter().skip(1).map(|(at, _)| *at);
        let mut in_time = changes.filter(|at| *at <= to && from <= self.reaction_deadline(*at));
        in_time.any(|at| !is_by_wire(at) && !is_known_power_cut(at))
    }
}
