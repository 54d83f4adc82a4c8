//! A limit on how often something is done, which lets a short burst through.

use std::time::Duration;

use tokio::time::Instant;

/// Allows `burst` uses at once, and after that one in each `interval`.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct BurstLimiter {
    burst: u32,
    interval: Duration,
    /// When a whole burst is allowed again, if nothing more is used.
    refilled_at: Instant,
}

impl BurstLimiter {
    /// A limiter that allows a whole burst now.
    pub fn new(burst: u32, interval: Duration) -> Self {
        Self { burst, interval, refilled_at: Instant::now() }
    }

    /// When the next use is allowed: now, or later.
    pub fn next_allowed(&self) -> Instant {
        Instant::now() + self.time_until_allowed(1)
    }

    /// How long it takes until so many uses are allowed at once.
    pub(crate) fn time_until_allowed(&self, uses: u32) -> Duration {
        let until_refilled = self.refilled_at - Instant::now();
        until_refilled.saturating_sub(self.interval * self.burst.saturating_sub(uses))
    }

    /// Counts a use. One that was not allowed delays the following ones further.
    pub fn record(&mut self) {
        self.refilled_at = self.refilled_at.max(Instant::now()) + self.interval;
    }

    /// Counts a use, but never delays the next one by more than one interval.
    pub(crate) fn record_without_debt(&mut self) {
        self.record();
        self.refilled_at = self.refilled_at.min(Instant::now() + self.interval * self.burst);
    }
}
