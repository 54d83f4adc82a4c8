//! Polling one device, which also keeps it from forgetting its master.
//!
//! A poll does those of three things that are due: it reads the model's state, repeats the last
//! write, and reads the registers that the user added.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bhm::Model;
use bus2mqtt_codec_modbus::Exception;
use tokio::time::Instant;

use super::details::DetailsReader;
use super::device::BhmDevice;
use super::models::{self, KEEP_ALIVE_PERIOD, Profile};
use crate::modbus::{RETRY_IGNORED_AFTER, ReadReply, RegisterReader};
use crate::polled::{Misses, Outcome, Poll, Schedule, keep_polling};

/// The key of the problem of a device that has yet to answer at its new address.
pub(super) const MOVED_PROBLEM: &str = "moved";
const REFUSED_PROBLEM: &str = "refused";
const IGNORED_PROBLEM: &str = "ignored";
/// How often an acceptance is sent again to a device that does not answer after it.
const MAX_ACCEPTANCE_REPEATS: u8 = 3;
/// An offline device is sent its acceptance this often, in case its registrations collide.
const ACCEPT_OFFLINE_EVERY: Duration = Duration::from_secs(45);

struct DevicePoller {
    device: Arc<BhmDevice>,
    /// Whether the next poll reads everything, due or not.
    must_read_all: bool,
    state_schedule: Schedule,
    state_refusals: Misses,
    added_registers: RegisterReader,
    added_misses: Misses,
    /// After a miss, the added registers are left alone until then.
    added_paused_until: Instant,
    details: DetailsReader,
    /// Zero once the device has answered at the address that it was last sent.
    acceptance_repeats_left: u8,
    /// When it is next sent an acceptance unasked, if it does not answer until then.
    unasked_acceptance: Schedule,
}

/// The task that polls a device. `poll` is its key of that name.
pub(super) fn poll_task(device: Arc<BhmDevice>, poll: Duration) -> impl Future<Output = ()> {
    let freshness = device.modbus.freshness.clone();
    let bus = device.modbus.slave.link().bus().clone();
    let mut unasked_acceptance = Schedule::every(ACCEPT_OFFLINE_EVERY);
    unasked_acceptance.advance();
    let poller = DevicePoller {
        must_read_all: true,
        state_schedule: Schedule::every(models::state_period(device.profile.model, poll)),
        state_refusals: Misses::default(),
        added_registers: RegisterReader::new(device.modbus.clone()),
        added_misses: Misses::default(),
        added_paused_until: Instant::now(),
        details: DetailsReader::new(),
        acceptance_repeats_left: 0,
        unasked_acceptance,
        device,
    };
    keep_polling(poller, freshness, bus, poll.min(KEEP_ALIVE_PERIOD))
}

impl Poll for DevicePoller {
    async fn poll(&mut self) -> Result<(), BusError> {
        // If nothing is due, the port was lost or is back.
        if self.must_read_all || !is_due(self.next_due()) {
            self.make_all_due();
        }
        let is_repeat_due = is_due(self.repeat_due());
        let is_state_due = is_repeat_due || self.state_schedule.is_due();
        let are_added_due = is_due(self.added_due());

        if are_added_due && self.device.profile.model == Model::Unknown {
            // These reads keep it alive too, and may be the only ones that it answers.
            self.state_schedule.postpone(self.state_schedule.period());
            return self.added_registers.read_due().await;
        }
        if is_state_due {
            self.read_state().await?;
        }
        if is_repeat_due && let Some(switch) = &self.device.switch {
            // Boxed, so that this rare step does not enlarge the task of every device.
            Box::pin(switch.repeat_last_write()).await;
        }
        if are_added_due {
            if self.added_registers.read_due().await.is_ok() {
                self.added_misses.reset_and_clear(self.device.handle(), IGNORED_PROBLEM);
                return Ok(());
            }
            // It may only be ignoring a register that it lacks. Its state tells whether it is gone.
            if !is_state_due {
                self.read_state().await?;
            }
            self.record_added_miss();
        }
        Ok(())
    }

