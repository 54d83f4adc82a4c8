//! What can be set on a controller: its switches, settings and timers.

use bus2mqtt_codec_aquarium::Feature::{
    self, AlarmEnabled, AlarmHigh, AlarmLow, Backlight, Mode, TargetTemperature,
};
use bus2mqtt_model::{Category, Entity, Value};

/// The highest heater target or alarm limit, in tenths of a degree.
const MAX_TENTHS: u16 = 500;

/// A switch or a setting, whose value the gateway stores. A "raw" value is the number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Control {
    /// A switch, by its number. Timer switches come first, then plain ones.
    Switch(u8),
    /// Any other stored feature. A controller has at most one of each.
    Single(Feature),
}

enum ValueType {
    Flag,
    Byte,
    TenthsOfDegree,
}

impl Control {
    /// The key of its entity.
    pub(super) fn key(self) -> String {
        match self {
            Self::Switch(number) => format!("switch_{number}"),
            Self::Single(feature) => feature.name().to_owned(),
        }
    }

    /// Whether the protocol has a command for it. The others only reach the controller at boot.
    pub(super) fn is_output(self) -> bool {
        !matches!(self, Self::Single(Mode | AlarmEnabled | AlarmLow | AlarmHigh))
    }

    pub(super) fn entity(self) -> Entity {
        let entity = match self.value_type() {
            ValueType::Flag => Entity::switch(self.key()),
            ValueType::Byte => Entity::number(self.key(), 0.0, u8::MAX.into(), 1.0),
            ValueType::TenthsOfDegree => {
                let number = Entity::number(self.key(), 0.0, f64::from(MAX_TENTHS) / 10.0, 0.1);
                number.unit("°C").class("temperature").precision(1)
            }
        };
        let is_setting = !self.is_output() || self == Self::Single(Backlight);
        let category = if is_setting { Category::Config } else { Category::Primary };
        // Outputs cannot be read back. Only the gateway changes the others, so it knows them.
        entity.category(category).readable(!self.is_output())
    }

    pub(super) fn is_plausible(self, raw: u16) -> bool {
        match self.value_type() {
            ValueType::Flag => raw <= 1,
            ValueType::Byte => raw <= u8::MAX.into(),
            ValueType::TenthsOfDegree => raw <= MAX_TENTHS,
        }
    }

    /// Converts a raw value to the value of its entity.
    pub(super) fn decode(self, raw: u16) -> Value {
        match self.value_type() {
            ValueType::Flag => Value::Bool(raw == 1),
            ValueType::Byte => raw.into(),
            ValueType::TenthsOfDegree => Value::tenths(raw),
        }
    }

    /// Converts a value that its entity has accepted to a raw value.
    pub(super) fn encode(self, value: &Value) -> Option<u16> {
        match self.value_type() {
            ValueType::Flag => value.as_bool().map(u16::from),
            ValueType::Byte => value.as_integer(),
            ValueType::TenthsOfDegree => Value::from((value.as_f64()? * 10.0).round()).as_integer(),
        }
    }

    fn value_type(self) -> ValueType {
        match self {
            Self::Single(TargetTemperature | AlarmLow | AlarmHigh) => ValueType::TenthsOfDegree,
            Self::Single(Backlight | Mode) => ValueType::Byte,
            _ => ValueType::Flag,
        }
    }
}

/// One of the two timers of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TimerId {
    pub(super) switch: u8,
    /// 0 or 1.
    pub(super) slot: usize,
}

impl TimerId {
    pub(super) fn both(switch: u8) -> [Self; 2] {
        [0, 1].map(|slot| Self { switch, slot })
    }

    /// The key of its entity.
    pub(super) fn key(self) -> String {
        format!("switch_{}_timer_{}", self.switch, self.slot + 1)
    }
}
