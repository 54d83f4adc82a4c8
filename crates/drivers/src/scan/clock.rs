//! The time limit of a scan, and its progress.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);
/// No step begins after this share of the time limit, which leaves time to confirm what was heard.
const LAST_STEP_SHARE: f64 = 0.92;
/// Every wait ends at this share, which leaves time to close the port.
const STOP_SHARE: f64 = 0.96;
/// Finding devices gives up no more than this share to identifying them.
const MAX_RESERVE_SHARE: f64 = 0.25;

/// How far a scan has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is trying.
    pub step: String,
    /// How long it has run.
    pub elapsed: Duration,
    /// How long it will have run at its end, as far as it can tell.
    pub total: Duration,
    /// Each device that it has found so far, in one line.
    pub found: Vec<String>,
}

/// Tells the search when to stop, and the user how far it has come.
pub(super) struct Clock {
    began: Instant,
    time_limit: Option<Duration>,
    /// Cancelled when the time is up, or the user interrupts.
    pub(super) stop: CancellationToken,
    status: Mutex<Option<Status>>,
}

#[derive(Clone)]
struct Status {
    step: String,
    found: Vec<String>,
    /// When the plan is expected to end.
    end: Instant,
}

impl Clock {
    pub(super) fn start(time_limit: Option<Duration>) -> Self {
        let stop = CancellationToken::new();
        Self { began: Instant::now(), time_limit, stop, status: Mutex::default() }
    }

    /// Whether it is too late to begin another step, if `reserve` is needed after the last.
    pub(super) fn is_late(&self, reserve: Duration) -> bool {
        let most = self.time_limit.unwrap_or_default().mul_f64(MAX_RESERVE_SHARE);
        let begins_at = Instant::now() + reserve.min(most);
        let last_step_at = self.at_share(LAST_STEP_SHARE);
        self.stop.is_cancelled() || last_step_at.is_some_and(|at| begins_at >= at)
    }

    /// Records what the search is doing, what it has found, and how long the rest of its plan takes.
    pub(super) fn set_step(&self, step: String, found: Vec<String>, time_left: Duration) {
        *self.status.lock() = Some(Status { step, found, end: Instant::now() + time_left });
    }

    /// Runs `search` to its end. Meanwhile it shows the progress, and cancels [`Clock::stop`] when
    /// the time is up or `interrupt` is ready.
    pub(super) async fn supervise<T>(
        &self,
        search: impl Future<Output = T>,
        interrupt: impl Future<Output = ()>,
        show: impl FnMut(Progress),
    ) -> T {
        tokio::select! {
            biased;
            never = self.stop_in_time(interrupt) => never,
            never = self.show_progress(show) => never,
            result = search => result,
        }
    }

    async fn stop_in_time<Never>(&self, interrupt: impl Future<Output = ()>) -> Never {
        let stop_at = self.at_share(STOP_SHARE);
        tokio::select! {
            () = interrupt => {}
            () = sleep_until(stop_at.unwrap_or(self.began)), if stop_at.is_some() => {}
        }
        self.stop.cancel();
        std::future::pending().await
    }

    async fn show_progress<Never>(&self, mut show: impl FnMut(Progress)) -> Never {
        loop {
            sleep(PROGRESS_INTERVAL).await;
            let Some(Status { step, found, mut end }) = self.status.lock().clone() else {
                continue;
            };
            if self.stop.is_cancelled() {
                end = Instant::now();
            } else if let Some(last_step_at) = self.at_share(LAST_STEP_SHARE) {
                end = end.min(last_step_at);
            }
            let elapsed = self.began.elapsed();
            show(Progress { step, elapsed, total: elapsed.max(end - self.began), found });
        }
    }

    fn at_share(&self, share: f64) -> Option<Instant> {
        Some(self.began + self.time_limit?.mul_f64(share))
    }
}
