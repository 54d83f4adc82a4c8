//! When an output with a time limit goes off.

use std::time::Duration;

use jiff::{Timestamp, Unit};
use tokio::time::Instant;

/// The run of an output that is, or may be, on, and that the gateway will switch off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimedRun {
    deadline: Instant,
}

impl TimedRun {
    /// A run that is to end at `deadline`.
    pub fn until(deadline: Instant) -> Self {
        Self { deadline }
    }

    /// Zero once the run is overdue, as it is while its device does not answer.
    pub fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// The deadline by the wall clock, to the second. It is worked out at each call, since setting
    /// that clock does not move the deadline.
    pub fn ends_at(&self) -> Timestamp {
        let now = Timestamp::now();
        let end = match Instant::now().checked_duration_since(self.deadline) {
            Some(overdue) => now.checked_sub(overdue),
            None => now.checked_add(self.time_left()),
        };
        end.and_then(|end| end.round(Unit::Second)).unwrap_or(now)
    }
}
