//! The keys of `[bus]`, `[device]` and `[entity]` tables that every protocol has.

use std::time::Duration;

use bus2mqtt_bus::{EchoMode, LineSettings};
use bus2mqtt_model::ShownAs;
use bus2mqtt_settings::{ConfigError, ConfigTable, Period};
use schemars::JsonSchema;
use serde::Deserialize;

use super::timing::{PeriodOrZero, check_longest};
use crate::Protocol;

/// Values stay published meanwhile, and none may grow older than 30 s.
const MAX_CONNECT_PAUSE: Duration = Duration::from_secs(20);
const MAX_RETRIES: u8 = 10;

/// A serial line or a TCP connection.
#[derive(Deserialize, JsonSchema)]
pub(super) struct BusKeys {
    /// A serial device, best under /dev/serial/by-id, or tcp://host:port.
    pub(super) port: String,
    /// The protocol of its devices, unless they name their own.
    pub(super) protocol: Option<String>,
    /// The baud rate. The default is the protocol's.
    #[schemars(range(min = 50, max = 4_000_000))]
    pub(super) baud: Option<u32>,
    /// The parity. The default is none.
    parity: Option<Parity>,
    /// The number of stop bits. The default is 1.
    #[schemars(range(min = 1, max = 2))]
    stop_bits: Option<u8>,
    /// How long to send nothing after opening or connecting, up to 20s. The default is 0s.
    #[schemars(with = "Option<Period>")]
    connect_pause: Option<PeriodOrZero>,
    /// How often an unanswered request is repeated, where that is harmless. The default is 2.
    #[schemars(range(max = 10))]
    retries: Option<u8>,
    /// Whether the adapter repeats what is sent. The default, auto, learns it from the line.
    #[schemars(schema_with = "echo_schema")]
    #[serde(default)]
    echo: Option<String>,
    /// Whether the kernel drives the RS-485 transmitter.
    rs485: Option<bool>,
    /// Never transmit, and take the values from the reads of another Modbus master.
    listen_only: Option<bool>,
    /// How often its devices are read. The default is 1s.
    pub(super) poll: Option<Period>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Parity {
    #[serde(alias = "n")]
    None,
    #[serde(alias = "e")]
    Even,
    #[serde(alias = "o")]
    Odd,
}

fn echo_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
    schemars::json_schema!({ "enum": ["auto", true, false] })
}

impl BusKeys {
    /// Changes the protocol's line settings as these keys say.
    pub(super) fn apply(
        &self,
        mut line: LineSettings,
        table: &ConfigTable,
    ) -> Result<LineSettings, ConfigError> {
        self.check_ranges(table)?;
        line.baud = line.baud.map(|default| self.baud.unwrap_or(default));
        line.parity = match self.parity {
            None | Some(Parity::None) => bus2mqtt_bus::Parity::None,
            Some(Parity::Even) => bus2mqtt_bus::Parity::Even,
            Some(Parity::Odd) => bus2mqtt_bus::Parity::Odd,
        };
        line.two_stop_bits = self.stop_bits == Some(2);
        line.connect_pause = self.connect_pause.map_or(Duration::ZERO, |pause| pause.0);
        line.retries = self.retries.unwrap_or(line.retries);
        line.rs485 = self.rs485 == Some(true);
        line.listen_only = self.listen_only == Some(true);
        let echo = self.echo.as_deref().unwrap_or("auto");
        line.echo = match bus2mqtt_model::parse_bool(echo) {
            Some(true) => EchoMode::Always,
            Some(false) => EchoMode::Never,
            None if echo.trim().eq_ignore_ascii_case("auto") => EchoMode::Auto,
            None => return Err(table.error("echo", "it is \"auto\", true or false")),
        };
        Ok(line)
    }

