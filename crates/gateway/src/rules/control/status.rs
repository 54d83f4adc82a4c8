//! Why an output is as it is, in the words of the entity `status`.

use bus2mqtt_model::Value;

use super::definition::{Control, Sensor, Threshold};

/// A threshold that was set in °F has many more decimals than this in °C.
const SHOWN_DECIMALS: u8 = 3;

/// Why a control wants its output on or off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reason {
    Schedule,
    ClockNotSet,
    Sensor,
    NoReading,
    /// `min_on` or `min_off` has yet to pass.
    MinimumTime,
}

impl Reason {
    /// What follows "on: " or "off: ". `threshold` is the one that a person has set, if any.
    pub(crate) fn explain(self, is_on: bool, control: &Control, threshold: Option<f64>) -> String {
        let words = match (self, &control.sensor) {
            (Self::Sensor, Some(sensor)) => return explain_sensor(is_on, sensor, threshold),
            (Self::NoReading, Some(sensor)) => return format!("{} has no reading", sensor.source),
            (Self::ClockNotSet, _) => "the clock is not set",
            (Self::MinimumTime, _) if is_on => "until min_on has passed",
            (Self::MinimumTime, _) => "until min_off has passed",
            _ if control.has_pulses() && is_on => "a pulse is running",
            _ if control.has_pulses() => "until the next pulse",
            _ if is_on => "within its schedule",
            _ => "outside its schedule",
        };
        words.to_owned()
    }
}

/// It names no reading, so that it changes only when the output does.
fn explain_sensor(is_on: bool, sensor: &Sensor, threshold: Option<f64>) -> String {
    let limit = sensor.limit(threshold);
    let (change, at) = match (sensor.threshold, is_on) {
        (Threshold::OnAbove(_), true) => ("falls to", limit - sensor.hysteresis),
        (Threshold::OnAbove(_), false) => ("is above", limit),
        (Threshold::OnBelow(_), true) => ("rises to", limit + sensor.hysteresis),
        (Threshold::OnBelow(_), false) => ("is below", limit),
    };
    format!("until {} {change} {}", sensor.source, Value::rounded(at, SHOWN_DECIMALS))
}
