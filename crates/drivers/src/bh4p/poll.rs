//! The round of live reads, and the session around it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Retry};
use tokio::time::Instant;

use super::detector::{Detector, NO_REPLY};
use crate::freshness::{Expiry, NO_EXPIRY};
use crate::pace::Pace;

/// Limits can be changed at the detector, so one channel's parameters are read again this often.
const REFRESH_EVERY: Duration = Duration::from_secs(5);

impl Detector {
    pub(super) async fn poll_for_ever(self: Arc<Self>, period: Duration, expiry: Expiry) {
        let freshness = expiry.watch(&self.device, move |entity| {
            // Limits are settings, and their reads are seldom and never repeated.
            let is_limit = entity.key.ends_with("_limit");
            Some(if is_limit { NO_EXPIRY } else { period })
        });
        let mut pace = Pace::new(&freshness, self.link.bus(), period);
        let mut has_session = false;
        let (mut refresh_due, mut refreshed) = (Instant::now() + REFRESH_EVERY, 0);
        loop {
            pace.due().await;
            let outcome = self.poll(has_session).await;
            has_session = outcome.is_ok();
            pace.record(outcome);
            if !self.device.is_online() {
                self.channels.lock().forget_readings();
            } else if has_session && Instant::now() >= refresh_due {
                refreshed = (refreshed + 1) % self.channels.lock().count().max(1);
                self.refresh(refreshed).await;
                refresh_due = Instant::now() + REFRESH_EVERY;
            }
        }
    }

    async fn poll(&self, has_session: bool) -> Result<(), BusError> {
        if !has_session {
            self.begin_session().await?;
        }
        let enabled = self.channels.lock().enabled();
        if enabled.is_empty() {
            // With nothing to read, this shows that it lives.
            self.connect(Retry::Harmless).await?;
        }
        let mut round: VecDeque<_> = enabled.iter().map(|it| (it.channel, false)).collect();
        let mut missed = Vec::new();
        while let Some((channel, is_second_try)) = round.pop_front() {
            // A channel that keeps failing must not keep the others waiting.
            let is_last_try = is_second_try || self.channels.lock().is_failing(channel);
            let retry = if is_last_try { Retry::Never } else { Retry::Harmless };
            match self.read_live(channel, retry).await {
                Ok(Some(_)) => {}
                Err(BusError::Timeout(_)) if !is_last_try => {
                    // It may have rebooted, and wait for a new session.
                    self.connect(Retry::Never).await?;
                    round.push_back((channel, true));
                }
                Ok(None) => missed.push((channel, NO_REPLY)),
                Err(error @ BusError::Timeout(_)) => missed.push((channel, error)),
                Err(error) => return Err(error),
            }
        }
        if missed.len() == enabled.len()
            && let Some((_, error)) = missed.pop()
        {
            return Err(error);
        }
        let mut channels = self.channels.lock();
        missed.iter().for_each(|(channel, _)| channels.miss(*channel));
        channels.publish_alarm();
        Ok(())
    }

    /// Connects, and reads what the detector is. It needs at least one channel's parameters.
    async fn begin_session(&self) -> Result<(), BusError> {
        self.connect(Retry::Harmless).await?;
        self.identify().await?;
        let count = self.channels.lock().count();
        let (mut all, mut failure) = (Vec::new(), None);
        for channel in 0..count {
            match self.read_parameters(channel, Retry::Harmless).await {
                Ok(parameters) => all.push(parameters),
                Err(error) => failure = Some(error),
            }
        }
        self.channels.lock().take_parameters(&all);
        failure.filter(|_| all.is_empty()).map_or(Ok(()), Err)
    }

    async fn refresh(&self, channel: u8) {
        // The live reads tell whether the detector is there.
        if let Ok(parameters) = self.read_parameters(channel, Retry::Never).await {
            self.channels.lock().take_parameters(&[parameters]);
        }
    }
}
