//! State that outlives the process.

use std::collections::{HashMap, HashSet};
use std::io;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// How long an answer or an event waits for its state to be stored, if the disk hangs.
#[doc(hidden)]
pub const DISK_TIMEOUT: Duration = Duration::from_secs(2);

/// Waits for a save, but no longer than [`DISK_TIMEOUT`].
#[doc(hidden)]
pub async fn wait_for_disk(saving: impl Future<Output = io::Result<()>>) -> io::Result<()> {
    match tokio::time::timeout(DISK_TIMEOUT, saving).await {
        Ok(result) => result,
        Err(_) => Err(io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer")),
    }
}

/// A place for named JSON documents.
pub trait Storage: Send + Sync {
    /// The document as last saved.
    fn load(&self, name: &str) -> Option<String>;

    /// Replaces a document, whole or not at all, and reports a failure to the user.
    ///
    /// Saves take effect in the order of the calls, whether or not the future is awaited. Saving
    /// what is there already writes nothing.
    fn save(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>>;

    /// Moves a damaged document out of the way without deleting it, and tells the user.
    fn set_aside(&self, name: &str, cause: &str);

    /// Whether a document of this name was set aside. This tells a lost document from one that
    /// never existed.
    fn was_set_aside(&self, _name: &str) -> bool {
        false
    }

    /// Whether the last run may have ended with a newer version of the document than it stored, as
    /// when the disk failed or the power was cut. It is also true of one that cannot be read.
    fn may_be_outdated(&self, _name: &str) -> bool {
        false
    }

    /// Whether a document may exist, but could not be read yet.
    #[doc(hidden)]
    fn is_unread(&self, _name: &str) -> bool {
        false
    }
}

/// One document of a [`Storage`], with its type.
///
/// What `T` serializes to is a stored format: later releases must still read it.
pub struct Stored<T> {
    storage: Arc<dyn Storage>,
    name: String,
    content: PhantomData<fn(T) -> T>,
}

impl<T: Serialize + DeserializeOwned> Stored<T> {
    /// The document with this name, which may hold letters, digits, `.`, `_` and `-`.
    pub fn new(storage: Arc<dyn Storage>, name: impl Into<String>) -> Self {
        Self { storage, name: name.into(), content: PhantomData }
    }

    /// What was last saved. A damaged document is set aside.
    pub fn load(&self) -> Option<T> {
        let json = self.storage.load(&self.name)?;
        match serde_json::from_str(&json) {
            Ok(content) => Some(content),
            Err(error) => {
                self.storage.set_aside(&self.name, &error.to_string());
                None
            }
        }
    }

    /// See [`Storage::was_set_aside`].
    pub fn was_set_aside(&self) -> bool {
        self.storage.was_set_aside(&self.name)
    }

    /// See [`Storage::may_be_outdated`].
    pub fn may_be_outdated(&self) -> bool {
        self.storage.may_be_outdated(&self.name)
    }

    /// See [`Storage::is_unread`].
    #[doc(hidden)]
    pub fn is_unread(&self) -> bool {
        self.storage.is_unread(&self.name)
    }

    /// Saves; await the result to know that it is on disk. See [`Storage::save`].
    pub fn save(&self, content: &T) -> BoxFuture<'static, io::Result<()>> {
        match serde_json::to_string(content) {
            Ok(json) => self.storage.save(&self.name, json),
            Err(error) => Box::pin(std::future::ready(Err(error.into()))),
        }
    }

    /// Saves without waiting for the disk.
    pub fn save_in_background(&self, content: &T) {
        drop(self.save(content));
    }
}

/// A [`Storage`] in memory, for tests.
#[derive(Debug, Default)]
pub struct MemoryStorage(Mutex<Memory>);

#[derive(Debug, Default)]
struct Memory {
    documents: HashMap<String, String>,
    set_aside: HashSet<String>,
    full: bool,
    writes: usize,
}

impl MemoryStorage {
    /// Makes saves fail as on a full disk, or work again.
    pub fn set_full(&self, full: bool) {
        self.0.lock().full = full;
    }

    /// How many saves changed something.
    pub fn writes(&self) -> usize {
        self.0.lock().writes
    }
}

impl Storage for MemoryStorage {
    fn load(&self, name: &str) -> Option<String> {
        self.0.lock().documents.get(name).cloned()
    }

    fn save(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        let mut memory = self.0.lock();
        let result = if memory.documents.get(name) == Some(&json) {
            Ok(())
        } else if memory.full {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            memory.writes += 1;
            memory.documents.insert(name.to_owned(), json);
            Ok(())
        };
        Box::pin(std::future::ready(result))
    }

    fn set_aside(&self, name: &str, _cause: &str) {
        let mut memory = self.0.lock();
        memory.documents.remove(name);
        memory.set_aside.insert(name.to_owned());
    }

    fn was_set_aside(&self, name: &str) -> bool {
        self.0.lock().set_aside.contains(name)
    }
}
