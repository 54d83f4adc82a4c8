//! Keeps a fault that repeats from filling the log.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Lets each warning through once in a period, and only a few different ones.
///
/// A fault that lasts, and that the user must fix, belongs in
/// [`Hub::set_problem`](crate::Hub::set_problem) instead, which logs it once and shows it in
/// `/health`.
#[doc(hidden)]
#[derive(Debug)]
pub struct WarningLimiter {
    max_warnings: usize,
    period: Duration,
    /// The warnings of the last period, each with when it was let through.
    recent: Mutex<Vec<(String, Instant)>>,
}

impl Default for WarningLimiter {
    /// Sixteen different warnings an hour.
    fn default() -> Self {
        Self::new(16, Duration::from_secs(3600))
    }
}

impl WarningLimiter {
    /// Lets `max_warnings` different warnings through in any `period`.
    pub const fn new(max_warnings: usize, period: Duration) -> Self {
        Self { max_warnings, period, recent: Mutex::new(Vec::new()) }
    }

    /// Whether to log a warning now. `key` tells it from others, and may be its text.
    pub fn allows(&self, key: &str) -> bool {
        let now = Instant::now();
        let mut recent = self.recent.lock();
        recent.retain(|(_, logged_at)| now - *logged_at < self.period);
        let is_repeat = recent.iter().any(|(logged, _)| logged == key);
        if is_repeat || recent.len() >= self.max_warnings {
            return false;
        }
        recent.push((key.to_owned(), now));
        true
    }

    /// Whether the last call of [`WarningLimiter::allows`] left no room for another warning.
    pub fn is_exhausted(&self) -> bool {
        self.recent.lock().len() >= self.max_warnings
    }

    /// Logs a warning, if [`WarningLimiter::allows`] its text.
    pub fn warn(&self, message: &str) {
        if self.allows(message) {
            tracing::warn!("{message}");
        }
    }

    /// Forgets what was logged. Call this when the fault has ended, so that its return is logged.
    pub fn reset(&self) {
        self.recent.lock().clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_fault_that_repeats_gets_a_few_lines_an_hour() {
        let limiter = WarningLimiter::default();
        assert_eq!((0..100).filter(|_| limiter.allows("the same")).count(), 1);
        assert_eq!((0..100).filter(|id| limiter.allows(&id.to_string())).count(), 15);
        tokio::time::advance(Duration::from_secs(3600)).await;
        assert!(limiter.allows("the same"));
    }
}
