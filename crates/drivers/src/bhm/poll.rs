//! The task that reads one device, and so keeps it from forgetting us.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bhm::Model;
use bus2mqtt_codec_bhm::registers::{self, firmware_text, name_text};
use bus2mqtt_codec_modbus::{Answer, Exception};
use bus2mqtt_model::{Entity, Value};
use tokio::time::Instant;

use super::entities::{self, DEVICE_NAME, FIRMWARE};
use super::member::Member;
use crate::modbus::Poller;
use crate::pace::Pace;

/// The problem of a device that has yet to answer at its new address.
pub(super) const MOVED: &str = "moved";
const REFUSED: &str = "refused";
const IGNORED: &str = "ignored";

/// A device forgets a master that has not addressed it for 30 s or 60 s.
const CONTACT_EVERY: Duration = Duration::from_secs(6);
/// After so many failures in a row, a value is taken back.
const PATIENCE: u8 = 3;
/// A read that a living device ignores costs whole timeouts, so it is made no more often.
const RETRY_IGNORED_AFTER: Duration = Duration::from_secs(30);

/// How often a model's state is read.
pub(super) fn period(model: Model, poll: Duration) -> Duration {
    if model == Model::Unknown { CONTACT_EVERY } else { poll.min(CONTACT_EVERY) }
}

struct Rounds {
    member: Arc<Member>,
    period: Duration,
    state_due: Instant,
    refusals: u8,
    /// For the registers that the user added.
    poller: Poller,
    added_silences: u8,
    added_not_before: Instant,
    /// How often the version and the name are still asked for, and when next.
    details: (u8, Instant),
}

pub(super) async fn keep_polling(member: Arc<Member>, poll: Duration) {
    let mut pace = Pace::new(&member.freshness, member.slave.link().bus(), poll.min(CONTACT_EVERY));
    let now = Instant::now();
    let mut rounds = Rounds {
        period: period(member.profile.model, poll),
        state_due: now,
        refusals: 0,
        poller: Poller::new(&member.map),
        added_silences: 0,
        added_not_before: now,
        details: (PATIENCE, now),
        member: member.clone(),
    };
    loop {
        tokio::select! {
            biased;
            () = member.wake.notified() => rounds.start_afresh(),
            () = pace.due() => {}
        }
        // Woken early, so the port was lost or is back.
        if rounds.next_due() > Instant::now() {
            rounds.refresh();
        }
        let was_online = member.device.is_online();
        let outcome = rounds.read().await;
        let has_answered = outcome.is_ok();
        pace.record(outcome);
        if has_answered {
            if !was_online {
                member.device.set_problem(MOVED, None);
            }
            rounds.read_details().await;
            pace.set_due(rounds.next_due());
        } else if member.device.is_online() {
            rounds.refresh();
        } else {
            member.switch.iter().for_each(|switch| switch.stop_repeating());
            rounds.start_afresh();
        }
    }
}

impl Rounds {
    fn refresh(&mut self) {
        (self.state_due, self.added_not_before) = (Instant::now(), Instant::now());
        self.poller.refresh();
    }

    /// For a device that was away, and may have other firmware now.
    fn start_afresh(&mut self) {
        self.refresh();
        self.details = (PATIENCE, Instant::now());
    }

    fn added_due(&self) -> Option<Instant> {
        self.poller.next_due().map(|due| due.max(self.added_not_before))
    }

    fn repeat_due(&self) -> Option<Instant> {
        self.member.switch.as_ref()?.repeat_due()
    }

    fn next_due(&self) -> Instant {
        [self.added_due(), self.repeat_due()].into_iter().flatten().fold(self.state_due, Ord::min)
    }

    /// Reads what is due, and fails if the device does not answer.
    async fn read(&mut self) -> Result<(), BusError> {
        let began = Instant::now();
        let is_due = |due: Option<Instant>| due.is_some_and(|due| due <= began);
        let (has_added, repeats) = (is_due(self.added_due()), is_due(self.repeat_due()));
        if has_added && self.member.profile.model == Model::Unknown {
            // These are contact enough, and may be all that it answers.
            self.state_due = began + self.period;
            return self.poller.poll(&self.member.registers).await;
        }
        let has_state = repeats || self.state_due <= began;
        if has_state {
            self.read_state(began, repeats).await?;
        }
        if has_added {
            let outcome = self.poller.poll(&self.member.registers).await;
            if outcome.is_err() && !has_state {
                // Only its own registers tell whether it is gone.
                self.read_state(began, false).await?;
            }
            self.take_added(outcome.is_ok());
        }
        Ok(())
    }

