//! From the 16-bit words of a register to its value, and back.
//!
//! A number is decoded in three steps, and encoded by their inverses:
//!
//! | From | To | Keys | Decode | Encode |
//! |---|---|---|---|---|
//! | words | bits | `order` | `words_to_bits` | `bits_to_words` |
//! | bits | a raw number | `type`, `bit` | `bits_to_raw` | `raw_to_bits` |
//! | a raw number | a value | `options`, `scale`, `offset` | `raw_to_value` | `value_to_raw` |

use std::ops::RangeInclusive;

use bus2mqtt_model::Value;
use schemars::JsonSchema;
use serde::Deserialize;

use super::decimal::{Decimal, Scale};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "RegisterType")]
pub(super) enum Type {
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    String,
    Bool,
}

/// The order of the bytes on the wire, `a` being the most significant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "RegisterOrder")]
pub(super) enum Order {
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

/// How a device holds one value.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Format {
    pub(super) kind: Type,
    pub(super) order: Order,
    /// How many words it takes. A coil or a discrete input counts as one.
    pub(super) width: u16,
    /// For a flag, which is one bit of a number: that bit, from 0 for the least significant.
    pub(super) bit: Option<u8>,
    pub(super) scale: Scale,
    /// Raw numbers with their names.
    pub(super) options: Box<[(i64, Value)]>,
}

/// A number as the device holds it, before it is scaled or named.
#[derive(Clone, Copy)]
enum Raw {
    Integer(i128),
    F32(f32),
    F64(f64),
}

/// A raw number that `options` has no name for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct UnnamedNumber(pub(super) i128);

/// Where a flag lies on the wire.
pub(super) struct FlagPosition {
    /// Counted from the register's address.
    pub(super) word: u16,
    /// Within that word.
    pub(super) bit: u8,
}

impl Type {
    /// How many words it takes. `None` for a string.
    pub(super) fn width(self) -> Option<u16> {
        match self {
            Self::U16 | Self::I16 | Self::Bool => Some(1),
            Self::U32 | Self::I32 | Self::F32 => Some(2),
            Self::U64 | Self::I64 | Self::F64 => Some(4),
            Self::String => None,
        }
    }
}

impl Order {
    pub(super) fn swaps_words(self) -> bool {
        matches!(self, Self::Cdab | Self::Dcba)
    }

    fn swaps_bytes(self) -> bool {
        matches!(self, Self::Badc | Self::Dcba)
    }

    /// Converts from this order to big-endian. The same conversion leads back.
    fn rearrange(self, words: &[u16]) -> impl Iterator<Item = u16> {
        (0..words.len()).map(move |index| {
            let source = if self.swaps_words() { words.len() - 1 - index } else { index };
            if self.swaps_bytes() { words[source].swap_bytes() } else { words[source] }
        })
    }
}

impl Format {
    pub(super) fn is_flag(&self) -> bool {
        self.bit.is_some()
    }

    /// Whether its raw number is only ever 0 or 1.
    pub(super) fn is_binary(&self) -> bool {
        self.is_flag() || self.kind == Type::Bool
    }

    pub(super) fn flag_position(&self) -> Option<FlagPosition> {
        let bit = self.bit?;
        let words_from_lowest = u16::from(bit / 16);
        let words_from_highest = self.width - 1 - words_from_lowest;
        Some(FlagPosition {
            word: if self.order.swaps_words() { words_from_lowest } else { words_from_highest },
            bit: if self.order.swaps_bytes() { (bit + 8) % 16 } else { bit % 16 },
        })
    }

    /// The raw numbers that it can hold. `None` unless they are integers.
    pub(super) fn integer_range(&self) -> Option<RangeInclusive<i128>> {
        let count = || 1i128 << (self.width * 16);
        match self.kind {
            Type::F32 | Type::F64 | Type::String => None,
            _ if self.is_binary() => Some(0..=1),
            Type::I16 | Type::I32 | Type::I64 => Some(-count() / 2..=count() / 2 - 1),
            _ => Some(0..=count() - 1),
        }
    }

    /// The value of its `width` words.
    pub(super) fn decode(&self, words: &[u16]) -> Result<Value, UnnamedNumber> {
        if self.kind == Type::String {
            return Ok(self.words_to_text(words));
        }
        let bits = self.words_to_bits(words);
        let raw = self.bits_to_raw(bits);
        self.raw_to_value(raw)
    }

    /// Like [`Format::decode`], with no value for a number that has no name.
    pub(super) fn decode_or_none(&self, words: &[u16]) -> Value {
        self.decode(words).unwrap_or(Value::None)
    }

