//! Reads the state folder at the start, and tries again what could not be read.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::{Loading, RETRY_EVERY, Source, State, Store, WAIT_AT_START, checksums, format};

/// A file that cannot be read for this long is set aside, so that the gateway can store again.
const GIVE_UP_AFTER: Duration = Duration::from_secs(600);
/// The first repeat comes soon, and each further one takes twice as long, up to [`RETRY_EVERY`].
const FIRST_RETRY: Duration = Duration::from_millis(250);

impl Store {
    /// Returns once every file is read, or the start has waited long enough.
    pub(super) async fn start_reading(self: &Arc<Self>, tasks: &mut JoinSet<()>) {
        let (done, is_done) = oneshot::channel();
        let store = self.clone();
        tasks.spawn(async move {
            store.read_folder().await;
            let _ = done.send(());
            std::future::pending().await
        });
        let _ = timeout(WAIT_AT_START, is_done).await;
        self.state.lock().has_started = true;
    }

    async fn read_folder(&self) {
        let files = self.list_folder().await;
        let names: Vec<&str> =
            files.iter().filter_map(|file| format::document_name(file)).collect();
        {
            let mut state = self.state.lock();
            for name in &names {
                state.documents.entry((*name).to_owned()).or_default().loading = Loading::Unread;
            }
            state.files = Some(files.iter().cloned().collect());
        }
        self.write_needed.notify_one();
        join_all(names.iter().map(|name| self.read_document(name))).await;
    }

    /// Tries until it works.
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
            pause = RETRY_EVERY.min(pause * 2);
        }
    }

    async fn read_document(&self, name: &str) {
        let began = Instant::now();
        let mut pause = FIRST_RETRY;
        let content = loop {
            let report = |error: &io::Error| self.report_unread(name, Some(error));
            let reading = self.disk.read(&format::file_name(name));
            match Self::watch_for_hang(reading, report).await {
                Ok(bytes) => {
                    let json = format::unwrap(name, &bytes);
                    break json.map(Some).map_err(|cause| format!("is damaged ({cause})"));
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound => break Ok(None),
                Err(error) if began.elapsed() >= GIVE_UP_AFTER => {
                    break Err(format!("could not be read for ten minutes ({error})"));
                }
                Err(error) => report(&error),
            }
            sleep(pause).await;
            pause = RETRY_EVERY.min(pause * 2);
        };
        self.report_unread(name, None);
        self.state.lock().take_content(name, content);
        self.write_needed.notify_one();
        self.was_read.notify_one();
    }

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
                "cannot read the state file {}/{}: {cause}; we keep trying, and run without it \
                 meanwhile. {fix}",
                self.disk.path(),
                format::file_name(name),
            )
        });
        self.hub.set_problem(&format!("unread state:{name}"), message);
    }

    /// Whether a file may yet turn up as a late document.
    pub(crate) fn has_unread_files(&self) -> bool {
        let state = self.state.lock();
        state.files.is_none() || state.documents.keys().any(|name| !state.is_loaded(name))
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

    /// Puts a late document in the place of what its owner has saved meanwhile. The owner must load
    /// it before it saves again.
    pub(crate) fn adopt(&self, name: &str) {
        let mut state = self.state.lock();
        let Some(document) = state.documents.get_mut(name) else { return };
        let Loading::Late(json) = &document.loading else { return };
        tracing::info!("the state file {} is readable again", format::file_name(name));
        document.set(Some(json.clone()));
        document.loading = Loading::Done;
        document.is_unwritten = false;
        document.source = Source::LateRead;
        document.waiting.clear();
    }
}

impl State {
    /// Takes what a file holds, or that it is gone, or why it is of no use.
    fn take_content(&mut self, name: &str, content: Result<Option<String>, String>) {
        let has_started = self.has_started;
        let document = self.documents.entry(name.to_owned()).or_default();
        document.loading = Loading::Done;
        match content {
            // The checksums of the last run are of use only at the start.
            Ok(Some(_)) if has_started && name == checksums::DOCUMENT => {}
            Ok(Some(json)) if has_started => document.loading = Loading::Late(json.into()),
            Ok(Some(json)) => document.set(Some(json.into())),
            Ok(None) => {}
            Err(damage) => document.damage = Some(damage),
        }
    }
}
