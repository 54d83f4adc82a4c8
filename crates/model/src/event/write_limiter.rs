//! Spaces the writes of the event log, so that a flood does not wear out an SD card.

use std::time::Duration;

use tokio::time::Instant;

/// The allowance grows by one write in this time.
const INTERVAL: Duration = Duration::from_secs(1);
/// The most writes that can be saved up.
const BURST: u32 = 10;
/// Acknowledgements leave this much of the allowance, so that they never delay an event.
const KEPT_FOR_EVENTS: u32 = 5;
/// So many events are worth a write at any time. Many more would overrun the log's followers.
const FULL_BATCH: u64 = 200;

/// A token bucket.
pub(super) struct WriteLimiter {
    /// When the allowance is whole again.
    full_at: Instant,
}

impl WriteLimiter {
    pub(super) fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    /// How long the next write must wait, given how many events wait for it.
    pub(super) fn delay(&self, unstored_events: u64, now: Instant) -> Duration {
        let needed = match unstored_events {
            0 => KEPT_FOR_EVENTS + 1,
            1..FULL_BATCH => 1,
            FULL_BATCH.. => 0,
        };
        let until_full = self.full_at.saturating_duration_since(now);
        until_full.saturating_sub(INTERVAL * (BURST - needed))
    }

    pub(super) fn record_write(&mut self, now: Instant) {
        let full_at = self.full_at.max(now) + INTERVAL;
        // Full batches run up no debt, which a later alarm would have to wait out.
        self.full_at = full_at.min(now + INTERVAL * BURST);
    }
}