    /// The words for `value`, if it fits. A flag keeps the other bits as they are in `current`.
    pub(super) fn encode(&self, value: &Value, current: &[u16]) -> Option<Vec<u16>> {
        if self.kind == Type::String {
            return self.text_to_words(value.as_str()?);
        }
        let raw = self.value_to_raw(value)?;
        let bits = self.raw_to_bits(raw, current);
        Some(self.bits_to_words(bits))
    }

    fn words_to_bits(&self, words: &[u16]) -> u64 {
        self.order.rearrange(words).fold(0, |bits, word| (bits << 16) | u64::from(word))
    }

    fn bits_to_words(&self, bits: u64) -> Vec<u16> {
        let big_endian: Vec<u16> =
            (0..self.width).rev().map(|index| (bits >> (index * 16)) as u16).collect();
        self.order.rearrange(&big_endian).collect()
    }

    fn bits_to_raw(&self, bits: u64) -> Raw {
        if let Some(bit) = self.bit {
            return Raw::Integer(((bits >> bit) & 1).into());
        }
        match self.kind {
            Type::F32 => Raw::F32(f32::from_bits(bits as u32)),
            Type::F64 => Raw::F64(f64::from_bits(bits)),
            Type::Bool => Raw::Integer((bits != 0).into()),
            Type::I16 => Raw::Integer((bits as i16).into()),
            Type::I32 => Raw::Integer((bits as i32).into()),
            Type::I64 => Raw::Integer(bits.cast_signed().into()),
            Type::U16 | Type::U32 | Type::U64 | Type::String => Raw::Integer(bits.into()),
        }
    }

    fn raw_to_bits(&self, raw: Raw, current: &[u16]) -> u64 {
        let bits = match raw {
            Raw::Integer(number) => number as u64,
            Raw::F32(number) => number.to_bits().into(),
            Raw::F64(number) => number.to_bits(),
        };
        let Some(bit) = self.bit else { return bits };
        let other_bits = self.words_to_bits(current) & !(1 << bit);
        other_bits | (bits << bit)
    }

    fn raw_to_value(&self, raw: Raw) -> Result<Value, UnnamedNumber> {
        let decimal = match raw {
            Raw::Integer(number) if !self.options.is_empty() => return self.name_of(number),
            Raw::Integer(number) if self.is_binary() => return Ok(Value::Bool(number == 1)),
            Raw::Integer(number) => Some(Decimal::from_integer(number)),
            Raw::F32(number) => Decimal::from_float(number),
            Raw::F64(number) => Decimal::from_float(number),
        };
        // NaN and infinity are no value.
        Ok(decimal.map_or(Value::None, |decimal| self.scale.apply(decimal)))
    }

    /// `None` if the type cannot hold the value.
    fn value_to_raw(&self, value: &Value) -> Option<Raw> {
        if let Some(range) = self.integer_range() {
            let number = match value {
                Value::Bool(on) => (*on).into(),
                Value::Text(_) => self.number_named(value)?,
                _ => self.scale.undo_to_integer(Decimal::from_value(value)?),
            };
            return range.contains(&number).then_some(Raw::Integer(number));
        }
        let number = self.scale.undo(Decimal::from_value(value)?);
        if self.kind == Type::F32 {
            let narrowed = number as f32;
            narrowed.is_finite().then_some(Raw::F32(narrowed))
        } else {
            number.is_finite().then_some(Raw::F64(number))
        }
    }

    fn name_of(&self, raw: i128) -> Result<Value, UnnamedNumber> {
        match self.options.iter().find(|(number, _)| i128::from(*number) == raw) {
            Some((_, name)) => Ok(name.clone()),
            None => Err(UnnamedNumber(raw)),
        }
    }

    fn number_named(&self, wanted: &Value) -> Option<i128> {
        let (number, _) = self.options.iter().find(|(_, name)| name == wanted)?;
        Some((*number).into())
    }

    /// The text ends at a NUL, or at the 0xFF of erased flash.
    fn words_to_text(&self, words: &[u16]) -> Value {
        let bytes = self.order.rearrange(words).flat_map(u16::to_be_bytes);
        let bytes: Vec<u8> = bytes.take_while(|byte| ![0x00, 0xFF].contains(byte)).collect();
        String::from_utf8_lossy(&bytes).trim().into()
    }

    /// Pads the text with NULs. `None` if it is too long.
    fn text_to_words(&self, text: &str) -> Option<Vec<u16>> {
        let mut bytes = vec![0; usize::from(self.width) * 2];
        bytes.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        let big_endian: Vec<u16> =
            bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect();
        Some(self.order.rearrange(&big_endian).collect())
    }
}
