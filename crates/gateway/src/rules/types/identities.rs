//! The identity, such as a name or a serial number, that each device has given.

use std::collections::BTreeMap;
use std::sync::Arc;

use bus2mqtt_model::{Name, Storage, Stored};
use serde::{Deserialize, Serialize};

use crate::locations::DeviceLocation;

/// The name of the stored document.
pub(crate) const DOCUMENT: &str = "identities";

/// The identities of the devices that give one. They are stored, because adapters mostly swap their
/// names at a boot.
pub(crate) struct Identities {
    pub(crate) records: BTreeMap<Name, IdentityRecord>,
    stored: Stored<BTreeMap<Name, IdentityRecord>>,
}

/// Which device should answer at a location, and which does. This is a stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct IdentityRecord {
    pub(crate) location: DeviceLocation,
    /// The first identity that was given there, or the last that the user has accepted.
    pub(crate) expected: String,
    /// The last identity that was given there.
    pub(crate) current: String,
}

impl IdentityRecord {
    pub(crate) fn has_changed(&self) -> bool {
        self.current != self.expected
    }
}

impl Identities {
    pub(crate) fn new(storage: Arc<dyn Storage>) -> Self {
        Self { records: BTreeMap::new(), stored: Stored::new(storage, DOCUMENT) }
    }

    /// The identity that a device last gave, in this run or an earlier one.
    pub(crate) fn current(&self, device: &Name) -> Option<&str> {
        Some(&self.records.get(device)?.current)
    }

    /// Where the device with this identity answers in place of the expected one.
    pub(crate) fn new_location_of(
        &self,
        identity: &str,
        protocol: &str,
    ) -> Option<&DeviceLocation> {
        let record = self.records.values().find(|record| {
            record.has_changed()
                && record.current == identity
                && record.location.protocol == protocol
        })?;
        Some(&record.location)
    }

    /// Whether this identity is the expected one of any device.
    pub(crate) fn is_expected_anywhere(&self, identity: &str) -> bool {
        self.records.values().any(|record| record.expected == identity)
    }

    /// Adds the stored records. They replace those of the same devices in memory.
    pub(crate) fn load(&mut self) {
        let stored = self.stored.load().unwrap_or_default();
        self.records.extend(stored);
    }

    pub(crate) fn save(&self) {
        self.stored.save_in_background(&self.records);
    }
}
