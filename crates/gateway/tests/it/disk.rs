//! A disk in memory that can fail and hang.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_gateway::{Disk, DiskResult};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

const EIO: i32 = 5;
/// How often an operation that hangs checks whether the disk is back.
const HANG_CHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum DiskFault {
    #[default]
    None,
    /// Reads work.
    ReadOnly,
    /// Everything fails.
    Broken,
    /// Nothing returns until the fault ends.
    Hanging,
}

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct SimulatedDisk {
    /// A write takes effect halfway through, so that a crash can fall before it or after it.
    write_time: Duration,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    files: BTreeMap<String, String>,
    fault: DiskFault,
    unreadable: BTreeSet<String>,
    /// How often each file was written.
    writes: BTreeMap<String, usize>,
    last_write_began: Option<Instant>,
}

impl SimulatedDisk {
    pub(crate) fn new(write_time: Duration) -> Self {
        Self { write_time, state: Arc::default() }
    }

    pub(crate) fn set_fault(&self, fault: DiskFault) {
        self.state.lock().fault = fault;
    }

    pub(crate) fn set_readable(&self, file: &str, is_readable: bool) {
        let unreadable = &mut self.state.lock().unreadable;
        if is_readable {
            unreadable.remove(file);
        } else {
            unreadable.insert(file.to_owned());
        }
    }

    pub(crate) fn file(&self, name: &str) -> Option<String> {
        self.state.lock().files.get(name).cloned()
    }

    pub(crate) fn put(&self, name: &str, content: &str) {
        self.state.lock().files.insert(name.to_owned(), content.to_owned());
    }

    pub(crate) fn erase(&self) {
        self.state.lock().files.clear();
    }

    pub(crate) fn writes_of(&self, file: &str) -> usize {
        self.state.lock().writes.get(file).copied().unwrap_or(0)
    }

    pub(crate) fn writes(&self) -> usize {
        self.state.lock().writes.values().sum()
    }

    pub(crate) fn is_writing(&self) -> bool {
        self.state.lock().last_write_began.is_some_and(|began| began.elapsed() <= self.write_time)
    }

    fn reading<T: Send + 'static>(
        &self,
        read: impl FnOnce(&State) -> io::Result<T> + Send + 'static,
    ) -> DiskResult<T> {
        let disk = self.clone();
        Box::pin(async move {
            match disk.fault_after_hanging().await {
                DiskFault::Broken => Err(io::Error::from_raw_os_error(EIO)),
                _ => read(&disk.state.lock()),
            }
        })
    }

    fn writing(&self, write: impl FnOnce(&mut State) + Send + 'static) -> DiskResult<()> {
        let disk = self.clone();
        Box::pin(async move {
            disk.state.lock().last_write_began = Some(Instant::now());
            disk.take_half_the_time().await;
            match disk.fault_after_hanging().await {
                DiskFault::Broken => return Err(io::Error::from_raw_os_error(EIO)),
                DiskFault::ReadOnly => return Err(io::ErrorKind::ReadOnlyFilesystem.into()),
                DiskFault::None | DiskFault::Hanging => write(&mut disk.state.lock()),
            }
            disk.take_half_the_time().await;
            Ok(())
        })
    }

    async fn take_half_the_time(&self) {
        if !self.write_time.is_zero() {
            sleep(self.write_time / 2).await;
        }
    }

    async fn fault_after_hanging(&self) -> DiskFault {
        loop {
            let fault = self.state.lock().fault;
            if fault != DiskFault::Hanging {
                return fault;
            }
            sleep(HANG_CHECK_INTERVAL).await;
        }
    }
}

impl Disk for SimulatedDisk {
    fn path(&self) -> String {
        "/state".to_owned()
    }

    fn list(&self) -> DiskResult<Vec<String>> {
        self.reading(|state| Ok(state.files.keys().cloned().collect()))
    }

    fn read(&self, file: &str) -> DiskResult<Vec<u8>> {
        let file = file.to_owned();
        self.reading(move |state| match state.files.get(&file) {
            Some(_) if state.unreadable.contains(&file) => Err(io::Error::from_raw_os_error(EIO)),
            Some(content) => Ok(content.clone().into_bytes()),
            None => Err(io::ErrorKind::NotFound.into()),
        })
    }

    fn write(&self, file: &str, content: String) -> DiskResult<()> {
        let file = file.to_owned();
        self.writing(move |state| {
            *state.writes.entry(file.clone()).or_default() += 1;
            state.unreadable.remove(&file);
            state.files.insert(file, content);
        })
    }

    fn rename(&self, file: &str, new_name: &str) -> DiskResult<()> {
        let file = file.to_owned();
        let new_name = new_name.to_owned();
        self.writing(move |state| {
            if let Some(content) = state.files.remove(&file) {
                state.files.insert(new_name, content);
            }
        })
    }

    fn remove(&self, file: &str) -> DiskResult<()> {
        let file = file.to_owned();
        self.writing(move |state| drop(state.files.remove(&file)))
    }
}
