//! The configuration keys of BHM buses and devices.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bhm::{DeviceId, Model, registers};
use bus2mqtt_model::{Name, Timing};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::{JsonSchema, SchemaGenerator};
use serde::Deserialize;

use super::models::{self, MODELS};
use crate::config::DeviceThermostats;
use crate::config::{check_entity_name, named};
use crate::modbus::{self, MapLoader};
use crate::protocol::{DeviceSetup, Keys, Neighbour, Setup};

/// Every address that a device may have.
pub(super) const ADDRESSES: RangeInclusive<u8> = 1..=0xF6;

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

/// The BHM part of one bus.
pub(super) struct BusSettings {
    pub(super) devices: Vec<ConfiguredDevice>,
    /// For devices that have no table.
    pub(super) defaults: DeviceSettings,
    pub(super) scenes: Vec<Scene>,
    pub(super) addresses: ConfiguredAddresses,
    /// Whether the bus's only device has the bus's name. The bus is then no device of its own.
    pub(super) has_device_named_as_bus: bool,
}

/// A device with a table. It has a `serial`, or else an `address` and a model.
#[derive(Clone)]
pub(super) struct ConfiguredDevice {
    pub(super) name: Name,
    pub(super) serial: Option<DeviceId>,
    pub(super) address: Option<u8>,
    pub(super) settings: DeviceSettings,
}

#[derive(Clone)]
pub(super) struct DeviceSettings {
    /// `None` to go by the type with which it registers.
    pub(super) model: Option<Model>,
    pub(super) daylight_above: u16,
    pub(super) repeat_writes: bool,
    pub(super) poll: Duration,
    pub(super) timing: Timing,
    /// The registers that the user added.
    pub(super) added: modbus::DeviceSettings,
    /// The models that the device may turn out to be and that `added` does not suit, with the reason.
    pub(super) conflicts: Vec<(Model, ConfigError)>,
}

#[derive(Clone)]
pub(super) struct Scene {
    pub(super) name: Name,
    pub(super) number: u8,
}

/// The addresses that the configuration gives to devices of this line, whatever their protocol.
#[derive(Clone, Debug, Default)]
pub(super) struct ConfiguredAddresses {
    /// Those of the BHM devices that have both a `serial` and an `address`.
    pub(super) by_serial: BTreeMap<DeviceId, u8>,
    /// Those of every device that speaks Modbus. A registered device must give up such an address.
    pub(super) of_modbus_devices: BTreeSet<u8>,
    /// Those of every device. None of them is given to a new device.
    pub(super) all: BTreeSet<u8>,
}

/// The name of a device that has no table.
pub(super) fn name_of(serial: DeviceId) -> Name {
    format!("bhm_{serial}").into()
}

/// The id of the device that would be discovered under this name.
pub(super) fn serial_of(name: &str) -> Option<DeviceId> {
    let serial = name.strip_prefix("bhm_")?.parse().ok()?;
    (name_of(serial) == name).then_some(serial)
}

impl BusSettings {
    pub(super) fn take(mut setup: Setup<'_>, loader: &mut MapLoader) -> Result<Self, ConfigError> {
        let defaults = DeviceSettings::take_defaults(&mut setup, loader)?;
        let scenes = take_scenes(&mut setup)?;
        let mut devices = Vec::new();
        for device in &mut *setup.devices {
            devices.push(ConfiguredDevice::take(device, setup.bus_table, loader, &devices)?);
        }
        let named_as_bus = setup.devices.iter().find(|device| device.name == *setup.bus);
        if let Some(device) = named_as_bus
            && !scenes.is_empty()
        {
            let cause =
                "a bus with scenes is a device itself, under its own name; rename this device";
            return Err(device.table.location().error(cause));
        }
        let addresses = ConfiguredAddresses::new(&devices, setup.neighbours);
        let has_device_named_as_bus = named_as_bus.is_some();
        Ok(Self { devices, defaults, scenes, addresses, has_device_named_as_bus })
    }
}

impl ConfiguredAddresses {
    fn new(devices: &[ConfiguredDevice], neighbours: &[Neighbour]) -> Self {
        let modbus_devices =
            neighbours.iter().filter(|device| device.protocol.framing == modbus::FRAMING);
        Self {
            by_serial: devices.iter().filter_map(|bhm| bhm.serial.zip(bhm.address)).collect(),
            of_modbus_devices: modbus_devices.filter_map(|device| device.address).collect(),
            all: neighbours.iter().filter_map(|device| device.address).collect(),
        }
    }
}

