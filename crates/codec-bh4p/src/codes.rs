//! The numbers that stand for gases, units and states.

use std::fmt;

/// Each gas's name, and its formula or usual abbreviation. The index is its code.
const GASES: [(&str, &str); 17] = [
    ("carbon_monoxide", "CO"),
    ("hydrogen_sulfide", "H2S"),
    ("combustible_gas", "Ex"),
    ("oxygen", "O2"),
    ("sulfur_dioxide", "SO2"),
    ("methane", "CH4"),
    ("nitric_oxide", "NO"),
    ("nitrogen_dioxide", "NO2"),
    ("chlorine", "Cl2"),
    ("ammonia", "NH3"),
    ("hydrogen", "H2"),
    ("hydrogen_cyanide", "HCN"),
    ("hydrogen_chloride", "HCl"),
    ("phosphine", "PH3"),
    ("ozone", "O3"),
    ("chlorine_dioxide", "ClO2"),
    ("ethylene_oxide", "C2H4O"),
];

/// The symbol of each unit. The index is its code.
///
/// The document has µmol/mol for 0 and 10⁻⁶ for 6, which both equal ppm. For 4 it prints mg/10³,
/// which we take for mg/m³.
const UNITS: [&str; 7] = ["ppm", "%VOL", "%LEL", "ppm", "mg/m³", "%", "ppm"];

/// The buzzer's state in a frame. Note that 0 is muted.
pub(crate) const MUTED: u8 = 0;
pub(crate) const NOT_MUTED: u8 = 1;

pub(crate) fn mute_code(muted: bool) -> u8 {
    if muted { MUTED } else { NOT_MUTED }
}

/// What a channel measures. It displays as `carbon_monoxide`, or as `gas_17` past the known codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gas(pub u16);

impl Gas {
    /// CO.
    pub const CARBON_MONOXIDE: Self = Self(0);
    /// O2, whose low alarm means too little.
    pub const OXYGEN: Self = Self(3);

    /// Its formula, if the code is known.
    pub fn formula(self) -> Option<&'static str> {
        GASES.get(usize::from(self.0)).map(|(_, formula)| *formula)
    }
}

impl fmt::Display for Gas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match GASES.get(usize::from(self.0)) {
            Some((name, _)) => f.write_str(name),
            None => write!(f, "gas_{}", self.0),
        }
    }
}

/// The unit of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit(pub u16);

impl Unit {
    /// Its symbol, if the code is known. Three codes mean `ppm`.
    pub fn symbol(self) -> Option<&'static str> {
        UNITS.get(usize::from(self.0)).copied()
    }
}

/// The alarm status of a reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// There is no reading.
    Invalid = 0,
    /// Within the limits.
    Normal = 1,
    /// Past the low limit. For oxygen, this means too little.
    LowAlarm = 2,
    /// Past the high limit.
    HighAlarm = 3,
    /// Past what the sensor can measure.
    OverRange = 4,
}

impl Status {
    /// All five, in the order of their codes.
    pub const ALL: [Self; 5] =
        [Self::Invalid, Self::Normal, Self::LowAlarm, Self::HighAlarm, Self::OverRange];

    /// Its name, such as `low_alarm`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Normal => "normal",
            Self::LowAlarm => "low_alarm",
            Self::HighAlarm => "high_alarm",
            Self::OverRange => "over_range",
        }
    }

    /// Whether it is an alarm; `None` if there is no reading to tell by.
    pub fn is_alarm(self) -> Option<bool> {
        match self {
            Self::Invalid => None,
            Self::Normal => Some(false),
            Self::LowAlarm | Self::HighAlarm | Self::OverRange => Some(true),
        }
    }

    pub(crate) fn from_code(code: u16) -> Option<Self> {
        Self::ALL.get(usize::from(code)).copied()
    }
}