    fn check_ranges(&self, table: &ConfigTable) -> Result<(), ConfigError> {
        if self.baud.is_some_and(|baud| !(50..=4_000_000).contains(&baud)) {
            return Err(table.error("baud", "a baud rate is 50 to 4000000, such as 9600"));
        }
        if self.stop_bits.is_some_and(|bits| !(1..=2).contains(&bits)) {
            return Err(table.error("stop_bits", "there are 1 or 2"));
        }
        let connect_pause = self.connect_pause.map(|pause| pause.0);
        check_longest(table, "connect_pause", connect_pause, MAX_CONNECT_PAUSE)?;
        if self.retries.is_some_and(|retries| retries > MAX_RETRIES) {
            return Err(table.error("retries", format!("there are at most {MAX_RETRIES}")));
        }
        Ok(())
    }
}

/// For Modbus TCP, where the converter times the serial line. The keys may be left over from `modbus`.
pub(super) fn warn_of_serial_keys(table: &ConfigTable, protocol: &Protocol) {
    const SET_IN_CONVERTER: &str = "set it in the converter, and remove this key";
    const REMOVE: &str = "remove this key";
    for (key, fix) in [
        ("baud", SET_IN_CONVERTER),
        ("parity", SET_IN_CONVERTER),
        ("stop_bits", SET_IN_CONVERTER),
        ("echo", REMOVE),
        ("rs485", REMOVE),
    ] {
        if table.has(key) {
            table.warn(key, format!("it has no effect with {}; {fix}", protocol.name));
        }
    }
}

/// The protocol that the `protocol` key of a table names, if it has that key.
pub(super) fn find_protocol(
    typed: Option<&str>,
    table: &ConfigTable,
) -> Result<Option<&'static Protocol>, ConfigError> {
    let Some(typed) = typed else { return Ok(None) };
    Protocol::find(typed).map(Some).map_err(|cause| table.error("protocol", cause))
}

/// A device.
#[derive(Deserialize, JsonSchema)]
pub(super) struct DeviceKeys {
    /// Its name in Home Assistant and on the dashboard. Its topics and ids stay the same.
    pub(super) name: Option<String>,
    /// The room or place where it is. Home Assistant takes this when it first sees the device.
    pub(super) area: Option<String>,
    /// The bus that it is on. The default is the bus of the same name.
    pub(super) bus: Option<String>,
    /// Its protocol. The default is the bus's.
    pub(super) protocol: Option<String>,
    /// Its address on the line.
    pub(super) address: Option<u8>,
    /// How often it is read. The default is the bus's.
    pub(super) poll: Option<Period>,
}

/// What to change about one entity.
#[derive(Deserialize, JsonSchema)]
pub(super) struct EntityKeys {
    /// Its name in Home Assistant and on the dashboard. Its topic stays the same.
    pub(super) name: Option<String>,
    /// Its icon in Home Assistant, such as mdi:water-pump.
    pub(super) icon: Option<String>,
    /// Shows a switch as a light, a fan or a valve. Its topics stay the same.
    #[serde(rename = "as")]
    pub(super) shown_as: Option<AsKey>,
    /// Calibrates a sensor: this is added to each reading, in the reading's unit.
    pub(super) offset: Option<f64>,
    /// Its Home Assistant device class.
    pub(super) class: Option<String>,
    /// Whether it is left out of Home Assistant.
    pub(super) hidden: Option<bool>,
    /// What an aquarium controller is given after a power cut, until a value is known.
    #[schemars(schema_with = "value_schema")]
    #[serde(default)]
    pub(super) initial: Option<String>,
    /// How long the output may be on before the gateway switches it off.
    pub(super) max_on: Option<Period>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum AsKey {
    Switch,
    Light,
    Fan,
    Valve,
}

impl AsKey {
    /// `None` for a plain switch.
    pub(super) fn shown_as(self) -> Option<ShownAs> {
        match self {
            Self::Switch => None,
            Self::Light => Some(ShownAs::Light),
            Self::Fan => Some(ShownAs::Fan),
            Self::Valve => Some(ShownAs::Valve),
        }
    }
}

fn value_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
    schemars::json_schema!({ "type": ["string", "number", "boolean"] })
}
