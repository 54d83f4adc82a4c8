//! Formats text for a terminal.

use std::io::{self, Write};
use std::time::Duration;

use bus2mqtt_model::format_duration;
use jiff::Timestamp;
use jiff::tz::TimeZone;

/// A longer cell is printed whole, but the other rows are not padded to match it.
const MAX_COLUMN_WIDTH: usize = 200;

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// Replaces control characters, so that text from a device cannot start a new line or send escape
/// sequences to the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Rounds a duration down to whole days, hours or minutes, once it is at least two of them.
pub(super) fn rough_duration(seconds: f64) -> String {
    let seconds = seconds as u64;
    if seconds == 0 {
        return "<1s".to_owned();
    }
    let unit = [DAY, HOUR, MINUTE].into_iter().find(|unit| seconds >= 2 * unit).unwrap_or(1);
    format_duration(Duration::from_secs(seconds - seconds % unit))
}

/// A time that is yet to pass, in at most two units: "45s", "9min 58s" or "2h 5min".
pub(super) fn time_left(seconds: f64) -> String {
    let seconds = seconds.ceil() as u64;
    let parts = [
        (seconds / DAY, "d"),
        (seconds % DAY / HOUR, "h"),
        (seconds % HOUR / MINUTE, "min"),
        (seconds % MINUTE, "s"),
    ];
    let largest = parts.iter().position(|(count, _)| *count > 0).unwrap_or(parts.len() - 1);
    let (count, unit) = parts[largest];
    match parts.get(largest + 1) {
        Some((rest, next_unit)) if *rest > 0 => format!("{count}{unit} {rest}{next_unit}"),
        _ => format!("{count}{unit}"),
    }
}

/// A time in this computer's time zone, with its date unless that is today.
pub(super) fn local_time(time: Timestamp) -> String {
    let zone = TimeZone::system();
    let today = zone.to_datetime(Timestamp::now()).date();
    let local = zone.to_datetime(time);
    let format = if local.date() == today { "%H:%M:%S" } else { "%Y-%m-%d %H:%M:%S" };
    local.strftime(format).to_string()
}

/// Writes rows with their columns aligned.
pub(crate) fn table<const N: usize>(out: &mut impl Write, rows: &[[String; N]]) -> io::Result<()> {
    let mut widths = [0; N];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().clamp(*width, MAX_COLUMN_WIDTH);
        }
    }
    for row in rows {
        let mut line = String::new();
        for (cell, width) in row.iter().zip(widths) {
            line += &format!("{:width$}  ", printable(cell));
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_has_at_most_two_units() {
        for (seconds, text) in [
            (0.2, "1s"),
            (59.5, "1min"),
            (598.0, "9min 58s"),
            (3601.0, "1h"),
            (7530.0, "2h 5min"),
            (90_000.0, "1d 1h"),
        ] {
            assert_eq!(time_left(seconds), text);
        }
    }
}
