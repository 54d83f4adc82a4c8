//! How a value lies in its registers: `data_type`, `count`, `swap`, `scale` and `offset`.

use std::ops::RangeInclusive;

use crate::keys::Keys;
use crate::note::Note;
use crate::register::{Pairs, decimal, quoted};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Signed,
    Unsigned,
    Float,
    Text,
}

#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) kind: Kind,
    /// The number of registers.
    pub(crate) width: u16,
    pub(crate) swap: Swap,
    /// The lowest bit of a value that is a single byte.
    pub(crate) byte_at: Option<u8>,
}

#[derive(Clone, Copy)]
pub(crate) struct Swap {
    pub(crate) bytes: bool,
    pub(crate) words: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Scale {
    pub(crate) factor: f64,
    pub(crate) offset: f64,
}

pub(crate) const NO_HALF_FLOATS: &str =
    "the gateway has no 16-bit float; read it as `u16`, and convert it in a template sensor";

const DATA_TYPES: [&str; 14] = [
    "int16", "int32", "int64", "uint16", "uint32", "uint64", "float16", "float32", "float64",
    "string", "custom", "int", "uint", "float",
];

impl Swap {
    pub(crate) fn from(keys: &Keys) -> Result<Self, Note> {
        let swap = keys.choice("swap", &["none", "byte", "word", "word_byte"])?.unwrap_or("none");
        let is_reversed = keys.flag("reverse_order")? == Some(true);
        Ok(Self { bytes: swap.contains("byte"), words: swap.contains("word") || is_reversed })
    }
}

impl Layout {
    /// Returns `None` for `custom`, where `structure` gives the layout.
    pub(crate) fn from(keys: &Keys) -> Result<Option<Self>, Note> {
        let name = keys.choice("data_type", &DATA_TYPES)?.unwrap_or("int");
        if name == "custom" || (keys.has("structure") && !keys.has("data_type")) {
            return Ok(None);
        }
        let count_key = keys.spelling(["count", "data_count"]);
        let count = keys.word(count_key)?;
        let family = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let kind = match family {
            "int" => Kind::Signed,
            "uint" => Kind::Unsigned,
            "float" => Kind::Float,
            _ => Kind::Text,
        };
        // The old names `int`, `uint` and `float` took their size from `count`.
        let width = match name[family.len()..].parse::<u16>() {
            Ok(bits) => bits / 16,
            Err(_) if kind == Kind::Text => count.ok_or_else(|| keys.missing("count"))?,
            Err(_) => count.unwrap_or(if kind == Kind::Float { 2 } else { 1 }),
        };
        if count.is_some_and(|count| count != width) {
            let cause = format!(
                "`{count_key}` is left out, since it does not fit {name}; compare the value with \
                 the device's"
            );
            keys.note(count_key, cause);
        }
        let layout = Self { kind, width, swap: Swap::from(keys)?, byte_at: None };
        layout.check().map_err(|cause| keys.error("data_type", cause))?;
        Ok(Some(layout))
    }

    pub(crate) fn check(&self) -> Result<(), &'static str> {
        match (self.kind, self.width) {
            (Kind::Float, 1) => Err(NO_HALF_FLOATS),
            (Kind::Text, 2..) if self.swap.words => {
                Err("text cannot have its words swapped; remove `swap`")
            }
            (Kind::Text, 1..=125) | (_, 1 | 2 | 4) => Ok(()),
            _ => Err("a number takes 1, 2 or 4 registers, and text up to 125; mend `count`"),
        }
    }

    pub(crate) fn check_address(&self, address: u32, keys: &Keys) -> Result<u16, Note> {
        if address + u32::from(self.width) > 1 << 16 {
            return Err(
                keys.error("address", "it runs past the last address, 65535; mend the address")
            );
        }
        Ok(address as u16)
    }

    /// The raw numbers that it can hold, unless it is a float or text.
    pub(crate) fn integers(&self) -> Option<RangeInclusive<i128>> {
        let bits = if self.byte_at.is_some() { 8 } else { self.width * 16 };
        match self.kind {
            Kind::Signed => Some(-(1 << (bits - 1))..=(1 << (bits - 1)) - 1),
            Kind::Unsigned => Some(0..=(1 << bits) - 1),
            Kind::Float | Kind::Text => None,
        }
    }

    pub(crate) fn pairs(&self) -> Pairs {
        let bits = self.width * 16;
        let mut pairs = match self.kind {
            Kind::Unsigned if bits == 16 => vec![],
            Kind::Unsigned => vec![("type", format!("\"u{bits}\""))],
            Kind::Signed => vec![("type", format!("\"i{bits}\""))],
            Kind::Float => vec![("type", format!("\"f{bits}\""))],
            Kind::Text => vec![("type", quoted("string")), ("length", self.width.to_string())],
        };
        if let Some(lowest) = self.byte_at {
            pairs.push(("bits", format!("[{lowest}, {}]", lowest + 7)));
            return pairs;
        }
        match (self.swap.words && self.width > 1, self.swap.bytes) {
            (false, false) => {}
            (true, false) => pairs.push(("order", quoted("cdab"))),
            (false, true) => pairs.push(("order", quoted("badc"))),
            (true, true) => pairs.push(("order", quoted("dcba"))),
        }
        pairs
    }
}

impl Scale {
    pub(crate) fn from(
        keys: &Keys,
        factor_key: &'static str,
        offset_key: &'static str,
    ) -> Result<Self, Note> {
        let factor = keys.float(factor_key)?.unwrap_or(1.0);
        if factor == 0.0 {
            let cause = format!(
                "a `{factor_key}` of 0 makes every value the same; remove it, and import again"
            );
            return Err(keys.error(factor_key, cause));
        }
        Ok(Self { factor, offset: keys.float(offset_key)?.unwrap_or(0.0) })
    }

    pub(crate) fn pairs(&self) -> Pairs {
        let mut pairs = Vec::new();
        if self.factor != 1.0 {
            pairs.push(("scale", decimal(self.factor)));
        }
        if self.offset != 0.0 {
            pairs.push(("offset", decimal(self.offset)));
        }
        pairs
    }
}
