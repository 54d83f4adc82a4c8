//! The holding registers of BHM devices, and what they hold.

use std::ops::Range;

use crate::device::Model;

/// The connection test. Reading it makes newer devices blink.
pub const TEST: u16 = 0x0000;
/// The firmware version, in two registers.
pub const FIRMWARE: u16 = 0x0001;
/// The device's name, in two registers.
pub const NAME: u16 = 0x0003;
/// The line's settings, in a form that is not documented.
pub const COMMUNICATION: u16 = 0x0005;
/// The device's Modbus address.
pub const ADDRESS: u16 = 0x0006;
/// The four readings of a CO2 sensor.
pub const CO2: u16 = 0x0010;
/// The settings of a CO2 sensor, in a form that is not documented.
pub const CO2_SETTINGS: u16 = 0x0011;
/// The three readings of a humidity and temperature sensor.
pub const SHT30: u16 = 0x0020;
/// The settings of a humidity and temperature sensor, in a form that is not documented.
pub const SHT30_SETTINGS: u16 = 0x0021;
/// The [`Output`] of a station.
pub const STATION: u16 = 0x0040;
/// The [`Output`] of a light.
pub const LIGHT: u16 = 0x0060;
/// Takes a [`SceneSetup`](crate::SceneSetup).
pub const SCENE_SETUP: u16 = 0x0F00;

const FIRST_SCENE: u16 = 0x1000;

/// The register of a scene.
///
/// A broadcast of 1 to it starts the scene, and one of 0 ends it. A write to one device sets that
/// device's [`SceneContent`](crate::SceneContent). A read tells whether the scene is running.
pub fn scene(number: u8) -> u16 {
    FIRST_SCENE + u16::from(number)
}

/// The scene that has this register.
pub fn scene_number(register: u16) -> Option<u8> {
    register.checked_sub(FIRST_SCENE)?.try_into().ok()
}

impl Model {
    /// The registers that hold its state, to be read in one request.
    pub fn state_registers(self) -> Option<Range<u16>> {
        match self {
            Self::Sht30 => Some(SHT30..SHT30 + 3),
            Self::Co2 => Some(CO2..CO2 + 4),
            Self::Station | Self::Light => {
                let register = self.output_register()?;
                Some(register..register + 1)
            }
            Self::Unknown => None,
        }
    }

    /// The register of its [`Output`].
    pub fn output_register(self) -> Option<u16> {
        match self {
            Self::Station => Some(STATION),
            Self::Light => Some(LIGHT),
            Self::Sht30 | Self::Co2 | Self::Unknown => None,
        }
    }
}

/// What a sensor measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Climate {
    /// Carbon dioxide in ppm, if it measures that.
    pub co2: Option<u16>,
    /// Relative humidity, in tenths of a percent.
    pub humidity: u16,
    /// In tenths of a degree Celsius.
    pub temperature: i16,
    /// 0 at night and 1 by day; an intensity on newer sensors.
    pub light: u16,
}

impl Climate {
    /// Decodes the three registers at [`SHT30`], or the four at [`CO2`].
    pub fn from_registers(values: &[u16]) -> Option<Self> {
        let (co2, humidity, temperature, light) = match *values {
            [humidity, temperature, light] => (None, humidity, temperature, light),
            [co2, humidity, temperature, light] => (Some(co2), humidity, temperature, light),
            _ => return None,
        };
        Some(Self { co2, humidity, temperature: temperature.cast_signed(), light })
    }

    /// Encodes the readings as three registers, or as four with CO2.
    pub fn to_registers(self) -> Vec<u16> {
        let temperature = self.temperature.cast_unsigned();
        match self.co2 {
            Some(co2) => vec![co2, self.humidity, temperature, self.light],
            None => vec![self.humidity, temperature, self.light],
        }
    }
}

/// The state of a station or a light.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Output {
    /// Whether it is on.
    pub on: bool,
    /// A light's level in percent, which it keeps while it is off; 0 for a station.
    pub level: u8,
}

impl Output {
    /// Decodes the register: the state in the high byte, the level in the low one. `None` if the
    /// state is neither 0 nor 1.
    pub fn from_register(value: u16) -> Option<Self> {
        let [state, level] = value.to_be_bytes();
        match state {
            0 => Some(Self { on: false, level }),
            1 => Some(Self { on: true, level }),
            _ => None,
        }
    }

    /// Encodes the value of the register.
    pub fn to_register(self) -> u16 {
        u16::from_be_bytes([self.on.into(), self.level])
    }
}

/// The registers at [`FIRMWARE`] as text. Their form is not documented: they are read as ASCII if
/// they are that, and else as four numbers, such as `1.0.2.0`.
pub fn firmware_text(values: &[u16]) -> String {
    // One or two printable bytes, such as the 0x30 of a version 3.0, are more likely numbers.
    if let Some(text) = ascii(values)
        && text.len() > 2
    {
        return text;
    }
    let numbers: Vec<String> = bytes(values).map(|byte| byte.to_string()).collect();
    numbers.join(".")
}

/// The registers at [`NAME`] as text: ASCII if they are that, and else hex.
pub fn name_text(values: &[u16]) -> String {
    ascii(values).unwrap_or_else(|| values.iter().map(|value| format!("{value:04X}")).collect())
}

fn bytes(values: &[u16]) -> impl Iterator<Item = u8> {
    values.iter().flat_map(|value| value.to_be_bytes())
}

/// The registers as text without its padding, if it is printable ASCII and not empty.
fn ascii(values: &[u16]) -> Option<String> {
    let padded: String = bytes(values).map(char::from).collect();
    let text = padded.trim_end_matches(['\0', ' ']);
    let is_printable = |c: char| c.is_ascii_graphic() || c == ' ';
    if text.is_empty() || !text.chars().all(is_printable) {
        return None;
    }
    Some(text.to_owned())
}
