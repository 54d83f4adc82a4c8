//! What a device can be asked to do, described as data.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use bytes::Bytes;
use serde_json::Map;

use crate::text::{check_length, parse_bool, pick_option, quote};
use crate::{Failure, Json};

/// The size of the largest firmware image.
pub const MAX_IMAGE_BYTES: usize = 16 * 1024 * 1024;

/// Something that a device can be asked to do.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Action {
    /// Its name in topics and routes.
    pub name: &'static str,
    /// What it does, in a sentence.
    pub summary: &'static str,
    /// What it takes.
    pub arguments: Vec<Argument>,
    /// Whether it needs `confirm`, and over MQTT `allow_maintenance`.
    pub maintenance: bool,
    /// Whether it takes a firmware image, which MQTT cannot carry.
    pub takes_image: bool,
    /// Whether it is tried on a device that is offline.
    pub works_offline: bool,
    /// Whether Home Assistant shows it as a button.
    pub button: bool,
}

/// One argument of an [`Action`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Argument {
    /// Its key; never `id` or `confirm`, which every action has.
    pub name: &'static str,
    /// What it means.
    pub summary: &'static str,
    /// What it may be.
    pub kind: ArgumentKind,
    /// Whether it must be given.
    pub required: bool,
}

/// What an [`Argument`] may be. Each kind also takes its value as text, as a command line gives it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ArgumentKind {
    /// `true` or `false`, `ON` or `OFF`.
    Bool,
    /// A whole number, in decimal or with `0x`.
    Integer(RangeInclusive<i64>),
    /// A list of whole numbers; as text, separated by commas or spaces.
    Integers {
        /// The range of each.
        each: RangeInclusive<i64>,
        /// How many there may be; there is at least one.
        max_len: usize,
    },
    /// Text, which no message repeats since it may be a secret.
    Text {
        /// The longest, in bytes.
        max_len: usize,
    },
    /// One of these options.
    Choice(Vec<String>),
    /// Bytes, written in hex.
    Bytes {
        /// How many there may be; there is at least one.
        max_len: usize,
    },
    /// An IPv4 address.
    Ipv4,
}

impl Action {
    /// An action with no arguments.
    pub fn new(name: &'static str, summary: &'static str) -> Self {
        Self {
            name,
            summary,
            arguments: Vec::new(),
            maintenance: false,
            takes_image: false,
            works_offline: false,
            button: false,
        }
    }

    /// Adds an argument that must be given.
    #[must_use]
    pub fn required(
        mut self,
        name: &'static str,
        kind: ArgumentKind,
        summary: &'static str,
    ) -> Self {
        self.arguments.push(Argument { name, summary, kind, required: true });
        self
    }

    /// Adds an argument that may be left out.
    #[must_use]
    pub fn optional(
        mut self,
        name: &'static str,
        kind: ArgumentKind,
        summary: &'static str,
    ) -> Self {
        self.arguments.push(Argument { name, summary, kind, required: false });
        self
    }

    /// Marks it as maintenance.
    #[must_use]
    pub fn maintenance(self) -> Self {
        Self { maintenance: true, ..self }
    }

    /// Marks it as maintenance that takes a firmware image.
    #[must_use]
    pub fn takes_image(self) -> Self {
        Self { takes_image: true, ..self.maintenance() }
    }

    /// Lets it be tried on a device that is offline.
    #[must_use]
    pub fn works_offline(self) -> Self {
        Self { works_offline: true, ..self }
    }

    /// Shows it as a button in Home Assistant. A button cannot show returned data. It also sends
    /// nothing, so maintenance and actions with a required argument get no button.
    #[must_use]
    pub fn button(self) -> Self {
        Self { button: true, ..self }
    }

    /// Checks what a caller has given against the arguments that the action takes.
    pub(crate) fn check(
        &self,
        mut given: Map<String, Json>,
        image: Option<Bytes>,
    ) -> Result<Arguments, Failure> {
        let mut values = Map::new();
        for Argument { name, kind, required, summary } in &self.arguments {
            let value = given.shift_remove(*name).unwrap_or(Json::Null);
            if !value.is_null() {
                let value = kind
                    .accept(&value)
                    .map_err(|cause| Failure::invalid(format!("\"{name}\": {cause}")))?;
                values.insert((*name).to_owned(), value);
            } else if *required {
                return Err(Failure::invalid(format!("\"{name}\" is missing: {summary}")));
            }
        }
        if let Some(extra) = given.keys().next() {
            return Err(self.unknown_argument(extra));
        }
        let image = image.unwrap_or_default();
        if self.takes_image && !(1..=MAX_IMAGE_BYTES).contains(&image.len()) {
            return Err(Failure::invalid("the image is empty or over 16 MiB"));
        }
        Ok(Arguments { values, image })
    }

