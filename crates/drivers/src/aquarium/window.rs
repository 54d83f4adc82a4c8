//! A daily window in which an output is on: how users type it, and when it opens and closes.

use std::str::FromStr;

use bus2mqtt_model::daily::parse_start_and_end;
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
        let Some((start, end)) = parse_start_and_end(typed) else {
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
