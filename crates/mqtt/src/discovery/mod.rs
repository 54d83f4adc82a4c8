//! Home Assistant's device discovery: one message that describes a device.

mod component;

use std::collections::BTreeMap;

use bus2mqtt_model::{Description, GATEWAY, Json, Name, home_assistant};
use serde::Serialize;
use serde_json::json;

pub(crate) use self::component::Platform;
use self::component::{Component, Owner};
use crate::topics::Topics;

const PRODUCT: &str = "bus2mqtt";
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What Home Assistant should know of one device. It is built when it is sent, and not kept.
pub(crate) struct Announcement<'a> {
    owner: Owner<'a>,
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
    name: &'a str,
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

struct Components<'a> {
    present: &'a [Component],
    removed: &'a [(&'a str, Platform)],
}

impl<'a> Announcement<'a> {
    /// It has no components with discovery off, or for a device of which nothing is known yet.
    pub(crate) fn new(topics: &'a Topics, device: &'a Name, description: &'a Description) -> Self {
        let owner = Owner { topics, device, description };
        let is_known = !description.partial || !description.entities.is_empty();
        let is_wanted = topics.discovery_prefix.is_some() && (is_known || device == GATEWAY);
        Self { components: if is_wanted { owner.components() } else { Vec::new() }, owner }
    }

    pub(crate) fn platforms(&self) -> BTreeMap<String, Platform> {
        self.components.iter().map(|it| (it.id.clone(), it.platform)).collect()
    }

    /// Whether the description has the entity behind a component, and so says if it should exist.
    pub(crate) fn rules_on(&self, component: &str) -> bool {
        self.owner.description.entity(component::entity_of(component)).is_some()
    }

    /// The message. A component in `removed` has nothing but its platform, which deletes it.
    pub(crate) fn payload(&self, removed: &[(&str, Platform)]) -> Vec<u8> {
        let Owner { topics, device, description } = self.owner;
        let is_gateway = device == GATEWAY;
        let identifier = |device: &str| home_assistant::device_id(&topics.id, device);
        let availability = [GATEWAY].into_iter().chain((!is_gateway).then_some(device.as_str()));
        let message = Message {
            device: DeviceInfo {
                identifiers: [identifier(device)],
                name: if is_gateway { &topics.id } else { device },
                manufacturer: description.manufacturer.as_deref(),
                model: description.model.as_deref().or(is_gateway.then_some(PRODUCT)),
                serial_number: description.serial.as_deref(),
                sw_version: description.firmware.as_deref().or(is_gateway.then_some(VERSION)),
                via_device: (!is_gateway).then(|| identifier(GATEWAY)),
            },
            origin: json!({"name": PRODUCT, "sw_version": VERSION}),
            availability: availability
                .map(|it| json!({"topic": topics.availability(it)}))
                .collect(),
            availability_mode: "all",
            components: Components { present: &self.components, removed },
        };
        // Only a map whose keys are no strings could fail.
        serde_json::to_vec(&message).unwrap_or_else(|_| b"{}".to_vec())
    }
}

impl Serialize for Components<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bare = |(id, platform): &(&str, Platform)| Component::new(id, *platform);
        let removed: Vec<_> = self.removed.iter().map(bare).collect();
        let present = self.present.iter().filter(|it| removed.iter().all(|gone| gone.id != it.id));
        serializer.collect_map(removed.iter().chain(present).map(|it| (&it.id, it)))
    }
}
