//! Local time for daily timers. It copes with daylight saving, and with a system clock that is
//! not set.

use std::ops::Range;
use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::AmbiguousOffset;
use jiff::{SignedDuration, ZonedDateTime};
use tokio::time::Instant;

use crate::WallClock;

/// A computer that has no clock battery and no network starts in 1970 or 2000.
const PLAUSIBLE_YEARS: Range<i16> = 2020..2100;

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

    /// Like [`Self::now`], but it stands still in the hour that repeats when daylight saving ends,
    /// so that no window opens twice.
    pub(super) fn now_for_timers(&self) -> Option<DateTime> {
        let Some(now) = self.system_time() else { return self.fallback_time() };
        Some(last_second_before_repeat(&now).unwrap_or(now.datetime()))
    }

    fn system_time(&self) -> Option<ZonedDateTime> {
        let now = (self.system)();
        PLAUSIBLE_YEARS.contains(&now.year()).then_some(now)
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

/// If `now` is in the repeat of an hour: the last second before the clocks went back.
fn last_second_before_repeat(now: &ZonedDateTime) -> Option<DateTime> {
    const SECOND: SignedDuration = SignedDuration::from_secs(1);
    let zone = now.time_zone();
    match zone.to_ambiguous_timestamp(now.datetime()).offset() {
        AmbiguousOffset::Fold { before, after } if now.offset() == after => {
            // The added second includes a change that happens at this very moment.
            let change = zone.preceding(now.timestamp().checked_add(SECOND).ok()?).next()?;
            before.to_datetime(change.timestamp()).checked_sub(SECOND).ok()
        }
        _ => None,
    }
}
