//! The keys of BHM buses and devices.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bhm::{DeviceId, Model};
use bus2mqtt_model::Name;
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::{JsonSchema, SchemaGenerator};
use serde::Deserialize;

use super::book::ADDRESSES;
use super::entities;
use crate::config::{check_entity_name, named};
use crate::modbus::{self, Maps, RegisterMap};
use crate::protocol::{DeviceSetup, Keys, Setup};

#[derive(Deserialize, JsonSchema)]
struct InheritedKeys {
    /// Which registers a BHM device has. The default follows from the type that it announces.
    model: Option<ModelKey>,
    /// The light level above which `daylight` is ON. The default is 0.
    daylight_above: Option<u16>,
    /// Whether the last command to a BHM station or light is repeated every 4 s.
    repeat_writes: Option<bool>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum ModelKey {
    Sht30,
    Co2,
    Station,
    Light,
    Unknown,
}

#[derive(Deserialize, JsonSchema)]
struct DeviceKeys {
    /// The id with which a BHM device registers, as 8 hex digits.
    serial: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct BusKeys {
    /// Whether scenes may be broadcast although the line has `modbus` devices, which take each as a
    /// write.
    allow_broadcast: Option<bool>,
}

/// A scene that BHM stations and lights have stored.
#[derive(Deserialize, JsonSchema)]
struct SceneKeys {
    /// Its number in the devices.
    number: u8,
}

pub(super) fn schema(generator: &mut SchemaGenerator) -> Keys {
    let mut bus = BusKeys::json_schema(generator);
    if let Some(keys) = bus.get_mut("properties") {
        keys["scene"] = named(SceneKeys::json_schema(generator)).into();
    }
    Keys {
        inherited: Some(InheritedKeys::json_schema(generator)),
        device: Some(DeviceKeys::json_schema(generator)),
        bus: Some(bus),
    }
}

/// How a device is treated.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) model: Option<Model>,
    pub(super) daylight_above: u16,
    pub(super) repeat_writes: bool,
    pub(super) poll: Duration,
    /// The registers that the user added.
    pub(super) map: Arc<RegisterMap>,
    /// The models that the device may turn out to be and `map` does not suit, with the reason.
    pub(super) clashes: Vec<(Model, ConfigError)>,
}

/// A device with a table. It has a `serial`, or else an `address` and a model.
#[derive(Clone)]
pub(super) struct Configured {
    pub(super) name: Name,
    pub(super) serial: Option<DeviceId>,
    pub(super) address: Option<u8>,
    pub(super) settings: Settings,
}

/// The name of a device that has no table.
pub(super) fn name_of(serial: DeviceId) -> Name {
    format!("bhm_{serial}").into()
}

/// The id of the device that would be discovered under this name.
pub(super) fn serial_of(name: &str) -> Option<DeviceId> {
    name.strip_prefix("bhm_")?.parse().ok().filter(|serial| name_of(*serial) == name)
}

impl Settings {
    /// Those of the devices that have no table.
    pub(super) fn of_bus(setup: &mut Setup<'_>, maps: &mut Maps) -> Result<Self, ConfigError> {
        let table = ConfigTable::empty(String::new(), setup.bus_table.location().clone());
        let (name, poll) = (setup.bus.clone(), setup.poll);
        let mut blank = DeviceSetup { name, table, address: None, poll, overrides: Arc::default() };
        Self::take(&mut blank, setup.bus_table, maps)
    }

