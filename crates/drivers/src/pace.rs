//! When to poll a device, and when to call it offline.

use std::time::Duration;

use bus2mqtt_bus::{Bus, BusError};
use bus2mqtt_model::DeviceHandle;
use tokio::time::Instant;

use crate::freshness::Freshness;

const OFFLINE_AFTER_FAILURES: u8 = 3;
/// A device that does not answer is tried this often, whatever its period.
pub(crate) const PROBE_PERIOD: Duration = Duration::from_secs(5);

/// Paces a driver's loop: `pace.due().await`, poll, `pace.record(result)`.
///
/// The driver sets its values before it records, so that a device never comes online with old ones.
pub(crate) struct Pace {
    device: DeviceHandle,
    freshness: Freshness,
    bus: Bus,
    period: Duration,
    due: Instant,
    failures: u8,
}

impl Pace {
    /// The first poll is due at once.
    pub(crate) fn new(freshness: &Freshness, bus: &Bus, period: Duration) -> Self {
        Self {
            device: freshness.device().clone(),
            freshness: freshness.clone(),
            bus: bus.clone(),
            period,
            due: Instant::now(),
            failures: 0,
        }
    }

    /// Waits until a poll is due, or the port is lost or back. Safe to cancel.
    pub(crate) async fn due(&mut self) {
        if self.due > Instant::now() {
            tokio::select! {
                biased;
                () = self.bus.port_changed() => self.due = Instant::now(),
                () = tokio::time::sleep_until(self.due) => {}
            }
        }
    }

    /// Moves the next poll.
    pub(crate) fn set_due(&mut self, due: Instant) {
        self.due = due;
    }

    /// Takes the outcome of a poll, or of anything else that shows whether the device lives. A
    /// device that refuses a request has answered.
    pub(crate) fn record(&mut self, outcome: Result<(), BusError>) {
        let now = Instant::now();
        if outcome.is_err() {
            self.freshness.record_miss();
        }
        let wait = match outcome {
            Ok(()) => {
                self.failures = 0;
                self.freshness.set_online();
                self.period
            }
            Err(BusError::PortDown(reason)) => {
                self.failures = 0;
                self.device.set_offline_quietly(&reason);
                // The port's return ends the wait.
                self.due =
                    now + PROBE_PERIOD * if self.bus.port_fault().is_some() { 720 } else { 1 };
                return;
            }
            Err(error) => {
                self.failures = self.failures.saturating_add(1);
                if self.failures >= OFFLINE_AFTER_FAILURES {
                    self.device.set_offline(&error.to_string());
                    self.due = now + PROBE_PERIOD;
                    return;
                }
                self.period.min(PROBE_PERIOD)
            }
        };
        // From when it was due, so that the time a poll takes does not stretch the period.
        self.due = (self.due.min(now) + wait).max(now);
    }
}
