//! The BHM part of one bus, checked and ready to start.

use std::sync::Arc;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec_bhm::{DeviceId, Model};
use bus2mqtt_model::{Entity, Name};
use bus2mqtt_settings::ConfigError;

use super::book::Claims;
use super::registrar::Registrar;
use super::settings::{Configured, Settings, name_of, serial_of, take_scenes};
use super::{PROTOCOL, entities, poll, scenes};
use crate::Outline;
use crate::context::Context;
use crate::modbus::Maps;
use crate::place::{ONLY_DEVICE, Place, at_address, fixed_point, fixed_switch};
use crate::protocol::{Neighbour, Plan, Setup, line_share};

pub(super) struct BhmPlan {
    bus: Name,
    /// Whether the bus's only device has the bus's name, and so stands for the bus too.
    pub(super) has_namesake: bool,
    pub(super) devices: Vec<Configured>,
    /// For devices that have no table.
    pub(super) defaults: Settings,
    pub(super) scenes: Vec<(Name, u8)>,
    pub(super) claims: Claims,
    fingerprint: u64,
}

pub(super) fn plan(mut setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let mut maps = Maps::new(setup.bus_table)?;
    let defaults = Settings::of_bus(&mut setup, &mut maps)?;
    let scenes = take_scenes(&mut setup)?;
    let mut devices = Vec::new();
    for device in &mut *setup.devices {
        devices.push(Configured::take(device, setup.bus_table, &mut maps, &devices)?);
    }
    let namesake = setup.devices.iter().find(|device| device.name == *setup.bus);
    if let Some(namesake) = namesake.filter(|_| !scenes.is_empty()) {
        let cause = "a bus with scenes is a device itself, under its own name; rename this device";
        return Err(namesake.table.location().error(cause));
    }
    Ok(Box::new(BhmPlan {
        bus: setup.bus.clone(),
        has_namesake: namesake.is_some(),
        claims: claims(&devices, setup.neighbours),
        devices,
        defaults,
        scenes,
        fingerprint: maps.fingerprint(),
    }))
}

fn claims(devices: &[Configured], neighbours: &[Neighbour]) -> Claims {
    let speaks_modbus = |it: &&Neighbour| it.protocol.framing == PROTOCOL.framing;
    Claims {
        pinned: devices.iter().filter_map(|device| device.serial.zip(device.address)).collect(),
        taken: neighbours.iter().filter(speaks_modbus).filter_map(|it| it.address).collect(),
        avoided: neighbours.iter().filter_map(|it| it.address).collect(),
    }
}

impl BhmPlan {
    /// Whether this is the name of the device that holds the bus's scenes.
    fn is_bus_device(&self, name: &str) -> bool {
        self.bus == name && !self.has_namesake
    }

    fn configured(&self, name: &str) -> Option<&Configured> {
        self.devices.iter().find(|device| device.name == name)
    }

    /// The id of the device that would be discovered under this name, unless it has a table.
    fn discoverable(&self, name: &str) -> Option<DeviceId> {
        let serial = serial_of(name)?;
        let has_table = self.devices.iter().any(|device| device.serial == Some(serial));
        (!has_table).then_some(serial)
    }

    fn settings_of(&self, name: &str) -> Option<&Settings> {
        match self.configured(name) {
            Some(device) => Some(&device.settings),
            None => self.discoverable(name).map(|_| &self.defaults),
        }
    }

    /// The name of the device at a place, whether it is configured or would be discovered.
    fn name_at(&self, place: &Place) -> Option<Name> {
        if let Some(address) = place.address() {
            let mut unregistered = self.devices.iter().filter(|device| device.serial.is_none());
            let device = unregistered.find(|device| device.address == Some(address))?;
            return Some(device.name.clone());
        }
        let serial: DeviceId = place.device.strip_prefix("serial ")?.parse().ok()?;
        match self.devices.iter().find(|device| device.serial == Some(serial)) {
            Some(device) => Some(device.name.clone()),
            None => Some(name_of(serial)),
        }
    }
}

/// A device that registers is identified by its id, since its address is ours to change.
fn with_serial(serial: DeviceId) -> String {
    format!("serial {:08X}", serial.0)
}

/// The entities that a device has, or may turn out to have, besides the user's registers.
fn own_entities(settings: &Settings) -> Vec<Entity> {
    settings.model.map_or_else(entities::of_any, entities::of)
}

impl Plan for BhmPlan {
    fn extra_devices(&self) -> Vec<Name> {
        if self.has_namesake { Vec::new() } else { vec![self.bus.clone()] }
    }

    fn outline(&self, device: &str) -> Option<Outline> {
        if self.is_bus_device(device) {
            return Some(Outline::closed(scenes::entities(&self.scenes)));
        }
        let settings = self.settings_of(device)?;
        let mut entities = settings.map.entities();
        entities.extend(own_entities(settings));
        Some(if settings.model.is_some() { Outline::closed } else { Outline::open }(entities))
    }

    fn device_place(&self, device: &str) -> Option<String> {
        if self.is_bus_device(device) {
            return Some(ONLY_DEVICE.to_owned());
        }
        match self.configured(device) {
            Some(Configured { serial: Some(serial), .. }) => Some(with_serial(*serial)),
            Some(Configured { address, .. }) => address.map(at_address),
            None => self.discoverable(device).map(with_serial),
        }
    }

    fn point_of(&self, device: &str, entity: &str) -> Option<String> {
        if self.is_bus_device(device) {
            let (_, number) = self.scenes.iter().find(|(name, _)| name == entity)?;
            return Some(format!("scene {number}"));
        }
        let settings = self.settings_of(device)?;
        settings.map.point_of(entity).or_else(|| fixed_point(&own_entities(settings), entity))
    }

    fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let device = self.name_at(place)?;
        let settings = self.settings_of(&device)?;
        if let Some(register) = settings.map.switch_at(&place.point) {
            return Some((device, register));
        }
        let switch = fixed_switch(&own_entities(settings), &place.point)?;
        // With no `model`, a register of the user's may have the name of a model's own output.
        let is_a_register = settings.map.point_of(&switch).is_some();
        (!is_a_register).then_some((device, switch))
    }

    fn document_owner(&self) -> Option<&Name> {
        Some(&self.bus)
    }

    fn demand(&self, line: &LineSettings) -> f64 {
        let share = |Configured { settings, .. }: &Configured| {
            // Until a device has said what it is, take it for the one with the longest reply.
            let model = settings.model.unwrap_or(Model::Co2);
            let count = model.state_registers().map_or(1, |range| range.len());
            line_share(line, 8, 5 + 2 * count, poll::period(model, settings.poll))
                + settings.map.demand(line)
        };
        self.devices.iter().map(share).sum()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    fn start(self: Arc<Self>, context: &Context) {
        Registrar::start(&self, context);
    }
}
