//! What is stored about the modules of a bus, so that their entities exist right after a start.

use std::collections::BTreeMap;

use bus2mqtt_codec_bps::Class;
use bus2mqtt_model::{Name, Stored, wait_for_disk};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::settings::HostSettings;
use crate::bps::settings::TypeName;
use crate::context::{Context, Save};

/// The stored document.
#[derive(Default, Serialize, Deserialize)]
struct Records {
    modules: BTreeMap<Name, Record>,
}

/// What a module has said about itself.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    #[serde(rename = "class")]
    pub(super) class_letter: Option<char>,
    pub(super) serial: Option<String>,
    pub(super) firmware: Option<String>,
    /// Its signal table, once that has been read.
    pub(super) signals: Option<Vec<TableRow>>,
    /// Whether an upgrade has changed its flash and was not verified.
    pub(super) unverified: bool,
}

/// A row of a module's signal table.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct TableRow {
    pub(super) id: u16,
    #[serde(rename = "type")]
    pub(super) kind: TypeName,
    pub(super) precision: u8,
}

impl Record {
    pub(super) fn class(&self) -> Option<Class> {
        Class::of(self.class_letter?.try_into().ok()?)
    }

    /// Whether all of the module's entities are known. Only class C has a signal table.
    pub(super) fn is_complete(&self) -> bool {
        self.class().is_some_and(|class| class != Class::C || self.signals.is_some())
    }
}

/// The records of all modules of a bus, which are stored in one document.
pub(super) struct RecordStore {
    records: Mutex<Records>,
    stored: Stored<Records>,
    /// Whether there may be a stored document that could not be read at the start.
    load_failed: bool,
}

impl RecordStore {
    /// Loads the records of the modules that this configuration can have. Every configured module
    /// gets one.
    pub(super) fn load(settings: &HostSettings, context: &Context) -> Self {
        let stored = context.stored::<Records>(&settings.bus_name);
        let loaded = stored.load();
        let load_failed = loaded.is_none() && stored.may_be_outdated();
        let mut records = loaded.unwrap_or_default();
        records.modules.retain(|name, _| settings.module_named(name).is_some());
        if !settings.discovers {
            for module in &settings.modules {
                records.modules.entry(module.name.clone()).or_default();
            }
        }
        Self { records: Mutex::new(records), stored, load_failed }
    }

    pub(super) fn get(&self, name: &Name) -> Option<Record> {
        self.records.lock().modules.get(name).cloned()
    }

    /// Stores a record. The save goes ahead, and reports its own failure, even if not awaited.
    pub(super) fn save(&self, name: &Name, record: Record) -> Save {
        let mut records = self.records.lock();
        records.modules.insert(name.clone(), record);
        self.stored.save(&records)
    }

    pub(super) fn remove(&self, name: &Name) {
        let mut records = self.records.lock();
        records.modules.remove(name);
        self.stored.save_in_background(&records);
    }

    /// Whether a stored document exists and cannot be read. Such a document cannot be replaced
    /// either, so an attempt to save tells it from one that was never stored.
    pub(super) async fn is_unreadable(&self) -> bool {
        if !self.load_failed {
            return false;
        }
        let saving = self.stored.save(&self.records.lock());
        wait_for_disk(saving).await.is_err()
    }
}
