//! The values of register keys that can be written in more than one way.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use bus2mqtt_settings::{Period, parse_float, parse_integer};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{Deserialize, Deserializer, Error, IntoDeserializer};

use crate::modbus::register::ONCE;
use crate::modbus::span::manual_number_hint;

/// An address as on the wire.
#[derive(Clone, Copy)]
pub(super) struct Address(pub(super) u16);

/// A number as a device holds it.
#[derive(Clone, Copy)]
pub(super) enum RawNumber {
    Integer(i128),
    Float(f64),
}

/// A duration, or `once`.
#[derive(Clone, Copy)]
pub(super) struct PollPeriod(pub(super) Duration);

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let number = parse_integer(&text).map_err(D::Error::custom)?;
        if let Ok(address) = u16::try_from(number) {
            return Ok(Self(address));
        }
        let cause = format!("{} is outside 0 to 65535", text.trim());
        Err(match u32::try_from(number).ok().and_then(manual_number_hint) {
            Some(hint) => D::Error::custom(format!("{cause}. {hint}")),
            None => D::Error::custom(cause),
        })
    }
}

impl<'de> Deserialize<'de> for RawNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        match parse_integer(&text) {
            Ok(integer) => Ok(Self::Integer(integer)),
            Err(_) => parse_float(&text).map(Self::Float).map_err(D::Error::custom),
        }
    }
}

impl fmt::Display for RawNumber {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(formatter),
            Self::Float(number) => number.fmt(formatter),
        }
    }
}

impl<'de> Deserialize<'de> for PollPeriod {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        if text.trim().eq_ignore_ascii_case("once") {
            return Ok(Self(ONCE));
        }
        let period: Result<Period, D::Error> = Period::deserialize(text.into_deserializer());
        match period {
            Ok(period) => Ok(Self(period.0)),
            Err(error) => Err(D::Error::custom(format!("{error}; it can also be \"once\""))),
        }
    }
}

impl JsonSchema for Address {
    fn schema_name() -> Cow<'static, str> {
        "RegisterAddress".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        u16::json_schema(generator)
    }
}

impl JsonSchema for RawNumber {
    fn schema_name() -> Cow<'static, str> {
        "RawNumber".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "number" })
    }
}

impl JsonSchema for PollPeriod {
    fn schema_name() -> Cow<'static, str> {
        "DurationOrOnce".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<Period>(), { "const": "once" }] })
    }
}
