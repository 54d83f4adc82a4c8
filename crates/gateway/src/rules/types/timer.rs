//! The deadline of one output that is, or may be, on.

use std::time::Duration;

use bus2mqtt_model::{LATE_WRITE_TIMEOUT, Reading, Value};
use tokio::time::Instant;

use crate::locations::{Location, Target};

/// A device may still apply a write this long after a reading has shown it as not applied.
pub(crate) const SETTLE_TIME: Duration = Duration::from_secs(2);

/// When an output must go off. It has up to two deadlines, and the earlier one counts.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timer {
    /// The deadline from `max_on`. Nothing extends it.
    pub(crate) max_on_until: Option<Instant>,
    /// The deadline from a command's `for`. A later `for` replaces it.
    pub(crate) for_until: Option<Instant>,
    seen: Seen,
}

/// What the output has read as since the timer started.
#[derive(Clone, Copy, Debug, Default)]
enum Seen {
    #[default]
    Nothing,
    OffSince(Instant),
    /// Not as on yet, though an ON may show until then.
    OnAwaitedUntil(Instant),
    On,
}

impl Timer {
    pub(crate) fn new(max_on_until: Option<Instant>, for_until: Option<Instant>) -> Self {
        Self { max_on_until, for_until, seen: Seen::Nothing }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest(self.max_on_until, self.for_until)
    }

    pub(crate) fn is_due(&self) -> bool {
        self.deadline().is_some_and(|deadline| deadline <= Instant::now())
    }

    /// A timer with the earlier of each pair of deadlines.
    pub(crate) fn merged_with(&self, other: &Self) -> Self {
        Self::new(
            earliest(self.max_on_until, other.max_on_until),
            earliest(self.for_until, other.for_until),
        )
    }

    /// Whether the output has read as off once, and must do so again before the timer ends.
    pub(crate) fn awaits_second_reading(&self) -> bool {
        matches!(self.seen, Seen::OffSince(_) | Seen::OnAwaitedUntil(_))
    }

    /// Keeps the timer through OFF readings for a while, since an ON that has failed may yet show.
    pub(crate) fn await_late_on(&mut self, extra_settle: Duration) {
        // Twice, because a write of other bits in its register repeats the ON during that time.
        self.seen = Seen::OnAwaitedUntil(Instant::now() + (extra_settle + LATE_WRITE_TIMEOUT) * 2);
    }

    /// Records a reading, and returns whether the output is off for certain.
    ///
    /// A device may apply an ON late. An output that was never seen on must therefore read as off
    /// twice, [`SETTLE_TIME`] and its device's `extra_settle` apart. If the output cannot be read at
    /// all, its OFF is only the value that we remember, and proves nothing.
    pub(crate) fn record_reading(
        &mut self,
        reading: &Reading,
        is_readable: bool,
        extra_settle: Duration,
    ) -> bool {
        let Value::Bool(is_on) = reading.value else { return false };
        if is_on {
            self.seen = Seen::On;
            return false;
        }
        match self.seen {
            Seen::On => true,
            Seen::OffSince(since) => reading.at >= since + SETTLE_TIME + extra_settle,
            Seen::OnAwaitedUntil(until) => reading.at >= until,
            Seen::Nothing => {
                if is_readable {
                    self.seen = Seen::OffSince(Instant::now());
                }
                false
            }
        }
    }
}

/// A timer whose output the gateway cannot switch off. `unreachable.rs` says how that comes about.
pub(crate) struct UnreachableTimer {
    /// What the output was last called.
    pub(crate) name: Target,
    /// `None` if the timer comes from version 1 of the stored format, which had no locations.
    pub(crate) location: Option<Location>,
    /// The identity of the output's device, if that has one.
    pub(crate) identity: Option<String>,
    pub(crate) timer: Timer,
}

impl UnreachableTimer {
    /// The problem that `/health` shows for this timer.
    pub(crate) fn message(&self) -> String {
        let output = match &self.location {
            Some(location) => format!("{} ({location})", self.name),
            None => self.name.to_string(),
        };
        format!(
            "{output} may still be on: it had a time limit, but the gateway can no longer reach \
             it. Switch it off by hand, then run `bus2mqtt call bridge dismiss`"
        )
    }
}

/// The earlier of two times, where `None` stands for never.
pub(crate) fn earliest<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    one.into_iter().chain(other).min()
}
