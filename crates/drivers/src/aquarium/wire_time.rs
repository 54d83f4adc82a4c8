//! Converts between the codec's times and those of `jiff`.

use bus2mqtt_codec_aquarium::{CalendarTime, TimeOfDay, Timer};
use jiff::civil::{DateTime, Time};

use super::window::Window;

impl From<Timer> for Window {
    fn from(Timer { enabled, start, end }: Timer) -> Self {
        let convert = |time: TimeOfDay| {
            Time::new(time.hour().cast_signed(), time.minute().cast_signed(), 0, 0)
                .unwrap_or_default()
        };
        Self { enabled, start: convert(start), end: convert(end) }
    }
}

impl From<Window> for Timer {
    fn from(Window { enabled, start, end }: Window) -> Self {
        let convert = |time: Time| {
            TimeOfDay::new(time.hour().cast_unsigned(), time.minute().cast_unsigned())
                .unwrap_or_default()
        };
        Self { enabled, start: convert(start), end: convert(end) }
    }
}

/// `None` if there is no such date or time.
pub(super) fn from_calendar(time: CalendarTime) -> Option<DateTime> {
    let [month, day, hour, minute, second] =
        [time.month, time.day, time.hour, time.minute, time.second].map(u8::cast_signed);
    DateTime::new(time.year.cast_signed(), month, day, hour, minute, second, 0).ok()
}

pub(super) fn to_calendar(time: DateTime) -> CalendarTime {
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()]
            .map(i8::cast_unsigned);
    let weekday = time.weekday().to_monday_one_offset().cast_unsigned();
    CalendarTime { year: time.year().cast_unsigned(), month, day, hour, minute, second, weekday }
}
