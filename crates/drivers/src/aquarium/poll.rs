//! Availability, and reading on demand. The controller reports by itself, so it is polled only
//! when its reports stop.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use tokio::time::{Instant, sleep_until};

use super::device::Controller;
use super::exchange::{AckedRequest, StatusRequest};
use super::live::LiveState;
use super::notify::connection_message;
use super::readings::Readings;
use crate::polled::OFFLINE_POLL_PERIOD;

/// After this long, three reports are missing.
const REPORT_TIMEOUT: Duration = Duration::from_secs(10);

/// The readings in a reply to 0x29, or what is wrong with that reply.
type StatusReply = Result<Readings, &'static str>;

impl Controller {
    /// Sets the controller offline when the port is lost or a probe fails. Never returns.
    pub(super) async fn track_availability(&self) {
        let mut bus = self.link.bus().clone();
        let mut due = Instant::now();
        loop {
            if let Some(fault) = bus.port_fault() {
                self.handle.set_offline_quietly(&fault);
                self.freshness.record_miss();
                bus.port_changed().await;
                due = Instant::now();
                continue;
            }
            tokio::select! {
                biased;
                () = bus.port_changed() => due = Instant::now(),
                next = self.probe_if_silent(due) => due = next,
            }
        }
    }

    /// Waits until `due`, and probes the controller if it is silent. Returns when to check again.
    async fn probe_if_silent(&self, due: Instant) -> Instant {
        sleep_until(due).await;
        if let Some(deadline) = self.silence_deadline() {
            return deadline;
        }
        let mut result = self.read_status(Lane::Poll).await.map(drop);
        if result.is_err() && self.silence_deadline().is_none() {
            // 0x29 is optional, but every controller must answer 0x05.
            let request = AckedRequest::without_retries(connection_message(self.connection()));
            result = self.notify(Lane::Poll, request).await;
        }
        if let Err(error @ BusError::Timeout(_)) = result
            && self.silence_deadline().is_none()
        {
            self.handle.set_offline(&format!("it sends no reports, and a probe got {error}"));
            self.freshness.record_miss();
        }
        Instant::now() + OFFLINE_POLL_PERIOD
    }

    /// When the controller will count as silent. `None` if it is silent or offline already.
    fn silence_deadline(&self) -> Option<Instant> {
        let deadline = self.state.lock().volatile.last_frame_at? + REPORT_TIMEOUT;
        (self.handle.is_online() && deadline > Instant::now()).then_some(deadline)
    }

    /// Polls a controller that sends other frames but no reports. That happens just after an outage,
    /// and during a run of commands, since each one postpones the next report. Never returns.
    pub(super) async fn poll_overdue_readings(&self) {
        let is_overdue = |state: &LiveState| match state.volatile.last_read_at {
            Some(read_at) => state.volatile.last_frame_at >= Some(read_at + REPORT_TIMEOUT),
            None => true,
        };
        loop {
            self.wait_until_ready_and(is_overdue).await;
            self.state.lock().volatile.last_read_at = Some(Instant::now());
            let _ = self.read_status(Lane::Poll).await;
        }
    }

    /// Asks for the readings with 0x29, and shows them.
    pub(super) async fn read_status(&self, lane: Lane<'_>) -> Result<StatusReply, BusError> {
        let reply = self.link.background().ask_in(lane, StatusRequest).await?;
        let (readings, save) = self.change_on_frame(|state| match reply {
            Ok(records) => self.accept_records(state, &records).ok_or("a reading is implausible"),
            Err(malformed) => Err(malformed.cause),
        });
        self.publish(save, Instant::now()).await;
        Ok(readings)
    }
}
