//! Where an entity physically is, whatever the user calls it.

use std::sync::Arc;

use bus2mqtt_model::{Entity, Name};
use serde::{Deserialize, Serialize};

use crate::context::document_name;
use crate::protocol::{Plan, Protocol};

/// The `device` of a [`Place`] on a line that has only one.
pub(crate) const ONLY_DEVICE: &str = "";

/// Where an entity is on its line. It holds no name that the user chose.
///
/// The texts are stored in users' state, so later releases must spell them the same way.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Place {
    /// The protocol's name.
    pub protocol: String,
    /// Such as `address 1` or `serial 2A0057A7`; empty for the one device of a line.
    pub device: String,
    /// Such as `coil 3`, `holding 64 bit 2`, `signal 0x0008` or `relay_1`.
    pub point: String,
}

/// Translates between the names and the places of one bus, also after it has started.
#[doc(hidden)]
#[derive(Clone)]
pub struct Places {
    pub(crate) plans: Vec<(&'static Protocol, Arc<dyn Plan>)>,
}

impl Places {
    /// The names of the documents that the bus's drivers store.
    pub fn documents(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (protocol, plan) in &self.plans {
            if let Some(owner) = plan.document_owner() {
                names.push(document_name(protocol.name, owner));
            }
        }
        names
    }

    /// Whether the stored document with this name belongs to this bus.
    pub fn stores(&self, document: &str) -> bool {
        self.documents().iter().any(|name| name == document)
    }

    /// The protocol of a device and its [`Place::device`], if the bus has the device or could
    /// discover it under this name.
    pub fn device_place(&self, device: &str) -> Option<(&'static str, String)> {
        self.plans.iter().find_map(|(protocol, plan)| {
            let place = plan.device_place(device)?;
            Some((protocol.name, place))
        })
    }

    /// Where an entity is, if the device has it or may turn out to have it.
    pub fn place_of(&self, device: &str, entity: &str) -> Option<Place> {
        self.plans.iter().find_map(|(protocol, plan)| {
            let device_place = plan.device_place(device)?;
            let point = plan.point_of(device, entity)?;
            Some(Place { protocol: protocol.name.to_owned(), device: device_place, point })
        })
    }

    /// The device and the entity under which this plan can switch the output at `place`. Where only
    /// the device can tell whether it has that output, these are the names that it would have.
    pub fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let (_, plan) = self.plans.iter().find(|(protocol, _)| protocol.name == place.protocol)?;
        plan.switch_at(&place.device, &place.point)
    }
}

/// The address in the `device` of a [`Place`], if that is how the device is identified.
pub(crate) fn address_in(device_place: &str) -> Option<u8> {
    device_place.strip_prefix("address ")?.parse().ok()
}

/// The `device` of a [`Place`] for a device that is identified by its address.
pub(crate) fn at_address(address: u8) -> String {
    format!("address {address}")
}

pub(crate) fn is_switch(entity: &Entity) -> bool {
    entity.writable && entity.is_binary()
}

/// The point of an entity whose key the protocol fixes: that key.
pub(crate) fn fixed_point(entities: &[Entity], key: &str) -> Option<String> {
    let exists = entities.iter().any(|entity| entity.key == key);
    exists.then(|| key.to_owned())
}

/// The switch at a point, among entities whose keys the protocol fixes.
pub(crate) fn fixed_switch(entities: &[Entity], point: &str) -> Option<Name> {
    let entity = entities.iter().find(|entity| entity.key == point)?;
    is_switch(entity).then(|| entity.key.clone())
}
