//! Looks up the entities that interlocks and controls name.

use std::collections::HashMap;

use bus2mqtt_drivers::{BusPlan, Outline};
use bus2mqtt_model::{Entity, Name};
use bus2mqtt_settings::suggest;

use crate::locations::Target;

/// The devices that rules can name.
pub(super) struct Devices<'a> {
    pub(super) buses: &'a [BusPlan],
    /// A cache, since a thousand rules may name the same large device.
    outlines: HashMap<String, Option<Outline>>,
}

/// An entity that a rule names as its source or output.
pub(super) struct NamedEntity {
    pub(super) target: Target,
    /// `None` if the entity is not known until the device answers.
    pub(super) entity: Option<Entity>,
}

impl<'a> Devices<'a> {
    pub(super) fn new(buses: &'a [BusPlan]) -> Self {
        Self { buses, outlines: HashMap::new() }
    }

    /// What a device may expose, if there is or may be one of this name.
    pub(super) fn outline(&self, device: &str) -> Option<Outline> {
        find_outline(self.buses, device)
    }

    /// Like [`Devices::find`], for an entity that the gateway is to set.
    pub(super) fn find_output(&mut self, path: &str) -> Result<NamedEntity, String> {
        let output = self.find(path)?;
        if let Some(bus) = own_bus(self.buses, &output.target.device)
            && bus.is_listen_only()
        {
            return Err(format!(
                "{} is on bus {}, which has listen_only = true and so can switch nothing; choose an \
                 output on another bus",
                output.target,
                bus.name()
            ));
        }
        Ok(output)
    }

    /// Looks up `device/entity`.
    pub(super) fn find(&mut self, path: &str) -> Result<NamedEntity, String> {
        let lowercase = path.to_lowercase();
        let (device, key) = lowercase.split_once('/').unwrap_or_default();
        let device = device.trim();
        let key = key.trim();
        if !Name::is_valid(device) || !Name::is_valid(key) {
            return Err(format!("{path:?} is not device/entity, as in \"gas/alarm\""));
        }
        let cached = self.outlines.entry(device.to_owned());
        let outline = cached.or_insert_with(|| find_outline(self.buses, device));
        let Some(outline) = outline else {
            let known = self.buses.iter().flat_map(BusPlan::devices).map(|(name, _)| name.as_str());
            return Err(format!("there is no device `{device}`; {}", suggest(device, known)));
        };
        let entity = outline.entity(key).map_err(|cause| format!("device {device} {cause}"))?;
        Ok(NamedEntity { target: Target::new(device, key), entity: entity.cloned() })
    }
}

/// What a device may expose, according to the bus that has it, or else one that could discover it.
fn find_outline(buses: &[BusPlan], device: &str) -> Option<Outline> {
    own_bus(buses, device).into_iter().chain(buses).find_map(|bus| bus.outline(device))
}

/// The bus on which a device is configured.
fn own_bus<'a>(buses: &'a [BusPlan], device: &str) -> Option<&'a BusPlan> {
    buses.iter().find(|bus| bus.devices().iter().any(|(name, _)| name == device))
}

impl NamedEntity {
    /// Checks a value for the entity, if that is known, and returns it in its standard spelling.
    pub(super) fn check_value(&self, typed: &str) -> Result<String, String> {
        match &self.entity {
            Some(entity) => Ok(entity.accept(typed)?.to_string()),
            None => Ok(typed.trim().to_owned()),
        }
    }
}