impl ConfiguredDevice {
    /// `earlier` are the devices of the bus that were taken before it.
    fn take(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
        loader: &mut MapLoader,
        earlier: &[Self],
    ) -> Result<Self, ConfigError> {
        let keys: DeviceKeys = device.table.take()?;
        let settings = DeviceSettings::take(device, bus, loader)?;
        let DeviceSetup { name, table, address, .. } = &*device;
        // A key that is missing may only be misspelt, which makes for a better message.
        table.finish()?;
        let serial = serial_from(keys, device)?;
        if serial.is_some()
            && let Some(other) = earlier.iter().find(|other| other.serial == serial)
        {
            let cause = format!("{} has it too; each device has its own", other.name);
            return Err(table.error("serial", cause));
        }
        if let Some(address) = address.filter(|address| !ADDRESSES.contains(address)) {
            let cause = format!("it is {address}, but a BHM device has one from 1 to 246");
            return Err(table.error("address", cause));
        }
        if serial.is_none() && address.is_none() {
            let cause = "it is missing; give the 8 hex digits that follow bhm_ in the device's \
                         present name, or `address` and `model` for a device that does not register";
            return Err(table.error("serial", cause));
        }
        if serial.is_none() && settings.model.is_none() {
            let cause = "it is missing, and a device with no `serial` needs it: sht30, co2, \
                         station, light or unknown. If it is a plain Modbus device and no BHM \
                         one, add protocol = \"modbus\" to its table instead";
            return Err(table.error("model", cause));
        }
        Ok(Self { name: name.clone(), serial, address: *address, settings })
    }
}

/// The serial from the key, or else from a name such as `bhm_12345678`.
fn serial_from(keys: DeviceKeys, device: &DeviceSetup) -> Result<Option<DeviceId>, ConfigError> {
    let DeviceSetup { name, table, .. } = device;
    let Some(text) = keys.serial else { return Ok(serial_of(name)) };
    let serial: DeviceId = text
        .parse()
        .map_err(|cause| table.error("serial", format!("it is {text:?}, but {cause}")))?;
    if serial_of(name).is_some_and(|in_name| in_name != serial) {
        let cause = format!("the name {name} is that of another id; rename the device");
        return Err(table.error("serial", cause));
    }
    Ok(Some(serial))
}

impl DeviceSettings {
    /// A device with no table has the settings of one with an empty table.
    fn take_defaults(setup: &mut Setup<'_>, loader: &mut MapLoader) -> Result<Self, ConfigError> {
        let mut device = DeviceSetup {
            name: setup.bus.clone(),
            table: ConfigTable::empty(String::new(), setup.bus_table.location().clone()),
            address: None,
            poll: setup.poll,
            timing: setup.timing,
            overrides: Arc::default(),
            appearance: Default::default(),
            thermostats: DeviceThermostats::default(),
        };
        Self::take(&mut device, setup.bus_table, loader)
    }

    fn take(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
        loader: &mut MapLoader,
    ) -> Result<Self, ConfigError> {
        let keys: InheritedKeys = device.table.take_inheriting(bus)?;
        let model = keys.model.map(|key| match key {
            ModelKey::Sht30 => Model::Sht30,
            ModelKey::Co2 => Model::Co2,
            ModelKey::Station => Model::Station,
            ModelKey::Light => Model::Light,
            ModelKey::Unknown => Model::Unknown,
        });
        let with_registers = device.table.clone();
        let added = take_added_registers(loader, device, model.unwrap_or(Model::Unknown))?;
        let mut conflicts = Vec::new();
        if model.is_none() && !added.map.is_empty() {
            for candidate in MODELS {
                // Taking the registers removes them from the table.
                device.table = with_registers.clone();
                if let Err(error) = take_added_registers(loader, device, candidate) {
                    conflicts.push((candidate, error));
                }
            }
        }
        Ok(Self {
            model,
            daylight_above: keys.daylight_above.unwrap_or(0),
            repeat_writes: keys.repeat_writes == Some(true),
            poll: device.poll,
            timing: device.timing.resolve(),
            added,
            conflicts,
        })
    }
}

/// Fails if a register has the name of one of the model's entities, or writes its output.
fn take_added_registers(
    loader: &mut MapLoader,
    device: &mut DeviceSetup,
    model: Model,
) -> Result<modbus::DeviceSettings, ConfigError> {
    let entities = models::entities_of(model);
    let names: Vec<&str> = entities.iter().map(|entity| entity.key.as_str()).collect();
    loader.take(device, &names, model.output_register().as_slice())
}

fn take_scenes(setup: &mut Setup<'_>) -> Result<Vec<Scene>, ConfigError> {
    let keys: BusKeys = setup.bus_table.take()?;
    let modbus_device =
        setup.neighbours.iter().find(|device| device.protocol.name == modbus::PROTOCOL.name);
    let mut scenes = Vec::new();
    for (name, mut table) in setup.bus_table.take_named_tables("scene")? {
        check_entity_name(&name, &table)?;
        let SceneKeys { number } = table.take()?;
        table.finish()?;
        if let Some(device) = modbus_device
            && keys.allow_broadcast != Some(true)
        {
            let register = registers::scene(number);
            return Err(table.location().error(format!(
                "the scene {name} is a broadcast, which the modbus device {} takes as a write to \
                 its register 0x{register:04X}; if that is harmless, set allow_broadcast = true in \
                 [bus.{}]",
                device.name, setup.bus,
            )));
        }
        scenes.push(Scene { name, number });
    }
    Ok(scenes)
}
