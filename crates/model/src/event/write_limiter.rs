//! Spaces the writes of the event log, so that a flood does not wear out an SD card.

use std::time::Duration;

use crate::BurstLimiter;

/// So many writes may come at once, and after that one in each [`INTERVAL`].
const BURST: u32 = 10;
const INTERVAL: Duration = Duration::from_secs(1);
/// A write that only records acknowledgements leaves so many of the burst unused, so that it never
/// delays a new event.
const KEPT_FOR_EVENTS: u32 = 5;
/// So many unstored events are written at once. A much larger batch would overflow the queues of
/// the live subscribers.
const FULL_BATCH: u64 = 200;

pub(super) struct WriteLimiter(BurstLimiter);

impl WriteLimiter {
    pub(super) fn new() -> Self {
        Self(BurstLimiter::new(BURST, INTERVAL))
    }

    /// How long the next write must wait, given how many events wait for it.
    pub(super) fn delay(&self, unstored_events: u64) -> Duration {
        match unstored_events {
            0 => self.0.time_until_allowed(KEPT_FOR_EVENTS + 1),
            1..FULL_BATCH => self.0.time_until_allowed(1),
            FULL_BATCH.. => Duration::ZERO,
        }
    }

    pub(super) fn record_write(&mut self) {
        // Full batches go beyond the limit. An alarm that follows must not have to pay for them.
        self.0.record_without_debt();
    }
}
