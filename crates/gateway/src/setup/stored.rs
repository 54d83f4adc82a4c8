//! `setup.toml` on a disk that may fail or hang.

use std::future::pending;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::DISK_TIMEOUT;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::time::{sleep, timeout};

use crate::config::{ReadError, SETUP_FILE, setup_text};
use crate::state::Disk;

/// A write syncs twice, and someone is waiting for it, so a slow SD card gets more time here.
const WRITE_TIMEOUT: Duration = Duration::from_secs(8);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct StoredFile {
    disk: Arc<dyn Disk>,
    path: PathBuf,
    /// An operation that hangs, or the undoing of a failed write. No other starts until it has
    /// ended, so writes stay in order and a hanging disk holds only one thread.
    unfinished: Option<BoxFuture<'static, ()>>,
}

impl StoredFile {
    pub(super) fn new(disk: Arc<dyn Disk>, path: PathBuf) -> Self {
        Self { disk, path, unfinished: None }
    }

    pub(super) async fn read(&mut self) -> Result<Arc<str>, ReadError> {
        if self.unfinished.is_some() {
            return Err(ReadError::Disk(no_answer()));
        }
        let mut reading = self.disk.read(SETUP_FILE);
        let Ok(read) = timeout(DISK_TIMEOUT, &mut reading).await else {
            self.unfinished = Some(reading.map(drop).boxed());
            return Err(ReadError::Disk(no_answer()));
        };
        setup_text(read, &self.path)
    }

    /// Writes and syncs `new`, after a read that gave `old`. If this fails, the file keeps `old`
    /// or gets it back.
    pub(super) async fn replace(&mut self, old: &Arc<str>, new: &Arc<str>) -> io::Result<()> {
        let mut writing = self.disk.write(SETUP_FILE, new.to_string());
        let mut undoing = undo(self.disk.clone(), old.clone(), new.clone()).boxed();
        match timeout(WRITE_TIMEOUT, &mut writing).await {
            Ok(Ok(())) => Ok(()),
            // The last sync can fail when the new file is in place already.
            Ok(Err(error)) => {
                if timeout(DISK_TIMEOUT, &mut undoing).await.is_err() {
                    self.unfinished = Some(undoing);
                }
                Err(error)
            }
            Err(_) => {
                self.unfinished = Some(writing.then(|_| undoing).boxed());
                Err(no_answer())
            }
        }
    }

    /// Carries on with what is unfinished. Never returns if there is nothing. Safe to cancel.
    pub(super) async fn finish(&mut self) {
        let Some(unfinished) = &mut self.unfinished else { return pending().await };
        unfinished.await;
        self.unfinished = None;
    }
}

/// Puts `old` back if the file has `new`, and retries until that is certain.
async fn undo(disk: Arc<dyn Disk>, old: Arc<str>, new: Arc<str>) {
    loop {
        let is_undone = match disk.read(SETUP_FILE).await {
            Ok(bytes) if bytes == new.as_bytes() => {
                disk.write(SETUP_FILE, old.to_string()).await.is_ok()
            }
            Ok(_) => true,
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        if is_undone {
            return;
        }
        sleep(RETRY_INTERVAL).await;
    }
}

fn no_answer() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer")
}

/// What to do about an error of the disk, as a sentence.
pub(super) fn advice(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::PermissionDenied => "Make the gateway's user its owner (`chown -R`)",
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "Free some space on the disk",
        io::ErrorKind::ReadOnlyFilesystem => "Make the disk writable, or change `state_dir`",
        _ => "Check the path and the disk",
    }
}
