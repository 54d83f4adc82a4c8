//! The site's controls, and how a configuration file writes them.

use std::fmt::Write;
use std::time::Duration;

use super::site::EntityId;

pub(super) const ENABLED: &str = "enabled";
pub(super) const THRESHOLD: &str = "threshold";

/// The sensor of every control that has one. It stays between 60 and 140.
pub(super) const SENSOR: EntityId = ("cistern", "level");
pub(super) const HYSTERESIS: f64 = 10.0;
/// What people set. The first is below every reading, and the second is above every reading.
pub(super) const THRESHOLDS: [&str; 4] = ["40", "160", "95", "105"];

/// A `[control.<name>]` table.
#[derive(Clone, Copy)]
pub(super) struct Control {
    pub(super) name: &'static str,
    pub(super) output: EntityId,
    pub(super) sensor: Option<Sensor>,
    pub(super) windows: Option<Windows>,
    pub(super) pulses: Option<Pulses>,
    pub(super) min_on: Duration,
    pub(super) min_off: Duration,
}

#[derive(Clone, Copy)]
pub(super) struct Sensor {
    pub(super) is_on_above: bool,
    pub(super) threshold: f64,
    pub(super) is_on_without_reading: bool,
}

/// `during`, for the hours around noon: open for the first so many minutes of every so many.
#[derive(Clone, Copy)]
pub(super) struct Windows {
    pub(super) open_minutes: i64,
    pub(super) every_minutes: i64,
}

/// `every` and `for`, in seconds. The period divides a minute, so a pulse starts with each window.
#[derive(Clone, Copy)]
pub(super) struct Pulses {
    pub(super) period: i64,
    pub(super) length: i64,
}

const fn control(name: &'static str, output: EntityId) -> Control {
    let (min_on, min_off) = (Duration::ZERO, Duration::ZERO);
    Control { name, output, sensor: None, windows: None, pulses: None, min_on, min_off }
}

const fn on_above(threshold: f64, is_on_without_reading: bool) -> Option<Sensor> {
    Some(Sensor { is_on_above: true, threshold, is_on_without_reading })
}

const fn on_below(threshold: f64, is_on_without_reading: bool) -> Option<Sensor> {
    Some(Sensor { is_on_above: false, threshold, is_on_without_reading })
}

const fn windows(open_minutes: i64, every_minutes: i64) -> Option<Windows> {
    Some(Windows { open_minutes, every_minutes })
}

const fn pulses(period: i64, length: i64) -> Option<Pulses> {
    Some(Pulses { period, length })
}

pub(super) const CONTROLS: [Control; 7] = [
    Control {
        sensor: on_above(105.0, true),
        min_on: Duration::from_secs(8),
        min_off: Duration::from_secs(6),
        ..control("vent", ("doors", "relay_2"))
    },
    Control { windows: windows(1, 2), ..control("lights", ("lamp", "light")) },
    // Its output cannot be read.
    Control { pulses: pulses(30, 8), ..control("feeder", ("tank", "switch_1")) },
    // Its output has `max_on`.
    Control { sensor: on_above(85.0, true), ..control("irrigation", ("south", "pump")) },
    // An interlock can hold its output.
    Control {
        windows: windows(2, 3),
        pulses: pulses(60, 25),
        ..control("flush", ("pumps", "relay_2"))
    },
    Control {
        sensor: on_below(115.0, false),
        windows: windows(3, 4),
        pulses: pulses(30, 12),
        min_on: Duration::from_secs(4),
        min_off: Duration::from_secs(3),
        ..control("airing", ("thermostat", "damper"))
    },
    Control {
        sensor: on_below(95.0, false),
        windows: windows(2, 3),
        ..control("warming", ("boiler", "hot_water"))
    },
];

impl Control {
    /// The control after an edit of its conditions. Each number that it has is another.
    pub(super) fn changed(mut self) -> Self {
        if let Some(sensor) = &mut self.sensor {
            sensor.threshold += 12.0;
        }
        if let Some(windows) = &mut self.windows {
            windows.every_minutes += 1;
        }
        if let Some(pulses) = &mut self.pulses {
            pulses.length -= 3;
        }
        self
    }

    /// The keys of its table, other than `output` and `sensor`.
    pub(super) fn conditions_to_toml(&self) -> String {
        let mut text = String::new();
        if let Some(Sensor { is_on_above, threshold, is_on_without_reading }) = self.sensor {
            let key = if is_on_above { "on_above" } else { "on_below" };
            let state = if is_on_without_reading { "ON" } else { "OFF" };
            writeln!(text, "{key} = {threshold}\nhysteresis = {HYSTERESIS}").unwrap();
            writeln!(text, "without_reading = '{state}'").unwrap();
        }
        if let Some(windows) = self.windows {
            writeln!(text, "during = {:?}", windows.times_of_day()).unwrap();
        }
        if let Some(Pulses { period, length }) = self.pulses {
            writeln!(text, "every = '{period}s'\nfor = '{length}s'").unwrap();
        }
        for (key, time) in [("min_on", self.min_on), ("min_off", self.min_off)] {
            if !time.is_zero() {
                writeln!(text, "{key} = '{}s'", time.as_secs()).unwrap();
            }
        }
        text
    }
}

impl Windows {
    /// Those from 11:50 to 12:15, which is more than a round's clock ever shows.
    fn times_of_day(self) -> Vec<String> {
        let time = |minute: i64| format!("{}:{:02}", 11 + (60 + minute) / 60, (60 + minute) % 60);
        let starts = (-10..15).filter(|minute| minute % self.every_minutes == 0);
        starts.map(|start| format!("{}-{}", time(start), time(start + self.open_minutes))).collect()
    }
}
