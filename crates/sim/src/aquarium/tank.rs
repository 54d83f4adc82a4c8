//! What the controller measures and drives.

use std::collections::{BTreeMap, BTreeSet};

use bus2mqtt_codec_aquarium::{Feature, Record, ToController, ToGateway};
use fastrand::Rng;

use crate::Fact;
use crate::device::on_off;

/// Unheated water cools to this, in tenths of a degree.
const ROOM_TEMPERATURE: i16 = 210;

/// What a controller measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Readings {
    /// In tenths of a degree.
    pub water_temperature: i16,
    /// In tenths.
    pub ph: u16,
    /// In percent.
    pub humidity: u8,
    /// Whether the heater is on.
    pub heater: bool,
}

impl Default for Readings {
    fn default() -> Self {
        Self { water_temperature: 252, ph: 72, humidity: 58, heater: false }
    }
}

impl Readings {
    pub(super) fn records(self) -> Vec<Record> {
        let values = [
            (Feature::WaterTemperature, self.water_temperature.cast_unsigned()),
            (Feature::Ph, self.ph),
            (Feature::Humidity, self.humidity.into()),
            (Feature::Heater, self.heater.into()),
        ];
        values.map(|(feature, value)| Record { feature, index: 1, value }).to_vec()
    }

    /// Moves the readings a little. The heater is a thermostat with 0.2 °C of hysteresis each way.
    pub(super) fn drift(&mut self, target: u16, random: &mut Rng) {
        let threshold = i32::from(target) + if self.heater { 2 } else { -2 };
        self.heater = i32::from(self.water_temperature) < threshold;
        let step = if self.heater {
            1
        } else if self.water_temperature > ROOM_TEMPERATURE {
            -1
        } else {
            0
        };
        if random.u8(..3) == 0 {
            self.water_temperature = self.water_temperature.saturating_add(step);
        }
        if random.u8(..4) == 0 {
            self.ph = self.ph.saturating_add_signed(random.i16(-1..=1)).clamp(68, 76);
        }
        self.humidity = self.humidity.saturating_add_signed(random.i8(-1..=1)).clamp(50, 70);
    }

    pub(super) fn facts(self) -> [Fact; 4] {
        [
            Fact::reading("water_temperature", f64::from(self.water_temperature) / 10.0),
            Fact::reading("ph", f64::from(self.ph) / 10.0),
            Fact::reading("humidity", self.humidity),
            Fact::reading("heater", on_off(self.heater)),
        ]
    }
}

/// Something whose value the gateway stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Output {
    Switch(u8),
    Other(Feature),
}

impl Output {
    /// The output and value in a message about a change on the panel.
    pub(super) fn pressed(message: &ToGateway) -> Option<(Self, u16)> {
        Some(match *message {
            ToGateway::SwitchChanged(change) | ToGateway::TimerSwitchChanged(change) => {
                (Self::Switch(change.switch), change.on.into())
            }
            ToGateway::CabinetLightChanged(on) => (Self::Other(Feature::CabinetLight), on.into()),
            ToGateway::TargetChanged(tenths) => (Self::Other(Feature::TargetTemperature), tenths),
            _ => return None,
        })
    }

    /// The output and value in a command from the gateway.
    pub(super) fn commanded(message: &ToController) -> Option<(Self, u16)> {
        Some(match *message {
            ToController::SetSwitch(change) | ToController::SetTimerSwitch(change) => {
                (Self::Switch(change.switch), change.on.into())
            }
            ToController::SetCabinetLight(on) => (Self::Other(Feature::CabinetLight), on.into()),
            ToController::SetBacklight(level) => (Self::Other(Feature::Backlight), level.into()),
            ToController::SetTarget(tenths) => (Self::Other(Feature::TargetTemperature), tenths),
            _ => return None,
        })
    }
}

/// The outputs and settings, which are 0 after power-up.
#[derive(Debug)]
pub(super) struct Tank {
    timer_switches: u8,
    plain_switches: u8,
    values: BTreeMap<Output, u16>,
    /// The outputs that were ever commanded or pressed.
    touched: BTreeSet<Output>,
}

impl Tank {
    pub(super) fn new(timer_switches: u8, plain_switches: u8) -> Self {
        Self { timer_switches, plain_switches, values: BTreeMap::new(), touched: BTreeSet::new() }
    }

    pub(super) fn count(&self, feature: Feature) -> u8 {
        match feature {
            Feature::TimerSwitch => self.timer_switches,
            Feature::PlainSwitch => self.plain_switches,
            _ => 1,
        }
    }

    pub(super) fn get(&self, output: Output) -> u16 {
        self.values.get(&output).copied().unwrap_or_default()
    }

    /// Returns false, and changes nothing, if there is no such output.
    pub(super) fn set(&mut self, output: Output, value: u16) -> bool {
        let switches = 1..=self.timer_switches + self.plain_switches;
        let exists = match output {
            Output::Switch(number) => switches.contains(&number),
            Output::Other(_) => true,
        };
        if exists {
            self.values.insert(output, value);
            self.touched.insert(output);
        }
        exists
    }

    pub(super) fn restore(&mut self, records: &[Record]) {
        for &Record { feature, index, value } in records {
            let output = match feature {
                Feature::TimerSwitch => Output::Switch(index),
                Feature::PlainSwitch => Output::Switch(self.timer_switches + index),
                other => Output::Other(other),
            };
            self.values.insert(output, value);
        }
    }

    pub(super) fn lose_power(&mut self) {
        self.values.clear();
    }

    pub(super) fn facts(&self) -> impl Iterator<Item = Fact> {
        self.touched.iter().map(|output| match (*output, self.get(*output)) {
            (Output::Switch(number), state) => {
                Fact::output(format!("switch_{number}"), on_off(state == 1))
            }
            (Output::Other(feature @ Feature::CabinetLight), state) => {
                Fact::output(feature.name(), on_off(state == 1))
            }
            (Output::Other(feature @ Feature::TargetTemperature), tenths) => {
                Fact::output(feature.name(), f64::from(tenths) / 10.0)
            }
            (Output::Other(other), level) => Fact::output(other.name(), level),
        })
    }
}