    async fn read_state(&mut self, began: Instant, repeats: bool) -> Result<(), BusError> {
        let refusal = self.member.read_state(Lane::Poll).await?.err();
        // From when it was due, so that the time a poll takes does not stretch the period.
        let is_in_step = self.state_due <= began && self.state_due + self.period > began;
        self.state_due = if is_in_step { self.state_due } else { began } + self.period;
        if self.member.profile.model != Model::Unknown {
            self.take_state(refusal);
        }
        match &self.member.switch {
            Some(switch) if refusal.is_some() => switch.stop_repeating(),
            Some(switch) if repeats => Box::pin(switch.repeat(&self.member)).await,
            _ => {}
        }
        Ok(())
    }

    fn take_state(&mut self, refusal: Option<Exception>) {
        let Member { device, profile, .. } = &*self.member;
        let Some(exception) = refusal else {
            if std::mem::take(&mut self.refusals) >= PATIENCE {
                device.set_problem(REFUSED, None);
            }
            return;
        };
        self.refusals = self.refusals.saturating_add(1);
        if self.refusals == PATIENCE {
            let model = profile.model;
            let problem =
                format!("it refuses the registers of a {model} with {exception}; set its `model`");
            device.set_problem(REFUSED, Some(problem));
        }
        self.take_back(self.refusals, || entities::of_state(profile.model));
    }

    /// A device that lives may ignore a register that it does not have.
    fn take_added(&mut self, were_answered: bool) {
        let Member { device, map, .. } = &*self.member;
        if were_answered {
            if std::mem::take(&mut self.added_silences) >= PATIENCE {
                device.set_problem(IGNORED, None);
            }
            return;
        }
        self.added_silences = self.added_silences.saturating_add(1);
        if device.is_online() {
            self.member.freshness.record_miss();
        }
        if self.added_silences == PATIENCE {
            let problem = "it does not answer for the registers that were added; check them";
            device.set_problem(IGNORED, Some(problem.to_owned()));
        }
        let pause = if self.added_silences < PATIENCE { self.period } else { RETRY_IGNORED_AFTER };
        self.added_not_before = Instant::now() + pause;
        self.take_back(self.added_silences, || map.entities());
    }

    /// Withdraws values that have failed for long, or that are from before an outage.
    fn take_back(&self, failures: u8, entities: impl FnOnce() -> Vec<Entity>) {
        let device = &self.member.device;
        if failures >= PATIENCE || !device.is_online() {
            entities().iter().for_each(|entity| device.set(&entity.key, Value::None));
        }
    }

    async fn read_details(&mut self) {
        let (tries, due) = self.details;
        if tries == 0 || due > Instant::now() {
            return;
        }
        let is_done = self.read_detail(FIRMWARE, registers::FIRMWARE, firmware_text).await
            && self.read_detail(DEVICE_NAME, registers::NAME, name_text).await;
        self.details = (if is_done { 0 } else { tries - 1 }, Instant::now() + RETRY_IGNORED_AFTER);
        let device = &self.member.device;
        for entity in [FIRMWARE, DEVICE_NAME].into_iter().filter(|it| device.value(it).is_none()) {
            device.set(entity, Value::None);
        }
        self.member.describe();
    }

    /// Says whether the device gave its last word on it.
    async fn read_detail(&self, entity: &str, address: u16, text: fn(&[u16]) -> String) -> bool {
        let value = match self.member.slave.try_read(address, 2).await {
            Ok(Answer::Registers { values, .. }) => Some(text(&values)),
            Ok(Answer::Refused { exception, .. }) if !exception.is_transient() => None,
            _ => return false,
        };
        self.member.device.set(entity, value);
        true
    }
}
