//! Asking the appliance for its values, which also shows whether it lives.

use std::collections::BTreeMap;
use std::pin::pin;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Heard, Lane};
use bus2mqtt_codec_bps::{Reply, Request};
use bus2mqtt_model::{Failure, Json, Name, Value};
use serde_json::{Map, json};
use tokio::time::{Instant, sleep, timeout};

use super::appliance::{Appliance, Errand, READ_TIMEOUT};
use crate::pace::Pace;

/// After so many unanswered reads in a row, the remaining signals are not asked for.
const MOST_MISSES: u8 = 3;
/// What a probe asks for when no signal is known. "No such signal" is an answer too.
const ANY_SIGNAL: u16 = 0;
/// How often the signals' ages are looked at.
const CHECK_EVERY: Duration = Duration::from_secs(1);
/// A signal that has expired, or that it reported as no reading, is asked for this soon.
const ASK_FOR_MISSING_AFTER: Duration = Duration::from_secs(2);
/// How often a signal that it has never given is asked for, unless `poll` is longer.
const RETRY_UNREADABLE_AFTER: Duration = Duration::from_secs(60);

impl Appliance {
    /// Probes it when it has been silent, and reads everything when it returns.
    pub(super) async fn watch(&self) {
        let mut pace = Pace::new(&self.freshness, &self.bus, self.plan.settings.poll);
        let (mut probed, mut away_since) = (0, Instant::now());
        loop {
            let probe = async {
                pace.due().await;
                let signals = self.known();
                let id = signals.get(probed % signals.len().max(1)).map_or(ANY_SIGNAL, |it| it.0);
                self.read(id, Lane::Poll).await
            };
            let mut outcome = tokio::select! {
                biased;
                () = self.heard.notified() => Ok(()),
                () = self.missed.notified() => Err(BusError::Timeout(Heard::Silence)),
                outcome = probe => outcome,
            };
            // It may only be ignoring that signal.
            probed = probed.wrapping_add(outcome.is_err().into());
            let was_online = self.device.is_online();
            if outcome.is_ok() && !was_online {
                outcome = self.welcome(away_since).await;
            }
            pace.record(outcome);
            if was_online {
                away_since = Instant::now();
            }
        }
    }

    /// Asks for the signals that it has not given lately: a report that is lost is not repeated.
    pub(super) async fn keep_fresh(&self) {
        let mut not_before: BTreeMap<u16, Instant> = BTreeMap::new();
        loop {
            sleep(CHECK_EVERY).await;
            for (id, key) in self.known() {
                let is_resting = not_before.get(&id).is_some_and(|time| *time > Instant::now());
                if self.device.is_online() && !is_resting && self.should_ask_for(id, &key) {
                    let pause = self.refresh_signal(id).await;
                    not_before.insert(id, Instant::now() + pause);
                }
            }
        }
    }

    fn should_ask_for(&self, id: u16, key: &Name) -> bool {
        let state = self.state.lock();
        // These reads would hold up the probes that tell whether a silent one lives.
        let Some(heard_at) = state.heard_at else { return false };
        if !state.memory.readable.contains(&id) {
            // It is tried early, before the line can turn bad, since a signal that was never given
            // does not expire. The read may be ignored, so it must end before a probe is due.
            return heard_at.elapsed() <= CHECK_EVERY;
        }
        let Some(reading) = self.device.reading(key) else { return true };
        let has_value = reading.value != Value::None;
        let wait = if has_value { self.plan.refresh_period() } else { ASK_FOR_MISSING_AFTER };
        reading.at.elapsed() >= wait
    }

    /// Reads a signal, and returns how long to wait before it is asked for again.
    async fn refresh_signal(&self, id: u16) -> Duration {
        let outcome = self.read(id, Lane::Poll).await;
        let period = self.plan.refresh_period();
        if !self.state.lock().memory.readable.contains(&id) {
            return RETRY_UNREADABLE_AFTER.max(period);
        }
        // The probe must be left to find a lost port, which makes the device offline at once.
        if outcome.is_err() && self.bus.port_fault().is_none() {
            self.missed.notify_waiters();
        }
        if outcome.is_ok() { period } else { Duration::ZERO }
    }

    /// Asks for one signal, since some firmware takes no more in a frame, and publishes it.
    pub(super) async fn read(&self, id: u16, lane: Lane<'_>) -> Result<(), BusError> {
        let remote = self.remote(Errand::Read);
        let reply = self.politely(remote.ask(lane, Request::Get(vec![id]))).await;
        if let Ok(Some(Reply::Get(Ok(signals)))) = &reply {
            self.note_read(id, true);
            let _ = self.take_values(signals);
        } else if self.device.is_online() {
            self.note_read(id, false);
            self.freshness.record_miss();
        }
        if let Err(error) = reply {
            self.state.lock().heard_at = None;
            return Err(error);
        }
        self.note_heard();
        Ok(())
    }

    /// Notes a valid frame, which shows that it lives.
    pub(super) fn note_heard(&self) {
        self.state.lock().heard_at = Some(Instant::now());
        self.heard.notify_one();
    }

    /// Carries out the action `refresh`, which returns the values that the appliance gave.
    pub(super) async fn refresh(&self) -> Result<Json, Failure> {
        let (began, signals) = (Instant::now(), self.known());
        let ids = signals.iter().map(|(id, _)| *id).chain(signals.is_empty().then_some(ANY_SIGNAL));
        let (mut is_answered, mut misses, mut last) = (false, 0, Ok(()));
        for id in ids.collect::<Vec<_>>() {
            last = self.read(id, Lane::Poll).await;
            is_answered |= last.is_ok();
            misses = if last.is_ok() { 0 } else { misses + 1 };
            if misses == MOST_MISSES {
                break;
            }
        }
        if !is_answered {
            last?;
        }
        let given = |(_, key): (u16, Name)| {
            let reading = self.device.reading(&key).filter(|reading| reading.at >= began)?;
            Some((key.to_string(), json!(reading.value)))
        };
        Ok(self.known().into_iter().filter_map(given).collect::<Map<_, _>>().into())
    }

    /// Brings it online with no value from before it went away.
    async fn welcome(&self, away_since: Instant) -> Result<(), BusError> {
        let is_stale = |key: &Name| {
            let reading = self.device.reading(key);
            reading.is_none_or(|reading| reading.at < away_since || reading.value == Value::None)
        };
        let go_online = || {
            let stale = self.known().into_iter().filter(|(_, key)| is_stale(key));
            stale.for_each(|(_, key)| self.device.set(&key, Value::None));
            self.device.set_online();
        };
        let mut misses = 0;
        for (id, key) in self.known() {
            if !is_stale(&key) || misses == MOST_MISSES {
                continue;
            }
            let mut read = pin!(self.read(id, Lane::Poll));
            let outcome = match timeout(READ_TIMEOUT, &mut read).await {
                Ok(outcome) => outcome,
                // One that only talks must not be kept waiting for the answers that it never gives.
                Err(_) => {
                    go_online();
                    read.await
                }
            };
            misses = match outcome {
                Ok(()) => 0,
                Err(BusError::Timeout(_)) => misses + 1,
                Err(error) => return Err(error),
            };
        }
        go_online();
        Ok(())
    }

    fn known(&self) -> Vec<(u16, Name)> {
        self.state.lock().signals.iter().map(|spec| (spec.id(), spec.key().clone())).collect()
    }
}
