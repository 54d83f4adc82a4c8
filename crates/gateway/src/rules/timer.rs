//! The deadline of one output that is, or may be, on.

use std::time::Duration;

use bus2mqtt_model::{Reading, Value};
use tokio::time::Instant;

/// A device may apply a write this long after it reads as not applied.
pub(super) const SETTLE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Timer {
    /// From `max_on`. Nothing extends it.
    pub(super) max_on_until: Option<Instant>,
    /// From `for`. A later `for` replaces it.
    pub(super) for_until: Option<Instant>,
    seen: Seen,
}

/// What the output has read as since the timer started.
#[derive(Clone, Copy, Debug, Default)]
enum Seen {
    #[default]
    Nothing,
    OffSince(Instant),
    On,
}

impl Timer {
    pub(super) fn new(max_on_until: Option<Instant>, for_until: Option<Instant>) -> Self {
        Self { max_on_until, for_until, seen: Seen::Nothing }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest(self.max_on_until, self.for_until)
    }

    pub(super) fn is_due(&self) -> bool {
        self.deadline().is_some_and(|deadline| deadline <= Instant::now())
    }

    /// One that ends when the first of the two would.
    pub(super) fn merged_with(&self, other: &Self) -> Self {
        Self::new(
            earliest(self.max_on_until, other.max_on_until),
            earliest(self.for_until, other.for_until),
        )
    }

    /// Whether it waits for a second reading, which no change will announce.
    pub(super) fn awaits_second_reading(&self) -> bool {
        matches!(self.seen, Seen::OffSince(_))
    }

    /// Takes a reading, and says whether the output is off for certain.
    ///
    /// An output that was never seen on may yet apply the ON, so it must read as off twice, some
    /// time apart. If it cannot be read, that OFF is only what we remember, and proves nothing.
    pub(super) fn take_reading(&mut self, reading: &Reading, is_readable: bool) -> bool {
        match (self.seen, &reading.value) {
            (_, Value::Bool(true)) => self.seen = Seen::On,
            (Seen::On, Value::Bool(false)) => return true,
            (Seen::Nothing, Value::Bool(false)) if is_readable => {
                self.seen = Seen::OffSince(Instant::now());
            }
            (Seen::OffSince(since), Value::Bool(false)) => return reading.at >= since + SETTLE,
            _ => {}
        }
        false
    }
}

pub(super) fn earliest(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    one.into_iter().chain(other).min()
}
