//! Reading and switching the relays.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Heard, Lane};
use bus2mqtt_codec_rly8::{Property, Relay, Relays, Request, Value};
use bus2mqtt_model::{Arguments, Entity, ErrorCode, Failure, Job, Json};
use tokio::time::Instant;

use super::board::{Board, accepted};
use super::describe::relay_key;
use super::exchange::Form;
use crate::confirm::confirm;
use crate::freshness::{Expiry, NO_EXPIRY};
use crate::pace::Pace;

#[derive(Default)]
pub(super) struct RelayState {
    /// What the board was last believed to say.
    known: Relays,
    /// What running commands ask for, so that a change to it is no surprise.
    awaited: Relays,
    /// The last command for each relay, since `set_relays` runs beside the commands for one.
    latest: Relays,
}

impl Board {
    pub(super) async fn poll_relays(self: Arc<Self>, period: Duration, expiry: Expiry) {
        // The relays are all that can be set.
        let period_of =
            move |entity: &Entity| Some(if entity.writable { period } else { NO_EXPIRY });
        let freshness = expiry.watch(&self.device, period_of);
        let mut pace = Pace::new(&freshness, self.main.link.bus(), period);
        let mut was_heard = false;
        loop {
            pace.due().await;
            let outcome = self.read_relays(Lane::Poll).await.map(drop);
            let is_heard = outcome.is_ok();
            if !is_heard {
                self.identity.make_due();
            }
            pace.record(outcome);
            if !self.device.is_online() {
                self.relays.lock().known = Relays::default();
                was_heard = false;
                if let Some(advice) = self.if_lost.lock().take() {
                    self.device.set_problem("lost", Some(advice));
                }
            } else if is_heard && !std::mem::replace(&mut was_heard, true) {
                self.device.set_problem("lost", None);
                self.details_are_stale.notify_one();
            }
        }
    }

    /// Reads the relays and publishes them, after the board's identity if that is in doubt.
    async fn read_relays(&self, lane: Lane<'_>) -> Result<Relays, BusError> {
        let began = Instant::now();
        let mut relays = self.read_status(lane, Relays::default()).await?;
        if self.identity.is_due() {
            // Boxed, so that the task of each board need not have room for it.
            relays = Box::pin(self.identify_and_reread(relays, began.elapsed())).await?;
        }
        let mut state = self.relays.lock();
        state.known = state.known.with(relays);
        drop(state);
        relays.iter().for_each(|(relay, on)| self.device.set(relay_key(relay), on));
        Ok(relays)
    }

    /// Checks the identity, and returns the relays as they are after that: a command may have
    /// switched one since the `first` read, which took `status_time`.
    async fn identify_and_reread(
        &self,
        first: Relays,
        status_time: Duration,
    ) -> Result<Relays, BusError> {
        self.check_identity(status_time).await?;
        let relays = self.read_status(Lane::Confirm, first).await?;
        // The bus may have connected anew for that read. A peer that closes the connection after
        // each reply always makes it do so, which is why this is no loop.
        if self.identity.is_due() {
            self.check_identity(status_time).await?;
        }
        // A status in JSON may name only some relays.
        Ok(first.with(relays))
    }

    /// A state that is not known, awaited or in `just_read` needs two reads that agree.
    async fn read_status(&self, lane: Lane<'_>, just_read: Relays) -> Result<Relays, BusError> {
        let meaning = |value: &Value| match value {
            Value::Relays(relays) => Some(relays.inverted_if(self.polarity.invert_status)),
            _ => None,
        };
        let is_expected = |value: &Value| {
            let state = self.relays.lock();
            meaning(value).is_some_and(|relays| {
                relays.without(state.known).without(state.awaited).without(just_read).is_empty()
            })
        };
        let value = self.main.read(lane, Property::Relays, is_expected).await?;
        value.as_ref().and_then(meaning).ok_or(BusError::Timeout(Heard::Noise))
    }

    pub(super) async fn set_relays(
        &self,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let mut wanted = Relays::default();
        for relay in Relay::all() {
            if let Some(on) = arguments.get::<Option<bool>>(relay_key(relay))? {
                job.permit(self.device.name(), relay_key(relay), on.into()).await?;
                wanted = wanted.with(Relays::only(relay, on));
            }
        }
        if wanted.is_empty() {
            return Err(Failure::invalid("name at least one relay, as in {\"relay_1\": true}"));
        }
        self.switch(wanted, job).await.map(|()| Json::Null)
    }

    pub(super) async fn switch(&self, wanted: Relays, job: &Job) -> Result<(), Failure> {
        {
            let mut state = self.relays.lock();
            (state.latest, state.awaited) = (state.latest.with(wanted), state.awaited.with(wanted));
        }
        let read_back = || async move {
            let shown = self.read_relays(Lane::Confirm).await?;
            Ok(self.still_wanted(wanted).without(shown).is_empty())
        };
        let written = self.write_relays(wanted, job).await;
        let result = confirm(written, read_back, || self.mismatch(wanted)).await;
        let mut state = self.relays.lock();
        state.awaited = state.awaited.without(wanted);
        match wanted.without(state.latest).iter().next() {
            Some((relay, _)) if result.is_ok() => {
                let message = format!("a newer command took over {}", relay_key(relay));
                Err(Failure::new(ErrorCode::Superseded, message))
            }
            _ => result,
        }
    }

    async fn write_relays(&self, wanted: Relays, job: &Job) -> Result<(), Failure> {
        let mut frames = vec![wanted];
        if self.site.form == Form::Binary {
            // Off before on, so that the two directions of a motor never overlap.
            let those = |state| wanted.iter().filter(move |(_, on)| *on == state);
            let singles = those(false).chain(those(true));
            frames = singles.map(|(relay, on)| Relays::only(relay, on)).collect();
        }
        for frame in frames.into_iter().filter(|frame| self.still_wanted(*frame) == *frame) {
            let value = Value::Relays(frame.inverted_if(self.polarity.invert_command));
            accepted(&self.main.ask(Lane::Command(job.ticket()), Request::Set(value)).await?)?;
        }
        Ok(())
    }

    /// Those of `wanted` that no newer command contradicts.
    fn still_wanted(&self, wanted: Relays) -> Relays {
        wanted.without(wanted.without(self.relays.lock().latest))
    }

    fn mismatch(&self, wanted: Relays) -> String {
        let missing = self.still_wanted(wanted).without(self.relays.lock().known);
        let word = |on| bus2mqtt_model::Value::from(on);
        let missing: Vec<_> = missing
            .iter()
            .map(|(relay, on)| format!("{} {}", relay_key(relay), word(on)))
            .collect();
        let advice = match self.site.form {
            Form::Binary => {
                "if the relay did switch as asked, change the setting invert_status; if it went \
                 the other way or stayed, change invert_command"
            }
            Form::Json => {
                "check whether another client switches it (invert_status and invert_command are \
                 for the binary form only)"
            }
        };
        format!("the board acknowledged, but does not show {}; {advice}", missing.join(", "))
    }
}
