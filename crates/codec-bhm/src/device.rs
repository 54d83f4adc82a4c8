//! A device's id, type and model.

use std::fmt;
use std::str::FromStr;

/// The permanent id of a device or a master. It displays as 8 lower-case hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub u32);

impl DeviceId {
    /// The target id that a device sends while it knows no master.
    pub const ANY_MASTER: Self = Self(0);
    /// The target id of a roll call.
    pub const EVERYONE: Self = Self(u32::MAX);
}

impl fmt::Display for DeviceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

/// The error for text that is not a [`DeviceId`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a device's id is 8 hex digits, such as \"1234abcd\"")]
#[non_exhaustive]
pub struct DeviceIdError;

/// Reads 8 hex digits as people paste them: in either case, with `0x`, spaces or colons.
impl FromStr for DeviceId {
    type Err = DeviceIdError;

    fn from_str(text: &str) -> Result<Self, DeviceIdError> {
        let bytes = bus2mqtt_codec::parse_hex(text).map_err(|_| DeviceIdError)?;
        let bytes: [u8; 4] = bytes.try_into().map_err(|_| DeviceIdError)?;
        Ok(Self(u32::from_be_bytes(bytes)))
    }
}

/// The type code that a device announces. It displays as `0x41`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DeviceType(pub u8);

impl DeviceType {
    /// A master.
    pub const MASTER: Self = Self(0xF7);

    /// Its product name, if the protocol's document lists it.
    pub fn product(self) -> Option<&'static str> {
        let name = match self.0 {
            0x01 => "BHS-HT SHT30",
            0x02 => "BHS-CO2 SCD30",
            0x03 => "BHS-CO2 S8",
            0x21 => "BHC-GESA2",
            0x22 => "BHC-LDA LDA1",
            0x41 => "BHC-AST ACO",
            0x42 => "BHC-AST AHT",
            0x43 => "BHC-AST ATA",
            0x81 => "BHC-DST DCO",
            0x82 => "BHC-DST DHT",
            0x83 => "BHC-DST DTA",
            0xB1 => "BHC-RAY TRAY",
            0xB2 => "BHC-RAY HRAY",
            0xF2 => "BHM-PHECB2",
            0xF3 => "BHS-P260",
            0xF7 => "BHM-MASTER",
            0xF8 => "DDL-PRO",
            _ => return None,
        };
        Some(name)
    }

    /// Whether the protocol's document lists it. Any other has newer firmware.
    pub fn is_documented(self) -> bool {
        self.product().is_some()
    }

    /// Whether it is one of the two kinds of master.
    pub fn is_master(self) -> bool {
        matches!(self.0, 0xF7 | 0xF8)
    }

    /// The register map of this type. It can be wrong, since newer firmware reuses some codes.
    pub fn model(self) -> Model {
        match self.0 {
            0x01 => Model::Sht30,
            0x02 | 0x03 => Model::Co2,
            0x21..=0x24 => Model::Light,
            0x41..=0x45 | 0x49..=0x4C | 0x4F | 0x54 | 0x81..=0x83 => Model::Station,
            _ => Model::Unknown,
        }
    }
}

impl fmt::Display for DeviceType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:02X}", self.0)
    }
}

/// A register map, which several types may share. It displays as it is written in `model`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Humidity, temperature and light.
    Sht30,
    /// Carbon dioxide, humidity, temperature and light.
    Co2,
    /// A switched outlet.
    Station,
    /// A dimmed light.
    Light,
    /// Its registers are not known.
    Unknown,
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sht30 => "sht30",
            Self::Co2 => "co2",
            Self::Station => "station",
            Self::Light => "light",
            Self::Unknown => "unknown",
        })
    }
}

/// What a device or a master says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    /// The Modbus address that it has now.
    pub address: u8,
    /// Its type code.
    pub device_type: DeviceType,
    /// Its permanent id.
    pub id: DeviceId,
}
