//! How long to wait for the broker, and how long to pause after a failure.

use std::time::Duration;

use tokio::time::Instant;

/// The pause doubles from the first to the longest, each time that every node has failed.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(3);
/// Covers everything from looking up the broker's name to its answer to our subscriptions.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// With several nodes, one that hangs must not hold up the others. So each gets only this long in
/// the quick rounds, and twice as long in each round after those.
const QUICK_TIMEOUT: Duration = Duration::from_secs(2);
const QUICK_ROUNDS: u32 = 3;
const PAUSE_BETWEEN_NODES: Duration = Duration::from_millis(50);
/// With another node to turn to, a stable connection is given up within twice this time.
const CLUSTER_PING_PERIOD: Duration = Duration::from_secs(3);

/// Counts failures in rounds. In a round, each node is tried once.
pub(crate) struct RetrySchedule {
    node_count: u32,
    /// Since the last stable connection.
    failures: u32,
    round_began_at: Instant,
}

impl RetrySchedule {
    pub(crate) fn new(node_count: usize) -> Self {
        Self {
            node_count: node_count.try_into().unwrap_or(u32::MAX),
            failures: 0,
            round_began_at: Instant::now(),
        }
    }

    pub(crate) fn connect_timeout(&self) -> Duration {
        if self.node_count == 1 {
            return CONNECT_TIMEOUT;
        }
        let slow_rounds = self.finished_rounds().saturating_sub(QUICK_ROUNDS - 1);
        doubled(QUICK_TIMEOUT, slow_rounds).min(CONNECT_TIMEOUT)
    }

    /// How often to ping a node of a cluster. `None` for a single broker.
    pub(crate) fn ping_period(&self) -> Option<Duration> {
        if self.node_count == 1 {
            return None;
        }
        if self.failures == 0 {
            return Some(CLUSTER_PING_PERIOD);
        }
        // While a cluster recovers, a node may take the connection and then hang on a message.
        Some(self.connect_timeout() / 2)
    }

    /// Counts a failure, and returns how long to wait before the next attempt.
    pub(crate) fn pause_after_failure(&mut self) -> Duration {
        let earlier_rounds = self.finished_rounds();
        self.failures = self.failures.wrapping_add(1);
        if self.finished_rounds() == earlier_rounds {
            return PAUSE_BETWEEN_NODES;
        }
        let mut pause = doubled(FIRST_PAUSE, earlier_rounds).min(MAX_PAUSE);
        if self.node_count > 1 {
            // Waiting for nodes that hang has been pause enough.
            pause = pause.saturating_sub(self.round_began_at.elapsed()).max(PAUSE_BETWEEN_NODES);
        }
        self.round_began_at = Instant::now() + pause;
        pause
    }

    /// Call this when a connection is stable. The next failure is then retried quickly.
    pub(crate) fn reset(&mut self) {
        self.failures = 0;
        self.round_began_at = Instant::now();
    }

    fn finished_rounds(&self) -> u32 {
        self.failures / self.node_count
    }
}

fn doubled(time: Duration, times: u32) -> Duration {
    time.saturating_mul(2_u32.saturating_pow(times))
}