    fn take(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
        maps: &mut Maps,
    ) -> Result<Self, ConfigError> {
        let keys: InheritedKeys = device.table.take_inheriting(bus)?;
        let model = keys.model.map(|key| match key {
            ModelKey::Sht30 => Model::Sht30,
            ModelKey::Co2 => Model::Co2,
            ModelKey::Station => Model::Station,
            ModelKey::Light => Model::Light,
            ModelKey::Unknown => Model::Unknown,
        });
        let whole = device.table.clone();
        let map = take_map(maps, device, model.unwrap_or(Model::Unknown))?;
        let mut clashes = Vec::new();
        for possible in entities::MODELS.into_iter().filter(|_| model.is_none() && !map.is_empty())
        {
            device.table = whole.clone();
            clashes.extend(take_map(maps, device, possible).err().map(|error| (possible, error)));
        }
        Ok(Self {
            model,
            daylight_above: keys.daylight_above.unwrap_or(0),
            repeat_writes: keys.repeat_writes == Some(true),
            poll: device.poll,
            map,
            clashes,
        })
    }
}

fn take_map(
    maps: &mut Maps,
    device: &mut DeviceSetup,
    model: Model,
) -> Result<Arc<RegisterMap>, ConfigError> {
    let own = entities::of(model);
    let keys: Vec<&str> = own.iter().map(|entity| entity.key.as_str()).collect();
    maps.take(device, &keys, model.output_register().as_slice())
}

impl Configured {
    /// `earlier` are the devices of the bus that were taken before it.
    pub(super) fn take(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
        maps: &mut Maps,
        earlier: &[Self],
    ) -> Result<Self, ConfigError> {
        let keys: DeviceKeys = device.table.take()?;
        let settings = Settings::take(device, bus, maps)?;
        let DeviceSetup { name, table, address, .. } = &*device;
        // A key that is missing may only be misspelt.
        table.finish()?;
        let parse = |text: String| {
            text.parse()
                .map_err(|cause| table.error("serial", format!("it is {text:?}, but {cause}")))
        };
        let (typed, implied) = (keys.serial.map(parse).transpose()?, serial_of(name));
        let serial = typed.or(implied);
        let twin = earlier.iter().find(|other| serial.is_some() && other.serial == serial);
        let (key, cause) = match (address, twin) {
            _ if implied.is_some() && serial != implied => {
                ("serial", format!("the name {name} is that of another id; rename the device"))
            }
            (_, Some(twin)) => {
                ("serial", format!("{} has it too; each device has its own", twin.name))
            }
            (Some(address), _) if !ADDRESSES.contains(address) => {
                ("address", format!("it is {address}, but a BHM device has one from 1 to 246"))
            }
            (None, _) if serial.is_none() => (
                "serial",
                "it is missing; give the 8 hex digits that follow bhm_ in the device's present \
                 name, or `address` and `model` for a device that does not register"
                    .to_owned(),
            ),
            _ if serial.is_none() && settings.model.is_none() => (
                "model",
                "it is missing, and a device with no `serial` needs it: sht30, co2, station, \
                 light or unknown"
                    .to_owned(),
            ),
            _ => return Ok(Self { name: name.clone(), serial, address: *address, settings }),
        };
        Err(table.error(key, cause))
    }
}

/// Takes the scenes of a bus, each with its number.
pub(super) fn take_scenes(setup: &mut Setup<'_>) -> Result<Vec<(Name, u8)>, ConfigError> {
    let keys: BusKeys = setup.bus_table.take()?;
    let is_at_risk =
        |protocol: &str| protocol == modbus::PROTOCOL.name && keys.allow_broadcast != Some(true);
    let at_risk = setup.neighbours.iter().find(|it| is_at_risk(it.protocol.name));
    let mut scenes = Vec::new();
    for (name, mut table) in setup.bus_table.take_named_tables("scene")? {
        check_entity_name(&name, &table)?;
        let SceneKeys { number } = table.take()?;
        table.finish()?;
        if let Some(neighbour) = at_risk {
            let register = bus2mqtt_codec_bhm::registers::scene(number);
            return Err(table.location().error(format!(
                "the scene {name} is a broadcast, which the modbus device {} takes as a write to \
                 its register 0x{register:04X}; if that is harmless, set allow_broadcast = true in \
                 [bus.{}]",
                neighbour.name, setup.bus,
            )));
        }
        scenes.push((name, number));
    }
    Ok(scenes)
}
