//! Checks that no output changes without a reason.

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
                || self.was_pressed(entity, *at);
            if !is_explained {
                self.report(*at, entity, &format!("unasked change: to {value}"));
            }
        }
    }
}
