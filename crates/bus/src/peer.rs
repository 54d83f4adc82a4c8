//! What the bus has learnt about each device, so that the dead cost the living little.

use std::time::Duration;

use tokio::time::Instant;

/// A dead device has the line to itself for a whole timeout this often, in case it is only slow.
const FULL_WAIT_EVERY: Duration = Duration::from_secs(60);
/// Enough for the first byte of a prompt reply to get through a USB adapter.
const SHORT_WAIT: Duration = Duration::from_millis(30);
/// The most that a dead device's former slowness adds to that.
const MOST_ALLOWANCE: Duration = Duration::from_millis(40);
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

#[derive(Debug, Default)]
pub(crate) struct Peer {
    /// Attempts in a row that went unanswered.
    misses: u32,
    /// How long its last reply took to begin; none if it was never heard.
    latency: Option<Duration>,
    last_full_wait: Option<Instant>,
}

impl Peer {
    pub(crate) fn is_dead(&self) -> bool {
        self.misses >= if self.latency.is_some() { DEAD_AFTER_MISSES } else { 1 }
    }

    pub(crate) fn heard(&mut self, latency: Option<Duration>) {
        self.misses = 0;
        self.latency = latency.or(self.latency).or(Some(Duration::ZERO));
    }

    pub(crate) fn missed(&mut self) {
        self.misses = self.misses.saturating_add(1);
    }

    /// How long to keep the line free for the reply to a poll that is sent now. A reply that comes
    /// later, within the timeout, still counts; it only risks a collision.
    pub(crate) fn hold_for_poll(&mut self, full: Duration, now: Instant) -> Duration {
        if self.misses == 0 || self.last_full_wait.is_none_or(|last| now - last >= FULL_WAIT_EVERY)
        {
            self.last_full_wait = Some(now);
            return full;
        }
        self.short_hold(full)
    }

    /// Enough for a reply that is about as prompt as its last.
    pub(crate) fn short_hold(&self, full: Duration) -> Duration {
        let allowance = self.latency.unwrap_or_default() * 2;
        full.min(
            SHORT_WAIT + if self.is_dead() { allowance.min(MOST_ALLOWANCE) } else { allowance },
        )
    }
}
