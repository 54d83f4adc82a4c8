//! Sets the machine's wall clock now and then, and knows what it showed at any time.

use std::time::Duration;

use fastrand::Rng;
use jiff::SignedDuration;
use tokio::time::Instant;

use super::simulation::trace;
use crate::machine::Machine;

/// The gateway notices within this time that the clock was set.
const NOTICED_WITHIN: Duration = Duration::from_secs(16);
/// In seconds. A machine without a battery for its clock starts in 1970.
const BACK_TO_1970: i64 = -56 * 365 * 86_400;
/// In seconds.
const LARGEST_ERROR: i64 = 150;

pub(super) struct WallClock {
    /// When the machine was made, and its clock showed noon.
    pub(super) noon: Instant,
    /// Each time that it was set, with the seconds by which it was ahead from then on.
    settings: Vec<(Instant, i64)>,
}

impl WallClock {
    /// Call this right after making the machine.
    pub(super) fn new() -> Self {
        Self { noon: Instant::now(), settings: Vec::new() }
    }

    /// One step. It mostly goes back a little, so that it shows the time of the last pulse again.
    pub(super) fn advance(&mut self, machine: &Machine, began: Instant, random: &mut Rng) {
        let ahead = self.ahead_at(Instant::now());
        let one_in = if ahead == BACK_TO_1970 { 150 } else { 800 };
        if random.u16(..one_in) > 0 {
            return;
        }
        let ahead = match random.u8(..6) {
            0 => BACK_TO_1970,
            1 | 2 => random.i64(-LARGEST_ERROR..LARGEST_ERROR),
            _ => (ahead - random.i64(3..25)).max(-LARGEST_ERROR),
        };
        self.set(machine, began, ahead);
    }

    /// Makes the clock plausible for the rest of the round.
    pub(super) fn clear(&mut self, machine: &Machine, began: Instant) {
        if self.ahead_at(Instant::now()) == BACK_TO_1970 {
            self.set(machine, began, 0);
        }
    }

    fn set(&mut self, machine: &Machine, began: Instant, ahead: i64) {
        trace(began, &format!("the clock is {ahead} s ahead"));
        let change = SignedDuration::from_secs(ahead - self.ahead_at(Instant::now()));
        machine.set_time(machine.time() + change);
        self.settings.push((Instant::now(), ahead));
    }

    fn ahead_at(&self, at: Instant) -> i64 {
        self.settings.iter().rfind(|(set, _)| *set <= at).map_or(0, |(_, ahead)| *ahead)
    }

    /// The whole seconds past noon that it showed. `None` while it was not plausible.
    pub(super) fn seconds_at(&self, at: Instant) -> Option<i64> {
        let ahead = self.ahead_at(at);
        (ahead != BACK_TO_1970).then(|| (at - self.noon).as_secs().cast_signed() + ahead)
    }

    pub(super) fn times_set(&self) -> impl Iterator<Item = Instant> {
        self.settings.iter().map(|(at, _)| *at)
    }

    /// Whether the gateway may have yet to notice that the clock was set.
    pub(super) fn was_just_set(&self, at: Instant) -> bool {
        self.times_set().any(|set| (set..set + NOTICED_WITHIN).contains(&at))
    }
}
