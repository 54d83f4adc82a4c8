//! The entities and registers of each model. A model is a layout of registers, which many of the
//! vendor's device types share.

use std::time::Duration;

use bus2mqtt_codec_bhm::registers::{self, Climate};
use bus2mqtt_codec_bhm::{DeviceId, DeviceType, Model};
use bus2mqtt_model::{Category, DeviceHandle, Entity, Kind, Value};

use crate::modbus::Span;

pub(super) const POWER: &str = "power";
pub(super) const LIGHT: &str = "light";
pub(super) const BRIGHTNESS: &str = "brightness";
pub(super) const IDENTIFY: &str = "identify";
pub(super) const FIRMWARE: &str = "firmware";
pub(super) const DEVICE_NAME: &str = "device_name";
pub(super) const DEVICE_TYPE: &str = "device_type";
const CO2: &str = "co2";
const HUMIDITY: &str = "humidity";
const TEMPERATURE: &str = "temperature";
const LIGHT_LEVEL: &str = "light_level";
const DAYLIGHT: &str = "daylight";

pub(super) const MODELS: [Model; 5] =
    [Model::Sht30, Model::Co2, Model::Station, Model::Light, Model::Unknown];

/// The longest time between two polls. A device forgets a master that has not addressed it for 30 s
/// or 60 s.
pub(super) const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(6);
/// A register that every device should have.
pub(super) const PRESENCE_READ: Span = Span::holding(registers::FIRMWARE, 1);

/// What is known of a device that has an address.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    /// `None` for a device with a fixed address, which does not register.
    pub(super) serial: Option<DeviceId>,
    /// `None` unless it has registered.
    pub(super) device_type: Option<DeviceType>,
    pub(super) address: u8,
    pub(super) model: Model,
}

/// Whether a device is as the vendor's document describes it. Newer firmware has other type codes,
/// or gives old ones to other models.
pub(super) fn has_older_firmware(device_type: DeviceType, model: Model) -> bool {
    device_type.is_documented() && device_type.model() == model
}

/// The registers that hold a model's state: its readings or its output.
pub(super) fn state_span(model: Model) -> Span {
    match model.state_registers() {
        Some(range) => Span::holding(range.start, range.end - range.start),
        None => PRESENCE_READ,
    }
}

/// How often a model's state is read, given the key `poll`.
pub(super) fn state_period(model: Model, poll: Duration) -> Duration {
    if model == Model::Unknown { KEEP_ALIVE_PERIOD } else { poll.min(KEEP_ALIVE_PERIOD) }
}

/// The entities that show a model's state.
pub(super) fn state_entities(model: Model) -> Vec<Entity> {
    let climate = [
        Entity::sensor(HUMIDITY).unit("%").class("humidity").precision(1),
        Entity::sensor(TEMPERATURE).unit("°C").class("temperature").precision(1),
        Entity::sensor(LIGHT_LEVEL).precision(0),
        Entity::binary(DAYLIGHT).class("light"),
    ];
    match model {
        Model::Sht30 => climate.into(),
        Model::Co2 => {
            let co2 = Entity::sensor(CO2).name("CO2").unit("ppm").class("carbon_dioxide");
            [co2.precision(0)].into_iter().chain(climate).collect()
        }
        Model::Station => vec![Entity::switch(POWER).class("outlet")],
        Model::Light => vec![
            Entity::new(LIGHT, Kind::Light { brightness: BRIGHTNESS.into() }),
            Entity::number(BRIGHTNESS, 0.0, 100.0, 1.0).unit("%"),
        ],
        _ => Vec::new(),
    }
}

/// Every entity of a model.
pub(super) fn entities_of(model: Model) -> Vec<Entity> {
    let detail = |key| Entity::text(key).category(Category::Diagnostic);
    let identify = Entity::new(IDENTIFY, Kind::Button).class("identify").category(Category::Config);
    let mut firmware = detail(FIRMWARE);
    // Home Assistant shows the version on the device's page already.
    firmware.enabled = false;
    let mut entities = state_entities(model);
    entities.extend([identify, firmware, detail(DEVICE_NAME)]);
    if model == Model::Unknown {
        entities.push(detail(DEVICE_TYPE));
    }
    entities
}

/// The entities of a model, or those of all models while it is not known.
pub(super) fn possible_entities(model: Option<Model>) -> Vec<Entity> {
    if let Some(model) = model {
        return entities_of(model);
    }
    let mut entities: Vec<Entity> = MODELS.into_iter().flat_map(entities_of).collect();
    entities.sort_by(|one, other| one.key.cmp(&other.key));
    entities.dedup();
    entities
}

pub(super) fn publish_climate(device: &DeviceHandle, climate: Climate, daylight_above: u16) {
    if let Some(co2) = climate.co2 {
        device.set(CO2, co2);
    }
    device.set(HUMIDITY, Value::tenths(climate.humidity));
    device.set(TEMPERATURE, Value::tenths(climate.temperature));
    device.set(LIGHT_LEVEL, climate.light);
    device.set(DAYLIGHT, climate.light > daylight_above);
}
