//! Local time for daily timers. While the system's clock is not set, it is the controller's.

use std::time::Duration;

use bus2mqtt_model::daily;
use jiff::ZonedDateTime;
use jiff::civil::DateTime;
use tokio::time::Instant;

use crate::WallClock;

/// The system's local time, or a fallback time while the system's year is implausible.
pub(super) struct LocalClock {
    system: WallClock,
    /// A time from another source, and when we got it.
    fallback: Option<(DateTime, Instant)>,
}

impl LocalClock {
    pub(super) fn new(system: WallClock) -> Self {
        Self { system, fallback: None }
    }

    pub(super) fn set_fallback(&mut self, time: DateTime) {
        self.fallback = Some((time, Instant::now()));
    }

    /// The local time. `None` if the system clock is not set and there is no fallback.
    pub(super) fn now(&self) -> Option<DateTime> {
        self.system_time().map(|now| now.datetime()).or_else(|| self.fallback_time())
    }

    /// Like [`Self::now`], as [`daily::schedule_time`].
    pub(super) fn now_for_timers(&self) -> Option<DateTime> {
        let Some(now) = self.system_time() else { return self.fallback_time() };
        Some(daily::schedule_time(&now))
    }

    fn system_time(&self) -> Option<ZonedDateTime> {
        let now = (self.system)();
        daily::is_plausible(&now).then_some(now)
    }

    fn fallback_time(&self) -> Option<DateTime> {
        let (time, received_at) = self.fallback?;
        time.checked_add(received_at.elapsed()).ok()
    }
}

/// How long it is from `time` to the next whole minute.
pub(super) fn until_next_minute(time: DateTime) -> Duration {
    let seconds = time.second().unsigned_abs();
    let into_minute = Duration::new(seconds.into(), time.subsec_nanosecond().unsigned_abs());
    Duration::from_secs(60).saturating_sub(into_minute)
}
