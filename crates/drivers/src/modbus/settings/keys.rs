//! The keys of a Modbus device, of a template and of a register.

use std::collections::BTreeMap;

use bus2mqtt_codec_modbus::Table;
use bus2mqtt_settings::{ConfigError, ConfigTable, OneOrList, Period};
use schemars::{JsonSchema, SchemaGenerator};
use serde::Deserialize;

use super::unit::BroadcastKeys;
use super::values::{Address, PollPeriod, RawNumber};
use crate::config::{label, named};
use crate::modbus::format::{Encoding, Order, Type};
use crate::modbus::map::RequestLimits;
use crate::modbus::span::WriteFunction;
use crate::protocol::Keys;

/// The longest read that the standard allows, which is one of bits.
const LONGEST_READ: u16 = Table::Coil.most_read();

/// What a device takes in one request. They may stand on a device, in a template or on the bus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
pub(super) struct LimitKeys {
    /// The function that writes one register. The default is 6.
    #[schemars(extend("enum" = [6, 16]))]
    write_function: Option<u8>,
    /// How many addresses that are not configured a read may run across. The default is 0.
    max_gap: Option<u16>,
    /// The most registers or bits in one read. The default is the standard's: 125 and 2000.
    #[schemars(range(min = 1, max = 2000))]
    max_read: Option<u16>,
    /// For a device that answers only a read of all its neighbouring registers: never read fewer.
    whole_reads: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct DeviceKeys {
    /// A built-in register map, or the path of a file with one.
    pub(super) template: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct TemplateKeys {
    pub(super) manufacturer: Option<String>,
    pub(super) model: Option<String>,
    pub(super) poll: Option<Period>,
}

/// One value of a Modbus device.
#[derive(Deserialize, JsonSchema)]
pub(super) struct RegisterKeys {
    /// Its address as on the wire, from 0. For registers that are no neighbours, a list of them.
    pub(super) address: OneOrList<Address>,
    /// Its table. The default is holding.
    table: Option<TableKey>,
    /// How it is held. The default is u16.
    #[serde(rename = "type")]
    pub(super) kind: Option<Type>,
    /// The order of its bytes on the wire, a being the most significant. The default is abcd.
    pub(super) order: Option<Order>,
    /// How many registers a string takes, two bytes to each.
    #[schemars(range(min = 1, max = 125))]
    pub(super) length: Option<u16>,
    /// Makes it a flag: this one bit, from 0 for the least significant.
    #[schemars(range(max = 63))]
    pub(super) bit: Option<u8>,
    /// Makes it a field: the bits from the first of these to the second.
    #[schemars(length(equal = 2))]
    pub(super) bits: Option<Vec<u8>>,
    /// How its bits stand for a number, if not in plain binary.
    pub(super) encoding: Option<Encoding>,
    /// Raw numbers that mean "no reading". The default for a measurement is the ends of its type.
    pub(super) invalid: Option<OneOrList<RawNumber>>,
    /// The lowest and the highest reading, after scaling. Any other is no value.
    #[schemars(length(equal = 2))]
    pub(super) valid: Option<Vec<f64>>,
    /// Makes it a switch or a binary sensor: the raw number that it reads when it is on.
    pub(super) on: Option<OneOrList<RawNumber>>,
    /// The raw number that it reads when it is off. Without `on`, any other number is on.
    pub(super) off: Option<OneOrList<RawNumber>>,
    /// What is written for ON, if not `on`.
    pub(super) write_on: Option<RawNumber>,
    /// What is written for OFF, if not `off`.
    pub(super) write_off: Option<RawNumber>,
    /// Whether 0 is on, for a coil, a discrete input, a flag or a bool.
    pub(super) invert: Option<bool>,
    /// Makes it a button, which writes this raw number.
    pub(super) press: Option<RawNumber>,
    /// The address of a signed power of ten, by which the raw number is multiplied.
    pub(super) scale_register: Option<Address>,
    /// What the raw number is multiplied by.
    pub(super) scale: Option<f64>,
    /// What is added after that.
    pub(super) offset: Option<f64>,
    /// Names for its raw numbers, as in { 0 = "off", 1 = "eco" }.
    pub(super) options: Option<BTreeMap<i64, String>>,
    /// Whether it takes commands. The default is false.
    pub(super) writable: Option<bool>,
    /// With false it is only written, and has no state. The default is true.
    pub(super) readable: Option<bool>,
    /// Where it is written, if not at `address`.
    pub(super) write_address: Option<Address>,
    /// The lowest number that a command may set.
    pub(super) min: Option<f64>,
    /// The highest number that a command may set.
    pub(super) max: Option<f64>,
    /// The steps in which it is set. The default is its scale.
    pub(super) step: Option<f64>,
    /// The function that writes it: 6 or 16, or for a coil 5 or 15. The default is the device's.
    #[schemars(extend("enum" = [5, 6, 15, 16]))]
    pub(super) write_function: Option<u8>,
    /// How often it is read, or "once" each time the device comes online. The default is the device's.
    pub(super) poll: Option<PollPeriod>,
    /// Its name in Home Assistant and on the dashboard.
    pub(super) name: Option<String>,
    /// Its unit. Common spellings are mended to Home Assistant's: kwh is kWh.
    pub(super) unit: Option<String>,
    /// Its Home Assistant device class.
    pub(super) class: Option<String>,
    /// How Home Assistant keeps its statistics. The default follows from class and unit.
    pub(super) state_class: Option<StateClass>,
    /// How many decimals to show. The published number is not rounded.
    #[schemars(range(max = 15))]
    pub(super) precision: Option<u8>,
    /// Where Home Assistant lists it. The default is primary.
    pub(super) category: Option<CategoryKey>,
    /// Its icon in Home Assistant, such as "mdi:water-pump".
    pub(super) icon: Option<String>,
    /// With false, Home Assistant leaves it disabled until someone wants it.
    pub(super) enabled: Option<bool>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "RegisterTable")]
enum TableKey {
    Holding,
    Input,
    Coil,
    Discrete,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum StateClass {
    Measurement,
    Total,
    TotalIncreasing,
    None,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Category")]
pub(super) enum CategoryKey {
    Primary,
    Config,
    Diagnostic,
}

impl RegisterKeys {
    pub(super) fn table(&self) -> Table {
        match self.table {
            None | Some(TableKey::Holding) => Table::Holding,
            Some(TableKey::Input) => Table::Input,
            Some(TableKey::Coil) => Table::Coil,
            Some(TableKey::Discrete) => Table::Discrete,
        }
    }

    pub(super) fn is_writable(&self) -> bool {
        self.writable == Some(true) || self.press.is_some()
    }
}

impl LimitKeys {
    pub(super) fn take(table: &mut ConfigTable) -> Result<Self, ConfigError> {
        let keys: Self = table.take()?;
        if !matches!(keys.write_function, None | Some(6 | 16)) {
            Err(table.error("write_function", "it is 6 or 16"))
        } else if !matches!(keys.max_read, None | Some(1..=LONGEST_READ)) {
            Err(table.error("max_read", format!("it is 1 to {LONGEST_READ}")))
        } else {
            Ok(keys)
        }
    }

    /// Takes the keys that are not set from `other`.
    pub(super) fn or(self, other: Self) -> Self {
        Self {
            write_function: self.write_function.or(other.write_function),
            max_gap: self.max_gap.or(other.max_gap),
            max_read: self.max_read.or(other.max_read),
            whole_reads: self.whole_reads.or(other.whole_reads),
        }
    }

    pub(super) fn with_defaults(self) -> RequestLimits {
        RequestLimits {
            write_function: match self.write_function {
                Some(16) => WriteFunction::Multiple,
                _ => WriteFunction::Single,
            },
            max_gap: self.max_gap.unwrap_or(0),
            max_read: self.max_read.unwrap_or(LONGEST_READ),
            whole_reads: self.whole_reads == Some(true),
        }
    }
}

/// Fails if any of these keys is set.
pub(super) fn forbid(config: &ConfigTable, keys: &[&str], reason: &str) -> Result<(), ConfigError> {
    match keys.iter().find(|key| config.has(key)) {
        Some(key) => Err(config.error(key, format!("{reason}, so leave this key out"))),
        None => Ok(()),
    }
}

/// Checks a text that is shown to users, if the key is set.
pub(super) fn optional_label(
    table: &ConfigTable,
    key: &str,
    text: Option<&str>,
) -> Result<Option<String>, ConfigError> {
    text.map(|text| label(table, key, text)).transpose()
}

/// The schema of a Modbus device's keys.
pub(crate) fn schema(generator: &mut SchemaGenerator) -> Keys {
    let mut device = DeviceKeys::json_schema(generator);
    if let Some(keys) = device.get_mut("properties") {
        let broadcast = BroadcastKeys::json_schema(generator);
        keys["allow_broadcast"] = broadcast.as_value()["properties"]["allow_broadcast"].clone();
        keys["register"] = named(RegisterKeys::json_schema(generator)).into();
    }
    Keys { inherited: Some(LimitKeys::json_schema(generator)), device: Some(device), bus: None }
}
