//! Signals: their ten types, and their values.

use std::fmt;

use jiff::SignedDuration;
use jiff::civil::{Date, Time};

use crate::fields::{Reader, put_bytes, put_count};
use crate::{EncodeError, Unreadable};

const FIRST_DATE: Date = Date::constant(2019, 1, 1);
const SECONDS_PER_DAY: u32 = 86_400;

/// A signal with a value.
#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    /// The signal's id.
    pub id: u16,
    /// Its value.
    pub value: SignalValue,
}

impl Signal {
    /// What a signal is called if nobody has named it, such as `signal_e001`.
    pub fn default_name(id: u16) -> String {
        format!("signal_{id:04x}")
    }
}

/// The type of a [`SignalValue`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum SignalType {
    U32,
    I32,
    U16,
    I16,
    Enum,
    Float,
    String,
    Bool,
    Time,
    Date,
}

impl SignalType {
    /// All of them, in the order of their codes in the document.
    pub const ALL: [Self; 10] = [
        Self::U32,
        Self::I32,
        Self::U16,
        Self::I16,
        Self::Enum,
        Self::Float,
        Self::String,
        Self::Bool,
        Self::Time,
        Self::Date,
    ];
    /// Their names, in the same order.
    pub const NAMES: [&str; 10] =
        ["u32", "i32", "u16", "i16", "enum", "float", "string", "bool", "time", "date"];

    /// Its name.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

/// How a device numbers the signal types. The two ways differ in 1 and 2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TypeCodes {
    /// As the library of the protocol's author does: 1 is U16 and 2 is I32.
    #[default]
    Library,
    /// As the document does: 1 is I32 and 2 is U16.
    Document,
}

impl TypeCodes {
    /// The code of a type.
    pub fn code_of(self, kind: SignalType) -> u8 {
        match (self, kind) {
            (Self::Library, SignalType::U16) => 1,
            (Self::Library, SignalType::I32) => 2,
            _ => kind as u8,
        }
    }

    /// The type with this code.
    pub fn type_of(self, code: u8) -> Option<SignalType> {
        SignalType::ALL.into_iter().find(|kind| self.code_of(*kind) == code)
    }
}

/// The value of a signal. It displays as the gateway publishes it.
#[derive(Clone, Debug, PartialEq)]
pub enum SignalValue {
    /// A whole number.
    U32(u32),
    /// A whole number.
    I32(i32),
    /// A whole number.
    U16(u16),
    /// A whole number.
    I16(i16),
    /// The number of an option.
    Enum(u16),
    /// IEEE 754.
    Float(f32),
    /// Up to 255 bytes, which should be UTF-8.
    String(Vec<u8>),
    /// On or off.
    Bool(bool),
    /// Seconds since midnight. Whole days are ignored.
    Time(u32),
    /// Seconds since the start of 2019. The time of day is ignored.
    Date(u32),
}

impl SignalValue {
    /// Reads a time of day, `07:30` or `07:30:15`.
    pub fn parse_time(text: &str) -> Option<Self> {
        let text = text.trim();
        let time = Time::strptime("%H:%M:%S", text).or_else(|_| Time::strptime("%H:%M", text));
        let seconds = time.ok()?.duration_since(Time::midnight()).as_secs();
        Some(Self::Time(seconds.try_into().ok()?))
    }

    /// Reads a date from `2019-01-01` to `2155-02-07`.
    pub fn parse_date(text: &str) -> Option<Self> {
        let date = Date::strptime("%Y-%m-%d", text.trim()).ok()?;
        let seconds = date.duration_since(FIRST_DATE).as_secs();
        Some(Self::Date(seconds.try_into().ok()?))
    }

    /// Its type.
    pub fn kind(&self) -> SignalType {
        match self {
            Self::U32(_) => SignalType::U32,
            Self::I32(_) => SignalType::I32,
            Self::U16(_) => SignalType::U16,
            Self::I16(_) => SignalType::I16,
            Self::Enum(_) => SignalType::Enum,
            Self::Float(_) => SignalType::Float,
            Self::String(_) => SignalType::String,
            Self::Bool(_) => SignalType::Bool,
            Self::Time(_) => SignalType::Time,
            Self::Date(_) => SignalType::Date,
        }
    }

