//! A duration as a configuration value, such as `"500ms"`.

use std::borrow::Cow;
use std::time::Duration;

use bus2mqtt_model::parse_duration;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{Deserialize, Deserializer, Error};

/// A duration of 1 ms to a year, written with its unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Period(pub Duration);

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let duration = parse_duration(&text).map_err(D::Error::custom)?;
        if duration < Duration::from_millis(1) {
            return Err(D::Error::custom("the shortest duration is \"1ms\""));
        }
        Ok(Self(duration))
    }
}

impl JsonSchema for Period {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "pattern": "^\\s*([0-9.]+\\s*[A-Za-z]+\\s*)+$",
            "examples": ["500ms", "1s", "20min"],
        })
    }
}
