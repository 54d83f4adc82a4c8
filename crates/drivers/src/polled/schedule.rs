//! When something that repeats is next due.

use std::time::Duration;

use tokio::time::Instant;

/// The period of a repeated read, and the time of its next turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    period: Duration,
    due: Instant,
}

impl Schedule {
    /// The first turn is due at once.
    pub(crate) fn every(period: Duration) -> Self {
        Self { period, due: Instant::now() }
    }

    pub(crate) fn period(&self) -> Duration {
        self.period
    }

    pub(crate) fn due(&self) -> Instant {
        self.due
    }

    pub(crate) fn is_due(&self) -> bool {
        self.due <= Instant::now()
    }

    /// Plans the next turn, after one that has just ended.
    pub(crate) fn advance(&mut self) {
        self.advance_by(self.period);
    }

    /// Like [`Schedule::advance`], with another wait than the period.
    ///
    /// The wait counts from when the turn was due, so the time that a read takes does not stretch
    /// the period. Turns that were missed are not made up for.
    pub(crate) fn advance_by(&mut self, wait: Duration) {
        let now = Instant::now();
        let last_turn = self.due.min(now);
        self.due = now.max(last_turn + wait);
    }

    /// Puts the next turn `wait` from now.
    pub(crate) fn postpone(&mut self, wait: Duration) {
        self.due = Instant::now() + wait;
    }

    pub(crate) fn set_due(&mut self, due: Instant) {
        self.due = due;
    }

    /// Makes the next turn due at once.
    pub(crate) fn make_due(&mut self) {
        self.due = Instant::now();
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn a_slow_read_does_not_stretch_the_period() {
        let start = Instant::now();
        let mut schedule = Schedule::every(5 * SECOND);
        advance(2 * SECOND).await;
        schedule.advance();
        assert_eq!(schedule.due(), start + 5 * SECOND);
    }

    #[tokio::test(start_paused = true)]
    async fn missed_turns_are_not_made_up_for() {
        let start = Instant::now();
        let mut schedule = Schedule::every(5 * SECOND);
        advance(60 * SECOND).await;
        schedule.advance();
        assert!(schedule.is_due());
        schedule.advance();
        assert_eq!(schedule.due(), start + 65 * SECOND);
    }

    #[tokio::test(start_paused = true)]
    async fn an_early_turn_starts_a_new_period() {
        let start = Instant::now();
        let mut schedule = Schedule::every(5 * SECOND);
        schedule.advance();
        advance(SECOND).await;
        schedule.advance();
        assert_eq!(schedule.due(), start + 6 * SECOND);
    }
}
