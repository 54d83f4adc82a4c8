//! Writes documents, one at a time, and tries again what has failed.

use std::io;
use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::{Document, RETRY_EVERY, State, Store, format};

/// The name under which a damaged file is kept.
pub(super) fn aside_name(document: &str, number: u32) -> String {
    format!("{}.damaged-{number}", format::file_name(document))
}

impl Store {
    /// Never returns.
    pub(super) async fn keep_writing(self: Arc<Self>) {
        let mut last_written = String::new();
        let mut retry_at = None;
        loop {
            let next = self.state.lock().next_to_write(&last_written);
            if let Some(name) = next {
                self.move_aside_if_damaged(&name).await;
                self.write_if_wanted(&name).await;
                last_written = name;
            } else if !self.state.lock().documents.values().any(|document| document.is_unwritten) {
                retry_at = None;
                self.write_needed.notified().await;
            } else {
                let at = *retry_at.get_or_insert_with(|| Instant::now() + RETRY_EVERY);
                if timeout_at(at, self.write_needed.notified()).await.is_err() {
                    retry_at = None;
                    self.state.lock().retry_unwritten();
                }
            }
        }
    }

    async fn move_aside_if_damaged(&self, name: &str) {
        let Some((damage, aside)) = self.state.lock().damage_of(name) else { return };
        let file = format::file_name(name);
        let folder = self.disk.path();
        let renaming = self.disk.rename(&file, &aside);
        let fate = match Self::watch_for_hang(renaming, |error| self.report_hang(error)).await {
            Ok(()) => format!("it is kept as {folder}/{aside}"),
            Err(error) => format!("it could not be moved aside ({error})"),
        };
        let message =
            format!("the state file {folder}/{file} {damage}; {fate}, and we go on without it");
        self.hub.set_problem(&format!("damaged state:{name}"), Some(message));

        let mut state = self.state.lock();
        if std::mem::take(&mut state.is_hanging) {
            self.report_folder(None);
        }
        if let Some(files) = &mut state.files {
            files.insert(aside);
        }
        if let Some(document) = state.documents.get_mut(name) {
            document.damage = None;
        }
    }

    async fn write_if_wanted(&self, name: &str) {
        let (json, waiting, is_loaded) = {
            let mut state = self.state.lock();
            let is_loaded = state.is_loaded(name);
            let Some(document) = state.documents.get_mut(name) else { return };
            (document.json.clone(), std::mem::take(&mut document.waiting), is_loaded)
        };
        let Some(json) = json.filter(|_| !waiting.is_empty()) else { return };
        let result = if is_loaded {
            self.write_file(name, &json).await
        } else {
            // The reader has reported why.
            Err(io::Error::other(format!("{} cannot be read", format::file_name(name))))
        };
        for waiter in waiting {
            let copy = |error: &io::Error| io::Error::new(error.kind(), error.to_string());
            let _ = waiter.send(result.as_ref().map_err(copy).copied());
        }
    }

    async fn write_file(&self, name: &str, json: &Arc<str>) -> io::Result<()> {
        let writing = self.disk.write(&format::file_name(name), format::wrap(name, json));
        let result = Self::watch_for_hang(writing, |error| self.report_hang(error)).await;

        let mut state = self.state.lock();
        state.is_hanging = false;
        if let Err(error) = &result {
            self.report_folder(Some(error));
            return result;
        }
        if let Some(document) = state.documents.get_mut(name)
            && document.json.as_ref() == Some(json)
        {
            document.is_unwritten = false;
            for waiter in document.waiting.drain(..) {
                let _ = waiter.send(Ok(()));
            }
        }
        // While another file fails, this success does not mean that the folder works.
        let has_failed = |(name, document): (&String, &Document)| {
            document.is_unwritten && document.waiting.is_empty() && state.is_loaded(name)
        };
        if !state.documents.iter().any(has_failed) {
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
    /// The documents take turns, so that one that keeps changing does not hold up the others.
    fn next_to_write(&self, last: &str) -> Option<String> {
        let is_wanted =
            |document: &Document| !document.waiting.is_empty() || document.damage.is_some();
        let wanted = self.documents.iter().filter(|(_, document)| is_wanted(document));
        let mut names = wanted.map(|(name, _)| name);
        let after_last = names.clone().find(|name| name.as_str() > last);
        after_last.or_else(|| names.next()).cloned()
    }

    fn retry_unwritten(&mut self) {
        for document in self.documents.values_mut().filter(|document| document.is_unwritten) {
            drop(document.wait_for_write());
        }
    }

    /// What is wrong with a document's file, and a free name to keep it under.
    fn damage_of(&self, name: &str) -> Option<(String, String)> {
        let damage = self.documents.get(name)?.damage.clone()?;
        let is_taken =
            |file: &String| self.files.as_ref().is_some_and(|files| files.contains(file));
        let aside = (1..).map(|number| aside_name(name, number)).find(|file| !is_taken(file))?;
        Some((damage, aside))
    }
}
