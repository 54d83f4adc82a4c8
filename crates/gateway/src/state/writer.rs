//! Writes documents, one at a time, and retries those that have failed.

use std::io;
use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::documents::State;
use super::format;
use super::store::{RETRY_INTERVAL, Store};

impl Store {
    /// Writes each document for which a write is requested. Never returns.
    pub(super) async fn keep_writing(self: Arc<Self>) {
        let mut last_written = String::new();
        let mut retry_at = None;
        loop {
            let next = self.state.lock().next_to_write(&last_written);
            if let Some(name) = next {
                self.move_aside_if_damaged(&name).await;
                self.write_if_requested(&name).await;
                last_written = name;
                continue;
            }
            if !self.state.lock().has_unwritten() {
                retry_at = None;
                self.write_needed.notified().await;
                continue;
            }
            // Only failed writes are left. New requests in between do not put off their retry.
            let deadline = *retry_at.get_or_insert_with(|| Instant::now() + RETRY_INTERVAL);
            let woken = timeout_at(deadline, self.write_needed.notified()).await;
            if woken.is_err() {
                retry_at = None;
                self.state.lock().request_unwritten();
            }
        }
    }

    /// Renames a damaged file, so that the next write does not destroy it, and reports that.
    async fn move_aside_if_damaged(&self, name: &str) {
        let Some(damage) = self.state.lock().damage_of(name) else { return };
        let aside = self.state.lock().free_aside_name(name);
        let file = format::file_name(name);
        let folder = self.disk.path();
        let renaming = self.disk.rename(&file, &aside);
        let outcome = match Self::watch_for_hang(renaming, |error| self.report_hang(error)).await {
            Ok(()) => format!("it is kept as {folder}/{aside}"),
            Err(error) => format!("it could not be moved aside ({error})"),
        };
        let message = format!(
            "the state file {folder}/{file} {damage}; {outcome}, and the gateway goes on without it"
        );
        self.hub.set_problem(&format!("damaged state:{name}"), Some(message));

        let mut state = self.state.lock();
        if state.is_hanging {
            state.is_hanging = false;
            self.report_folder(None);
        }
        if let Some(files) = &mut state.files {
            files.insert(aside);
        }
        if let Some(document) = state.documents.get_mut(name) {
            document.damage = None;
        }
    }

    /// Makes one attempt to write a document, and gives the result to those who have requested it.
    async fn write_if_requested(&self, name: &str) {
        let waiting = std::mem::take(&mut self.state.lock().document(name).waiting);
        if waiting.is_empty() {
            return;
        }
        let Some(json) = self.state.lock().document(name).json.clone() else { return };
        // A file that has not been read must not be overwritten.
        let is_loaded = self.state.lock().is_loaded(name);
        let result = if is_loaded {
            self.write_file(name, &json).await
        } else {
            // The reader has reported why.
            Err(io::Error::other(format!("{} cannot be read", format::file_name(name))))
        };
        for waiter in waiting {
            // An `io::Error` cannot be cloned.
            let copy = match &result {
                Ok(()) => Ok(()),
                Err(error) => Err(io::Error::new(error.kind(), error.to_string())),
            };
            let _ = waiter.send(copy);
        }
    }

    /// Writes a document's file, and updates the folder's problem in `/health`.
    async fn write_file(&self, name: &str, json: &Arc<str>) -> io::Result<()> {
        let writing = self.disk.write(&format::file_name(name), format::encode(name, json));
        let result = Self::watch_for_hang(writing, |error| self.report_hang(error)).await;

        let mut state = self.state.lock();
        state.is_hanging = false;
        if let Err(error) = &result {
            self.report_folder(Some(error));
            return result;
        }
        // The document may have changed during the write. If not, later requests are met too.
        if let Some(document) = state.documents.get_mut(name)
            && document.json.as_ref() == Some(json)
        {
            document.is_unwritten = false;
            for waiter in document.waiting.drain(..) {
                let _ = waiter.send(Ok(()));
            }
        }
        // While another file fails, this success does not mean that the folder works.
        if !state.has_failed_write() {
            self.report_folder(None);
        }
        result
    }

    fn report_hang(&self, error: &io::Error) {
        self.state.lock().is_hanging = true;
        self.report_folder(Some(error));
    }
}

impl State {
    /// The next document that needs the writer. They take turns in the order of their names, so
    /// that one that keeps changing does not hold up the others.
    fn next_to_write(&self, last_written: &str) -> Option<String> {
        let mut first = None;
        for (name, document) in &self.documents {
            let needs_writer = !document.waiting.is_empty() || document.damage.is_some();
            if !needs_writer {
                continue;
            }
            if name.as_str() > last_written {
                return Some(name.clone());
            }
            first = first.or(Some(name));
        }
        first.cloned()
    }

    fn has_unwritten(&self) -> bool {
        self.documents.values().any(|document| document.is_unwritten)
    }

    /// Whether the disk has refused a document, which now waits for its retry.
    fn has_failed_write(&self) -> bool {
        self.documents.iter().any(|(name, document)| {
            document.is_unwritten && document.waiting.is_empty() && self.is_loaded(name)
        })
    }

    fn damage_of(&self, name: &str) -> Option<String> {
        self.documents.get(name)?.damage.clone()
    }

    /// A name, not yet in the folder, under which to keep a document's damaged file.
    fn free_aside_name(&self, name: &str) -> String {
        let mut number = 1;
        while self.has_file(&format::aside_name(name, number)) {
            number += 1;
        }
        format::aside_name(name, number)
    }
}
