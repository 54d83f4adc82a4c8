//! The values that the gateway stores for a controller.

use bus2mqtt_codec_aquarium::Feature;
use bus2mqtt_model::{Category, Entity, Value};

/// The highest heater target or alarm limit, in tenths of a degree.
const WARMEST: u16 = 500;

/// One stored value. Its raw form is that of the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Control {
    /// By its number: timer switches first, then plain ones.
    Switch(u8),
    /// A stored feature of which there is only one.
    Single(Feature),
}

#[derive(Clone, Copy)]
enum Form {
    Flag,
    Byte,
    Degrees,
}

impl Control {
    pub(super) fn key(self) -> String {
        match self {
            Self::Switch(number) => format!("switch_{number}"),
            Self::Single(feature) => feature.name().to_owned(),
        }
    }

    /// Whether a command sets it. The others only reach the controller when it boots.
    pub(super) fn is_output(self) -> bool {
        use Feature::{AlarmEnabled, AlarmHigh, AlarmLow, Mode};
        !matches!(self, Self::Single(Mode | AlarmEnabled | AlarmLow | AlarmHigh))
    }

    pub(super) fn entity(self) -> Entity {
        let entity = match self.form() {
            Form::Flag => Entity::switch(self.key()),
            Form::Byte => Entity::number(self.key(), 0.0, u8::MAX.into(), 1.0),
            Form::Degrees => Entity::number(self.key(), 0.0, f64::from(WARMEST) / 10.0, 0.1)
                .unit("°C")
                .class("temperature")
                .precision(1),
        };
        let is_setting = !self.is_output() || self == Self::Single(Feature::Backlight);
        // The other controls are ours alone, so what we hold for them is always right.
        let entity = entity.readable(!self.is_output());
        entity.category(if is_setting { Category::Config } else { Category::Primary })
    }

    pub(super) fn is_plausible(self, raw: u16) -> bool {
        raw <= match self.form() {
            Form::Flag => 1,
            Form::Byte => u8::MAX.into(),
            Form::Degrees => WARMEST,
        }
    }

    pub(super) fn value(self, raw: u16) -> Value {
        match self.form() {
            Form::Flag => Value::Bool(raw == 1),
            Form::Byte => raw.into(),
            Form::Degrees => Value::tenths(raw),
        }
    }

    /// The raw form of a value that its entity has accepted.
    pub(super) fn raw(self, value: &Value) -> Option<u16> {
        match self.form() {
            Form::Flag => value.as_bool().map(u16::from),
            Form::Byte => value.as_integer(),
            Form::Degrees => Value::from((value.as_f64()? * 10.0).round()).as_integer(),
        }
    }

    fn form(self) -> Form {
        use Feature::{AlarmHigh, AlarmLow, Backlight, Mode, TargetTemperature};
        match self {
            Self::Single(TargetTemperature | AlarmLow | AlarmHigh) => Form::Degrees,
            Self::Single(Backlight | Mode) => Form::Byte,
            _ => Form::Flag,
        }
    }
}
