//! From the items of a table to a value, and back.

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

/// How one value lies in a run of items.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Format {
    pub(super) kind: Type,
    pub(super) order: Order,
    /// How many items it takes.
    pub(super) width: u16,
    /// The one bit of a flag.
    pub(super) bit: Option<u8>,
    pub(super) scale: Scale,
    pub(super) options: Box<[(i64, Value)]>,
}

/// A number that `options` has no name for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Unnamed(pub(super) i128);

impl Type {
    /// None for a string.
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

    /// From the order of the wire to the most significant first, and just so the other way.
    fn arrange(self, words: &[u16]) -> impl Iterator<Item = u16> {
        (0..words.len()).map(move |at| {
            let word = words[if self.swaps_words() { words.len() - 1 - at } else { at }];
            if self.swaps_bytes() { word.swap_bytes() } else { word }
        })
    }
}

impl Format {
    pub(super) fn is_binary(&self) -> bool {
        self.bit.is_some() || self.kind == Type::Bool
    }

    /// Where a flag lies on the wire: in which of its registers, and at which bit of that one.
    pub(super) fn flag_position(&self) -> Option<(u16, u8)> {
        let bit = self.bit?;
        let words_from_lowest = u16::from(bit / 16);
        let register = if self.order.swaps_words() {
            words_from_lowest
        } else {
            self.width - 1 - words_from_lowest
        };
        let bit_in_register = if self.order.swaps_bytes() { (bit + 8) % 16 } else { bit % 16 };
        Some((register, bit_in_register))
    }

    /// The raw numbers that it can hold, if they are whole.
    pub(super) fn whole_range(&self) -> Option<RangeInclusive<i128>> {
        let size = || 1i128 << (self.width * 16);
        match self.kind {
            Type::F32 | Type::F64 | Type::String => None,
            _ if self.is_binary() => Some(0..=1),
            Type::I16 | Type::I32 | Type::I64 => Some(-size() / 2..=size() / 2 - 1),
            _ => Some(0..=size() - 1),
        }
    }

    /// What its `width` items mean.
    pub(super) fn decode(&self, words: &[u16]) -> Result<Value, Unnamed> {
        let bits = self.join(words);
        let scaled = |raw: Option<Decimal>| Ok(raw.map_or(Value::None, |it| self.scale.apply(it)));
        let raw: i128 = match (self.kind, self.bit) {
            (Type::String, _) => return Ok(self.text(words)),
            (Type::F32, _) => return scaled(Decimal::shortest(f32::from_bits(bits as u32))),
            (Type::F64, _) => return scaled(Decimal::shortest(f64::from_bits(bits))),
            (_, Some(bit)) => (bits >> bit & 1).into(),
            (Type::Bool, _) => (bits != 0).into(),
            (Type::I16, _) => (bits as i16).into(),
            (Type::I32, _) => (bits as i32).into(),
            (Type::I64, _) => bits.cast_signed().into(),
            (Type::U16 | Type::U32 | Type::U64, _) => bits.into(),
        };
        if !self.options.is_empty() {
            let option = self.options.iter().find(|(number, _)| i128::from(*number) == raw);
            option.map(|(_, name)| name.clone()).ok_or(Unnamed(raw))
        } else if self.is_binary() {
            Ok(Value::Bool(raw == 1))
        } else {
            scaled(Some(Decimal::whole(raw)))
        }
    }

    /// The items that mean `value`, if it fits. A flag leaves the rest as it is in `present`.
    pub(super) fn encode(&self, value: &Value, present: &[u16]) -> Option<Vec<u16>> {
        let float = || Some(self.scale.undo(Decimal::of(value)?));
        let bits = match (self.kind, self.bit) {
            (Type::String, _) => return self.pack(value.as_str()?.as_bytes()),
            (Type::F32, _) => Some(float()? as f32).filter(|it| it.is_finite())?.to_bits().into(),
            (Type::F64, _) => float().filter(|it| it.is_finite())?.to_bits(),
            (_, Some(bit)) => self.join(present) & !(1 << bit) | (self.whole(value)? as u64) << bit,
            (_, None) => self.whole(value)? as u64,
        };
        self.pack(bits.to_be_bytes().get(8usize.checked_sub(usize::from(self.width) * 2)?..)?)
    }

    fn whole(&self, value: &Value) -> Option<i128> {
        let raw = match value {
            Value::Bool(on) => (*on).into(),
            Value::Text(_) => self.options.iter().find(|(_, name)| name == value)?.0.into(),
            _ => self.scale.undo_whole(Decimal::of(value)?),
        };
        self.whole_range()?.contains(&raw).then_some(raw)
    }

    fn join(&self, words: &[u16]) -> u64 {
        self.order.arrange(words).fold(0, |bits, word| bits << 16 | u64::from(word))
    }

    /// Filled up with NULs.
    fn pack(&self, bytes: &[u8]) -> Option<Vec<u16>> {
        let byte = |at: usize| bytes.get(at).copied().unwrap_or(0);
        let word = |at: usize| u16::from_be_bytes([byte(at * 2), byte(at * 2 + 1)]);
        let words: Vec<u16> = (0..self.width.into()).map(word).collect();
        (bytes.len() <= words.len() * 2).then(|| self.order.arrange(&words).collect())
    }

    /// Up to a NUL, or the 0xFF of erased flash.
    fn text(&self, words: &[u16]) -> Value {
        let bytes = self.order.arrange(words).flat_map(u16::to_be_bytes);
        let bytes: Vec<u8> = bytes.take_while(|byte| ![0x00, 0xFF].contains(byte)).collect();
        String::from_utf8_lossy(&bytes).trim().into()
    }
}
