//! What an entity holds.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

/// The value of an entity. It displays as its MQTT payload and serializes as plain JSON.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// The device says that it has no reading.
    None,
    /// On or off.
    Bool(bool),
    /// A finite number.
    Number(Number),
    /// Text, or one of a choice's options.
    Text(Arc<str>),
}

impl Value {
    /// `ON`.
    pub const ON: Self = Self::Bool(true);
    /// `OFF`.
    pub const OFF: Self = Self::Bool(false);

    /// A number rounded to so many decimals; no reading if it is not finite.
    pub fn rounded(number: f64, decimals: u8) -> Self {
        let text = format!("{number:.*}", usize::from(decimals));
        text.parse::<f64>().map_or(Self::None, Self::from)
    }

    /// A count of tenths, such as 235 for 23.5.
    pub fn tenths(count: impl Into<f64>) -> Self {
        Self::from(count.into() / 10.0)
    }

    /// The state of a binary entity.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(on) = self { Some(*on) } else { None }
    }

    /// The number, perhaps rounded.
    pub fn as_f64(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(number.as_f64()) } else { None }
    }

    /// The number, if it is whole and fits `T`.
    pub fn as_integer<T: TryFrom<i128>>(&self) -> Option<T> {
        if let Self::Number(number) = self { number.as_integer() } else { None }
    }

    /// The text.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("None"),
            Self::Bool(on) => f.write_str(if *on { "ON" } else { "OFF" }),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

/// A finite number that keeps all 64 bits of an integer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number(Repr);

/// Each number has one form, so that equal numbers compare equal.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Repr {
    Negative(i64),
    Unsigned(u64),
    /// A fraction, or a whole number too large to be exact.
    Float(f64),
}

impl Number {
    /// The number, unless it is infinite or not a number.
    pub(crate) fn from_f64(number: f64) -> Option<Self> {
        const LARGEST_EXACT: f64 = (1u64 << 53) as f64;
        if number.fract() == 0.0 && number.abs() <= LARGEST_EXACT {
            return Some(Self::from(number as i64));
        }
        number.is_finite().then_some(Self(Repr::Float(number)))
    }

    /// Reads a decimal number.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(integer) = text.parse::<i64>() {
            return Some(integer.into());
        }
        if let Ok(large) = text.parse::<u64>() {
            return Some(Self(Repr::Unsigned(large)));
        }
        Self::from_f64(text.parse().ok()?)
    }

    /// How many digits it has after its point.
    pub(crate) fn decimals(self) -> u8 {
        let Repr::Float(number) = self.0 else { return 0 };
        let count = number.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
        u8::try_from(count).unwrap_or(u8::MAX)
    }

    /// The sum as it is on paper: 0.1 and 0.2 give 0.3.
    pub(crate) fn plus(self, other: Self) -> Value {
        if let (Some(one), Some(other)) = (self.as_integer::<i128>(), other.as_integer::<i128>()) {
            let sum = one + other;
            if let Ok(sum) = u64::try_from(sum) {
                return sum.into();
            }
            if let Ok(sum) = i64::try_from(sum) {
                return sum.into();
            }
        }
        Value::rounded(self.as_f64() + other.as_f64(), self.decimals().max(other.decimals()))
    }

    /// The nearest `f64`.
    pub fn as_f64(self) -> f64 {
        match self.0 {
            Repr::Negative(number) => number as f64,
            Repr::Unsigned(number) => number as f64,
            Repr::Float(number) => number,
        }
    }

    /// The number, if it is whole and fits `T`.
    pub fn as_integer<T: TryFrom<i128>>(self) -> Option<T> {
        match self.0 {
            Repr::Negative(number) => T::try_from(number.into()).ok(),
            Repr::Unsigned(number) => T::try_from(number.into()).ok(),
            Repr::Float(_) => None,
        }
    }
}

impl From<i64> for Number {
    fn from(number: i64) -> Self {
        Self(u64::try_from(number).map_or(Repr::Negative(number), Repr::Unsigned))
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Repr::Negative(number) => number.fmt(f),
            Repr::Unsigned(number) => number.fmt(f),
            // Home Assistant drops a state of more than 255 characters.
            Repr::Float(number) if !(1e-20..1e21).contains(&number.abs()) => {
                write!(f, "{number:e}")
            }
            Repr::Float(number) => number.fmt(f),
        }
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Repr::Negative(number) => serializer.serialize_i64(number),
            Repr::Unsigned(number) => serializer.serialize_u64(number),
            Repr::Float(number) => serializer.serialize_f64(number),
        }
    }
}

macro_rules! value_from_integer {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Value {
            fn from(number: $integer) -> Self {
                Self::Number(i64::from(number).into())
            }
        }
    )*};
}
value_from_integer!(u8, u16, u32, i8, i16, i32, i64);

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Number(Number(Repr::Unsigned(number)))
    }
}

/// Infinity and NaN become [`Value::None`].
impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Number::from_f64(number).map_or(Self::None, Self::Number)
    }
}

/// Keeps the shortest form: 0.1 does not become 0.10000000149.
impl From<f32> for Value {
    fn from(number: f32) -> Self {
        number.to_string().parse::<f64>().map_or(Self::None, Self::from)
    }
}

impl From<bool> for Value {
    fn from(on: bool) -> Self {
        Self::Bool(on)
    }
}

/// Control characters are replaced: they could break a log line or send commands to a terminal.
impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.replace(char::is_control, "\u{fffd}").into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::None, Into::into)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_take_their_shortest_form() {
        let cases = [
            (Value::tenths(235), "23.5"),
            (Value::tenths(-1), "-0.1"),
            (Value::tenths(200), "20"),
            (Value::from(0.1f32), "0.1"),
            (Value::from(-0.0), "0"),
            (Value::rounded(1.388_884, 3), "1.389"),
            (Value::rounded(-0.0001, 3), "0"),
            (Value::from(u64::MAX), "18446744073709551615"),
            (Value::from(1e300), "1e300"),
        ];
        for (value, payload) in cases {
            assert_eq!(value.to_string(), payload);
        }
    }

    #[test]
    fn a_sum_has_no_noise_from_floating_point() {
        for (one, other, sum) in [
            ("0.1", "0.2", "0.3"),
            ("23.4", "-0.7", "22.7"),
            ("1000.1", "-1000", "0.1"),
            ("0.3", "-0.3", "0"),
            ("21", "0.25", "21.25"),
            ("2", "-5", "-3"),
            ("18446744073709551615", "-1", "18446744073709551614"),
            ("1.7e308", "1.7e308", "None"),
        ] {
            let number = |text| Number::parse(text).unwrap();
            assert_eq!(number(one).plus(number(other)).to_string(), sum);
        }
    }

    #[test]
    fn what_is_not_finite_is_no_reading() {
        assert_eq!(Value::from(f32::NAN), Value::None);
        assert_eq!(Value::rounded(f64::INFINITY, 1), Value::None);
        assert_eq!(Number::parse("inf"), None);
    }

    #[test]
    fn equal_numbers_are_equal_whatever_their_source() {
        assert_eq!(Value::from(20.0), Value::from(20u8));
    }
}
