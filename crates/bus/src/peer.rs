//! What the bus has learnt about each device, so that a dead one takes little of the line's time.

use std::time::Duration;

use tokio::time::Instant;

/// A dead device has the line to itself for a whole timeout this often, in case it is only slow.
const FULL_HOLD_INTERVAL: Duration = Duration::from_secs(60);
/// Enough for the first byte of a prompt reply to get through a USB adapter.
const MIN_HOLD: Duration = Duration::from_millis(30);
/// The most that a dead device's last latency adds to that.
const MAX_EXTRA_HOLD: Duration = Duration::from_millis(40);
/// Three polls with the default retries.
const DEAD_AFTER_MISSES: u32 = 9;

/// A device on a line: its address among those that share its framing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PeerId {
    pub(crate) framing: &'static str,
    pub(crate) address: u8,
    /// A device's background requests are tracked apart from its others.
    pub(crate) is_background: bool,
}

/// How a device has been answering.
#[derive(Debug, Default)]
pub(crate) struct Peer {
    /// Attempts in a row that went unanswered.
    misses: u32,
    /// How long its last reply took to begin; `None` if it was never heard.
    latency: Option<Duration>,
    last_full_hold: Option<Instant>,
}

impl Peer {
    /// A device that was never heard is dead after one miss.
    pub(crate) fn is_dead(&self) -> bool {
        let max_misses = if self.latency.is_some() { DEAD_AFTER_MISSES } else { 1 };
        self.misses >= max_misses
    }

    pub(crate) fn record_reply(&mut self, latency: Duration) {
        self.misses = 0;
        self.latency = Some(latency);
    }

    /// Records a frame that it sent by itself, which says nothing about its latency.
    pub(crate) fn revive(&mut self) {
        self.record_reply(self.latency.unwrap_or_default());
    }

    pub(crate) fn record_miss(&mut self) {
        self.misses = self.misses.saturating_add(1);
    }

    /// How long to keep the line free for the reply to a poll that is sent now. A reply that comes
    /// later, within the timeout, still counts; it only risks a collision.
    pub(crate) fn hold_for_poll(&mut self, full: Duration, now: Instant) -> Duration {
        let full_is_due = self.last_full_hold.is_none_or(|last| now - last >= FULL_HOLD_INTERVAL);
        if self.misses == 0 || full_is_due {
            self.last_full_hold = Some(now);
            return full;
        }
        self.short_hold(full)
    }

    /// Enough for a reply that is about as prompt as its last, and never more than `full`.
    pub(crate) fn short_hold(&self, full: Duration) -> Duration {
        let mut extra = self.latency.unwrap_or_default() * 2;
        if self.is_dead() {
            extra = extra.min(MAX_EXTRA_HOLD);
        }
        full.min(MIN_HOLD + extra)
    }
}
