//! Stored state: named JSON documents, each in a file of the state folder.
//!
//! Every document is read at the start and then kept in memory, so nobody ever waits for the disk
//! to load one. Saves are written in the background, whole and only on change.
//!
//! Each file uses only those below it.
//!
//! | File | Job |
//! |---|---|
//! | this one | opens the store at a start, and closes it at a stop |
//! | `reader` | reads the files, and retries those that cannot be read |
//! | `writer` | writes changed documents, and moves damaged files aside |
//! | `store` | [`Store`]: loads and saves for the rest of the gateway |
//! | `documents` | the documents in memory |
//! | `checksums` | tells whether the files are the newest that the last run had |
//! | `format` | the names and the content of the files |
//! | `folder` | a real folder, as a [`Disk`] |
//! | `disk` | the trait [`Disk`] |

mod checksums;
mod disk;
mod documents;
mod folder;
mod format;
mod reader;
mod store;
mod writer;

use std::sync::Arc;

use bus2mqtt_model::{DISK_TIMEOUT, Hub, Storage, wait_for_disk};
use futures_util::future::join_all;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::checksums::LastRun;
pub use self::disk::{Disk, DiskResult};
pub(crate) use self::folder::Folder;
pub(crate) use self::store::Store;

impl Store {
    /// Reads the state folder, and spawns the store's tasks, which never end.
    ///
    /// If the disk fails or hangs, the gateway starts all the same, and `/health` says so.
    pub(crate) async fn open(
        disk: Arc<dyn Disk>,
        runtime_folder: Arc<dyn Disk>,
        hub: &Hub,
        tasks: &mut JoinSet<()>,
    ) -> Arc<Self> {
        let store = Arc::new(Self::new(disk, runtime_folder, hub.clone()));
        store.start_reading(tasks).await;
        tasks.spawn(store.clone().keep_writing());
        let last_run = store.find_last_run().await;
        store.state.lock().last_run = last_run;
        store.checksums_changed.notify_one();
        tasks.spawn(store.clone().keep_checksums_in_ram());
        store
    }

    /// Finds the checksums that the last run has left, and erases those on the disk.
    async fn find_last_run(&self) -> LastRun {
        let on_disk = LastRun::on_disk(self.load(checksums::DOCUMENT).as_deref());
        let was_read = self.state.lock().is_loaded(checksums::DOCUMENT);
        // This writes even if they are erased already, to learn at once whether the disk works.
        let erasing = self.write(checksums::DOCUMENT, checksums::ERASED.to_owned());
        let is_erased = wait_for_disk(erasing).await.is_ok();
        match self.runtime_file.read().await {
            Some(checksums) => LastRun::Recorded(checksums),
            // Checksums that cannot be erased may be older than the last run.
            None if was_read && is_erased => on_disk,
            None => LastRun::Lost,
        }
    }

    /// Rewrites the file in RAM whenever a document has changed. Never returns.
    async fn keep_checksums_in_ram(self: Arc<Self>) {
        loop {
            self.checksums_changed.notified().await;
            let checksums = self.state.lock().checksums();
            self.runtime_file.write(&checksums).await;
        }
    }

    /// Tries once more to write what is unwritten, and records that the gateway stopped cleanly.
    pub(crate) async fn close(&self) {
        let attempts = self.state.lock().request_unwritten();
        let checksums = self.state.lock().checksums();
        self.write_needed.notify_one();
        let _ = timeout(DISK_TIMEOUT, join_all(attempts)).await;

        let storing = self.write(checksums::DOCUMENT, serde_json::json!(checksums).to_string());
        let is_stored = wait_for_disk(storing).await.is_ok();
        let update_ram = async {
            if is_stored {
                self.runtime_file.remove().await;
            } else {
                self.runtime_file.write(&checksums).await;
            }
        };
        let _ = timeout(DISK_TIMEOUT, update_ram).await;
    }
}
