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
#[derive(Default)]
pub(crate) struct Timer {
    timerfd: Option<AsyncFd<Arc<OwnedFd>>>,
    /// When the timerfd expires. It saves the system call that would set the same time again.
    set_for: Option<Instant>,
}

impl Timer {
    /// A simulated line runs on tokio's clock, so it gets no timerfd.
    pub(crate) fn new(is_simulated: bool) -> Self {
        if is_simulated {
            return Self::default();
        }
        let timerfd = create_timerfd();
        if let Err(error) = &timerfd {
            tracing::warn!("no precise timer, so polls are slower: {error}");
        }
        Self { timerfd: timerfd.ok(), set_for: None }
    }

    /// Waits until `at`, or for ever. Safe to cancel.
    pub(crate) async fn wait(&mut self, at: Option<Instant>) {
        if self.wait_on_timerfd(at).await.is_none() {
            match at {
                Some(at) => tokio::time::sleep_until(at).await,
                None => std::future::pending().await,
            }
        }
    }

    /// `None` if there is no timerfd, or it fails.
    async fn wait_on_timerfd(&mut self, at: Option<Instant>) -> Option<()> {
        let timerfd = self.timerfd.as_ref()?;
        if self.set_for != at {
            // Zero stops the timer.
            let delay = match at {
                Some(at) => (at - Instant::now()).max(Duration::from_nanos(1)),
                None => Duration::ZERO,
            };
            let it_value = Timespec::try_from(delay).ok()?;
            let once = Itimerspec { it_interval: Timespec::default(), it_value };
            rustix::time::timerfd_settime(timerfd, TimerfdTimerFlags::empty(), &once).ok()?;
            self.set_for = at;
        }
        // Setting the timer resets it, and each expiry is a new edge, so it need not be read.
        while at.is_none_or(|at| Instant::now() < at) {
            timerfd.readable().await.ok()?.clear_ready();
        }
        Some(())
    }
}

fn create_timerfd() -> io::Result<AsyncFd<Arc<OwnedFd>>> {
    let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
    let timerfd = rustix::time::timerfd_create(TimerfdClockId::Monotonic, flags)?;
    crate::sys::watch_for_input(Arc::new(timerfd))
}
