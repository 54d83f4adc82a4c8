//! Notices when another device answers in a device's place, as when two adapters swap their names.

use std::collections::BTreeMap;
use std::sync::Arc;

use bus2mqtt_model::{Name, Storage, Stored};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::engine::{Engine, keys_on};
use super::unreachable::UnreachableTimer;
use crate::locations::{DeviceLocation, Target};

pub(super) const DOCUMENT: &str = "identities";

/// The identity of each device that gives one. It is stored, since adapters mostly swap at a boot.
pub(super) struct Identities {
    records: BTreeMap<Name, Record>,
    stored: Stored<BTreeMap<Name, Record>>,
}

/// This is a stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    location: DeviceLocation,
    /// The first identity that it gave, or the last that the user has accepted.
    expected: String,
    current: String,
}

impl Record {
    fn has_changed(&self) -> bool {
        self.current != self.expected
    }
}

impl Identities {
    pub(super) fn new(storage: Arc<dyn Storage>) -> Self {
        Self { records: BTreeMap::new(), stored: Stored::new(storage, DOCUMENT) }
    }

    /// The identity that a device last gave, in this run or an earlier one.
    pub(super) fn current(&self, device: &Name) -> Option<&str> {
        Some(&self.records.get(device)?.current)
    }

    /// Where a device with this identity answers in another's place.
    pub(super) fn turned_up_at(&self, identity: &str, protocol: &str) -> Option<&DeviceLocation> {
        let changed = self.records.values().filter(|record| record.has_changed());
        let mut places = changed.filter(|record| record.current == identity).map(|it| &it.location);
        places.find(|location| location.protocol == protocol)
    }

    /// Whether a device with this identity belongs in some place.
    fn is_expected_anywhere(&self, identity: &str) -> bool {
        self.records.values().any(|record| record.expected == identity)
    }

    fn save(&self) {
        self.stored.save_in_background(&self.records);
    }
}

impl Engine {
    pub(super) fn load_identities(&mut self) {
        let stored = self.identities.stored.load().unwrap_or_default();
        self.identities.records.extend(stored);
        self.review_all_identities();
    }

    /// Follows the devices that an edit has renamed, forgets those that it has removed or pointed
    /// elsewhere, and reviews the others.
    pub(super) fn review_all_identities(&mut self) {
        let old = std::mem::take(&mut self.identities.records);
        for (name, record) in &old {
            let new_name = match self.locations.locate_device(name) {
                Some(location) => (location == record.location).then(|| name.clone()),
                None => self.locations.find_device(&record.location),
            };
            self.identities.records.extend(new_name.map(|name| (name, record.clone())));
        }
        for name in old.keys().chain(self.identities.records.keys()) {
            self.report_identity(name);
        }
        if self.identities.records != old {
            self.identities.save();
        }
        for device in self.hub().devices() {
            self.review_identity(device.name());
        }
    }

    pub(super) fn review_identity(&mut self, name: &Name) {
        let Some(identity) = self.hub().device(name).and_then(|device| device.identity()) else {
            return;
        };
        let new = &*identity.text;
        if self.identities.current(name) == Some(new) {
            return;
        }
        let Some(location) = self.locations.locate_device(name) else { return };
        let first = Record { location, expected: new.to_owned(), current: new.to_owned() };
        let record = self.identities.records.entry(name.clone()).or_insert(first);
        if identity.was_set_by_command && !record.has_changed() {
            record.expected = new.to_owned();
        }
        let old = std::mem::replace(&mut record.current, new.to_owned());
        self.identities.save();
        // Each timer is stored with its device's identity.
        self.is_unsaved |= keys_on(&self.timers, name).next().is_some();
        self.report_identity(name);
        if old != new && !identity.was_set_by_command {
            self.hub().raise_event(name, "identity_changed", json!({ "from": old, "to": new }));
            self.detach_timers(name, &old, new);
        }
        self.review_unreachable_timers();
    }

    /// The timers that run on a device belong to the one that answered there before.
    fn detach_timers(&mut self, device: &Name, old_identity: &str, new_identity: &str) {
        // An identity that we have never seen may be the same device under a new name. Its timers
        // then also run on where they are, since OFF is the safe side.
        let is_another_for_certain = self.identities.is_expected_anywhere(new_identity);
        let outputs: Vec<Target> = keys_on(&self.timers, device).cloned().collect();
        for output in outputs {
            self.unreachable.push(UnreachableTimer {
                location: self.locations.locate(&output),
                identity: Some(old_identity.to_owned()),
                timer: self.timers[&output],
                name: output.clone(),
            });
            self.is_unsaved = true;
            if is_another_for_certain {
                self.set_timer(&output, None);
            }
        }
    }

    /// Takes each device for the right one from now on. Returns those that had changed.
    pub(super) fn accept_identities(&mut self) -> Vec<Name> {
        let mut accepted = Vec::new();
        for (name, record) in &mut self.identities.records {
            if record.has_changed() {
                record.expected.clone_from(&record.current);
                accepted.push(name.clone());
            }
        }
        if !accepted.is_empty() {
            self.identities.save();
        }
        accepted.iter().for_each(|name| self.report_identity(name));
        accepted
    }

    fn report_identity(&self, name: &Name) {
        let changed = self.identities.records.get(name).filter(|record| record.has_changed());
        let message = changed.map(|Record { expected, current, .. }| {
            format!(
                "{name} is not the device that it was: its identity has changed from {expected:?} \
                 to {current:?}. If two adapters have swapped, name their ports under \
                 /dev/serial/by-id or by-path. If this is right, run `bus2mqtt call bridge dismiss`"
            )
        });
        self.hub().set_problem(&format!("identity:{name}"), message);
    }
}
