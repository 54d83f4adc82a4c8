//! The stored list of our retained topics, from which they can be deleted, even by a later run.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Name, Storage, Stored};
use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::discovery::Platform;
use crate::topics::Topics;

/// The pause after a save grows with the number of devices, since a large installation has a large
/// document and changes it many times at its start.
const PAUSE_PER_DEVICE: Duration = Duration::from_millis(1);

/// What one device has on the broker, besides its availability.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct DeviceTopics {
    /// The entities with a state topic.
    pub(crate) states: BTreeSet<Name>,
    /// The prefix under which it was announced to Home Assistant.
    pub(crate) prefix: Option<String>,
    /// What was announced there.
    pub(crate) components: BTreeMap<String, Platform>,
}

/// For each device, the entities with a state topic.
type StatesByDevice = BTreeMap<Name, BTreeSet<Name>>;

/// The stored format.
#[derive(Default, Serialize, Deserialize)]
struct Document {
    groups: Vec<Group>,
    /// The base topic of `groups`, if that is not the gateway's id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    base_topic: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    former_bases: BTreeMap<String, StatesByDevice>,
}

/// Devices that have the same topics, apart from their names.
#[derive(Serialize, Deserialize)]
struct Group {
    devices: Vec<Name>,
    #[serde(flatten)]
    topics: Arc<DeviceTopics>,
}

/// Which topics each device has on the broker.
pub(crate) struct Manifest {
    stored: Stored<Document>,
    devices: BTreeMap<Name, Arc<DeviceTopics>>,
    /// Each distinct value of `devices`, so that devices of one kind share it in memory.
    shared: BTreeSet<Arc<DeviceTopics>>,
    /// Former topics whose removal is not confirmed, so they may still be on the broker.
    unconfirmed: BTreeMap<Name, DeviceTopics>,
    /// `None` if it is the gateway's id.
    base_topic: Option<String>,
    /// What may still be on the broker under each earlier base topic.
    former_bases: BTreeMap<String, StatesByDevice>,
    /// Whether there is something to save.
    is_changed: bool,
    next_save: Instant,
}

impl Manifest {
    /// Followed by the gateway's id, this is the name of the stored document.
    pub(crate) const DOCUMENT_PREFIX: &str = "published-";

    /// Each id has its own document: a copied state folder must not clear another gateway's topics.
    pub(crate) fn load(storage: Arc<dyn Storage>, topics: &Topics) -> Self {
        let name = format!("{}{}", Self::DOCUMENT_PREFIX, Name::from(topics.id.as_str()));
        let stored = Stored::<Document>::new(storage, name);
        let mut devices = BTreeMap::new();
        let mut shared = BTreeSet::new();
        let document = stored.load().unwrap_or_default();
        for group in document.groups {
            for device in group.devices {
                devices.insert(device, group.topics.clone());
            }
            shared.insert(group.topics);
        }
        let mut manifest = Self {
            stored,
            devices,
            shared,
            unconfirmed: BTreeMap::new(),
            base_topic: (topics.base != topics.id).then(|| topics.base.clone()),
            former_bases: document.former_bases,
            is_changed: false,
            next_save: Instant::now(),
        };
        let old_base = document.base_topic.unwrap_or_else(|| topics.id.clone());
        if old_base != topics.base && !manifest.devices.is_empty() {
            manifest.change_base(old_base, &topics.base);
        }
        manifest
    }

    /// Notes that the topics under `old_base` are to be deleted.
    fn change_base(&mut self, old_base: String, new_base: &str) {
        let states =
            self.devices.iter().map(|(name, topics)| (name.clone(), topics.states.clone()));
        self.former_bases.insert(old_base, states.collect());
        self.is_changed = true;
        // After a change back, what is left there belongs to the present topics again.
        for (device, states) in self.former_bases.remove(new_base).unwrap_or_default() {
            let mut topics = Arc::unwrap_or_clone(self.get(&device).unwrap_or_default());
            topics.states.extend(states);
            self.replace(&device, Some(topics));
        }
    }

    pub(super) fn former_bases(&self) -> &BTreeMap<String, StatesByDevice> {
        &self.former_bases
    }

    /// Forgets each earlier base topic whose deletions have reached the broker.
    pub(super) fn forget_former_bases(&mut self, is_deleted: impl Fn(&str) -> bool) {
        let count_before = self.former_bases.len();
        self.former_bases.retain(|base, _| !is_deleted(base));
        self.is_changed |= self.former_bases.len() < count_before;
    }

    pub(crate) fn devices(&self) -> impl Iterator<Item = &Name> {
        self.devices.keys()
    }

