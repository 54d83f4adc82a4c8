//! Notices when another device answers in a device's place, as when two adapters swap their names.

use bus2mqtt_model::Name;
use serde_json::json;

use super::engine::Engine;
use super::types::identities::IdentityRecord;
use super::types::timer::UnreachableTimer;
use crate::locations::{Target, targets_on};

impl Engine {
    /// Loads the stored identities, and compares them with those that the devices have given.
    pub(super) fn load_identities(&mut self) {
        self.identities.load();
        self.review_all_identities();
    }

    /// Fits the records to the running configuration, and then reviews every device.
    ///
    /// The record of a renamed device moves to its new name. That of a device that was removed, or
    /// given another port or address, is dropped.
    pub(super) fn review_all_identities(&mut self) {
        let old_records = std::mem::take(&mut self.identities.records);
        for (old_name, record) in &old_records {
            let new_name = match self.locations.locate_device(old_name) {
                Some(location) if location == record.location => Some(old_name.clone()),
                Some(_) => None,
                None => self.locations.find_device(&record.location),
            };
            if let Some(new_name) = new_name {
                self.identities.records.insert(new_name, record.clone());
            }
        }
        for name in old_records.keys().chain(self.identities.records.keys()) {
            self.report_identity(name);
        }
        if self.identities.records != old_records {
            self.identities.save();
        }
        for device in self.hub().devices() {
            self.review_identity(device.name());
        }
    }

    /// Records the identity that a device gives, and acts if it has changed.
    pub(super) fn review_identity(&mut self, name: &Name) {
        let Some(device) = self.hub().device(name) else { return };
        let Some(identity) = device.identity() else { return };
        let new = &*identity.text;
        if self.identities.current(name) == Some(new) {
            return;
        }
        let Some(location) = self.locations.locate_device(name) else { return };
        let first = IdentityRecord { location, expected: new.to_owned(), current: new.to_owned() };
        let record = self.identities.records.entry(name.clone()).or_insert(first);
        // A device that we have renamed ourselves is still the same device.
        if identity.was_set_by_command && !record.has_changed() {
            record.expected = new.to_owned();
        }
        let old = std::mem::replace(&mut record.current, new.to_owned());
        self.identities.save();
        // Each timer is stored with its device's identity.
        let has_timers = targets_on(&self.timers, name).next().is_some();
        if has_timers {
            self.is_unsaved = true;
        }
        self.report_identity(name);
        if old != new && !identity.was_set_by_command {
            self.hub().raise_event(name, "identity_changed", json!({ "from": old, "to": new }));
            self.make_timers_unreachable(name, &old, new);
        }
        self.review_unreachable_timers();
    }

    /// Marks the timers under a device's name as belonging to the device that answered before.
    fn make_timers_unreachable(&mut self, device: &Name, old_identity: &str, new_identity: &str) {
        // An identity that we have never seen may be the same device under a new name. Its timers
        // then also keep running where they are, because OFF is the safe side.
        let is_another_device = self.identities.is_expected_anywhere(new_identity);
        let outputs: Vec<Target> = targets_on(&self.timers, device).cloned().collect();
        for output in outputs {
            self.unreachable.push(UnreachableTimer {
                location: self.locations.locate(&output),
                identity: Some(old_identity.to_owned()),
                timer: self.timers[&output],
                name: output.clone(),
            });
            self.is_unsaved = true;
            if is_another_device {
                self.end_timer(&output);
            }
        }
    }

    /// Makes each current identity the expected one. Returns the devices for which they differed.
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
        for name in &accepted {
            self.report_identity(name);
        }
        accepted
    }

    /// Sets or clears the problem about a device's identity in `/health`.
    fn report_identity(&self, name: &Name) {
        let changed = self.identities.records.get(name).filter(|record| record.has_changed());
        let message = changed.map(|IdentityRecord { expected, current, .. }| {
            format!(
                "{name} is not the device that it was: its identity has changed from {expected:?} \
                 to {current:?}. If two adapters have swapped, name their ports under \
                 /dev/serial/by-id or by-path. If this is right, run `bus2mqtt call bridge dismiss`"
            )
        });
        self.hub().set_problem(&format!("identity:{name}"), message);
    }
}
