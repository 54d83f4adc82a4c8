//! The simulated clock, and the environment variables that steer a run.

use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

/// The faults, the devices and the user get a turn this often.
pub(super) const STEP: Duration = Duration::from_millis(100);
/// The first gateway runs this long before the first fault.
pub(super) const WARM_UP: Duration = Duration::from_secs(10);

/// A number from the environment, for the long runs.
pub(super) fn env_number(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

/// Prints a reload, a restart or a fault, if `CHAOS_TRACE` is set.
pub(super) fn trace(began: Instant, what: &str) {
    if std::env::var_os("CHAOS_TRACE").is_some() {
        println!("{:.3} s == {what}", began.elapsed().as_secs_f64());
    }
}

/// Runs `work` on a clock of its own, which jumps ahead whenever all tasks wait.
pub(super) fn simulate<T>(seed: u64, work: impl AsyncFnOnce(Rng) -> T) -> T {
    fastrand::seed(seed);
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(work(Rng::with_seed(seed)))
}
