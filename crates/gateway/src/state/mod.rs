//! Stored state: named JSON documents, each in a file of the state folder.
//!
//! Every document is read at the start and then kept in memory, so nobody ever waits for the disk
//! to load one. Saves are written in the background, whole and only on change.

mod checksums;
mod disk;
mod folder;
mod format;
mod reader;
mod writer;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Hub, Storage};
use futures_util::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::checksums::{Checksums, LastRun, RuntimeFile, checksum};
pub use self::disk::{Disk, DiskResult};
pub(crate) use self::folder::Folder;

/// A disk that takes longer for one operation counts as hanging.
const DISK_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a start waits for each step on the disk before it goes on without.
pub(crate) const WAIT_AT_START: Duration = Duration::from_secs(2);
/// How long a stop waits for each step on the disk.
const WAIT_AT_STOP: Duration = Duration::from_secs(2);
/// How often a read or a write that has failed is tried again.
const RETRY_EVERY: Duration = Duration::from_secs(10);

/// The state folder, as a [`Storage`].
pub(crate) struct Store {
    disk: Arc<dyn Disk>,
    runtime_file: RuntimeFile,
    hub: Hub,
    state: Mutex<State>,
    write_needed: Notify,
    checksums_changed: Notify,
    /// The reader has made progress.
    was_read: Notify,
}

struct State {
    /// The names of the folder's files; none until it could be listed.
    files: Option<BTreeSet<String>>,
    documents: BTreeMap<String, Document>,
    last_run: LastRun,
    /// Once the documents' owners have started, a file that is read is [`Loading::Late`].
    has_started: bool,
    is_hanging: bool,
}

#[derive(Default)]
struct Document {
    /// The newest content.
    json: Option<Arc<str>>,
    checksum: Option<u32>,
    loading: Loading,
    source: Source,
    /// Whether the newest content has yet to reach the disk.
    is_unwritten: bool,
    /// Those who wait for the next attempt to write it.
    waiting: Vec<oneshot::Sender<io::Result<()>>>,
    /// Why its file is to be moved aside, which comes before the next write.
    damage: Option<String>,
}

/// Where a document's newest content is from.
#[derive(Clone, Copy, Default, PartialEq)]
enum Source {
    /// Its file, at the start. The last run's checksums tell whether it is the newest.
    #[default]
    Start,
    /// Its file, after this run had gone on without it. It may be outdated.
    LateRead,
    /// A save of this run. It is the newest.
    Save,
}

#[derive(Default)]
enum Loading {
    /// Its file was read, or there is none.
    #[default]
    Done,
    /// Its file could not be read yet, and must not be written over.
    Unread,
    /// Its file was read after its owner had started without it. See [`Store::adopt`].
    Late(Arc<str>),
}

impl Store {
    /// Reads the folder. Its background work goes into `tasks`, and never ends.
    /// Without a disk we run on, and say so.
    pub(crate) async fn open(
        disk: Arc<dyn Disk>,
        runtime_folder: Arc<dyn Disk>,
        hub: &Hub,
        tasks: &mut JoinSet<()>,
    ) -> Arc<Self> {
        let state = State {
            files: None,
            documents: BTreeMap::new(),
            last_run: LastRun::Lost,
            has_started: false,
            is_hanging: false,
        };
        let store = Arc::new(Self {
            runtime_file: RuntimeFile::new(runtime_folder, &disk.path()),
            disk,
            hub: hub.clone(),
            state: Mutex::new(state),
            write_needed: Notify::new(),
            checksums_changed: Notify::new(),
            was_read: Notify::new(),
        });
        store.start_reading(tasks).await;
        tasks.spawn(store.clone().keep_writing());
        let last_run = store.find_last_run().await;
        store.state.lock().last_run = last_run;
        store.checksums_changed.notify_one();
        tasks.spawn(store.clone().keep_checksums_in_ram());
        store
    }

    async fn find_last_run(&self) -> LastRun {
        let on_disk = LastRun::on_disk(self.load(checksums::DOCUMENT).as_deref());
        let was_read = self.state.lock().is_loaded(checksums::DOCUMENT);
        // Written even if it is erased already, which tells at once whether the disk works.
        let erasing = self.write(checksums::DOCUMENT, checksums::ERASED.to_owned());
        let is_erased = matches!(timeout(WAIT_AT_START, erasing).await, Ok(Ok(())));
        match self.runtime_file.read().await {
            Some(checksums) => LastRun::Recorded(checksums),
            // Checksums that cannot be erased may be older than the last run.
            None if was_read && is_erased => on_disk,
            None => LastRun::Lost,
        }
    }

    async fn keep_checksums_in_ram(self: Arc<Self>) {
        loop {
            self.checksums_changed.notified().await;
            let checksums = self.state.lock().checksums();
            self.runtime_file.write(&checksums).await;
        }
    }

