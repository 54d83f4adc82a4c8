//! Checks that no output changes without a reason.

use tokio::time::Instant;

use super::checks::DeviceChecks;

impl DeviceChecks<'_> {
    /// An output changes only for a command that is under way, a time limit, an interlock or a
    /// second master.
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
                || self.may_be_last_known_level(entity, *at)
                || self.was_pressed(entity, *at);
            if !is_explained {
                self.report(*at, entity, &format!("unasked change: to {value}"));
            }
        }
    }

    /// A light's state and level share a register. On a faulty line, an OFF goes out even if the
    /// register could not be read first, and then carries the level that was last known.
    fn may_be_last_known_level(&self, entity: &str, at: Instant) -> bool {
        if entity != "brightness" || self.settled_from(at) == at {
            return false;
        }
        let is_commanded_off = self.finished("light").any(|command| command.explains("OFF", at));
        is_commanded_off || self.time_limit_may_end("light", at)
    }
}
