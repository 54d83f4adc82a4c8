//! The descriptions and actions of BHM devices, and of their bus.

use std::sync::{Arc, LazyLock};

use bus2mqtt_codec_bhm::{DeviceId, Model};
use bus2mqtt_model::{Action, ArgumentKind, Description, DeviceHandle, Entity, Kind, Value};

use super::models::{self, FIRMWARE, Profile};
use super::settings::{DeviceSettings, Scene};
use crate::modbus::{self, RegisterMap};

pub(super) const FORGET: &str = "forget";
pub(super) const ROLL_CALL: &str = "roll_call";
pub(super) const SET_SCENE: &str = "set_scene";
pub(super) const CONFIGURE_SCENE: &str = "configure_scene";
pub(super) const GET_SCENE: &str = "get_scene";

const MANUFACTURER: &str = "Barbara / Pro-Leaf";

/// Describes a device that has an address, with the registers that the user has `added`.
pub(super) fn describe_device(device: &DeviceHandle, profile: Profile, added: &RegisterMap) {
    let mut entities = models::entities_of(profile.model);
    entities.extend(added.entities());
    let mut actions = actions_of(profile.model);
    if is_named_as_bus(device) {
        actions = actions.iter().cloned().chain([roll_call()]).collect();
    }
    let mut description =
        Description::new(entities, actions).product(MANUFACTURER, product_name(profile));
    description.serial = profile.serial.map(|id| id.to_string());
    description.address = Some(profile.address);
    description.firmware = device.value(FIRMWARE).as_ref().and_then(Value::as_str).map(Into::into);
    device.describe(description);
}

/// Describes a configured device, as far as its table tells, until it registers.
pub(super) fn describe_unregistered(
    device: &DeviceHandle,
    serial: Option<DeviceId>,
    settings: &DeviceSettings,
) {
    let mut entities = settings.model.map(models::entities_of).unwrap_or_default();
    entities.extend(settings.added.map.entities());
    let actions = if is_named_as_bus(device) { vec![roll_call()] } else { Vec::new() };
    let mut description = Description::new(entities, actions).partial();
    description.manufacturer = Some(MANUFACTURER.to_owned());
    description.serial = serial.map(|id| id.to_string());
    device.describe(description);
}

pub(super) fn describe_bus(device: &DeviceHandle, scenes: &[Scene]) {
    let description = Description::new(scene_entities(scenes), [roll_call()]);
    device.describe(description.product(MANUFACTURER, "BHM bus"));
}

pub(super) fn scene_entities(scenes: &[Scene]) -> Vec<Entity> {
    scenes.iter().map(|scene| Entity::new(scene.name.clone(), Kind::Scene)).collect()
}

/// Such a device also takes the bus's action, `roll_call`.
fn is_named_as_bus(device: &DeviceHandle) -> bool {
    device.bus() == Some(device.name())
}

fn product_name(Profile { model, device_type, .. }: Profile) -> String {
    let Some(code) = device_type else { return format!("BHM {model}") };
    match code.product() {
        Some(product) if code.model() == model => format!("{product} (type {code})"),
        _ => format!("BHM {model} (type {code})"),
    }
}

/// Devices share one copy of their actions. Sensors have no scenes.
fn actions_of(model: Model) -> Arc<[Action]> {
    static OF_SENSORS: LazyLock<Arc<[Action]>> =
        LazyLock::new(|| modbus::actions().iter().cloned().chain([forget()]).collect());
    static OF_OTHERS: LazyLock<Arc<[Action]>> =
        LazyLock::new(|| scene_actions().into_iter().chain(OF_SENSORS.iter().cloned()).collect());
    if matches!(model, Model::Sht30 | Model::Co2) { OF_SENSORS.clone() } else { OF_OTHERS.clone() }
}

fn forget() -> Action {
    let summary = "Removes a device that is gone, and frees its address.";
    Action::new(FORGET, summary).maintenance().works_offline()
}

fn roll_call() -> Action {
    Action::new(ROLL_CALL, "Asks every device on the line to register.").works_offline().button()
}

fn scene_actions() -> [Action; 3] {
    const BYTE: ArgumentKind = ArgumentKind::Integer(0..=255);
    const PERCENT: ArgumentKind = ArgumentKind::Integer(0..=100);
    let scene_action =
        |name, summary| Action::new(name, summary).required("number", BYTE, "the scene, 0 to 255");
    let set = scene_action(SET_SCENE, "Stores the level that the device takes in a scene.")
        .optional("level", PERCENT, "0 for off, or else on at so many percent")
        .optional("enabled", ArgumentKind::Bool, "false takes the device out of the scene");
    let summary = "Stores what the device does in a scene, with the scene's area and type.";
    let configure = scene_action(CONFIGURE_SCENE, summary)
        .required("state", ArgumentKind::Bool, "ON or OFF")
        .optional("level", BYTE, "with ON, a light's level in percent, 0 to 255")
        .optional("area", BYTE, "the scene's area; the default is 0")
        .optional("type", BYTE, "the scene's type; the default is 0");
    let get = scene_action(GET_SCENE, "Asks the device whether a scene is active.");
    [set, configure, get]
}
