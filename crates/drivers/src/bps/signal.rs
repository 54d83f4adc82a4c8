//! A signal as an entity, and the conversion of its values in both directions.

use std::collections::BTreeMap;

use bus2mqtt_codec_bps::{Signal, SignalType, SignalValue};
use bus2mqtt_model::home_assistant::default_trend;
use bus2mqtt_model::{Entity, Failure, Kind, Name, Range, Value};

/// How many signals a device may have.
pub(super) const MAX_SIGNALS: usize = 256;
pub(super) const MAX_DECIMALS: u8 = 9;

/// What the configuration says about a signal.
#[derive(Clone)]
pub(super) struct SignalSettings {
    pub(super) id: u16,
    /// The key of its entity.
    pub(super) key: Name,
    /// `None` leaves the type to the module's signal table.
    pub(super) kind: Option<SignalType>,
    pub(super) writable: bool,
    pub(super) precision: Option<u8>,
    pub(super) unit: Option<String>,
    pub(super) class: Option<String>,
    pub(super) options: BTreeMap<i64, String>,
    pub(super) min: Option<f64>,
    pub(super) max: Option<f64>,
}

/// A setting that makes no sense for a signal's type.
pub(super) struct WrongSetting {
    pub(super) key: &'static str,
    pub(super) cause: String,
}

/// A signal whose type is known, from the configuration or from the device.
#[derive(Clone)]
pub(super) struct TypedSignal {
    pub(super) kind: SignalType,
    pub(super) settings: SignalSettings,
}

/// The signals that a device has.
#[derive(Default)]
pub(super) struct Signals(pub(super) Vec<TypedSignal>);

/// A value that a user has set.
pub(super) struct NewValue {
    /// As it is sent to the device.
    pub(super) signal: Signal,
    /// As it is published once the device has it.
    pub(super) published: Value,
}

/// Why a value from a device is rejected. The 8-bit checksum lets some damaged frames through.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BadValue {
    WrongType(SignalType),
    OutsideLimits,
    NotUtf8,
}

/// The numbers that a type can hold, or `None` if it is not numeric.
fn range_of(kind: SignalType) -> Option<Range> {
    let whole = |min: f64, max: f64| Some(Range { min, max, step: 1.0 });
    match kind {
        SignalType::U32 => whole(0.0, u32::MAX.into()),
        SignalType::I32 => whole(i32::MIN.into(), i32::MAX.into()),
        SignalType::U16 | SignalType::Enum => whole(0.0, u16::MAX.into()),
        SignalType::I16 => whole(i16::MIN.into(), i16::MAX.into()),
        // `f32::MAX` as it is printed, which is slightly above its exact value.
        SignalType::Float => Some(Range { min: -3.402_823_5e38, max: 3.402_823_5e38, step: 0.0 }),
        SignalType::String | SignalType::Bool | SignalType::Time | SignalType::Date => None,
    }
}

impl SignalSettings {
    /// The settings of a signal that the configuration does not mention. It is read-only.
    pub(super) fn unconfigured(id: u16) -> Self {
        Self {
            id,
            key: Signal::default_name(id).into(),
            kind: None,
            writable: false,
            precision: None,
            unit: None,
            class: None,
            options: BTreeMap::new(),
            min: None,
            max: None,
        }
    }

    /// Checks that these settings make sense for a signal of this type.
    pub(super) fn check_type(&self, kind: SignalType) -> Result<(), WrongSetting> {
        let wrong = |key, cause: &str| Err(WrongSetting { key, cause: cause.to_owned() });
        let name = kind.name();
        let check_number = |key, number: f64, range: Option<Range>| {
            let Some(Range { min, max, step }) = range else {
                return wrong(key, &format!("it does not go with the type {name}"));
            };
            if !(min..=max).contains(&number) || (step > 0.0 && number.fract() != 0.0) {
                return wrong(key, &format!("the type {name} cannot hold {number}"));
            }
            Ok(())
        };
        let range = range_of(kind);
        if let Some(min) = self.min {
            check_number("min", min, range)?;
        }
        if let Some(max) = self.max {
            check_number("max", max, range)?;
        }
        let whole_range = range.filter(|range| range.step > 0.0);
        for option in self.options.keys() {
            check_number("options", *option as f64, whole_range)?;
        }
        let has_options = !self.options.is_empty();
        if has_options && (self.min.is_some() || self.max.is_some()) {
            return wrong("options", "they do not go with min or max");
        }
        if self.unit.is_some() && (range.is_none() || has_options) {
            return wrong("unit", "only a number has one");
        }
        Ok(())
    }
}

impl TypedSignal {
    pub(super) fn id(&self) -> u16 {
        self.settings.id
    }

    pub(super) fn key(&self) -> &Name {
        &self.settings.key
    }

