//! When a control's `during`, `days`, `every` and `for` let its output be on.

use std::time::Duration;

use bus2mqtt_model::daily::moment_of;
use jiff::civil::{Date, DateTime, Time, Weekday};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ToSpan};

const DAY: Duration = Duration::from_secs(86_400);
/// A schedule repeats every week, so it never changes if it does not within so many days.
const DAYS_AHEAD: i32 = 9;
/// Pulses up to this far apart go on evenly when the clocks change, so that a mister does not pause
/// for an hour. Those further apart keep their times of day.
const LONGEST_EVEN_PERIOD: Duration = Duration::from_secs(3600);

/// A control's conditions of time.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// Never empty.
    pub(crate) windows: Vec<DailyWindow>,
    /// The days on which the windows open. Never empty.
    pub(crate) days: Vec<Weekday>,
    pub(crate) pulses: Option<Pulses>,
}

/// A part of the day. If `end` is not after `start`, it is on the next day.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DailyWindow {
    pub(crate) start: Time,
    pub(crate) end: Time,
}

/// `every` and `for`. The first pulse starts with its window, and none outlasts it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pulses {
    pub(crate) period: Duration,
    /// Shorter than `period`.
    pub(crate) length: Duration,
}

/// What a schedule says at one moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Phase {
    pub(crate) is_on: bool,
    /// When that changes. `None` if it never does.
    pub(crate) until: Option<Timestamp>,
}

/// A span of local time or of real time, without its end.
#[derive(Clone, Copy)]
struct Interval<T> {
    start: T,
    end: T,
}

impl DailyWindow {
    pub(crate) const ALL_DAY: Self = Self { start: Time::midnight(), end: Time::midnight() };

    /// How long it is on a day of 24 hours.
    pub(crate) fn length(self) -> Duration {
        let between = self.start.duration_until(self.end).unsigned_abs();
        if self.start < self.end { between } else { DAY - between }
    }

    fn on(self, date: Date) -> Option<Interval<DateTime>> {
        let end_date = if self.start < self.end { date } else { date.tomorrow().ok()? };
        Some(Interval { start: date.to_datetime(self.start), end: end_date.to_datetime(self.end) })
    }
}

impl Schedule {
    pub(crate) fn phase_at(&self, now: Timestamp, zone: &TimeZone) -> Phase {
        let today = zone.to_datetime(now).date();
        let windows = self.windows_around(today);
        let runs = windows.into_iter().flat_map(|window| self.runs_in(window, now, zone));
        let mut runs = runs.filter(|run| run.start < run.end && now < run.end);

        let Some(first) = runs.next() else { return Phase { is_on: false, until: None } };
        if now < first.start {
            return Phase { is_on: false, until: Some(first.start) };
        }
        let mut end = first.end;
        for run in runs {
            if run.start > end {
                return Phase { is_on: true, until: Some(end) };
            }
            end = end.max(run.end);
        }
        Phase { is_on: true, until: None }
    }

    /// The windows from yesterday's on, in order. Those that overlap are joined.
    fn windows_around(&self, today: Date) -> Vec<Interval<DateTime>> {
        let mut windows = Vec::new();
        for offset in -1..=DAYS_AHEAD {
            let Ok(date) = today.checked_add(offset.days()) else { continue };
            if self.days.contains(&date.weekday()) {
                windows.extend(self.windows.iter().filter_map(|window| window.on(date)));
            }
        }
        windows.sort_by_key(|window| window.start);

        let mut joined: Vec<Interval<DateTime>> = Vec::new();
        for window in windows {
            match joined.last_mut() {
                Some(last) if window.start < last.end => last.end = last.end.max(window.end),
                _ => joined.push(window),
            }
        }
        joined
    }

    /// The times within a window at which the output is on, in order. Those that have ended before
    /// `now` may be left out.
    fn runs_in<'a>(
        &self,
        window: Interval<DateTime>,
        now: Timestamp,
        zone: &'a TimeZone,
    ) -> Box<dyn Iterator<Item = Interval<Timestamp>> + 'a> {
        let (Some(start), Some(end)) = (moment_of(window.start, zone), moment_of(window.end, zone))
        else {
            return Box::new(std::iter::empty());
        };
        let Some(Pulses { period, length }) = self.pulses else {
            return Box::new(std::iter::once(Interval { start, end }));
        };
        let starts: Box<dyn Iterator<Item = Timestamp>> = if period <= LONGEST_EVEN_PERIOD {
            let first = latest_pulse_start(start, period, now);
            Box::new(std::iter::successors(Some(first), move |last| last.checked_add(period).ok()))
        } else {
            let next = move |last: &DateTime| last.checked_add(period).ok();
            let times = std::iter::successors(Some(window.start), next);
            Box::new(times.map_while(|time| moment_of(time, zone)))
        };
        let pulse = move |start: Timestamp| Interval { start, end: end.min(start + length) };
        Box::new(starts.take_while(move |start| *start < end).map(pulse))
    }
}

/// The start of the last pulse that is not after `now`, or else of the first.
fn latest_pulse_start(first: Timestamp, period: Duration, now: Timestamp) -> Timestamp {
    let elapsed = now.duration_since(first).as_nanos().max(0);
    let whole_periods = elapsed - elapsed % period.as_nanos().cast_signed();
    first + SignedDuration::from_nanos_i128(whole_periods)
}
