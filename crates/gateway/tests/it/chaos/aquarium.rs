//! What the checks allow for an aquarium controller. Its outputs cannot be read, and after a power
//! cut it asks the gateway for their values.

use std::time::Duration;

use tokio::time::Instant;

use super::checks::DeviceChecks;
use super::devices::PRESSED_WHILE_STOPPED;

/// The panel handles a press once the controller has nothing else to send.
const PRESS_HANDLED_WITHIN: Duration = Duration::from_secs(15);

impl DeviceChecks<'_> {
    pub(super) fn is_aquarium(&self) -> bool {
        self.protocol == "aquarium"
    }

    /// The power cut after which an aquarium may still be getting its values back at this time.
    pub(super) fn restoring_since(&self, at: Instant) -> Option<Instant> {
        if !self.is_aquarium() {
            return None;
        }
        let mut power_cuts = self.history.reboots.iter().copied();
        power_cuts.rfind(|cut| (*cut..self.settled_from(*cut)).contains(&at))
    }

    /// Whether the gateway may be restoring `value` after a power cut. It may restore any value
    /// that the output had since its last confirmed command.
    pub(super) fn may_be_restored(&self, entity: &str, value: &str, at: Instant) -> bool {
        if self.restoring_since(at).is_none() {
            return false;
        }
        let before = self.last_confirmed(entity, at)..=at - Duration::from_millis(1);
        self.truth(entity).had(value, before) || self.may_know_wrong_value(entity, at)
    }

    /// Whether the gateway may have the wrong value for an output. That is so from when it missed a
    /// press or lost its state, until the next confirmed command.
    pub(super) fn may_know_wrong_value(&self, entity: &str, at: Instant) -> bool {
        if !self.is_aquarium() || !self.history.outputs.contains(entity) {
            return false;
        }
        let confirmed = self.last_confirmed(entity, at);
        let has_lost_state = self.round.restarts_with_loss().any(|restart| {
            restart.ended <= at && confirmed <= self.settled_from(restart.during.end)
        });
        let mut presses = self.presses_of(entity).iter();
        let has_missed_press =
            presses.any(|press| *press <= at && confirmed <= *press + PRESS_HANDLED_WITHIN);
        has_lost_state || has_missed_press
    }

    /// Whether a press at the panel may be why an output changed at this time.
    pub(super) fn was_pressed(&self, entity: &str, at: Instant) -> bool {
        let mut presses = self.presses_of(entity).iter();
        presses.any(|press| (*press..*press + PRESS_HANDLED_WITHIN).contains(&at))
    }

    fn presses_of(&self, entity: &str) -> &[Instant] {
        let is_pressed = (self.device, entity) == PRESSED_WHILE_STOPPED;
        if is_pressed { &self.history.presses_while_stopped } else { &[] }
    }

    /// When the last command was sent that succeeded before `at`.
    fn last_confirmed(&self, entity: &str, at: Instant) -> Instant {
        let confirmed =
            self.finished(entity).filter(|command| command.result.is_ok() && command.at < at);
        confirmed.map(|command| command.sent.at).max().unwrap_or(self.round.began)
    }
}