    pub(super) fn entity(&self) -> Entity {
        let SignalSettings { key, precision, unit, class, options, .. } = self.settings.clone();
        let mut entity = if !options.is_empty() {
            Entity::choice(key, options.into_values())
        } else if let Some(range) = self.range() {
            let default_precision = (self.kind != SignalType::Float).then_some(0);
            let mut number = Entity::new(key, Kind::Number(range));
            number.precision = precision.or(default_precision);
            number.unit = unit.map(Into::into);
            number
        } else if self.kind == SignalType::Bool {
            Entity::binary(key)
        } else {
            Entity::text(key)
        };
        entity.class = class.map(Into::into);
        entity.writable = self.settings.writable;
        if matches!(entity.kind, Kind::Number(_)) && self.kind != SignalType::Enum {
            entity.trend = default_trend(&entity);
        }
        entity
    }

    /// Checks a value from the device, and returns what to publish for it.
    pub(super) fn decode(&self, value: &SignalValue) -> Result<Value, BadValue> {
        if value.kind() != self.kind {
            return Err(BadValue::WrongType(value.kind()));
        }
        if !value.is_reading() {
            return Ok(Value::None);
        }
        if let Some(number) = value.number() {
            return self.decode_number(number).ok_or(BadValue::OutsideLimits);
        }
        match value {
            SignalValue::Bool(on) => Ok((*on).into()),
            SignalValue::String(bytes) if str::from_utf8(bytes).is_err() => Err(BadValue::NotUtf8),
            _ => Ok(value.to_string().into()),
        }
    }

    /// The warning for a rejected value. It leaves the value out, so that repeats are limited.
    pub(super) fn warning(&self, cause: BadValue) -> String {
        let cause = match cause {
            BadValue::WrongType(found) => format!(
                "it came as {}, but the signal is {}; check its type and type_codes",
                found.name(),
                self.kind.name()
            ),
            BadValue::OutsideLimits => "it is outside the signal's min, max or options".to_owned(),
            BadValue::NotUtf8 => "it is not UTF-8 text".to_owned(),
        };
        format!("a value for {} (signal 0x{:04X}) was refused: {cause}", self.key(), self.id())
    }

    fn decode_number(&self, number: f64) -> Option<Value> {
        let options = &self.settings.options;
        if !options.is_empty() {
            return options.get(&(number as i64)).map(|name| name.as_str().into());
        }
        let Range { min, max, .. } = self.range()?;
        (min..=max).contains(&number).then(|| number.into())
    }

    /// Converts a user's value, unless the signal's type cannot hold it.
    fn encode(&self, value: &Value) -> Option<NewValue> {
        let option = self.settings.options.iter().find(|(_, name)| value.as_str() == Some(name));
        let value = match option {
            Some((number, _)) => &Value::from(*number),
            None => value,
        };
        let value = match self.kind {
            SignalType::U32 => SignalValue::U32(value.as_integer()?),
            SignalType::I32 => SignalValue::I32(value.as_integer()?),
            SignalType::U16 => SignalValue::U16(value.as_integer()?),
            SignalType::I16 => SignalValue::I16(value.as_integer()?),
            SignalType::Enum => SignalValue::Enum(value.as_integer()?),
            SignalType::Float => SignalValue::Float(value.as_f64()? as f32),
            SignalType::String => SignalValue::String(value.as_str()?.into()),
            SignalType::Bool => SignalValue::Bool(value.as_bool()?),
            SignalType::Time => SignalValue::parse_time(value.as_str()?)?,
            SignalType::Date => SignalValue::parse_date(value.as_str()?)?,
        };
        if !value.is_reading() {
            return None;
        }
        let published = self.decode(&value).ok()?;
        Some(NewValue { signal: Signal { id: self.id(), value }, published })
    }

    /// The type's range, narrowed by `min` and `max`.
    fn range(&self) -> Option<Range> {
        let widest = range_of(self.kind)?;
        let min = self.settings.min.unwrap_or(widest.min);
        let max = self.settings.max.unwrap_or(widest.max);
        Some(Range { min, max, ..widest })
    }
}

impl Signals {
    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &TypedSignal> {
        self.0.iter()
    }

    pub(super) fn get(&self, id: u16) -> Option<&TypedSignal> {
        self.iter().find(|signal| signal.id() == id)
    }

    /// Converts the value that a user has set for an entity.
    pub(super) fn encode(&self, entity: &str, value: &Value) -> Result<NewValue, Failure> {
        let Some(signal) = self.iter().find(|signal| signal.key() == entity) else {
            return Err(Failure::unknown(entity));
        };
        signal.encode(value).ok_or_else(|| match signal.kind {
            SignalType::Time => Failure::invalid("write a time of day as 07:30 or 07:30:15"),
            SignalType::Date => Failure::invalid("write a date as 2025-12-31, from 2019 to 2154"),
            kind => Failure::invalid(format!("the type {} cannot hold this value", kind.name())),
        })
    }
}
