//! Durations as people write them.

use std::time::Duration;

/// With this limit, adding a duration to a clock cannot overflow.
const MAX_DURATION: Duration = Duration::from_secs(366 * 86_400);
const MAX_TEXT_LEN: usize = 40;

/// Why text is not a duration.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DurationError {
    /// A bare number.
    #[error("{0} has no unit; write \"{0}ms\", \"{0}s\" or \"{0}min\"")]
    NoUnit(String),
    /// A comma, which may separate decimals or thousands.
    #[error("{0:?} has a comma; write decimals with a point, as in \"1.5s\"")]
    DecimalComma(String),
    /// More than a year.
    #[error("{0:?} is longer than a year")]
    TooLong(String),
    /// Anything else.
    #[error("{0:?} is not a duration; write a number and ms, s, min, h or d, as in \"500ms\"")]
    Unreadable(String),
}

/// Reads `500ms`, `1 s`, `1.5 Hours` or `1h 30min`.
pub fn parse_duration(text: &str) -> Result<Duration, DurationError> {
    let text = text.trim();
    let unreadable = || DurationError::Unreadable(text.chars().take(MAX_TEXT_LEN).collect());
    if text.is_empty() || text.len() > MAX_TEXT_LEN {
        return Err(unreadable());
    }
    if text.contains(',') {
        return Err(DurationError::DecimalComma(text.to_owned()));
    }
    if text.chars().all(is_numeric) {
        return Err(DurationError::NoUnit(text.to_owned()));
    }
    let millis = sum_in_millis(text).ok_or_else(unreadable)?;
    let duration = Duration::from_micros((millis * 1e3).round() as u64);
    if duration > MAX_DURATION {
        return Err(DurationError::TooLong(text.to_owned()));
    }
    Ok(duration)
}

/// Adds up pairs of a number and its unit.
fn sum_in_millis(mut text: &str) -> Option<f64> {
    let mut millis = 0.0;
    while !text.is_empty() {
        let unit_start = text.find(|c| !is_numeric(c))?;
        let (number, rest) = text.split_at(unit_start);
        let unit_end = rest.find(is_numeric).unwrap_or(rest.len());
        let (unit, rest) = rest.split_at(unit_end);
        millis += number.parse::<f64>().ok()? * millis_per_unit(unit)?;
        text = rest;
    }
    Some(millis)
}

fn is_numeric(c: char) -> bool {
    c.is_ascii_digit() || c == '.'
}

fn millis_per_unit(unit: &str) -> Option<f64> {
    match unit.trim().to_lowercase().as_str() {
        "ms" | "msec" | "millisecond" | "milliseconds" => Some(1.0),
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1e3),
        "m" | "min" | "mins" | "minute" | "minutes" => Some(60e3),
        "h" | "hr" | "hrs" | "hour" | "hours" => Some(3_600e3),
        "d" | "day" | "days" => Some(86_400e3),
        _ => None,
    }
}

/// Writes a duration to the millisecond, in the largest unit that keeps it whole.
pub fn format_duration(duration: Duration) -> String {
    let millis = duration.as_millis();
    for (unit_millis, unit) in [(3_600_000, "h"), (60_000, "min"), (1_000, "s")] {
        if millis > 0 && millis.is_multiple_of(unit_millis) {
            return format!("{}{unit}", millis / unit_millis);
        }
    }
    format!("{millis}ms")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_spellings_are_read() {
        for (text, millis) in
            [("500ms", 500), ("1 s", 1_000), (" 1.5 Hours", 5_400_000), ("1h 30min", 5_400_000)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_names_its_cause() {
        assert_eq!(parse_duration("5"), Err(DurationError::NoUnit("5".into())));
        assert_eq!(parse_duration("1,5s"), Err(DurationError::DecimalComma("1,5s".into())));
        assert_eq!(parse_duration("400d"), Err(DurationError::TooLong("400d".into())));
        for text in ["", "-1s", "s", "1h30", "1..2s", "1 week"] {
            assert_eq!(parse_duration(text), Err(DurationError::Unreadable(text.into())));
        }
    }

    #[test]
    fn the_largest_whole_unit_is_written() {
        assert_eq!(format_duration(Duration::from_secs(1200)), "20min");
        assert_eq!(format_duration(Duration::from_millis(1500)), "1500ms");
    }
}
