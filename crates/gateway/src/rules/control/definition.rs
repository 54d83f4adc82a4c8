//! A control as it is configured.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Appearance, Name};
use serde::{Deserialize, Serialize};

use super::schedule::Schedule;
use crate::locations::Target;
use crate::rules::types::interlock::Condition;

/// One `[control.<name>]` table. It has a sensor, a schedule or both.
#[derive(Clone, Debug)]
pub(crate) struct Control {
    pub(crate) name: Name,
    /// Its keys `name` and `area`.
    pub(crate) appearance: Arc<Appearance>,
    pub(crate) output: Target,
    pub(crate) sensor: Option<Sensor>,
    pub(crate) schedule: Option<Schedule>,
    /// How long the output stays on before the sensor may switch it off.
    pub(crate) min_on: Duration,
    /// How long the output stays off before the control switches it on again.
    pub(crate) min_off: Duration,
}

/// A control's condition on a measured number.
#[derive(Clone, Debug)]
pub(crate) struct Sensor {
    pub(crate) source: Target,
    /// As in the file. A person may have set another number since.
    pub(crate) threshold: Threshold,
    pub(crate) hysteresis: f64,
    /// Whether the condition holds while the sensor is offline or has no reading.
    pub(crate) holds_without_reading: bool,
}

/// The key `on_above` or `on_below`. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Threshold {
    OnAbove(f64),
    OnBelow(f64),
}

impl Control {
    pub(crate) fn has_pulses(&self) -> bool {
        self.schedule.as_ref().is_some_and(|schedule| schedule.pulses.is_some())
    }
}

impl Sensor {
    /// The threshold in force: the one that a person has set, or else the file's.
    pub(crate) fn limit(&self, set_by_person: Option<f64>) -> f64 {
        let (Threshold::OnAbove(in_file) | Threshold::OnBelow(in_file)) = self.threshold;
        set_by_person.unwrap_or(in_file)
    }

    /// It is the same as an interlock's: "tripped" means that it holds.
    pub(crate) fn condition(&self, set_by_person: Option<f64>) -> Condition {
        let limit = self.limit(set_by_person);
        let hysteresis = self.hysteresis;
        match self.threshold {
            Threshold::OnAbove(_) => Condition::Above { limit, hysteresis },
            Threshold::OnBelow(_) => Condition::Below { limit, hysteresis },
        }
    }
}
