//! Holds the results of commands, and each change of an output, against what was asked.

use std::time::Duration;

use bus2mqtt_model::{COMMAND_DEADLINE, ErrorCode};
use tokio::time::Instant;

use super::case::Case;
use super::record::Verdict;
use super::site::{PRESSED_UNHEARD, WRITE_DELAY};
use super::user::{Ask, Wish};

/// From the last moment at which a write may be sent until the device has applied it.
pub(super) const SETTLING: Duration = WRITE_DELAY.saturating_add(Duration::from_millis(200));
/// The aquarium's panel takes a press once the controller has nothing else to say.
const PRESS_TAKEN_WITHIN: Duration = Duration::from_secs(15);

/// A command with its result.
pub(super) struct Ended<'a> {
    pub(super) ask: &'a Ask,
    pub(super) at: Instant,
    pub(super) result: Verdict,
    /// Whether it ran beside an action that sets its output too. They overtake each other on the wire.
    is_raced: bool,
}

impl Ended<'_> {
    /// The other errors promise that nothing was sent.
    pub(super) fn may_be_applied(&self) -> bool {
        match self.result {
            Ok(()) | Err(ErrorCode::Timeout | ErrorCode::Refused) => true,
            Err(code) => code == ErrorCode::Superseded && self.is_raced,
        }
    }

    pub(super) fn explains(&self, value: &str, at: Instant) -> bool {
        let Ask { at: asked, wish, .. } = *self.ask;
        // Once the first frame of an action is answered, the others have no deadline.
        let last_sent = match wish {
            Wish::Among(_) => self.at,
            _ => self.at.min(asked + COMMAND_DEADLINE),
        };
        (wish == Wish::Toggle || self.ask.value() == Some(value))
            && self.may_be_applied()
            && (asked..=last_sent + SETTLING).contains(&at)
    }
}

impl<'a> Case<'a> {
    /// Every command has one result, and an `ok` is true.
    pub(super) fn check_results(&self) {
        for ask in self.round.asks.iter().filter(|ask| ask.device == self.device) {
            let results = self.round.record.results.get(&ask.id).map_or(&[][..], Vec::as_slice);
            let (ended, result) = match results {
                [one] => *one,
                [] if ask.may_be_lost => continue,
                _ => {
                    self.find(
                        ask.at,
                        ask.entity,
                        &format!("wrong result: it has {}", results.len()),
                    );
                    continue;
                }
            };
            let was_had = |value| self.truth(ask.entity).had(value, ask.at..=ended);
            let is_right = match result {
                Ok(()) => ask.wish != Wish::Nonsense && ask.value().is_none_or(was_had),
                Err(ErrorCode::Invalid) => ask.wish == Wish::Nonsense,
                Err(ErrorCode::Interlock) => {
                    self.has_rule_on(ask.entity) && ask.at < self.round.last_commands
                }
                Err(_) => ask.at < self.round.last_commands,
            };
            if !is_right {
                let finding = format!("wrong result: {result:?} for {:?}", ask.wish);
                self.find(ended, ask.entity, &finding);
            }
        }
    }

    /// An output changes only for a command that is under way, a time limit or an interlock.
    pub(super) fn check_switching(&self) {
        for (at, fact) in self.history.switched.iter().filter(|(at, _)| *at > self.round.began) {
            let (at, entity, value) = (*at, fact.entity.as_str(), fact.value.as_str());
            self.round.tally.borrow_mut().switchings += 1;
            let is_explained = self.ended(entity).any(|ended| ended.explains(value, at))
                || (value == "OFF" && self.time_limit_may_end(entity, at))
                || self.interlock_may_set(entity, value, at)
                || self.is_restored(entity, value, at)
                || self.was_pressed(entity, at);
            if !is_explained {
                self.find(at, entity, &format!("unasked change: to {value}"));
            }
        }
    }

    /// The commands for an entity that have a result.
    pub(super) fn ended(&self, entity: &str) -> impl Iterator<Item = Ended<'a>> {
        let asks = self.round.asks.iter();
        let asks = asks.filter(move |it| it.device == self.device && it.entity == entity);
        let actions = asks.clone().filter(|it| matches!(it.wish, Wish::Among(_)));
        asks.filter_map(move |ask| {
            let &(at, result) = self.round.record.results.get(&ask.id)?.first()?;
            let is_raced = result == Err(ErrorCode::Superseded)
                && actions.clone().any(|it| (ask.at..=at).contains(&it.at));
            Some(Ended { ask, at, result, is_raced })
        })
    }

    fn was_pressed(&self, entity: &str, at: Instant) -> bool {
        let mut presses = self.history.unheard_presses.iter();
        (self.device, entity) == PRESSED_UNHEARD
            && presses.any(|press| (*press..*press + PRESS_TAKEN_WITHIN).contains(&at))
    }

    /// When the last command for an entity that succeeded before `at` was given.
    fn last_confirmed(&self, entity: &str, at: Instant) -> Instant {
        let confirmed = self.ended(entity).filter(|it| it.result.is_ok() && it.at < at);
        confirmed.map(|it| it.ask.at).max().unwrap_or(self.round.began)
    }

    /// After a power cut an aquarium is handed what it had since its last confirmed command.
    pub(super) fn is_restored(&self, entity: &str, value: &str, at: Instant) -> bool {
        let since = || self.last_confirmed(entity, at);
        self.restoring_since(at).is_some()
            && (self.truth(entity).had(value, since()..=at - Duration::from_millis(1))
                || self.may_misremember(entity, at))
    }

    /// An aquarium's outputs cannot be read. The gateway may have the wrong value for one from the
    /// time when it missed a change or lost its state, until the next command.
    pub(super) fn may_misremember(&self, entity: &str, at: Instant) -> bool {
        if self.protocol != "aquarium" || !self.history.outputs.contains(entity) {
            return false;
        }
        let since = self.last_confirmed(entity, at);
        let has_lost_state = self
            .round
            .restarts_with_loss()
            .any(|restart| restart.ended <= at && since <= self.calm_from(restart.during.end));
        let mut presses = self.history.unheard_presses.iter();
        let has_missed_press = (self.device, entity) == PRESSED_UNHEARD
            && presses.any(|press| *press <= at && since <= *press + PRESS_TAKEN_WITHIN);
        has_lost_state || has_missed_press
    }
}
