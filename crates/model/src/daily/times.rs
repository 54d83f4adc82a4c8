//! Times of day as people type them.

use jiff::civil::Time;

/// Reads `08:00-09:30`, `8am to 9pm` and their kin. An end of `24:00` gives midnight.
pub fn parse_start_and_end(typed: &str) -> Option<(Time, Time)> {
    let text = typed.to_lowercase().replace("to", "-").replace(['–', '—', '−', '~'], "-");
    let (start, end) = text.split_once('-')?;
    Some((parse_start(start)?, parse_end(end)?))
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
