//! The keys `during`, `days`, `every` and `for` of a control.

use std::time::Duration;

use bus2mqtt_model::daily::parse_start_and_end;
use bus2mqtt_model::format_duration;
use bus2mqtt_settings::{ConfigError, ConfigTable};
use jiff::civil::Weekday;

use crate::rules::{DailyWindow, Pulses, Schedule};

const MAX_WINDOWS: usize = 48;
/// A shorter pulse could be over before its ON is on the wire.
const SHORTEST_PULSE: Duration = Duration::from_millis(100);
const DAY: Duration = Duration::from_secs(86_400);
const DAY_NAMES: [(&str, Weekday); 7] = [
    ("monday", Weekday::Monday),
    ("tuesday", Weekday::Tuesday),
    ("wednesday", Weekday::Wednesday),
    ("thursday", Weekday::Thursday),
    ("friday", Weekday::Friday),
    ("saturday", Weekday::Saturday),
    ("sunday", Weekday::Sunday),
];

/// The keys, as they were typed.
pub(super) struct ScheduleKeys {
    pub(super) during: Option<Vec<String>>,
    pub(super) days: Option<Vec<String>>,
    pub(super) every: Option<Duration>,
    /// The key `for`.
    pub(super) length: Option<Duration>,
}

/// `None` if the control has none of these keys.
pub(super) fn read(
    keys: ScheduleKeys,
    table: &ConfigTable,
) -> Result<Option<Schedule>, ConfigError> {
    let pulses = read_pulses(keys.every, keys.length, table)?;
    if keys.during.is_none() && keys.days.is_none() && pulses.is_none() {
        return Ok(None);
    }
    let windows = match keys.during {
        Some(typed) => read_windows(&typed).map_err(|cause| table.error("during", cause))?,
        None => vec![DailyWindow::ALL_DAY],
    };
    let days = match keys.days {
        Some(typed) => read_days(&typed).map_err(|cause| table.error("days", cause))?,
        None => DAY_NAMES.map(|(_, day)| day).to_vec(),
    };
    Ok(Some(Schedule { windows, days, pulses }))
}

fn read_pulses(
    every: Option<Duration>,
    length: Option<Duration>,
    table: &ConfigTable,
) -> Result<Option<Pulses>, ConfigError> {
    let (period, length) = match (every, length) {
        (None, None) => return Ok(None),
        (Some(period), Some(length)) => (period, length),
        (Some(_), None) => {
            return Err(table.error("every", "add how long each pulse lasts, as in for = \"5min\""));
        }
        (None, Some(_)) => {
            return Err(table.error("for", "add how often a pulse starts, as in every = \"3h\""));
        }
    };
    if period > DAY {
        let cause = "pulses are counted anew each day, so it is \"24h\" at most; to skip days, \
                     add days = [\"mon\", \"thu\"]";
        return Err(table.error("every", cause));
    }
    if length >= period {
        let cause = format!(
            "a pulse of {} every {} would never end; make `for` shorter than `every`",
            format_duration(length),
            format_duration(period)
        );
        return Err(table.error("for", cause));
    }
    if length < SHORTEST_PULSE {
        let shortest = format_duration(SHORTEST_PULSE);
        return Err(table.error("for", format!("the shortest pulse is \"{shortest}\"")));
    }
    Ok(Some(Pulses { period, length }))
}

fn read_windows(typed: &[String]) -> Result<Vec<DailyWindow>, String> {
    let windows: Vec<&str> = typed.iter().flat_map(|text| text.split(',')).collect();
    if !(1..=MAX_WINDOWS).contains(&windows.len()) {
        return Err(format!("give 1 to {MAX_WINDOWS} times, as in \"06:00-22:00\""));
    }
    windows.into_iter().map(read_window).collect()
}

fn read_window(typed: &str) -> Result<DailyWindow, String> {
    let Some((start, end)) = parse_start_and_end(typed) else {
        return Err(format!("{typed:?} is not two times of day; write them as \"06:00-22:00\""));
    };
    let is_all_day = end == DailyWindow::ALL_DAY.end && typed.contains("24");
    if start == end && !is_all_day {
        return Err(format!(
            "{typed:?} starts and ends at the same time; for the whole day, write \"00:00-24:00\""
        ));
    }
    Ok(DailyWindow { start, end })
}

/// Reads days such as `mon` and `Friday`, and ranges such as `mon-fri`.
fn read_days(typed: &[String]) -> Result<Vec<Weekday>, String> {
    let mut days = Vec::new();
    for item in typed.iter().flat_map(|text| text.split(',')) {
        let (first, last) = item.split_once(['-', '–']).unwrap_or((item, item));
        let mut day = read_day(first)?;
        let last = read_day(last)?;
        while day != last {
            days.push(day);
            day = day.next();
        }
        days.push(last);
    }
    if days.is_empty() {
        return Err("it has no day; name some, as in [\"mon\", \"fri\"], or remove it".to_owned());
    }
    Ok(days)
}

fn read_day(typed: &str) -> Result<Weekday, String> {
    const SHORTEST_NAME: usize = 3;
    let text = typed.trim().to_lowercase();
    let is_its_name = |name: &str| text.len() >= SHORTEST_NAME && name.starts_with(&text);
    match DAY_NAMES.iter().find(|(name, _)| is_its_name(name)) {
        Some((_, day)) => Ok(*day),
        None => Err(format!("{typed:?} is no day; write mon, tue, wed, thu, fri, sat or sun")),
    }
}
