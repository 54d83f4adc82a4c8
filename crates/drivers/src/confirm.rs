//! Confirming a write by reading it back.

use std::time::Duration;

use bus2mqtt_bus::BusError;
use bus2mqtt_model::{Device, ErrorCode, Failure, Job, Timing, format_duration};
use tokio::time::{Instant, sleep_until};

/// The wait between two reads is a tenth of the time since the write, within these limits.
const MIN_READ_INTERVAL: Duration = Duration::from_millis(100);
const MAX_READ_INTERVAL: Duration = Duration::from_millis(500);

/// Finishes a write by reading back until the device shows it, for as long as its `settle`.
///
/// `read_back` asks in `Lane::Confirm`, publishes what it reads, and returns whether that is what
/// was written. A write that timed out may have been applied, so it is read back too, once.
/// `mismatch` gives the message for a device that never shows the write.
pub(crate) async fn confirm<F>(
    device: &Device,
    job: &Job,
    written: Result<(), Failure>,
    mut read_back: impl FnMut() -> F,
    mismatch: impl FnOnce() -> String,
) -> Result<(), Failure>
where
    F: Future<Output = Result<bool, BusError>>,
{
    if let Err(failure) = written {
        if failure.code == ErrorCode::Timeout {
            let _ = read_back().await;
        }
        return Err(failure);
    }
    let timing = device.timing();
    // Any other device is done within a second, and its command then has a certain result.
    let is_slow = timing.is_slow();
    tokio::select! {
        biased;
        () = job.ticket().overruled(), if is_slow => Err(cut_short("an interlock or a time limit")),
        result = read_until_shown(timing, job, read_back, mismatch) => result,
    }
}

async fn read_until_shown<F>(
    timing: Timing,
    job: &Job,
    mut read_back: impl FnMut() -> F,
    mismatch: impl FnOnce() -> String,
) -> Result<(), Failure>
where
    F: Future<Output = Result<bool, BusError>>,
{
    let acknowledged_at = Instant::now();
    let deadline = acknowledged_at + timing.settle;
    loop {
        // A read may wait long for the line. Only one that was asked for after the deadline proves
        // that the device has had all its time.
        let is_last_read = Instant::now() >= deadline;
        match read_back().await {
            Ok(true) => return Ok(()),
            Ok(false) if is_last_read => return Err(never_shown(&mismatch(), timing)),
            Ok(false) => {}
            // Some devices do not answer while they apply a write.
            Err(BusError::Timeout(_)) if timing.has_long_settle() && Instant::now() < deadline => {}
            Err(error) => {
                // An adapter's echo of a Modbus write can pass for the reply, so only a device that
                // answers reads is said to have acknowledged.
                let message = format!("it was sent, but could not be read back: {error}");
                return Err(Failure::new(ErrorCode::Timeout, message));
            }
        }
        let waited = acknowledged_at.elapsed();
        // The next command for the entity waits for this one, and would expire.
        if timing.has_long_settle()
            && waited >= Timing::DEFAULT_SETTLE
            && job.ticket().is_unwanted()
        {
            return Err(cut_short("a newer command"));
        }
        let interval = (waited / 10).clamp(MIN_READ_INTERVAL, MAX_READ_INTERVAL);
        sleep_until(deadline.min(Instant::now() + interval)).await;
    }
}

fn never_shown(mismatch: &str, timing: Timing) -> Failure {
    let settle = format_duration(timing.settle);
    Failure::refused(format!("{mismatch}; if a write takes over {settle} to show, raise `settle`"))
}

/// The write may yet show, which is what the code `timeout` says.
fn cut_short(successor: &str) -> Failure {
    let message = format!("it was acknowledged, but {successor} took over before it had shown");
    Failure::new(ErrorCode::Timeout, message)
}
