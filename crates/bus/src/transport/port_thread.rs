//! A thread for each open serial port, which makes the system calls that can block.
//!
//! Opening, setting up and closing a USB adapter all wait for the adapter, for half a minute or for
//! ever if it is stuck. The thread does its jobs in order, and ends after the last.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

/// A thread that is still there this long after its port was given up counts as hanging.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
/// More than one, so that a new adapter can be opened under the name of one that hangs.
const MAX_HANGING_PER_PORT: usize = 2;
const CHECK_EVERY: Duration = Duration::from_millis(2);

/// Every port's thread. The list is global, since a port is locked for the whole process.
static THREADS: Mutex<Vec<Weak<Status>>> = Mutex::new(Vec::new());

type Job = Box<dyn FnOnce() + Send>;

/// The handle to a port's thread. Dropping it never waits.
pub(super) struct PortThread {
    jobs: mpsc::Sender<Job>,
    status: Weak<Status>,
}

/// A running thread. The thread owns this, so it is dropped when the thread ends.
struct Status {
    path: PathBuf,
    /// When the handle was dropped.
    dropped_at: OnceLock<Instant>,
}

impl PortThread {
    /// Starts a thread for the port at `path`. The error is for the user.
    pub(super) async fn start(path: &Path) -> Result<Self, String> {
        // A reload closes a port and opens it again at once, perhaps by another of its names.
        wait_for_ports_to_close().await;
        let is_hanging =
            |status: &&Arc<Status>| status.path == path && status.dropped_at.get().is_some();
        if running_threads().iter().filter(is_hanging).count() >= MAX_HANGING_PER_PORT {
            return Err(does_not_respond(path));
        }

        let status = Arc::new(Status { path: path.to_owned(), dropped_at: OnceLock::new() });
        let (jobs, queue) = mpsc::channel::<Job>();
        let handle = Self { jobs, status: Arc::downgrade(&status) };
        let work = move || {
            for job in queue {
                job();
            }
            drop(status);
        };
        if let Err(error) = thread::Builder::new().name("serial port".to_owned()).spawn(work) {
            return Err(format!("cannot start a thread for {}: {error}", path.display()));
        }
        threads().push(handle.status.clone());
        Ok(handle)
    }

    /// Queues a job. It runs whether or not anyone waits for its result.
    pub(super) fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, result) = oneshot::channel();
        // The thread outlives this handle, so it takes the job.
        let _ = self.jobs.send(Box::new(move || drop(sender.send(job()))));
        result
    }
}

impl Drop for PortThread {
    fn drop(&mut self) {
        if let Some(status) = self.status.upgrade() {
            status.dropped_at.get_or_init(Instant::now);
        }
    }
}

/// Waits until the serial ports that were dropped are closed, but not for those that hang.
#[doc(hidden)]
pub async fn wait_for_ports_to_close() {
    let began = Instant::now();
    let is_closing = |status: &Arc<Status>| {
        status.dropped_at.get().is_some_and(|at| *at <= began && at.elapsed() < CLOSE_TIMEOUT)
    };
    while running_threads().iter().any(is_closing) {
        tokio::time::sleep(CHECK_EVERY).await;
    }
}

pub(super) fn does_not_respond(path: &Path) -> String {
    format!("{} does not respond; unplug the adapter and plug it back in", path.display())
}

fn running_threads() -> Vec<Arc<Status>> {
    let mut threads = threads();
    threads.retain(|status| status.strong_count() > 0);
    threads.iter().filter_map(Weak::upgrade).collect()
}

fn threads() -> MutexGuard<'static, Vec<Weak<Status>>> {
    THREADS.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_port_that_hangs_takes_two_threads_at_most_and_holds_up_no_other() {
        let stuck = Path::new("stuck");
        let mut releases = Vec::new();
        for _ in 0..MAX_HANGING_PER_PORT {
            let (release, released) = mpsc::channel::<()>();
            let thread = PortThread::start(stuck).await.unwrap();
            drop(thread.run(move || released.recv()));
            releases.push(release);
        }
        for _ in 0..10 {
            assert_eq!(PortThread::start(stuck).await.err(), Some(does_not_respond(stuck)));
        }
        let other = PortThread::start(Path::new("other")).await.unwrap();
        assert_eq!(other.run(|| 7).await, Ok(7));

        drop(releases);
        let recovery = async {
            while PortThread::start(stuck).await.is_err() {
                tokio::time::sleep(CHECK_EVERY).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(30), recovery).await.unwrap();
    }

    #[tokio::test]
    async fn a_port_is_opened_after_the_close_of_its_other_name() {
        let old = PortThread::start(Path::new("ttyUSB0")).await.unwrap();
        let mut closed = old.run(|| thread::sleep(Duration::from_millis(20)));
        drop(old);
        let _new = PortThread::start(Path::new("by-id")).await.unwrap();
        assert_eq!(closed.try_recv(), Ok(()));
    }
}