    /// The value as a number, if it is numeric and [a reading](Self::is_reading). A float keeps its
    /// shortest decimal form, so 23.6 does not become 23.600000381.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::U32(number) => Some(number.into()),
            Self::I32(number) => Some(number.into()),
            Self::U16(number) | Self::Enum(number) => Some(number.into()),
            Self::I16(number) => Some(number.into()),
            Self::Float(number) if self.is_reading() => number.to_string().parse().ok(),
            _ => None,
        }
    }

    /// False for a float that is infinite, NaN or subnormal. Some firmware sends an integer in
    /// place of a float, and that reads as subnormal.
    pub fn is_reading(&self) -> bool {
        match *self {
            Self::Float(number) => number.is_normal() || number == 0.0,
            _ => true,
        }
    }

    fn read(kind: SignalType, data: &mut Reader<'_>) -> Result<Self, Unreadable> {
        Ok(match kind {
            SignalType::U32 => Self::U32(data.u32()?),
            SignalType::I32 => Self::I32(data.u32()?.cast_signed()),
            SignalType::U16 => Self::U16(data.u16()?),
            SignalType::I16 => Self::I16(data.u16()?.cast_signed()),
            SignalType::Enum => Self::Enum(data.u16()?),
            SignalType::Float => Self::Float(f32::from_bits(data.u32()?)),
            SignalType::String => Self::String(data.bytes()?),
            SignalType::Bool => Self::Bool(data.u8()? != 0),
            SignalType::Time => Self::Time(data.u32()?),
            SignalType::Date => Self::Date(data.u32()?),
        })
    }

    fn write(&self, out: &mut Vec<u8>) -> Result<(), EncodeError> {
        match self {
            Self::U32(word) | Self::Time(word) | Self::Date(word) => out.extend(word.to_be_bytes()),
            Self::I32(number) => out.extend(number.to_be_bytes()),
            Self::U16(number) | Self::Enum(number) => out.extend(number.to_be_bytes()),
            Self::I16(number) => out.extend(number.to_be_bytes()),
            Self::Float(number) => out.extend(number.to_be_bytes()),
            Self::String(bytes) => put_bytes(out, bytes)?,
            Self::Bool(on) => out.push((*on).into()),
        }
        Ok(())
    }
}

impl fmt::Display for SignalValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = |count: u32| SignedDuration::from_secs(count.into());
        if let Some(number) = self.number() {
            return number.fmt(f);
        }
        match self {
            Self::String(bytes) => String::from_utf8_lossy(bytes).trim_matches('\0').fmt(f),
            Self::Bool(on) => f.write_str(if *on { "ON" } else { "OFF" }),
            Self::Time(count) => Time::midnight().wrapping_add(seconds(*count)).fmt(f),
            Self::Date(count) => {
                FIRST_DATE.saturating_add(seconds(count - count % SECONDS_PER_DAY)).fmt(f)
            }
            _ => f.write_str("None"),
        }
    }
}

/// Reads a list of signals, which ends the data.
pub(crate) fn read_signals(
    data: &mut Reader<'_>,
    codes: TypeCodes,
) -> Result<Vec<Signal>, Unreadable> {
    let signals = data.list(|data| {
        let id = data.u16()?;
        let kind = codes.type_of(data.u8()?);
        let kind = kind.ok_or(Unreadable::Malformed("a signal's type is not known"))?;
        Ok(Signal { id, value: SignalValue::read(kind, data)? })
    })?;
    data.expect_end()?;
    Ok(signals)
}

pub(crate) fn write_signals(
    out: &mut Vec<u8>,
    signals: &[Signal],
    codes: TypeCodes,
) -> Result<(), EncodeError> {
    put_count(out, signals.len())?;
    for Signal { id, value } in signals {
        out.extend(id.to_be_bytes());
        out.push(codes.code_of(value.kind()));
        value.write(out)?;
    }
    Ok(())
}
