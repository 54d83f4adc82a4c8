//! The ways in which a request or a command ends without an answer.

use bus2mqtt_bus::{BusError, Heard};
use bus2mqtt_model::{ErrorCode, Failure, Job};

/// The error for anything that counts as silence from the device.
pub(crate) const NO_REPLY: BusError = BusError::Timeout(Heard::Silence);
/// The error for a reply that cannot be used, which counts as noise on the line.
pub(crate) const NO_VALID_REPLY: BusError = BusError::Timeout(Heard::Noise);

/// Whether the device left a request unanswered while the port stayed open.
pub(crate) fn is_unanswered(error: &BusError) -> bool {
    matches!(error, BusError::Timeout(heard) if *heard != Heard::PortLost)
}

/// Whether a command ended in a way that leaves open if the device carried it out.
pub(crate) fn timed_out<T>(result: &Result<T, Failure>) -> bool {
    matches!(result, Err(Failure { code: ErrorCode::Timeout, .. }))
}

/// Waits for a lock, unless the command expires or is replaced first.
pub(crate) async fn unless_cancelled<F: Future>(job: &Job, lock: F) -> Result<F::Output, Failure> {
    tokio::select! {
        biased;
        failure = job.ticket().cancelled() => Err(failure),
        guard = lock => Ok(guard),
    }
}