    /// Tries once more to write what is unwritten, and records that the gateway stopped cleanly.
    pub(crate) async fn close(&self) {
        let mut attempts = Vec::new();
        let checksums = {
            let mut state = self.state.lock();
            let unwritten = state.documents.values_mut().filter(|document| document.is_unwritten);
            attempts.extend(unwritten.map(Document::wait_for_write));
            state.checksums()
        };
        self.write_needed.notify_one();
        let _ = timeout(WAIT_AT_STOP, join_all(attempts)).await;

        let storing = self.write(checksums::DOCUMENT, serde_json::json!(checksums).to_string());
        let is_stored = matches!(timeout(WAIT_AT_STOP, storing).await, Ok(Ok(())));
        let update_ram = async {
            if is_stored {
                self.runtime_file.remove().await;
            } else {
                self.runtime_file.write(&checksums).await;
            }
        };
        let _ = timeout(WAIT_AT_STOP, update_ram).await;
    }

    /// Makes `json` a document's newest content, and has it written.
    fn write(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        let mut state = self.state.lock();
        let is_hanging = state.is_hanging;
        let document = state.documents.entry(name.to_owned()).or_default();
        document.set(Some(json.into()));
        document.is_unwritten = true;
        let written = document.wait_for_write();
        self.write_needed.notify_one();
        Box::pin(async move {
            let hangs = || io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer");
            if is_hanging {
                return Err(hangs());
            }
            let result = timeout(DISK_TIMEOUT, written).await.map_err(|_| hangs())?;
            result.map_err(io::Error::other)?
        })
    }

    /// Reports that the folder cannot be used, or with `None` that it can.
    fn report_folder(&self, error: Option<&io::Error>) {
        let message = error.map(|error| {
            let fix = match error.kind() {
                io::ErrorKind::PermissionDenied => "Make the gateway's user its owner (`chown -R`)",
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "Free the disk",
                io::ErrorKind::WouldBlock => "Stop the other bus2mqtt that uses it",
                _ => "Check the path and the disk",
            };
            format!(
                "cannot write to the state folder {}: {error}; we run on, but nothing new is stored \
                 and outputs with a time limit stay off. {fix}, or change `state_dir`",
                self.disk.path()
            )
        });
        self.hub.set_problem("state folder", message);
    }

    /// Waits for an operation however long it takes, and calls `on_hang` if it takes too long.
    async fn watch_for_hang<T>(
        mut operation: DiskResult<T>,
        on_hang: impl FnOnce(&io::Error),
    ) -> io::Result<T> {
        if let Ok(result) = timeout(DISK_TIMEOUT, &mut operation).await {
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
        let document = state.documents.entry(name.to_owned()).or_default();
        let is_same = document.json.as_deref() == Some(&json);
        let is_on_disk = is_same && !document.is_unwritten;
        if !is_same || document.source != Source::Save {
            self.checksums_changed.notify_one();
        }
        document.source = Source::Save;
        drop(state);
        if is_on_disk { Box::pin(std::future::ready(Ok(()))) } else { self.write(name, json) }
    }

    fn set_aside(&self, name: &str, cause: &str) {
        let mut state = self.state.lock();
        let document = state.documents.entry(name.to_owned()).or_default();
        document.set(None);
        document.is_unwritten = false;
        document.damage = Some(format!("is damaged ({cause})"));
        self.write_needed.notify_one();
    }

    fn was_set_aside(&self, name: &str) -> bool {
        let state = self.state.lock();
        let is_to_be = state.documents.get(name).is_some_and(|document| document.damage.is_some());
        let first_aside = writer::aside_name(name, 1);
        is_to_be || state.files.as_ref().is_some_and(|files| files.contains(&first_aside))
    }

    fn may_be_outdated(&self, name: &str) -> bool {
        !self.state.lock().is_newest(name)
    }
}

impl State {
    /// Whether we know what the disk has of a document.
    fn is_loaded(&self, name: &str) -> bool {
        let loading = self.documents.get(name).map(|document| &document.loading);
        self.files.is_some() && matches!(loading, None | Some(Loading::Done))
    }

    /// Whether no run has had a newer version of a document than the one in memory.
    fn is_newest(&self, name: &str) -> bool {
        let document = self.documents.get(name);
        let checksum = document.and_then(|document| document.checksum);
        match document.map(|document| document.source).unwrap_or_default() {
            _ if !self.is_loaded(name) => false,
            Source::Start => self.last_run.ended_with(name, checksum),
            Source::LateRead => false,
            Source::Save => true,
        }
    }

    /// For the next start. What may be outdated now gets no checksum, and so stays that.
    fn checksums(&self) -> Checksums {
        let mut checksums = Checksums::new();
        for (name, document) in &self.documents {
            let is_known = document.source == Source::Save || self.is_newest(name);
            if is_known && name != checksums::DOCUMENT {
                checksums.extend(document.checksum.map(|checksum| (name.clone(), checksum)));
            }
        }
        checksums
    }
}

impl Document {
    fn set(&mut self, json: Option<Arc<str>>) {
        self.checksum = json.as_deref().map(checksum);
        self.json = json;
    }

    fn wait_for_write(&mut self) -> oneshot::Receiver<io::Result<()>> {
        let (sender, receiver) = oneshot::channel();
        // A disk that hangs must not make the list grow.
        self.waiting.retain(|waiter| !waiter.is_closed());
        self.waiting.push(sender);
        receiver
    }
}
