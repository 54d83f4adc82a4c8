//! The settings of both roles.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_codec_bps::{LAST_ADDRESS, Signal, SignalType, TypeCodes};
use bus2mqtt_model::Name;
use bus2mqtt_settings::{ConfigError, ConfigTable, Period, suggest};
use schemars::{JsonSchema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::signal::{Declared, MAX_DECIMALS, MAX_SIGNALS};
use crate::config::{check_entity_name, named, option_names};
use crate::protocol::{DeviceSetup, Keys};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Deserialize, JsonSchema)]
pub(super) struct Inherited {
    /// How the device numbers the signal types. With library, the default, 1 is u16 and 2 is i32;
    /// with document it is the other way round.
    type_codes: Option<Numbering>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Numbering {
    Library,
    Document,
}

impl Inherited {
    pub(super) fn codes(&self) -> TypeCodes {
        match self.type_codes {
            None | Some(Numbering::Library) => TypeCodes::Library,
            Some(Numbering::Document) => TypeCodes::Document,
        }
    }
}

/// Keys that every bus has, and that this protocol needs to know too.
#[derive(Deserialize)]
pub(super) struct LineKeys {
    baud: Option<u32>,
    timeout: Option<Period>,
}

impl LineKeys {
    pub(super) fn baud(&self) -> u32 {
        self.baud.unwrap_or(super::DEFAULT_BAUD)
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout.map_or(DEFAULT_TIMEOUT, |timeout| timeout.0)
    }
}

/// A signal's type, as a configuration and stored state spell it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct TypeName(#[serde(with = "Spelling")] pub(super) SignalType);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(remote = "SignalType", rename_all = "lowercase")]
enum Spelling {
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

/// A BP-S signal.
#[derive(Deserialize, JsonSchema)]
struct SignalKeys {
    /// Its id, such as 0x0001.
    id: u16,
    /// Its type. With bps it may be left to the module's table.
    #[serde(rename = "type")]
    kind: Option<TypeName>,
    /// Whether it takes commands. The default is true with bps and false with bps-module.
    writable: Option<bool>,
    /// How many decimals to show. It does not scale the value.
    #[schemars(range(max = 9))]
    precision: Option<u8>,
    /// The unit of a number.
    unit: Option<String>,
    /// Its Home Assistant device class.
    class: Option<String>,
    /// Names for its values, as in { 0 = "off", 1 = "eco" }. No other value is accepted.
    options: Option<BTreeMap<i64, String>>,
    /// The lowest value that is accepted, from a user or from the device.
    min: Option<f64>,
    /// The highest.
    max: Option<f64>,
}

pub(super) fn schema(generator: &mut SchemaGenerator) -> Keys {
    let signals = named(SignalKeys::json_schema(generator));
    Keys {
        inherited: Some(Inherited::json_schema(generator)),
        device: Some(json_schema!({ "properties": { "signal": signals } })),
        bus: None,
    }
}

/// What differs between the roles' signals.
pub(super) struct Role {
    /// Whether the device has a table of them, so that the user need only name them.
    pub(super) has_table: bool,
    /// Its entities that are no signals.
    pub(super) own_entities: &'static [&'static str],
}

/// A device, as configured.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) name: Name,
    pub(super) address: u8,
    pub(super) codes: TypeCodes,
    pub(super) poll: Duration,
    pub(super) signals: Vec<Declared>,
}

impl Settings {
    pub(super) fn read(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
        role: &Role,
    ) -> Result<Self, ConfigError> {
        let codes = device.table.take_inheriting::<Inherited>(bus)?.codes();
        let Some(address @ 1..=LAST_ADDRESS) = device.address else {
            return Err(device.table.error("address", "a BP-S module needs one, of 1 to 14"));
        };
        let mut signals: Vec<Declared> = Vec::new();
        for (key, mut table) in device.table.take_named_tables("signal")? {
            if signals.len() == MAX_SIGNALS {
                let cause = format!("a device has at most {MAX_SIGNALS} signals");
                return Err(table.location().error(cause));
            }
            let signal = read_signal(key, &mut table, role)?;
            if let Some(twin) = signals.iter().find(|other| other.id == signal.id) {
                let cause = format!("{} has this id too; each signal needs its own", twin.key);
                return Err(table.error("id", cause));
            }
            signals.push(signal);
        }
        check_overrides(device, &signals, role)?;
        Ok(Self { name: device.name.clone(), address, codes, poll: device.poll, signals })
    }