    pub(crate) fn get(&self, device: &Name) -> Option<Arc<DeviceTopics>> {
        self.devices.get(device).cloned()
    }

    /// Records what was just published, or with `None` that all of it was cleared.
    pub(crate) fn set(&mut self, device: &Name, new: Option<DeviceTopics>) {
        let old = self.get(device);
        if old.as_deref() == new.as_ref() {
            return;
        }
        if let Some(old) = old {
            let is_all_kept = new.as_ref().is_some_and(|new| new.includes(&old));
            if !is_all_kept {
                let entry = self.unconfirmed.entry(device.clone());
                let unconfirmed = entry.or_insert_with(|| DeviceTopics::clone(&old));
                unconfirmed.merge_from(&old, |_| true);
            }
        }
        self.replace(device, new);
    }

    /// Forgets the former topics of each device whose removals have reached the broker.
    pub(crate) fn confirm(&mut self, is_confirmed: impl Fn(&Name) -> bool) {
        let count_before = self.unconfirmed.len();
        self.unconfirmed.retain(|device, _| !is_confirmed(device));
        self.is_changed |= self.unconfirmed.len() < count_before;
    }

    /// Restores the topics whose removal is not confirmed, so that they are deleted again.
    pub(crate) fn roll_back(&mut self) {
        for (device, topics) in self.unconfirmed_topics() {
            self.replace(&device, Some(topics));
        }
        self.unconfirmed.clear();
    }

    /// For each device with a removal that is not confirmed, all that may be on the broker.
    fn unconfirmed_topics(&self) -> BTreeMap<Name, DeviceTopics> {
        let mut by_device = self.unconfirmed.clone();
        for (device, topics) in &mut by_device {
            if let Some(new) = self.devices.get(device) {
                topics.merge_from(new, |_| true);
            }
        }
        by_device
    }

    /// When [`Manifest::save`] is due, if there is anything to save.
    pub(crate) fn save_at(&self) -> Option<Instant> {
        self.is_changed.then_some(self.next_save)
    }

    /// Saves, if anything has changed. Await the result to wait for the disk.
    pub(crate) fn save(&mut self) -> Option<BoxFuture<'static, io::Result<()>>> {
        if !self.is_changed {
            return None;
        }
        self.is_changed = false;
        let device_count = u32::try_from(self.devices.len()).unwrap_or(u32::MAX);
        self.next_save = Instant::now() + PAUSE_PER_DEVICE * device_count;

        let mut devices = self.devices.clone();
        for (device, topics) in self.unconfirmed_topics() {
            devices.insert(device, Arc::new(topics));
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (device, topics) in devices {
            groups.entry(topics).or_default().push(device);
        }
        self.shared = groups.keys().cloned().collect();
        let groups = groups.into_iter().map(|(topics, devices)| Group { devices, topics });
        Some(self.stored.save(&Document {
            groups: groups.collect(),
            base_topic: self.base_topic.clone(),
            former_bases: self.former_bases.clone(),
        }))
    }

    fn replace(&mut self, device: &Name, topics: Option<DeviceTopics>) {
        self.is_changed = true;
        let Some(topics) = topics else {
            self.devices.remove(device);
            return;
        };
        let topics = self.shared.get(&topics).cloned().unwrap_or_else(|| Arc::new(topics));
        self.shared.insert(topics.clone());
        self.devices.insert(device.clone(), topics);
    }
}

impl DeviceTopics {
    /// Adds the states of `other`. If the prefix is the same, it also adds the components of
    /// `other` for which `is_wanted` returns true.
    pub(crate) fn merge_from(&mut self, other: &Self, is_wanted: impl Fn(&str) -> bool) {
        self.states.extend(other.states.iter().cloned());
        if self.prefix == other.prefix {
            for (id, platform) in other.components.iter().filter(|(id, _)| is_wanted(id)) {
                self.components.entry(id.clone()).or_insert(*platform);
            }
        }
    }

    /// The components that `new` lacks, or has on another platform.
    pub(crate) fn components_not_in(&self, new: &Self) -> Vec<(&str, Platform)> {
        let mut missing = Vec::new();
        for (id, platform) in &self.components {
            if new.components.get(id) != Some(platform) {
                missing.push((id.as_str(), *platform));
            }
        }
        missing
    }

    /// Whether it has everything that `old` has, so that nothing needs to be deleted.
    fn includes(&self, old: &Self) -> bool {
        let has_components = self.prefix == old.prefix && old.components_not_in(self).is_empty();
        self.states.is_superset(&old.states) && (old.prefix.is_none() || has_components)
    }
}