    fn unknown_argument(&self, typed: &str) -> Failure {
        let known: Vec<_> = self.arguments.iter().map(|argument| argument.name).collect();
        let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
        let typed = quote(typed);
        Failure::invalid(format!("{} has no argument {typed}; it takes {known}", self.name))
    }
}

impl ArgumentKind {
    /// Checks a value, and converts it to the JSON type that [`Arguments::get`] reads.
    fn accept(&self, value: &Json) -> Result<Json, String> {
        // A command line gives everything as text, so JSON is read as text too.
        let text = match value {
            Json::String(text) => text.clone(),
            Json::Bool(_) | Json::Number(_) => value.to_string(),
            Json::Array(_) if matches!(self, Self::Integers { .. }) => value.to_string(),
            _ => return Err("a list or an object does not fit here".to_owned()),
        };
        match self {
            Self::Bool => match parse_bool(&text) {
                Some(value) => Ok(value.into()),
                None => Err(format!("{} is neither true nor false", quote(&text))),
            },
            Self::Integer(range) => accept_integer(&text, range),
            Self::Integers { each, max_len } => {
                let mut items = Vec::new();
                for word in text.split([',', ' ', '[', ']', '"']).filter(|word| !word.is_empty()) {
                    items.push(accept_integer(word, each)?);
                }
                accept_list(items, *max_len)
            }
            Self::Text { max_len } => {
                check_length(&text, *max_len)?;
                Ok(text.into())
            }
            Self::Choice(options) => pick_option(options, &text).map(Json::from),
            Self::Bytes { max_len } => {
                let bytes = bus2mqtt_codec::parse_hex(&text)
                    .map_err(|_| "write bytes in hex, two digits each, as in \"41 42 43\"")?;
                accept_list(bytes.into_iter().map(Json::from).collect(), *max_len)
            }
            Self::Ipv4 => match text.trim().parse::<Ipv4Addr>() {
                Ok(address) => Ok(address.to_string().into()),
                Err(_) => Err(format!("{} is not an IPv4 address", quote(&text))),
            },
        }
    }
}

fn accept_list(items: Vec<Json>, max_len: usize) -> Result<Json, String> {
    if !(1..=max_len).contains(&items.len()) {
        return Err(format!("there are {}; give 1 to {max_len}", items.len()));
    }
    Ok(Json::Array(items))
}

fn accept_integer(text: &str, range: &RangeInclusive<i64>) -> Result<Json, String> {
    let text = text.trim();
    let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    match number {
        Ok(number) if range.contains(&number) => Ok(number.into()),
        Ok(number) => Err(format!("{number} is outside {} to {}", range.start(), range.end())),
        Err(_) => Err(format!("{} is not a whole number", quote(text))),
    }
}

/// The checked arguments of a call.
pub struct Arguments {
    values: Map<String, Json>,
    image: Bytes,
}

impl Arguments {
    /// An argument as `bool`, an integer, a `Vec` of integers or bytes, `String` or `Ipv4Addr`.
    /// Ask for an `Option` if it may be left out.
    pub fn get<T: serde::de::DeserializeOwned>(&self, name: &str) -> Result<T, Failure> {
        T::deserialize(self.values.get(name).unwrap_or(&Json::Null))
            .map_err(|_| Failure::invalid(format!("\"{name}\" is missing or does not fit")))
    }

    /// The firmware image; empty unless the action takes one.
    pub fn image(&self) -> &Bytes {
        &self.image
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn check(given: Json) -> Result<Arguments, Failure> {
        let values = ArgumentKind::Integers { each: 0..=65535, max_len: 3 };
        Action::new("write", "")
            .required("address", ArgumentKind::Integer(0..=65535), "the first register")
            .optional("values", values, "")
            .optional("data", ArgumentKind::Bytes { max_len: 4 }, "")
            .check(given.as_object().unwrap().clone(), None)
    }

    #[test]
    fn text_from_a_command_line_means_the_same_as_json() {
        for given in [
            json!({"address": 64, "values": [1, 2], "data": "4142"}),
            json!({"address": "0x40", "values": "1, 0x2", "data": "41 42"}),
        ] {
            let arguments = check(given).unwrap();
            assert_eq!(arguments.get::<u16>("address").unwrap(), 64);
            assert_eq!(arguments.get::<Vec<u16>>("values").unwrap(), [1, 2]);
            assert_eq!(arguments.get::<Option<Vec<u8>>>("data").unwrap(), Some(b"AB".to_vec()));
        }
    }

    #[test]
    fn a_refusal_names_the_argument() {
        for (given, message) in [
            (json!({}), "\"address\" is missing: the first register"),
            (json!({"address": 65536}), "\"address\": 65536 is outside 0 to 65535"),
            (json!({"address": 1, "values": []}), "\"values\": there are 0; give 1 to 3"),
            (
                json!({"address": 1, "x": 1}),
                "write has no argument \"x\"; it takes address, values, data",
            ),
        ] {
            assert_eq!(check(given).err(), Some(Failure::invalid(message)));
        }
    }
}
