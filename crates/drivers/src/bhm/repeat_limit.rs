//! A limit on what a device can cause by repeating itself.

use std::time::Duration;

use tokio::time::Instant;

/// Allows something a few times in a row, and again only after it has not happened for a while.
///
/// Unlike a [`BurstLimiter`](bus2mqtt_model::BurstLimiter), it lets nothing more through while the
/// repeats go on.
pub(super) struct RepeatLimit {
    max_in_a_row: u8,
    /// A pause of this length ends a row.
    pause: Duration,
    in_a_row: u8,
    last_time: Option<Instant>,
}

impl RepeatLimit {
    pub(super) fn new(max_in_a_row: u8, pause: Duration) -> Self {
        Self { max_in_a_row, pause, in_a_row: 0, last_time: None }
    }

    /// Counts one more time, and returns whether that is within the limit.
    pub(super) fn record(&mut self) -> bool {
        if self.last_time.is_some_and(|last_time| last_time.elapsed() >= self.pause) {
            self.in_a_row = 0;
        }
        self.last_time = Some(Instant::now());
        self.in_a_row = self.in_a_row.saturating_add(1);
        self.in_a_row <= self.max_in_a_row
    }
}
