//! Describes frames field by field, for people who debug a line.

use std::fmt;
use std::ops::Range;

use crate::{Hex, Parsed};

/// Which way a frame went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the gateway to a device.
    Sent,
    /// From a device to the gateway.
    Received,
}

/// Describes a protocol's frames.
pub trait Explain: Send {
    /// Explains the frame at the start of `bytes`. With no `direction`, it may have gone either
    /// way.
    ///
    /// Frames are passed in the order of the wire, so an explainer can remember a request and use
    /// it to explain the reply.
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation>;

    /// Whether these bytes, which are not a valid frame, may be a damaged frame with a secret in
    /// it. Views of live traffic then hide them.
    fn may_be_secret(&self, _noise: &[u8]) -> bool {
        false
    }
}

/// One frame, field by field. It displays as one line.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// What the frame is, such as `live data reply`.
    pub name: String,
    /// Its fields in order, each name once.
    pub fields: Vec<Field>,
    /// Bytes of the frame that a view of live traffic must not show.
    pub secret: Option<Range<usize>>,
}

/// One field of a frame.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Field {
    /// Its name, in `snake_case`.
    pub name: String,
    /// Its value.
    pub value: FieldValue,
    /// The unit of a number.
    pub unit: Option<&'static str>,
}

/// The value of a [`Field`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum FieldValue {
    /// Shown in decimal.
    Number(f64),
    /// Shown in decimal, in brackets.
    Numbers(Vec<f64>),
    /// Shown in quotes and escaped, unless it is one plain word.
    Text(String),
    /// Shown in hex.
    Bytes(Vec<u8>),
}

impl Explanation {
    /// A frame with no fields yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), fields: Vec::new(), secret: None }
    }

    /// Adds a number without a unit.
    #[must_use]
    pub fn number(self, name: impl Into<String>, value: impl Into<f64>) -> Self {
        self.with(name, FieldValue::Number(value.into()), None)
    }

    /// Adds a number with its unit.
    #[must_use]
    pub fn quantity(
        self,
        name: impl Into<String>,
        value: impl Into<f64>,
        unit: &'static str,
    ) -> Self {
        self.with(name, FieldValue::Number(value.into()), Some(unit))
    }

    /// Adds a list of numbers.
    #[must_use]
    pub fn numbers(
        self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = impl Into<f64>>,
    ) -> Self {
        let numbers = values.into_iter().map(Into::into).collect();
        self.with(name, FieldValue::Numbers(numbers), None)
    }

    /// Adds a word or a text.
    #[must_use]
    pub fn text(self, name: impl Into<String>, value: impl fmt::Display) -> Self {
        self.with(name, FieldValue::Text(value.to_string()), None)
    }

    /// Adds bytes that have no further meaning.
    #[must_use]
    pub fn bytes(self, name: impl Into<String>, value: &[u8]) -> Self {
        self.with(name, FieldValue::Bytes(value.to_vec()), None)
    }

    /// Adds a field whose value is hidden. `at` is its position in the frame.
    #[must_use]
    pub fn secret(mut self, name: impl Into<String>, at: Range<usize>) -> Self {
        self.secret = Some(at);
        self.text(name, "hidden")
    }

    fn with(
        mut self,
        name: impl Into<String>,
        value: FieldValue,
        unit: Option<&'static str>,
    ) -> Self {
        self.fields.push(Field { name: name.into(), value, unit });
        self
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        for (index, field) in self.fields.iter().enumerate() {
            let separator = if index == 0 { ":" } else { "," };
            write!(f, "{separator} {}={}", field.name, field.value)?;
            if let Some(unit) = field.unit {
                write!(f, " {unit}")?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for FieldValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-.:/".contains(c);
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Numbers(numbers) => {
                let numbers: Vec<String> = numbers.iter().map(f64::to_string).collect();
                write!(f, "[{}]", numbers.join(" "))
            }
            Self::Text(word) if !word.is_empty() && word.chars().all(is_plain) => f.write_str(word),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Bytes(bytes) => write!(f, "[{}]", Hex(bytes)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newline_from_a_device_is_escaped() {
        let line = Explanation::new("reply").quantity("humidity", 56.5, "%").text("name", "a\nb");
        assert_eq!(line.to_string(), r#"reply: humidity=56.5 %, name="a\nb""#);
    }
}
