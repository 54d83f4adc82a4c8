//! Reads the state folder at the start, and retries what could not be read.
//!
//! The gateway starts without the files that are not read in time. Such a file becomes a *late
//! document* once it is read, and the gateway then has its owner load it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::DISK_TIMEOUT;
use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::documents::{ContentOrigin, Loading, State};
use super::store::{RETRY_INTERVAL, Store};
use super::{checksums, format};

/// A file that cannot be read for this long is set aside, so that the gateway can store again.
const GIVE_UP_AFTER: Duration = Duration::from_secs(600);
/// The first pause before a retry. Each further one is twice as long, up to [`RETRY_INTERVAL`].
const FIRST_RETRY: Duration = Duration::from_millis(250);

/// The result of reading a document's file.
enum FileContent {
    Json(String),
    Missing,
    /// With what is wrong, as the rest of a sentence about the file.
    Unusable(String),
}

impl Store {
    /// Spawns the reader, and waits until it has read every file, or for [`DISK_TIMEOUT`].
    pub(super) async fn start_reading(self: &Arc<Self>, tasks: &mut JoinSet<()>) {
        let (done, is_done) = oneshot::channel();
        let store = self.clone();
        tasks.spawn(async move {
            store.read_folder().await;
            let _ = done.send(());
            // A task of the gateway that ends would stop the gateway.
            std::future::pending().await
        });
        let _ = timeout(DISK_TIMEOUT, is_done).await;
        self.state.lock().has_started = true;
    }

    async fn read_folder(&self) {
        let files = self.list_folder().await;
        let names: Vec<&str> =
            files.iter().filter_map(|file| format::document_name(file)).collect();
        {
            let mut state = self.state.lock();
            for name in &names {
                state.document(name).loading = Loading::Unread;
            }
            state.files = Some(files.iter().cloned().collect());
        }
        self.write_needed.notify_one();
        join_all(names.iter().map(|name| self.read_document(name))).await;
    }

    /// Lists the folder's files, and retries until that works.
    async fn list_folder(&self) -> Vec<String> {
        let mut pause = FIRST_RETRY;
        loop {
            let report = |error: &io::Error| self.report_folder(Some(error));
            match Self::watch_for_hang(self.disk.list(), report).await {
                Ok(files) => {
                    self.report_folder(None);
                    return files;
                }
                Err(error) => report(&error),
            }
            sleep(pause).await;
            pause = RETRY_INTERVAL.min(pause * 2);
        }
    }

    /// Reads a document's file into memory, however long that takes.
    async fn read_document(&self, name: &str) {
        let content = self.read_file(name).await;
        self.report_unread(name, None);
        self.state.lock().record_content(name, content);
        self.write_needed.notify_one();
        self.was_read.notify_one();
    }

    /// Reads a document's file, and retries for up to [`GIVE_UP_AFTER`].
    async fn read_file(&self, name: &str) -> FileContent {
        let began = Instant::now();
        let mut pause = FIRST_RETRY;
        loop {
            let report = |error: &io::Error| self.report_unread(name, Some(error));
            let reading = self.disk.read(&format::file_name(name));
            match Self::watch_for_hang(reading, report).await {
                Ok(bytes) => {
                    return match format::decode(name, &bytes) {
                        Ok(json) => FileContent::Json(json),
                        Err(cause) => FileContent::Unusable(format!("is damaged ({cause})")),
                    };
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    return FileContent::Missing;
                }
                Err(error) if began.elapsed() >= GIVE_UP_AFTER => {
                    let damage = format!("could not be read for ten minutes ({error})");
                    return FileContent::Unusable(damage);
                }
                Err(error) => report(&error),
            }
            sleep(pause).await;
            pause = RETRY_INTERVAL.min(pause * 2);
        }
    }

    /// Reports in `/health` that a file cannot be read, or clears that with `None`.
    fn report_unread(&self, name: &str, error: Option<&io::Error>) {
        let message = error.map(|error| {
            let (cause, fix) = match error.kind() {
                io::ErrorKind::PermissionDenied => (
                    "it belongs to another user".to_owned(),
                    "Make the gateway's user its owner (`chown -R`)",
                ),
                _ => (error.to_string(), "Check the disk"),
            };
            format!(
                "cannot read the state file {}/{}: {cause}; the gateway keeps trying, and runs \
                 without it meanwhile. {fix}",
                self.disk.path(),
                format::file_name(name),
            )
        });
        self.hub.set_problem(&format!("unread state:{name}"), message);
    }

    /// The documents whose files were read after their owners had started without them.
    pub(crate) fn late_documents(&self) -> Vec<String> {
        let state = self.state.lock();
        let documents = state.documents.iter();
        let late = documents.filter(|(_, document)| matches!(document.loading, Loading::Late(_)));
        late.map(|(name, _)| name.clone()).collect()
    }

    /// Waits until there are late documents. Safe to cancel.
    pub(crate) async fn wait_for_late_documents(&self) {
        while self.late_documents().is_empty() {
            self.was_read.notified().await;
        }
    }

    /// Leaves a late document's file as it is, since its owner cannot load it now.
    pub(crate) fn keep_for_next_start(&self, name: &str) {
        if let Some(document) = self.state.lock().documents.get_mut(name) {
            document.loading = Loading::Unread;
        }
    }

    /// Replaces a document in memory with the content of its late file. The document's owner must
    /// load it before it saves again.
    pub(crate) fn adopt(&self, name: &str) {
        let mut state = self.state.lock();
        let Some(document) = state.documents.get_mut(name) else { return };
        let Loading::Late(json) = &document.loading else { return };
        tracing::info!("the state file {} is readable again", format::file_name(name));
        document.set(Some(json.clone()));
        document.loading = Loading::Done;
        document.is_unwritten = false;
        document.origin = ContentOrigin::LateRead;
        document.waiting.clear();
    }
}

impl State {
    /// Records the result of reading a document's file.
    fn record_content(&mut self, name: &str, content: FileContent) {
        let is_late = self.has_started;
        let document = self.document(name);
        document.loading = Loading::Done;
        match content {
            // The checksums of the last run are of use only at the start.
            FileContent::Json(_) if is_late && name == checksums::DOCUMENT => {}
            FileContent::Json(json) if is_late => document.loading = Loading::Late(json.into()),
            FileContent::Json(json) => document.set(Some(json.into())),
            FileContent::Missing => {}
            FileContent::Unusable(damage) => document.damage = Some(damage),
        }
    }
}
