//! Local time for schedules, through daylight saving and with a clock that is not set.
//!
//! A time of day comes once on each day. One that the clocks skip in spring comes when they jump,
//! and one that they repeat in autumn counts only the first time.

use std::ops::Range;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};

/// A computer that has no clock battery and no network starts in 1970 or 2000.
const PLAUSIBLE_YEARS: Range<i16> = 2020..2100;

/// Whether the clock that gave this time seems to be set.
pub fn is_plausible(now: &ZonedDateTime) -> bool {
    PLAUSIBLE_YEARS.contains(&now.year())
}

/// The local time, except that it stands still in the hour that repeats.
pub fn schedule_time(now: &ZonedDateTime) -> DateTime {
    last_second_before_repeat(now).unwrap_or(now.datetime())
}

/// The moment at which [`schedule_time`] reaches `time`. `None` at the ends of the calendar.
pub fn moment_of(time: DateTime, zone: &TimeZone) -> Option<Timestamp> {
    match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => offset.to_timestamp(time).ok(),
        AmbiguousOffset::Fold { before, .. } => before.to_timestamp(time).ok(),
        AmbiguousOffset::Gap { after, .. } => {
            let before_jump = after.to_timestamp(time).ok()?;
            let jump = zone.following(before_jump).next()?;
            Some(jump.timestamp())
        }
    }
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

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn each_time_of_day_comes_once_on_the_days_when_the_clocks_change() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let cases = [
            (date(2026, 3, 29).at(1, 59, 0, 0), "2026-03-29T00:59Z"),
            (date(2026, 3, 29).at(2, 0, 0, 0), "2026-03-29T01:00Z"),
            (date(2026, 3, 29).at(2, 30, 0, 0), "2026-03-29T01:00Z"),
            (date(2026, 3, 29).at(3, 30, 0, 0), "2026-03-29T01:30Z"),
            (date(2026, 10, 25).at(2, 30, 0, 0), "2026-10-25T00:30Z"),
            (date(2026, 10, 25).at(3, 0, 0, 0), "2026-10-25T02:00Z"),
        ];
        for (time, expected) in cases {
            let moment = moment_of(time, &zone).unwrap();
            assert_eq!(moment, expected.parse().unwrap(), "{time}");
            let at = |moment: Timestamp| schedule_time(&moment.to_zoned_datetime(zone.clone()));
            assert!(at(moment) >= time, "{time}");
            assert!(at(moment - SignedDuration::from_secs(1)) < time, "{time}");
        }
    }
}
