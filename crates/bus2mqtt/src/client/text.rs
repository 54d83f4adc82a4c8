//! Formats text for a terminal.

use std::io::{self, Write};
use std::time::Duration;

use bus2mqtt_model::format_duration;

/// A longer cell is printed whole, but the other rows are not padded to match it.
const MAX_COLUMN_WIDTH: usize = 200;

/// Replaces control characters, so that text from a device cannot start a new line or send escape
/// sequences to the terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Rounds a duration down to whole days, hours or minutes, once it is at least two of them.
pub(super) fn rough_duration(seconds: f64) -> String {
    const MINUTE: u64 = 60;
    const HOUR: u64 = 60 * MINUTE;
    const DAY: u64 = 24 * HOUR;
    let seconds = seconds as u64;
    if seconds == 0 {
        return "<1s".to_owned();
    }
    let unit = [DAY, HOUR, MINUTE].into_iter().find(|unit| seconds >= 2 * unit).unwrap_or(1);
    format_duration(Duration::from_secs(seconds - seconds % unit))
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
