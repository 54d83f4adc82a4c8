//! The documents in memory, and what is known of their files.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use tokio::sync::oneshot;

use super::checksums::{self, Checksums, LastRun, checksum};

/// Gives the result of the next attempt to write a document.
pub(super) type WriteResult = oneshot::Receiver<io::Result<()>>;

/// All that the store keeps behind its lock.
pub(super) struct State {
    /// The names of the folder's files. `None` until the folder could be listed.
    pub(super) files: Option<BTreeSet<String>>,
    pub(super) documents: BTreeMap<String, Document>,
    pub(super) last_run: LastRun,
    /// Whether the gateway has started. A file that is read after that is [`Loading::Late`].
    pub(super) has_started: bool,
    /// Whether a write or a rename has been running for too long, and has yet to return.
    pub(super) is_hanging: bool,
}

/// One JSON document.
#[derive(Default)]
pub(super) struct Document {
    /// The newest content.
    pub(super) json: Option<Arc<str>>,
    /// The checksum of `json`.
    checksum: Option<u32>,
    pub(super) loading: Loading,
    pub(super) origin: ContentOrigin,
    /// Whether the newest content has yet to reach the disk.
    pub(super) is_unwritten: bool,
    /// Those who wait for the next attempt to write it. The writer makes an attempt only while this
    /// is not empty.
    pub(super) waiting: Vec<oneshot::Sender<io::Result<()>>>,
    /// What is wrong with its file, if that is to be moved aside before the next write.
    pub(super) damage: Option<String>,
}

/// Where a document's newest content is from.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum ContentOrigin {
    /// Its file, at the start. The last run's checksums tell whether it is the newest.
    #[default]
    Start,
    /// Its file, after this run had gone on without it. It may be outdated.
    LateRead,
    /// A save of this run. It is the newest.
    Save,
}

/// Whether a document's file has been read.
#[derive(Default)]
pub(super) enum Loading {
    /// Its file was read, or there is none.
    #[default]
    Done,
    /// Its file could not be read yet, and must not be written over.
    Unread,
    /// Its file, with this content, was read after the document's owner had started without it. The
    /// content is not used until the owner adopts it.
    Late(Arc<str>),
}

impl State {
    /// The state before anything is read.
    pub(super) fn new() -> Self {
        Self {
            files: None,
            documents: BTreeMap::new(),
            last_run: LastRun::Lost,
            has_started: false,
            is_hanging: false,
        }
    }

    /// The document of this name. An empty one is added if there is none.
    pub(super) fn document(&mut self, name: &str) -> &mut Document {
        self.documents.entry(name.to_owned()).or_default()
    }

    /// Whether the folder is known to have this file.
    pub(super) fn has_file(&self, file: &str) -> bool {
        self.files.as_ref().is_some_and(|files| files.contains(file))
    }

    /// Asks for another attempt to write each unwritten document.
    pub(super) fn request_unwritten(&mut self) -> Vec<WriteResult> {
        let unwritten = self.documents.values_mut().filter(|document| document.is_unwritten);
        unwritten.map(Document::request_write).collect()
    }

    /// Whether a document's file has been read, or is known not to exist.
    pub(super) fn is_loaded(&self, name: &str) -> bool {
        let loading = self.documents.get(name).map(|document| &document.loading);
        self.files.is_some() && matches!(loading, None | Some(Loading::Done))
    }

    /// Whether no run has had a newer version of a document than the one in memory.
    pub(super) fn is_newest(&self, name: &str) -> bool {
        if !self.is_loaded(name) {
            return false;
        }
        let Some(document) = self.documents.get(name) else {
            return self.last_run.ended_with(name, None);
        };
        match document.origin {
            ContentOrigin::Start => self.last_run.ended_with(name, document.checksum),
            ContentOrigin::LateRead => false,
            ContentOrigin::Save => true,
        }
    }

    /// The checksums to leave for the next start. A document that may be outdated gets none, so
    /// that the next start doubts it too.
    pub(super) fn checksums(&self) -> Checksums {
        let mut checksums = Checksums::new();
        for (name, document) in &self.documents {
            let is_known = document.origin == ContentOrigin::Save || self.is_newest(name);
            if is_known
                && name != checksums::DOCUMENT
                && let Some(checksum) = document.checksum
            {
                checksums.insert(name.clone(), checksum);
            }
        }
        checksums
    }
}

impl Document {
    /// Replaces the content in memory.
    pub(super) fn set(&mut self, json: Option<Arc<str>>) {
        self.checksum = json.as_deref().map(checksum);
        self.json = json;
    }

    /// Asks the writer for an attempt. It is made even if the result is dropped.
    pub(super) fn request_write(&mut self) -> WriteResult {
        let (sender, receiver) = oneshot::channel();
        // Drops the waiters that have given up, so that a hanging disk cannot make the list grow.
        self.waiting.retain(|waiter| !waiter.is_closed());
        self.waiting.push(sender);
        receiver
    }
}
