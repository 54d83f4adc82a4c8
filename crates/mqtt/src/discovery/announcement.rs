//! The discovery message of one device.

use std::collections::BTreeMap;

use bus2mqtt_model::{Description, GATEWAY, Json, Name, home_assistant};
use serde::Serialize;
use serde::ser::SerializeMap;
use serde_json::json;

use super::builder::ComponentBuilder;
use super::climate;
use super::component::{self, Component, Platform};
use crate::topics::Topics;

const PRODUCT: &str = "bus2mqtt";
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What Home Assistant should know of one device. It is built when it is sent, and not kept.
pub(crate) struct Announcement<'a> {
    builder: ComponentBuilder<'a>,
    components: Vec<Component>,
}

#[derive(Serialize)]
struct Message<'a> {
    device: DeviceInfo<'a>,
    origin: Json,
    availability: Vec<Json>,
    availability_mode: &'static str,
    components: Components<'a>,
}

#[derive(Serialize)]
struct DeviceInfo<'a> {
    identifiers: [String; 1],
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    suggested_area: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    configuration_url: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    manufacturer: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    model: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    serial_number: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sw_version: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    via_device: Option<String>,
}

/// Serializes as a map from each component's id to the component.
struct Components<'a> {
    present: &'a [Component],
    removed: &'a [(&'a str, Platform)],
}

impl<'a> Announcement<'a> {
    /// It has no components with discovery off, or for a device of which nothing is known yet.
    pub(crate) fn new(topics: &'a Topics, device: &'a Name, description: &'a Description) -> Self {
        let builder = ComponentBuilder { topics, device, description };
        let is_known = !description.partial || !description.entities.is_empty();
        let is_wanted = topics.discovery_prefix.is_some() && (is_known || device == GATEWAY);
        let components = if is_wanted { builder.components() } else { Vec::new() };
        Self { builder, components }
    }

    /// The platform of each component, by its id.
    pub(crate) fn platforms(&self) -> BTreeMap<String, Platform> {
        self.components.iter().map(|component| (component.id.clone(), component.platform)).collect()
    }

    /// Whether the description has the entity that a component comes from. If so, even a partial
    /// description decides whether the component should exist.
    pub(crate) fn has_entity_of(&self, component_id: &str) -> bool {
        let description = self.builder.description;
        if let Some(key) = climate::thermostat_key(component_id) {
            // Even a partial description lists every thermostat, but maybe not its entities.
            let listed = description.thermostats.iter().find(|thermostat| thermostat.key == key);
            return listed.is_none_or(|it| it.missing_entity(&description.entities).is_none());
        }
        description.entity(component::entity_key(component_id)).is_some()
    }

    /// The message. A component in `removed` has nothing but its platform, which deletes it.
    pub(crate) fn payload(&self, removed: &[(&str, Platform)]) -> Vec<u8> {
        let ComponentBuilder { topics, device, .. } = self.builder;
        let mut availability = vec![json!({"topic": topics.availability(GATEWAY)})];
        if device != GATEWAY {
            availability.push(json!({"topic": topics.availability(device)}));
        }
        let message = Message {
            device: self.device_info(),
            origin: json!({"name": PRODUCT, "sw_version": VERSION}),
            availability,
            availability_mode: "all",
            components: Components { present: &self.components, removed },
        };
        // This cannot fail, since every key is a string.
        serde_json::to_vec(&message).unwrap_or_else(|_| b"{}".to_vec())
    }

    fn device_info(&self) -> DeviceInfo<'a> {
        let ComponentBuilder { topics, device, description } = self.builder;
        let mut info = DeviceInfo {
            identifiers: [home_assistant::device_id(&topics.id, device)],
            name: description.display_name().map_or_else(|| device.in_words(), str::to_owned),
            suggested_area: description.area(),
            configuration_url: topics.dashboard_url.as_deref(),
            manufacturer: description.manufacturer.as_deref(),
            model: description.model.as_deref(),
            serial_number: description.serial.as_deref(),
            sw_version: description.firmware.as_deref(),
            via_device: None,
        };
        if device == GATEWAY {
            info.name.clone_from(&topics.id);
            info.model.get_or_insert(PRODUCT);
            info.sw_version.get_or_insert(VERSION);
        } else {
            info.via_device = Some(home_assistant::device_id(&topics.id, GATEWAY));
        }
        info
    }
}

impl Serialize for Components<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for (id, platform) in self.removed {
            map.serialize_entry(id, &Component::new(id, *platform))?;
        }
        for component in self.present {
            // A component that changes its platform is in both lists, and is removed first.
            let is_removed = self.removed.iter().any(|(id, _)| *id == component.id);
            if !is_removed {
                map.serialize_entry(&component.id, component)?;
            }
        }
        map.end()
    }
}
