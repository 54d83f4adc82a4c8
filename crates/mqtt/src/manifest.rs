//! What we have left on the broker, so that it can be taken back, also by a later run.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Name, Storage, Stored};
use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::discovery::Platform;

/// The pause after a save grows with its cost, since a large installation starts with many changes.
const PAUSE_PER_DEVICE: Duration = Duration::from_millis(1);

pub(crate) const DOCUMENT_PREFIX: &str = "published-";

/// What one device has on the broker, besides its availability.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Footprint {
    /// The entities with a state topic.
    pub(crate) states: BTreeSet<Name>,
    /// The prefix under which it was announced to Home Assistant.
    pub(crate) prefix: Option<String>,
    /// What was announced there.
    pub(crate) components: BTreeMap<String, Platform>,
}

#[derive(Default, Serialize, Deserialize)]
struct Document {
    groups: Vec<Group>,
}

#[derive(Serialize, Deserialize)]
struct Group {
    devices: Vec<Name>,
    #[serde(flatten)]
    footprint: Arc<Footprint>,
}

pub(crate) struct Manifest {
    stored: Stored<Document>,
    devices: BTreeMap<Name, Arc<Footprint>>,
    /// Devices of one kind share their footprint.
    shared: BTreeSet<Arc<Footprint>>,
    /// Former footprints whose removal is not confirmed, so they may still be on the broker.
    unconfirmed: BTreeMap<Name, Footprint>,
    is_changed: bool,
    next_save: Instant,
}

impl Manifest {
    /// Each id has its own document: a copied state folder must not clear another gateway's topics.
    pub(crate) fn load(storage: Arc<dyn Storage>, id: &str) -> Self {
        let stored =
            Stored::<Document>::new(storage, format!("{DOCUMENT_PREFIX}{}", Name::from(id)));
        let (mut devices, mut shared) = (BTreeMap::new(), BTreeSet::new());
        for group in stored.load().unwrap_or_default().groups {
            devices.extend(group.devices.into_iter().map(|name| (name, group.footprint.clone())));
            shared.insert(group.footprint);
        }
        let (unconfirmed, next_save) = (BTreeMap::new(), Instant::now());
        Self { stored, devices, shared, unconfirmed, is_changed: false, next_save }
    }

    pub(crate) fn devices(&self) -> impl Iterator<Item = &Name> {
        self.devices.keys()
    }

    pub(crate) fn get(&self, device: &Name) -> Option<Arc<Footprint>> {
        self.devices.get(device).cloned()
    }

    /// Records what was just published, or with `None` that all of it was cleared.
    pub(crate) fn set(&mut self, device: &Name, new: Option<Footprint>) {
        let old = self.get(device);
        if old.as_deref() == new.as_ref() {
            return;
        }
        if let Some(old) = old.filter(|old| new.as_ref().is_none_or(|new| !new.covers(old))) {
            let earlier = self.unconfirmed.entry(device.clone());
            earlier.or_insert_with(|| Footprint::clone(&old)).keep_from(&old, |_| true);
        }
        self.replace(device, new);
    }

    /// Forgets the former footprint of each device whose removals have reached the broker.
    pub(crate) fn confirm(&mut self, is_confirmed: impl Fn(&Name) -> bool) {
        let count_before = self.unconfirmed.len();
        self.unconfirmed.retain(|device, _| !is_confirmed(device));
        self.is_changed |= self.unconfirmed.len() < count_before;
    }

    /// Takes back every removal that is not confirmed, so that it is published again.
    pub(crate) fn roll_back(&mut self) {
        for (device, footprint) in self.unconfirmed_footprints() {
            self.replace(&device, Some(footprint));
        }
        self.unconfirmed.clear();
    }

    /// For each device with a removal that is not confirmed, all that may be on the broker.
    fn unconfirmed_footprints(&self) -> BTreeMap<Name, Footprint> {
        let mut footprints = self.unconfirmed.clone();
        for (device, footprint) in &mut footprints {
            if let Some(new) = self.devices.get(device) {
                footprint.keep_from(new, |_| true);
            }
        }
        footprints
    }

    /// When [`Manifest::save`] is due, if there is anything to save.
    pub(crate) fn save_at(&self) -> Option<Instant> {
        self.is_changed.then_some(self.next_save)
    }

    /// Saves what has changed. The storage reports a failure; await the result to know of the end.
    pub(crate) fn save(&mut self) -> Option<BoxFuture<'static, io::Result<()>>> {
        self.save_at()?;
        self.is_changed = false;
        let count = u32::try_from(self.devices.len()).unwrap_or(u32::MAX);
        self.next_save = Instant::now() + PAUSE_PER_DEVICE * count;
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        let mut devices = self.devices.clone();
        for (device, footprint) in self.unconfirmed_footprints() {
            devices.insert(device, Arc::new(footprint));
        }
        for (device, footprint) in devices {
            groups.entry(footprint).or_default().push(device);
        }
        self.shared = groups.keys().cloned().collect();
        let groups = groups.into_iter().map(|(footprint, devices)| Group { devices, footprint });
        Some(self.stored.save(&Document { groups: groups.collect() }))
    }

    fn replace(&mut self, device: &Name, footprint: Option<Footprint>) {
        self.is_changed = true;
        let Some(footprint) = footprint else { return drop(self.devices.remove(device)) };
        let footprint = self.shared.get(&footprint).cloned().unwrap_or_else(|| footprint.into());
        self.shared.insert(footprint.clone());
        self.devices.insert(device.clone(), footprint);
    }
}

impl Footprint {
    /// Adds the states of `other`, and under the same prefix those of its components that `keep`.
    pub(crate) fn keep_from(&mut self, other: &Self, keep: impl Fn(&str) -> bool) {
        self.states.extend(other.states.iter().cloned());
        if self.prefix == other.prefix {
            for (id, platform) in other.components.iter().filter(|(id, _)| keep(id)) {
                self.components.entry(id.clone()).or_insert(*platform);
            }
        }
    }

    /// The components that `new` lacks, or has on another platform.
    pub(crate) fn components_not_in(&self, new: &Self) -> Vec<(&str, Platform)> {
        let gone = self.components.iter().filter(|(id, it)| new.components.get(*id) != Some(it));
        gone.map(|(id, platform)| (id.as_str(), *platform)).collect()
    }

    fn covers(&self, old: &Self) -> bool {
        let is_announced = self.prefix == old.prefix && old.components_not_in(self).is_empty();
        self.states.is_superset(&old.states) && (old.prefix.is_none() || is_announced)
    }
}
