//! Checks that no output changes without a reason.

use std::time::Duration;

use bus2mqtt_model::{COMMAND_DEADLINE, ErrorCode};
use tokio::time::Instant;

use super::checks::DeviceChecks;
use super::commands::APPLY_TIME;

/// A write that was acknowledged may be repeated for 10 s after the 1 s in which it should show.
const REPEATED_WITHIN: Duration = Duration::from_secs(11);

impl DeviceChecks<'_> {
    /// An output changes only for a command that is under way, a time limit, an interlock, a
    /// control or a second master.
    pub(super) fn check_switching(&self) {
        for (at, fact) in self.history.switched.iter().filter(|(at, _)| *at > self.round.began) {
            self.round.totals.borrow_mut().switchings += 1;
            let entity = fact.entity.as_str();
            let value = fact.value.as_str();
            let mut foreign_writes = self.history.foreign_writes.iter();
            let is_explained = self.finished(entity).any(|command| command.explains(value, *at))
                || (value == "OFF" && self.time_limit_may_end(entity, *at))
                || self.interlock_may_set(entity, value, *at)
                || self.may_be_restored(entity, value, *at)
                || foreign_writes.any(|(during, written)| written == fact && during.contains(at))
                || self.may_be_repeated_write(entity, value, *at)
                || self.may_be_last_known_level(entity, *at)
                || self.was_pressed(entity, *at);
            if is_explained {
                continue;
            }
            if self.control_may_set(entity, value, *at) {
                self.round.totals.borrow_mut().controls.switchings += 1;
            } else {
                self.report(*at, entity, &format!("unasked change: to {value}"));
            }
        }
    }

    /// A write to one half of a light's register repeats the last write to the other half, if that
    /// was acknowledged and has not shown.
    pub(super) fn may_be_repeated_write(&self, entity: &str, value: &str, at: Instant) -> bool {
        let other_half = match entity {
            "light" => "brightness",
            "brightness" => "light",
            _ => return false,
        };
        let is_other_half_written =
            self.finished(other_half).any(|command| command.may_take_effect_at(at))
                || self.time_limit_may_end(other_half, at)
                || ["ON", "OFF"].iter().any(|state| self.control_may_set(other_half, state, at));
        // The register is read first, and the write that follows may be retried until its deadline.
        let earliest_read = at - APPLY_TIME - COMMAND_DEADLINE;
        let is_replaced = |failed_at: Instant| {
            self.finished(entity).any(|later| {
                later.result.is_ok() && failed_at < later.at && later.at + APPLY_TIME < at
            })
        };
        let has_unsettled_write = self.finished(entity).any(|command| {
            let has_failed = matches!(command.result, Err(ErrorCode::Refused | ErrorCode::Timeout));
            let is_recent = command.sent.at <= at && earliest_read <= command.at + REPEATED_WITHIN;
            has_failed && is_recent && command.may_ask_for(value) && !is_replaced(command.at)
        });
        is_other_half_written && has_unsettled_write
    }

    /// A light's state and level share a register. On a faulty line, an OFF goes out even if the
    /// register could not be read first, and then carries the level that was last known.
    fn may_be_last_known_level(&self, entity: &str, at: Instant) -> bool {
        if entity != "brightness" || self.settled_from(at) == at {
            return false;
        }
        let is_commanded_off = self.finished("light").any(|command| command.explains("OFF", at));
        is_commanded_off
            || self.time_limit_may_end("light", at)
            || self.control_may_set("light", "OFF", at)
    }
}
