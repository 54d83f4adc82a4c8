//! The actor's one timer.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};
use tokio::io::unix::AsyncFd;
use tokio::time::Instant;

/// A timerfd where there is one: tokio's timers round up to a whole millisecond, which would cost a
/// fast line a tenth of its capacity.
pub(crate) struct Alarm {
    timer: Option<AsyncFd<Arc<OwnedFd>>>,
    set_for: Option<Instant>,
}

impl Alarm {
    pub(crate) fn new(is_simulated: bool) -> Self {
        let create = || -> io::Result<_> {
            let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
            let timer = rustix::time::timerfd_create(TimerfdClockId::Monotonic, flags)?;
            crate::sys::watch_for_input(Arc::new(timer))
        };
        let warn =
            |error: &io::Error| tracing::warn!("no precise timer, so polls are slower: {error}");
        let timer = (!is_simulated).then(|| create().inspect_err(warn).ok()).flatten();
        Self { timer, set_for: None }
    }

    /// Waits until `at`, or for ever. Safe to cancel.
    pub(crate) async fn wait(&mut self, at: Option<Instant>) {
        if self.wait_precisely(at).await.is_none() {
            match at {
                Some(at) => tokio::time::sleep_until(at).await,
                None => std::future::pending().await,
            }
        }
    }

    async fn wait_precisely(&mut self, at: Option<Instant>) -> Option<()> {
        let timer = self.timer.as_ref()?;
        if self.set_for != at {
            // Zero stops the timer.
            let left = |at: Instant| (at - Instant::now()).max(Duration::from_nanos(1));
            let it_value = Timespec::try_from(at.map_or(Duration::ZERO, left)).ok()?;
            let once = Itimerspec { it_interval: Timespec::default(), it_value };
            rustix::time::timerfd_settime(timer, TimerfdTimerFlags::empty(), &once).ok()?;
            self.set_for = at;
        }
        // Setting the timer resets it, and each expiry is a new edge, so it need not be read.
        while at.is_none_or(|at| Instant::now() < at) {
            timer.readable().await.ok()?.clear_ready();
        }
        Some(())
    }
}
