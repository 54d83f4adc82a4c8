//! The store, through which the rest of the gateway loads and saves documents.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Hub, Storage};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::checksums::RuntimeFile;
use super::disk::{Disk, DiskResult};
use super::documents::{ContentOrigin, State};
use super::format;

/// A disk that takes longer than this for one operation is reported as hanging, and saves fail.
///
/// It is longer than [`bus2mqtt_model::DISK_TIMEOUT`], after which a caller goes on without the
/// disk, so that a slow SD card is not taken for a broken one.
const HANG_TIMEOUT: Duration = Duration::from_secs(4);
/// How often a read or a write that has failed is tried again.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(10);

/// The state folder, as a [`Storage`].
pub(crate) struct Store {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) runtime_file: RuntimeFile,
    pub(super) hub: Hub,
    pub(super) state: Mutex<State>,
    /// Wakes the writer.
    pub(super) write_needed: Notify,
    /// Wakes the task that keeps the checksums in RAM.
    pub(super) checksums_changed: Notify,
    /// Notified when the reader has finished with a file.
    pub(super) was_read: Notify,
}

impl Store {
    /// A store that has read nothing yet.
    pub(super) fn new(disk: Arc<dyn Disk>, runtime_folder: Arc<dyn Disk>, hub: Hub) -> Self {
        Self {
            runtime_file: RuntimeFile::new(runtime_folder, &disk.path()),
            disk,
            hub,
            state: Mutex::new(State::new()),
            write_needed: Notify::new(),
            checksums_changed: Notify::new(),
            was_read: Notify::new(),
        }
    }

    /// Makes `json` a document's newest content, and wakes the writer. The result says whether it
    /// has reached the disk, and need not be awaited.
    pub(super) fn write(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        let mut state = self.state.lock();
        let is_hanging = state.is_hanging;
        let document = state.document(name);
        document.set(Some(json.into()));
        document.is_unwritten = true;
        let written = document.request_write();
        self.write_needed.notify_one();
        Box::pin(async move {
            let no_answer = || io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer");
            if is_hanging {
                return Err(no_answer());
            }
            match timeout(HANG_TIMEOUT, written).await {
                Ok(Ok(result)) => result,
                Ok(Err(abandoned)) => Err(io::Error::other(abandoned)),
                Err(_) => Err(no_answer()),
            }
        })
    }

    /// Reports in `/health` that the folder cannot be used, or clears that with `None`.
    pub(super) fn report_folder(&self, error: Option<&io::Error>) {
        let message = error.map(|error| {
            let fix = match error.kind() {
                io::ErrorKind::PermissionDenied => "Make the gateway's user its owner (`chown -R`)",
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    "Free some space on the disk"
                }
                io::ErrorKind::WouldBlock => "Stop the other bus2mqtt that uses it",
                _ => "Check the path and the disk",
            };
            format!(
                "cannot write to the state folder {}: {error}; the gateway keeps running, but \
                 nothing new is stored and outputs with a time limit stay off. {fix}, or change \
                 `state_dir`",
                self.disk.path()
            )
        });
        self.hub.set_problem("state folder", message);
    }

    /// Waits for an operation however long it takes. Calls `on_hang` after [`HANG_TIMEOUT`].
    pub(super) async fn watch_for_hang<T>(
        mut operation: DiskResult<T>,
        on_hang: impl FnOnce(&io::Error),
    ) -> io::Result<T> {
        if let Ok(result) = timeout(HANG_TIMEOUT, &mut operation).await {
            return result;
        }
        on_hang(&io::Error::new(io::ErrorKind::TimedOut, "the disk hangs"));
        operation.await
    }
}

impl Storage for Store {
    fn load(&self, name: &str) -> Option<String> {
        let state = self.state.lock();
        state.documents.get(name)?.json.as_deref().map(str::to_owned)
    }

    fn save(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        let mut state = self.state.lock();
        let document = state.document(name);
        let is_same = document.json.as_deref() == Some(&json);
        let is_on_disk = is_same && !document.is_unwritten;
        if !is_same || document.origin != ContentOrigin::Save {
            self.checksums_changed.notify_one();
        }
        document.origin = ContentOrigin::Save;
        drop(state);
        if is_on_disk { Box::pin(std::future::ready(Ok(()))) } else { self.write(name, json) }
    }

    fn set_aside(&self, name: &str, cause: &str) {
        let mut state = self.state.lock();
        let document = state.document(name);
        document.set(None);
        document.is_unwritten = false;
        document.damage = Some(format!("is damaged ({cause})"));
        self.write_needed.notify_one();
    }

    fn was_set_aside(&self, name: &str) -> bool {
        let state = self.state.lock();
        let is_damaged =
            state.documents.get(name).is_some_and(|document| document.damage.is_some());
        is_damaged || state.has_file(&format::aside_name(name, 1))
    }

    fn may_be_outdated(&self, name: &str) -> bool {
        !self.state.lock().is_newest(name)
    }

    fn is_unread(&self, name: &str) -> bool {
        !self.state.lock().is_loaded(name)
    }
}
