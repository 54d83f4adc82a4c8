//! How a start knows that the state on disk is the newest that the last run had.
//!
//! A disk that fails cannot record that it has failed. So while the gateway runs, it keeps the
//! checksum of each document's newest content in a file in RAM, which outlasts a crash. A clean stop
//! stores the checksums on the disk as well, where they outlast a reboot; the next start erases them
//! there. A document that matches neither may be outdated.

use std::collections::BTreeMap;
use std::sync::Arc;

use crc::{CRC_32_ISCSI, Crc};

use super::{Disk, WAIT_AT_START};

/// The document that holds the checksums after a clean stop.
pub(super) const DOCUMENT: &str = "checksums";
/// Its content while a gateway runs, and after a crash.
pub(super) const ERASED: &str = "null";

/// By document.
pub(super) type Checksums = BTreeMap<String, u32>;

pub(super) fn checksum(text: &str) -> u32 {
    const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);
    CRC.checksum(text.as_bytes())
}

/// What the last run has left to check its documents against.
pub(super) enum LastRun {
    /// There was none, or it was a release that kept no checksums. Its state is taken as it is.
    Unrecorded,
    Recorded(Checksums),
    /// It ended in a power cut, or with a disk that failed.
    Lost,
}

impl LastRun {
    /// From the content of [`DOCUMENT`].
    pub(super) fn on_disk(json: Option<&str>) -> Self {
        match json {
            Some(json) => serde_json::from_str(json).map_or(Self::Lost, Self::Recorded),
            None => Self::Unrecorded,
        }
    }

    /// Whether it ended with a document that had this checksum, or with no such document.
    pub(super) fn ended_with(&self, name: &str, checksum: Option<u32>) -> bool {
        match self {
            Self::Unrecorded => true,
            Self::Recorded(checksums) => checksums.get(name).copied() == checksum,
            Self::Lost => false,
        }
    }
}

/// The file in RAM.
pub(super) struct RuntimeFile {
    folder: Arc<dyn Disk>,
    name: String,
}

impl RuntimeFile {
    /// Each state folder has its own, since gateways may share the runtime folder.
    pub(super) fn new(folder: Arc<dyn Disk>, state_path: &str) -> Self {
        Self { folder, name: format!("checksums-{:08x}.json", checksum(state_path)) }
    }

    pub(super) async fn read(&self) -> Option<Checksums> {
        let content = tokio::time::timeout(WAIT_AT_START, self.folder.read(&self.name)).await;
        serde_json::from_slice(&content.ok()?.ok()?).ok()
    }

    pub(super) async fn write(&self, checksums: &Checksums) {
        let content = serde_json::json!(checksums).to_string();
        if let Err(error) = self.folder.write(&self.name, content).await {
            tracing::debug!("cannot write to {}: {error}", self.folder.path());
            // Old checksums would vouch for old state.
            self.remove().await;
        }
    }

    pub(super) async fn remove(&self) {
        // If it fails, the file is most likely not there.
        let _ = self.folder.remove(&self.name).await;
    }
}
