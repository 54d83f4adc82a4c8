//! A daily window in which an output is on: how users type it, and when it opens and closes.

use std::str::FromStr;

use jiff::civil::{DateTime, Time};
use serde::{Deserialize, Serialize};

/// A daily window, which may cross midnight. A disabled one keeps its times. This is a stored
/// format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Window {
    pub(super) enabled: bool,
    pub(super) start: Time,
    pub(super) end: Time,
}

/// A moment, in local time, at which windows switch their output. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Edge {
    pub(super) at: DateTime,
    pub(super) on: bool,
}

impl Window {
    /// The window, or `None` if it never opens.
    pub(super) fn active(self) -> Option<Self> {
        (self.enabled && self.start != self.end).then_some(self)
    }

    fn contains(self, time: Time) -> bool {
        if self.start < self.end {
            self.start <= time && time < self.end
        } else {
            self.start <= time || time < self.end
        }
    }
}

/// The last edge of these windows up to `now`. A window that closes inside another makes no edge.
pub(super) fn latest_edge(windows: &[Window], now: DateTime) -> Option<Edge> {
    let active: Vec<Window> = windows.iter().filter_map(|window| window.active()).collect();
    let mut edges = Vec::new();
    for window in &active {
        edges.extend(last_occurrence(window.start, now).map(|at| Edge { at, on: true }));
        if !active.iter().any(|other| other.contains(window.end)) {
            edges.extend(last_occurrence(window.end, now).map(|at| Edge { at, on: false }));
        }
    }
    edges.into_iter().max_by_key(|edge| edge.at)
}

/// When it was last this time of day: today or yesterday.
fn last_occurrence(time: Time, now: DateTime) -> Option<DateTime> {
    let date = if time <= now.time() { now.date() } else { now.date().yesterday().ok()? };
    Some(date.to_datetime(time))
}

impl FromStr for Window {
    type Err = String;

    fn from_str(typed: &str) -> Result<Self, String> {
        let text = typed.trim().to_lowercase();
        if ["off", "none", "disabled"].contains(&text.as_str()) {
            return Ok(Self::default());
        }
        let text = text.replace("to", "-").replace(['–', '—', '−', '~'], "-");
        let (start, end) = text.split_once('-').unwrap_or_default();
        let (Some(start), Some(end)) = (parse_start(start), parse_end(end)) else {
            return Err(format!(
                "{typed:?} is not a timer; write two times of day, such as 08:00-09:30, or off"
            ));
        };
        if start == end {
            return Err(format!(
                "{typed:?} starts and ends at the same time; to turn the timer off, write off"
            ));
        }
        Ok(Self { enabled: true, start, end })
    }
}

fn parse_start(text: &str) -> Option<Time> {
    let (hour, minute) = parse_hour_and_minute(text)?;
    Time::new(hour, minute, 0, 0).ok()
}

/// Unlike a start, an end may be `24:00`.
fn parse_end(text: &str) -> Option<Time> {
    match parse_hour_and_minute(text)? {
        (24, 0) => Some(Time::midnight()),
        _ => parse_start(text),
    }
}

/// Reads `8:00`, `08.00`, `8h00`, `0800`, `08:00:00`, `8:00 pm` or `8pm` as a 24-hour time.
fn parse_hour_and_minute(text: &str) -> Option<(i8, i8)> {
    let text = text.trim();
    let without_suffix = text.strip_suffix("am").or(text.strip_suffix("pm"));
    let is_12_hour = without_suffix.is_some();
    let numbers = without_suffix.unwrap_or(text).trim_end();
    let parts: Vec<&str> = numbers.split([':', '：', '.', 'h']).collect();
    let (hour, minute) = match parts[..] {
        [hour, minute] | [hour, minute, "00"] => (hour, minute),
        [digits] if digits.len() == 4 => digits.split_at_checked(2)?,
        [hour] if is_12_hour => (hour, "00"),
        _ => return None,
    };
    let all_digits = hour.chars().chain(minute.chars()).all(|c| c.is_ascii_digit());
    if !all_digits || hour.len() > 2 || minute.len() != 2 {
        return None;
    }
    let hour = match hour.parse().ok()? {
        hour if !is_12_hour => hour,
        hour @ 1..=12 if text.ends_with("pm") => hour % 12 + 12,
        hour @ 1..=12 => hour % 12,
        _ => return None,
    };
    Some((hour, minute.parse().ok()?))
}
