//! A lenient serde deserializer for [`Node`]s: the type that is asked for decides how a value is read.
//! Where a number is wanted, for example, `"5"` and `5` are alike.

use std::fmt::Display;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::node::{Entry, Node};
use crate::number::{parse_float, parse_integer};
use crate::suggest::{suggest, suggest_key};

/// An error that does not know its file yet. A `ConfigTable` turns it into a `ConfigError`.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct DeserializeError {
    message: String,
    /// The innermost entry that the error is in.
    pub(crate) position: Option<Position>,
    /// The required key that is missing, if that is the error.
    pub(crate) missing_key: Option<&'static str>,
}

#[derive(Debug)]
pub(crate) struct Position {
    pub(crate) key: Box<str>,
    pub(crate) line: u32,
}

impl DeserializeError {
    /// Records that the error is inside `entry`, unless a more exact position is known.
    fn at_entry(mut self, entry: &Entry) -> Self {
        match &mut self.position {
            None => self.position = Some(Position { key: entry.key.clone(), line: entry.line }),
            // An item of an array has no key, so it gets the array's.
            Some(position) if position.key.is_empty() => position.key = entry.key.clone(),
            Some(_) => {}
        }
        self
    }
}

impl de::Error for DeserializeError {
    fn custom<T: Display>(message: T) -> Self {
        Self { message: message.to_string(), position: None, missing_key: None }
    }

    fn missing_field(field: &'static str) -> Self {
        Self { missing_key: Some(field), ..Self::custom(format_args!("`{field}` is missing")) }
    }

    fn unknown_field(field: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!("unknown key; {}", suggest_key(field, known.to_vec())))
    }
}

fn fail<T>(message: impl Display) -> Result<T, DeserializeError> {
    Err(de::Error::custom(message))
}

/// Gives serde the entries of a table or an array, one by one.
pub(crate) struct EntryAccess<'a, I> {
    rest: I,
    /// The entry whose key was just read, and whose value is next.
    current: Option<&'a Entry>,
}

impl<'a, I: Iterator<Item = &'a Entry>> EntryAccess<'a, I> {
    pub(crate) fn new(rest: I) -> Self {
        Self { rest, current: None }
    }
}

impl<'de, 'a, I: Iterator<Item = &'a Entry>> MapAccess<'de> for EntryAccess<'a, I> {
    type Error = DeserializeError;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, DeserializeError> {
        self.current = self.rest.next();
        let Some(entry) = self.current else { return Ok(None) };
        // Keys are read as leniently as values, so that a map can have numbers for keys.
        let key = Node::Scalar(entry.key.clone());
        let key =
            seed.deserialize(NodeDeserializer(&key)).map_err(|error| error.at_entry(entry))?;
        Ok(Some(key))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(
        &mut self,
        seed: V,
    ) -> Result<V::Value, DeserializeError> {
        let Some(entry) = self.current else { return fail("a value without a key") };
        seed.deserialize(NodeDeserializer(&entry.node)).map_err(|error| error.at_entry(entry))
    }
}

impl<'de, 'a, I: Iterator<Item = &'a Entry>> SeqAccess<'de> for EntryAccess<'a, I> {
    type Error = DeserializeError;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, DeserializeError> {
        let Some(entry) = self.rest.next() else { return Ok(None) };
        let item = seed
            .deserialize(NodeDeserializer(&entry.node))
            .map_err(|error| error.at_entry(entry))?;
        Ok(Some(item))
    }
}

/// Deserializes one value.
struct NodeDeserializer<'a>(&'a Node);

impl NodeDeserializer<'_> {
    fn text(&self) -> Result<&str, DeserializeError> {
        match self.0 {
            Node::Scalar(text) => Ok(text),
            Node::Array(_) => fail("this takes a single value, not a list"),
            Node::Table(_) => fail("this takes a single value, not a table"),
        }
    }

    fn integer(&self, min: i128, max: i128) -> Result<i128, DeserializeError> {
        let text = self.text()?.trim();
        match parse_integer(text) {
            Ok(number) if (min..=max).contains(&number) => Ok(number),
            Ok(_) => fail(format_args!("{text} is outside {min} to {max}")),
            Err(cause) => fail(cause),
        }
    }
}

/// Defines the `deserialize_*` method of each integer type, with a check of its range.
macro_rules! integers {
    ($($method:ident $visit:ident $integer:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
            let number = self.integer(<$integer>::MIN.into(), <$integer>::MAX.into())?;
            visitor.$visit(number as $integer)
        }
    )*};
}

impl<'de> Deserializer<'de> for NodeDeserializer<'_> {
    type Error = DeserializeError;

    integers! {
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64,
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16,
        deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64,
    }

    serde::forward_to_deserialize_any! {
        char bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        match self.0 {
            Node::Scalar(text) => visitor.visit_str(text),
            Node::Array(entries) => visitor.visit_seq(EntryAccess::new(entries.iter())),
            Node::Table(entries) => visitor.visit_map(EntryAccess::new(entries.iter())),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        visitor.visit_str(self.text()?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        let text = self.text()?;
        match bus2mqtt_model::parse_bool(text) {
            Some(flag) => visitor.visit_bool(flag),
            None => fail(format_args!("{text:?} is neither true nor false")),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        match parse_float(self.text()?) {
            Ok(number) => visitor.visit_f64(number),
            Err(cause) => fail(cause),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, DeserializeError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        match self.0 {
            Node::Array(_) => self.deserialize_any(visitor),
            _ => fail("this takes a list, in square brackets"),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeserializeError> {
        match self.0 {
            Node::Table(_) => self.deserialize_any(visitor),
            _ => fail("this takes a table, as in { 0 = \"off\", 1 = \"eco\" }"),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeserializeError> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeserializeError> {
        let text = self.text()?.trim();
        let normalize = |word: &str| word.to_ascii_lowercase().replace(['-', ' '], "_");
        match variants.iter().find(|variant| normalize(variant) == normalize(text)) {
            Some(variant) => visitor.visit_enum(StrDeserializer::new(variant)),
            None => fail(format_args!(
                "{text:?} is not known; {}",
                suggest(text, variants.iter().copied())
            )),
        }
    }
}
