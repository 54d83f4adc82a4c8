//! How a start knows that the state on disk is the newest that the last run had.
//!
//! A disk that fails cannot record that it has failed. So while the gateway runs, it keeps the
//! checksum of each document's newest content in a file in RAM, which outlasts a crash. A clean
//! stop stores the checksums on the disk as well, where they outlast a reboot; the next start
//! erases them there. A document that matches neither may be outdated.

use std::collections::BTreeMap;
use std::sync::Arc;

use bus2mqtt_model::DISK_TIMEOUT;
use crc::{CRC_32_ISCSI, Crc};

use super::disk::Disk;

/// The document that holds the checksums after a clean stop.
pub(super) const DOCUMENT: &str = "checksums";
/// Its content while a gateway runs, and after a crash.
pub(super) const ERASED: &str = "null";

/// The checksum of each document, by the document's name.
pub(super) type Checksums = BTreeMap<String, u32>;

pub(super) fn checksum(text: &str) -> u32 {
    const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);
    CRC.checksum(text.as_bytes())
}

/// What the last run has left to check its documents against.
pub(super) enum LastRun {
    /// There was no last run, or its release kept no checksums. The files are trusted.
    Unrecorded,
    /// It ended with documents that had these checksums.
    Recorded(Checksums),
    /// It ended in a power cut, or with a disk that failed. Any file may be outdated.
    Lost,
}

impl LastRun {
    /// Reads the content of [`DOCUMENT`]. `None` stands for a missing file.
    pub(super) fn on_disk(json: Option<&str>) -> Self {
        match json {
            Some(json) => serde_json::from_str(json).map_or(Self::Lost, Self::Recorded),
            None => Self::Unrecorded,
        }
    }

    /// Whether the last run ended with this checksum for a document. `None` asks whether it ended
    /// with no such document.
    pub(super) fn ended_with(&self, name: &str, checksum: Option<u32>) -> bool {
        match self {
            Self::Unrecorded => true,
            Self::Recorded(checksums) => checksums.get(name).copied() == checksum,
            Self::Lost => false,
        }
    }
}

/// The file in RAM that holds the checksums while the gateway runs.
pub(super) struct RuntimeFile {
    folder: Arc<dyn Disk>,
    name: String,
}

impl RuntimeFile {
    /// Each state folder has its own file, since gateways may share the runtime folder.
    pub(super) fn new(folder: Arc<dyn Disk>, state_path: &str) -> Self {
        Self { folder, name: format!("checksums-{:08x}.json", checksum(state_path)) }
    }

    /// `None` if the file is missing, damaged or cannot be read in time.
    pub(super) async fn read(&self) -> Option<Checksums> {
        let reading = tokio::time::timeout(DISK_TIMEOUT, self.folder.read(&self.name));
        let Ok(Ok(content)) = reading.await else { return None };
        serde_json::from_slice(&content).ok()
    }

    pub(super) async fn write(&self, checksums: &Checksums) {
        let content = serde_json::json!(checksums).to_string();
        if let Err(error) = self.folder.write(&self.name, content).await {
            tracing::debug!("cannot write to {}: {error}", self.folder.path());
            // If the old checksums stayed, outdated files would pass for the newest.
            self.remove().await;
        }
    }

    pub(super) async fn remove(&self) {
        // If it fails, the file is most likely not there.
        let _ = self.folder.remove(&self.name).await;
    }
}
