//! The loop that polls a device, and shows it as online or offline.

use std::time::Duration;

use bus2mqtt_bus::{Bus, BusError};
use tokio::time::{Instant, sleep_until};

use super::schedule::Schedule;
use crate::freshness::Freshness;

/// So many polls in a row must fail before a device is shown as offline.
const OFFLINE_AFTER_FAILURES: u8 = 3;
/// A device that does not answer is polled this often, whatever its period.
pub(crate) const OFFLINE_POLL_PERIOD: Duration = Duration::from_secs(5);
/// The wait while the port is closed. It ends as soon as the port is open again.
const PORT_DOWN_WAIT: Duration = Duration::from_secs(3600);

/// Reads one device. Most drivers need only [`Poll::poll`].
pub(crate) trait Poll: Send + 'static {
    /// Reads the device and publishes its values. It fails if the device does not answer; a refusal
    /// counts as an answer.
    fn poll(&mut self) -> impl Future<Output = Result<(), BusError>> + Send;

    /// Runs after each poll, when the device's availability is up to date.
    fn after_poll(&mut self, _outcome: Outcome) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// When to poll next after an answer, for a driver whose reads have periods of their own.
    fn next_due(&self) -> Option<Instant> {
        None
    }

    /// Waits for a reason to poll before the next poll is due. It must be safe to cancel.
    fn wait_for_early_poll(&mut self) -> impl Future<Output = ()> + Send {
        std::future::pending()
    }
}

/// What a poll means for the device's availability.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// It answered, for the first time since the start or an outage.
    CameOnline,
    /// It answered, and was online already.
    Answered,
    /// It did not answer, but is still shown as online.
    Missed,
    /// It did not answer, and is not shown as online.
    Offline,
}

impl Outcome {
    pub(crate) fn was_answered(self) -> bool {
        matches!(self, Self::CameOnline | Self::Answered)
    }
}

/// Polls the device of `freshness` at once, and then every `period`. Never returns.
pub(crate) fn keep_polling<P: Poll>(
    mut poller: P,
    freshness: Freshness,
    bus: Bus,
    period: Duration,
) -> impl Future<Output = ()> + Send {
    let mut state = PollState { freshness, bus, schedule: Schedule::every(period), failures: 0 };
    // An `async fn` would hold its arguments twice, and there is one of these for each device.
    async move {
        loop {
            tokio::select! {
                biased;
                () = poller.wait_for_early_poll() => {}
                () = state.wait_until_due() => {}
            }
            let result = poller.poll().await;
            let outcome = state.record(result);
            poller.after_poll(outcome).await;
            if outcome.was_answered()
                && let Some(due) = poller.next_due()
            {
                state.schedule.set_due(due);
            }
        }
    }
}

struct PollState {
    freshness: Freshness,
    bus: Bus,
    schedule: Schedule,
    /// How many polls in a row have failed.
    failures: u8,
}

impl PollState {
    /// Waits until a poll is due, or the port is lost or back. Safe to cancel.
    async fn wait_until_due(&mut self) {
        if self.schedule.is_due() {
            return;
        }
        tokio::select! {
            biased;
            () = self.bus.port_changed() => self.schedule.make_due(),
            () = sleep_until(self.schedule.due()) => {}
        }
    }

    /// Updates the device's availability, and plans the next poll.
    fn record(&mut self, result: Result<(), BusError>) -> Outcome {
        let Err(error) = result else { return self.record_answer() };
        self.freshness.record_miss();
        self.freshness.device().report_possible_restart();
        match error {
            BusError::PortDown(reason) => self.record_closed_port(&reason),
            error => self.record_failure(&error),
        }
        if self.freshness.device().is_online() { Outcome::Missed } else { Outcome::Offline }
    }

    fn record_answer(&mut self) -> Outcome {
        let was_online = self.freshness.device().is_online();
        self.failures = 0;
        self.freshness.set_online();
        self.schedule.advance();
        if was_online { Outcome::Answered } else { Outcome::CameOnline }
    }

    fn record_closed_port(&mut self, reason: &str) {
        self.failures = 0;
        // The bus logs this once, for all its devices.
        self.freshness.device().set_offline_quietly(reason);
        let is_still_closed = self.bus.port_fault().is_some();
        self.schedule.postpone(if is_still_closed { PORT_DOWN_WAIT } else { OFFLINE_POLL_PERIOD });
    }

    fn record_failure(&mut self, error: &BusError) {
        self.failures = self.failures.saturating_add(1);
        if self.failures >= OFFLINE_AFTER_FAILURES {
            self.freshness.device().set_offline(&error.to_string());
            self.schedule.postpone(OFFLINE_POLL_PERIOD);
        } else {
            self.schedule.advance_by(self.schedule.period().min(OFFLINE_POLL_PERIOD));
        }
    }
}
