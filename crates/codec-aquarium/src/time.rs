//! Timers and the calendar.

use std::fmt;

use crate::fields::{exactly, flag, switch_number};
use crate::frame::FieldResult;

/// A time of day, to the minute. It displays as `08:00`; the default is midnight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeOfDay {
    hour: u8,
    minute: u8,
}

impl TimeOfDay {
    /// The time, if it is from 00:00 to 23:59.
    pub fn new(hour: u8, minute: u8) -> Option<Self> {
        (hour < 24 && minute < 60).then_some(Self { hour, minute })
    }

    /// The hour.
    pub const fn hour(self) -> u8 {
        self.hour
    }

    /// The minute.
    pub const fn minute(self) -> u8 {
        self.minute
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.hour, self.minute)
    }
}

/// A daily window in which a switch is on. It displays as `08:00-09:30` or `off`, the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timer {
    /// Whether the timer is enabled.
    pub enabled: bool,
    /// When the window opens.
    pub start: TimeOfDay,
    /// When it closes.
    pub end: TimeOfDay,
}

impl Timer {
    fn read(data: &[u8]) -> FieldResult<Self> {
        let [enabled, start_hour, start_minute, end_hour, end_minute] = exactly(data)?;
        let enabled = flag(&[enabled])?;
        match (TimeOfDay::new(start_hour, start_minute), TimeOfDay::new(end_hour, end_minute)) {
            (Some(start), Some(end)) => Ok(Self { enabled, start, end }),
            _ if enabled => Err("a timer's time is not 00:00 to 23:59"),
            // The times of a timer that was never set may be blank memory.
            _ => Ok(Self::default()),
        }
    }

    fn to_bytes(self) -> [u8; 5] {
        let Self { enabled, start, end } = self;
        [enabled.into(), start.hour, start.minute, end.hour, end.minute]
    }
}

impl fmt::Display for Timer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.enabled { write!(f, "{}-{}", self.start, self.end) } else { f.write_str("off") }
    }
}

/// Both timers of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SwitchTimers {
    /// The switch, from 1.
    pub switch: u8,
    /// Its timers.
    pub timers: [Timer; 2],
}

impl SwitchTimers {
    pub(crate) fn read(data: &[u8]) -> FieldResult<Self> {
        let data: [u8; 11] = exactly(data)?;
        let timers = [Timer::read(&data[1..6])?, Timer::read(&data[6..])?];
        Ok(Self { switch: switch_number(data[0])?, timers })
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let mut bytes = vec![self.switch];
        bytes.extend(self.timers.into_iter().flat_map(Timer::to_bytes));
        bytes
    }
}

/// A local date and time. It is not checked: a controller with no clock may send anything, and
/// still needs the answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CalendarTime {
    /// The year, in full.
    pub year: u16,
    /// From 1.
    pub month: u8,
    /// From 1.
    pub day: u8,
    /// Up to 23.
    pub hour: u8,
    /// Up to 59.
    pub minute: u8,
    /// Up to 59.
    pub second: u8,
    /// From 1 for Monday to 7 for Sunday.
    pub weekday: u8,
}

impl CalendarTime {
    pub(crate) fn read(data: &[u8]) -> FieldResult<Self> {
        let [high, low, month, day, hour, minute, second, weekday] = exactly(data)?;
        let year = u16::from_be_bytes([high, low]);
        Ok(Self { year, month, day, hour, minute, second, weekday })
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let [high, low] = self.year.to_be_bytes();
        vec![high, low, self.month, self.day, self.hour, self.minute, self.second, self.weekday]
    }
}
