//! A timeout for a message from the broker, which does not count the delay of a slow network.

use std::time::Duration;

use tokio::time::Instant;

use crate::client::Connection;

/// The time counts from when the broker has read all that we sent. A second ping at its end makes
/// sure that we have read all that the broker sent.
#[derive(Default)]
pub(super) enum ReplyTimer {
    FirstPing {
        timeout: Duration,
    },
    Running {
        deadline: Instant,
    },
    #[default]
    SecondPing,
}

impl ReplyTimer {
    pub(super) fn start(timeout: Duration, connection: &mut Connection) -> Self {
        connection.sync();
        Self::FirstPing { timeout }
    }

    /// `None` while it waits for the answer to a ping.
    pub(super) fn next_due(&self) -> Option<Instant> {
        match self {
            Self::Running { deadline } => Some(*deadline),
            Self::FirstPing { .. } | Self::SecondPing => None,
        }
    }

    /// Returns whether the time is up. Call this after each packet from the broker, and at
    /// [`ReplyTimer::next_due`].
    pub(super) fn advance(&mut self, connection: &mut Connection) -> bool {
        match *self {
            Self::FirstPing { timeout } if connection.is_synced() => {
                *self = Self::Running { deadline: Instant::now() + timeout };
                false
            }
            Self::Running { deadline } if Instant::now() >= deadline => {
                connection.sync();
                *self = Self::SecondPing;
                false
            }
            Self::SecondPing => connection.is_synced(),
            Self::FirstPing { .. } | Self::Running { .. } => false,
        }
    }
}