    /// The [`Place::point`](crate::Place::point) of the signal that has this key, or would have it
    /// if the device turned out to have the signal.
    pub(super) fn point_of(&self, entity: &str) -> Option<String> {
        if let Some(signal) = self.signals.iter().find(|signal| signal.key == entity) {
            return Some(signal_point(signal.id));
        }
        let id = id_in(entity)?;
        let is_renamed = self.signals.iter().any(|signal| signal.id == id);
        (!is_renamed).then(|| signal_point(id))
    }

    /// The key of the signal at this point, unless the configuration says that it is no switch.
    pub(super) fn switch_at(&self, point: &str, role: &Role) -> Option<Name> {
        let id = u16::from_str_radix(point.strip_prefix("signal 0x")?, 16).ok()?;
        let Some(signal) = self.signals.iter().find(|signal| signal.id == id) else {
            // A signal that is not configured takes commands only if it comes from a table.
            return role.has_table.then(|| Signal::default_name(id).into());
        };
        let may_be_binary = signal.kind.is_none_or(|kind| kind == SignalType::Bool);
        let is_switch = signal.writable && may_be_binary && signal.suits(SignalType::Bool).is_ok();
        is_switch.then(|| signal.key.clone())
    }
}

fn signal_point(id: u16) -> String {
    format!("signal 0x{id:04X}")
}

fn read_signal(key: Name, table: &mut ConfigTable, role: &Role) -> Result<Declared, ConfigError> {
    check_entity_name(&key, table)?;
    let keys: SignalKeys = table.take()?;
    table.finish()?;
    if role.own_entities.contains(&key.as_str()) || id_in(&key).is_some_and(|id| id != keys.id) {
        return Err(table.location().error(format!("`{key}` is another entity's name; rename it")));
    } else if keys.kind.is_none() && !role.has_table {
        let cause = format!("it is missing; it is one of {}", SignalType::NAMES.join(", "));
        return Err(table.error("type", cause));
    } else if keys.precision.is_some_and(|decimals| decimals > MAX_DECIMALS) {
        return Err(table.error("precision", format!("there are 0 to {MAX_DECIMALS} decimals")));
    } else if keys.min.zip(keys.max).is_some_and(|(min, max)| min > max) {
        return Err(table.error("min", "it is above max"));
    }
    let options = keys.options.map(|names| option_names(table, &names)).transpose()?;
    let tidy = |text: String| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let signal = Declared {
        id: keys.id,
        key,
        kind: keys.kind.map(|kind| kind.0),
        writable: keys.writable.unwrap_or(role.has_table),
        precision: keys.precision,
        unit: keys.unit.and_then(tidy),
        class: keys.class.and_then(tidy).map(|class| class.to_lowercase()),
        options: options.unwrap_or_default(),
        min: keys.min,
        max: keys.max,
    };
    if let Some(Err((key, cause))) = signal.kind.map(|kind| signal.suits(kind)) {
        return Err(table.error(key, cause));
    }
    Ok(signal)
}

/// Only the device can tell which signals it has, but a name that none can have is a mistake.
fn check_overrides(
    device: &DeviceSetup,
    signals: &[Declared],
    role: &Role,
) -> Result<(), ConfigError> {
    let known =
        || signals.iter().map(|it| it.key.as_str()).chain(role.own_entities.iter().copied());
    let is_unnamed = |id| signals.iter().all(|signal| signal.id != id);
    let is_possible =
        |key: &Name| known().any(|known| key == known) || id_in(key).is_some_and(is_unnamed);
    let Some(key) = device.overrides.keys().find(|key| !is_possible(key)) else { return Ok(()) };
    Err(device.table.at("entity").error(format!(
        "device {} has no entity `{key}`; {} (a signal without a name is signal_<4 hex digits>)",
        device.name,
        suggest(key, known()),
    )))
}

/// The signal whose default name this is.
fn id_in(key: &str) -> Option<u16> {
    let id = u16::from_str_radix(key.strip_prefix("signal_")?, 16).ok()?;
    (Signal::default_name(id) == key).then_some(id)
}
