//! Pauses between polls, for devices that speak unasked and wait for silence to do so.

use std::time::Duration;

use tokio::time::Instant;

/// Pauses take at most one part in so many of the line's time.
const PAUSE_SHARE: u32 = 10;

/// Keeps polls from filling a line without a break. Commands and answers do not wait for a pause.
pub(crate) struct PollPauses {
    length: Duration,
    /// The end of the last pause, or of a silence that was as long. It may be in the future.
    last_end: Instant,
}

impl PollPauses {
    pub(crate) fn new(length: Duration, now: Instant) -> Self {
        Self { length, last_end: now }
    }

    /// When the present pause ends, if there is one.
    pub(crate) fn end(&self, now: Instant) -> Option<Instant> {
        Some(self.last_end).filter(|end| *end > now)
    }

    /// Call this before a poll is sent on a line that has been `silent_for` so long.
    pub(crate) fn begin_if_due(&mut self, silent_for: Duration, now: Instant) {
        if silent_for >= self.length {
            self.last_end = now;
        } else if now - self.last_end >= self.length * (PAUSE_SHARE - 1) {
            self.last_end = now + self.length - silent_for;
        }
    }
}
