//! Pings: when to send one, and when to give the broker up.

use std::collections::VecDeque;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use super::message::Incoming;

/// How often we ping the broker, and how long its answer may take.
const PING_PERIOD: Duration = Duration::from_secs(15);
/// A connection that answers a ping after this time counts as stable.
const STABLE_AFTER: Duration = Duration::from_secs(15);

/// Why a ping was sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ping {
    KeepAlive,
    /// See `Connection::sync`.
    Sync,
}

pub(crate) struct KeepAlive {
    /// Oldest first, which is the order of the answers.
    pub(super) unanswered_pings: VecDeque<Ping>,
    /// Whether the broker has answered a ping or a message since the last keep-alive ping.
    pub(super) has_answered: bool,
    timer: Interval,
    stable_at: Instant,
}

impl KeepAlive {
    pub(super) fn new() -> Self {
        Self {
            unanswered_pings: VecDeque::new(),
            has_answered: true,
            timer: timer_with(PING_PERIOD),
            stable_at: Instant::now() + STABLE_AFTER,
        }
    }

    /// Changes how often we ping the broker, which is also how long its answer may take.
    pub(crate) fn set_period(&mut self, period: Duration) {
        if period != self.timer.period() {
            self.timer = timer_with(period);
        }
    }

    /// Ready when the next ping is due.
    pub(super) fn poll_due(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        self.timer.poll_tick(cx)
    }

    /// Takes the answer to the oldest ping.
    pub(super) fn receive_answer(&mut self) -> Incoming {
        match self.unanswered_pings.pop_front() {
            Some(Ping::KeepAlive) if Instant::now() >= self.stable_at => {
                Incoming::KeepAliveAnswered
            }
            _ => Incoming::Progress,
        }
    }
}

fn timer_with(period: Duration) -> Interval {
    let mut timer = interval_at(Instant::now() + period, period);
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    timer
}