    async fn after_poll(&mut self, outcome: Outcome) {
        self.must_read_all = !outcome.was_answered();
        match outcome {
            Outcome::CameOnline => self.device.handle().set_problem(MOVED_PROBLEM, None),
            Outcome::Offline => {
                self.stop_repeating();
                // It may come back with other firmware.
                self.details = DetailsReader::new();
            }
            Outcome::Answered | Outcome::Missed => {}
        }
        if outcome.was_answered() {
            self.acceptance_repeats_left = 0;
            self.unasked_acceptance.postpone(ACCEPT_OFFLINE_EVERY);
            self.details.read_if_due(&self.device).await;
        } else if self.acceptance_repeats_left > 0 {
            self.acceptance_repeats_left -= 1;
            // Boxed, so that this rare step does not enlarge the task of every device.
            Box::pin(self.repeat_acceptance(Lane::Answer)).await;
        } else if outcome == Outcome::Offline && self.unasked_acceptance.is_due() {
            self.unasked_acceptance.postpone(ACCEPT_OFFLINE_EVERY);
            Box::pin(self.repeat_acceptance(Lane::Poll)).await;
        }
    }

    fn next_due(&self) -> Option<Instant> {
        [Some(self.state_schedule.due()), self.added_due(), self.repeat_due()]
            .into_iter()
            .flatten()
            .min()
    }

    async fn wait_for_early_poll(&mut self) {
        self.device.accepted.notified().await;
        self.acceptance_repeats_left = MAX_ACCEPTANCE_REPEATS;
        self.must_read_all = true;
        self.details = DetailsReader::new();
    }
}

fn is_due(time: Option<Instant>) -> bool {
    time.is_some_and(|time| time <= Instant::now())
}

impl DevicePoller {
    fn make_all_due(&mut self) {
        self.state_schedule.make_due();
        self.added_registers.make_all_due();
        self.added_paused_until = Instant::now();
    }

    fn added_due(&self) -> Option<Instant> {
        Some(self.added_registers.next_due()?.max(self.added_paused_until))
    }

    fn repeat_due(&self) -> Option<Instant> {
        self.device.switch.as_ref()?.repeat_due()
    }

    /// A device that has missed its acceptance would ask again only after a minute.
    async fn repeat_acceptance(&self, lane: Lane<'_>) {
        let Profile { serial: Some(id), address, .. } = self.device.profile else { return };
        self.device.master.send_acceptance(lane, id, address).await;
    }

    fn stop_repeating(&self) {
        if let Some(switch) = &self.device.switch {
            switch.stop_repeating();
        }
    }

    async fn read_state(&mut self) -> Result<(), BusError> {
        let reply = self.device.read_state().await?;
        self.state_schedule.advance();
        match reply {
            // An unknown model has no state, and is read only to keep it alive.
            _ if self.device.profile.model == Model::Unknown => {}
            ReadReply::Values(_) => {
                self.state_refusals.reset_and_clear(self.device.handle(), REFUSED_PROBLEM);
            }
            ReadReply::Refused(exception) => self.record_state_refusal(exception),
        }
        Ok(())
    }

    fn record_state_refusal(&mut self, exception: Exception) {
        self.stop_repeating();
        let handle = self.device.handle();
        let model = self.device.profile.model;
        let entities = models::state_entities(model);
        self.state_refusals.record(handle, entities.iter().map(|entity| entity.key.as_str()));
        self.state_refusals.report(handle, REFUSED_PROBLEM, || {
            format!("it refuses the registers of a {model} with {exception}; set its `model`")
        });
    }

    fn record_added_miss(&mut self) {
        let handle = self.device.handle();
        self.device.modbus.freshness.record_miss_if_online();
        let entities = self.device.modbus.map.entities();
        self.added_misses.record(handle, entities.iter().map(|entity| entity.key.as_str()));
        self.added_misses.report(handle, IGNORED_PROBLEM, || {
            "it does not answer for the registers that were added; check them".to_owned()
        });

        let is_ignored = self.added_misses.are_too_many();
        let pause = if is_ignored { RETRY_IGNORED_AFTER } else { self.state_schedule.period() };
        self.added_paused_until = Instant::now() + pause;
    }
}
