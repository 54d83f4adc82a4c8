//! Reading every channel in turn, and the session around that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Retry};

use super::device::Detector;
use crate::polled::{NO_VALID_REPLY, Outcome, Poll, Schedule};

/// Limits can be changed at the detector, so one channel's parameters are read again this often.
const REFRESH_EVERY: Duration = Duration::from_secs(5);

pub(super) struct ChannelPoller {
    detector: Arc<Detector>,
    has_session: bool,
    refresh: Schedule,
    last_refreshed_channel: u8,
}

/// A read that waits for its turn within one poll.
struct ChannelRead {
    channel: u8,
    is_repeat: bool,
}

impl Poll for ChannelPoller {
    async fn poll(&mut self) -> Result<(), BusError> {
        if !self.has_session {
            self.begin_session().await?;
        }
        self.read_channels().await
    }

    async fn after_poll(&mut self, outcome: Outcome) {
        self.has_session = outcome.was_answered();
        if outcome == Outcome::Offline {
            self.detector.channels.lock().forget_readings();
        }
        if self.has_session && self.refresh.is_due() {
            self.refresh_next_channel().await;
            self.refresh.postpone(REFRESH_EVERY);
        }
    }
}

impl ChannelPoller {
    pub(super) fn new(detector: Arc<Detector>) -> Self {
        let mut refresh = Schedule::every(REFRESH_EVERY);
        refresh.advance();
        Self { detector, has_session: false, refresh, last_refreshed_channel: 0 }
    }

    /// Connects, and reads what the detector is. It needs at least one channel's parameters.
    async fn begin_session(&self) -> Result<(), BusError> {
        let detector = &self.detector;
        detector.connect(Retry::Harmless).await?;
        detector.identify().await?;
        let count = detector.channels.lock().count();
        let mut read = Vec::new();
        let mut last_error = None;
        for channel in 0..count {
            match detector.read_parameters(channel, Retry::Harmless).await {
                Ok(parameters) => read.push(parameters),
                Err(error) => last_error = Some(error),
            }
        }
        detector.channels.lock().set_parameters(&read);
        match last_error {
            Some(error) if read.is_empty() => Err(error),
            _ => Ok(()),
        }
    }

    /// Reads each enabled channel. It fails only if none of them gives a reading.
    async fn read_channels(&self) -> Result<(), BusError> {
        let detector = &self.detector;
        let enabled = detector.channels.lock().enabled();
        if enabled.is_empty() {
            // With nothing to read, this shows whether the detector is there.
            detector.connect(Retry::Harmless).await?;
        }
        let mut reads = VecDeque::new();
        for parameters in &enabled {
            reads.push_back(ChannelRead { channel: parameters.channel, is_repeat: false });
        }
        let mut missed = Vec::new();
        while let Some(ChannelRead { channel, is_repeat }) = reads.pop_front() {
            // A channel that keeps failing must not keep the others waiting.
            let is_last_try = is_repeat || detector.channels.lock().is_failing(channel);
            let retry = if is_last_try { Retry::Never } else { Retry::Harmless };
            match detector.read_live(channel, retry).await {
                Ok(Some(_)) => {}
                Ok(None) => missed.push((channel, NO_VALID_REPLY)),
                Err(error @ BusError::Timeout(_)) if is_last_try => missed.push((channel, error)),
                Err(BusError::Timeout(_)) => {
                    // The detector may have rebooted, and then it waits for a new session.
                    detector.connect(Retry::Never).await?;
                    reads.push_back(ChannelRead { channel, is_repeat: true });
                }
                Err(error) => return Err(error),
            }
        }
        if missed.len() == enabled.len()
            && let Some((_, error)) = missed.last()
        {
            return Err(error.clone());
        }
        let mut channels = detector.channels.lock();
        for (channel, _) in missed {
            channels.record_miss(channel);
        }
        channels.publish_alarm();
        Ok(())
    }

    async fn refresh_next_channel(&mut self) {
        let detector = &self.detector;
        let count = detector.channels.lock().count();
        let channel = (self.last_refreshed_channel + 1) % count.max(1);
        self.last_refreshed_channel = channel;
        // A failure is ignored: the live reads tell whether the detector is there.
        if let Ok(parameters) = detector.read_parameters(channel, Retry::Never).await {
            detector.channels.lock().set_parameters(&[parameters]);
        }
    }
}
