//! The port during a scan. The bus's actor does not fit here: it keeps one parity, and takes a frame
//! for a reply only from the device that it is asking.

use std::time::Duration;

use bus2mqtt_bus::{Stream, Transport};
use bus2mqtt_codec::{Fault, Parsed};
use bytes::Bytes;
use indexmap::IndexSet;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::ear::Ear;
use super::plan::SHORT_LISTEN;
use super::{Clock, Found, Sender, SerialFormat};
use crate::Protocol;

/// How often a wait looks at the clock.
pub(super) const SLICE: Duration = Duration::from_millis(200);
/// How long a slow device may take.
pub(super) const SLOW: Duration = Duration::from_millis(700);
/// How long after a request the setting stays as it is.
const LINGER: Duration = Duration::from_millis(100);
/// Adapters pause inside a frame, and hand over this many bytes at a time.
const PAUSE: (Duration, usize) = (Duration::from_millis(50), 16);
/// By the time that so many bytes take, a prompt reply has begun.
const REPLY_START_LEN: usize = 8;
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Wire<'a> {
    transport: &'a dyn Transport,
    clock: &'a Clock,
    stream: Option<Box<dyn Stream>>,
    /// The present one, and the one before.
    settings: [SerialFormat; 2],
    pub(super) tuned_at: Instant,
    last_byte: Instant,
    /// When the last bit of the last request leaves.
    sent_by: Instant,
    /// How long the device that was last met took to answer, at most.
    round_trip: Duration,
    /// The longest that a reply took which was asked for.
    pub(super) slowest: Duration,
    pub(super) ear: Ear,
    pub(super) warnings: IndexSet<String>,
    /// Why the port is gone, if it is.
    pub(super) lost: Option<String>,
}

fn nothing(_: &[u8]) -> Parsed<()> {
    Parsed::Invalid(Fault::Start)
}

impl<'a> Wire<'a> {
    pub(super) async fn open(
        transport: &'a dyn Transport,
        clock: &'a Clock,
        setting: SerialFormat,
    ) -> Result<Self, String> {
        let connection = transport.open(&setting.line()).await?;
        let now = Instant::now();
        Ok(Self {
            transport,
            clock,
            stream: Some(connection.stream),
            settings: [setting; 2],
            tuned_at: now,
            last_byte: now,
            sent_by: now,
            round_trip: Duration::ZERO,
            slowest: Duration::ZERO,
            ear: Ear::default(),
            warnings: connection.warnings.into_iter().collect(),
            lost: None,
        })
    }

    /// Changes the setting, and says whether the port took it.
    pub(super) async fn tune(&mut self, setting: SerialFormat) -> bool {
        let old = self.settings[0];
        if setting == old || self.lost.is_some() {
            return self.lost.is_none();
        }
        self.listen(self.sent_by + LINGER, &nothing).await;
        self.ear.digest(self.settings, true, &nothing);
        // Opening a port resets some devices, so it is avoided.
        let keeps_parity = self.stream.as_mut().filter(|_| setting.parity == old.parity);
        if keeps_parity.is_none_or(|stream| stream.set_baud(setting.baud).is_err())
            && self.reopen(setting).await.is_err()
        {
            self.lost = self.reopen(old).await.err();
            if self.lost.is_none() {
                self.warnings.insert(format!("the adapter cannot do {setting}"));
            }
            return false;
        }
        (self.settings, self.tuned_at) = ([setting, old], Instant::now());
        true
    }

    /// Sends one of a protocol's hails, and takes note of what it hears.
    pub(super) async fn hail(&mut self, protocol: &Protocol, way: usize, to: u8, wait: Duration) {
        self.hail_for(protocol, way, to, wait, &nothing).await;
    }

    /// Whether a device that was heard answers, or speaks again, at the present setting.
    pub(super) async fn meet(&mut self, protocol: &Protocol, found: &Found) -> bool {
        let (probe, began) = (protocol.probe, Instant::now());
        let is_it = |sign| {
            matches!(&sign, Sender::Device(it) if Found::new(found.protocol, it.clone()).name == found.name).then_some(())
        };
        let awaited = |bytes: &[u8]| probe.recognise(bytes).filter_map(is_it);
        let (mut met, to) = (None, found.info.address.unwrap_or_default());
        for way in (0..probe.request_count()).cycle().take(probe.request_count().max(2)) {
            if met.is_none() && !self.is_over() {
                met = self.hail_for(protocol, way, to, probe.reply_timeout, &awaited).await;
            }
        }
        if met.is_none() {
            let wait = probe.report_interval.filter(|wait| *wait <= SHORT_LISTEN).unwrap_or(SLOW);
            met = self.listen(Instant::now() + wait, &awaited).await;
        }
        self.round_trip = began.elapsed();
        if met.is_some() && probe.examine.is_some() && self.round_trip > probe.reply_timeout {
            // The replies to the further hails must not pass for those to what is asked next.
            self.pause(self.round_trip).await;
        }
        met.is_some()
    }

    /// Asks the device that was last met, and waits a timeout longer than it needed then.
    pub(crate) async fn ask<T>(
        &mut self,
        request: Bytes,
        reply: impl Fn(&[u8]) -> Parsed<T>,
    ) -> Option<T> {
        if self.is_over() {
            return None;
        }
        self.send(request, Duration::ZERO).await;
        let patience = self.round_trip + self.settings[0].line().timeout;
        let reply = self.listen(self.sent_by + patience, &reply).await?;
        self.slowest = self.slowest.max(self.sent_by.elapsed());
        Some(reply)
    }

    /// Only listens.
    pub(super) async fn pause(&mut self, length: Duration) {
        self.listen(Instant::now() + length, &nothing).await;
    }

    fn is_over(&self) -> bool {
        self.clock.is_over() || self.lost.is_some()
    }

    async fn hail_for<T>(
        &mut self,
        protocol: &Protocol,
        way: usize,
        to: u8,
        wait: Duration,
        awaited: &impl Fn(&[u8]) -> Parsed<T>,
    ) -> Option<T> {
        let wait = wait + self.settings[0].wire_time(REPLY_START_LEN);
        self.send(protocol.probe.request(way, to)?, protocol.min_gap).await;
        let reply = self.listen(self.sent_by + wait, awaited).await;
        if let Some(farewell) = protocol.probe.undo.and_then(|undo| undo.request(to)) {
            self.send(farewell, protocol.min_gap).await;
            self.pause(LINGER).await;
            // The time may be over, and the port about to close.
            sleep_until(self.sent_by).await;
        }
        reply
    }

    async fn send(&mut self, request: Bytes, min_gap: Duration) {
        let line = self.settings[0].line();
        let quiet_at = |wire: &Self| wire.last_byte.max(wire.sent_by) + line.gap().max(min_gap);
        self.listen(quiet_at(self), &nothing).await;
        sleep_until(quiet_at(self)).await;
        if self.stream.is_none() && self.lost.is_none() {
            self.lost = self.reopen(self.settings[0]).await.err();
        }
        let Some(stream) = &mut self.stream else { return };
        match timeout(WRITE_TIMEOUT, stream.write_all(&request)).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => self.closed(&error.to_string()),
            Err(_) => self.lost = Some("the port takes no more bytes".to_owned()),
        }
        self.sent_by = Instant::now() + line.wire_time(request.len());
        self.ear.expect_echo(request);
    }

    /// Listens `until` then, a little longer if a frame is on its way, or up to one that is `awaited`.
    async fn listen<T>(
        &mut self,
        until: Instant,
        awaited: &impl Fn(&[u8]) -> Parsed<T>,
    ) -> Option<T> {
        let silence = PAUSE.0 + self.settings[0].wire_time(PAUSE.1);
        loop {
            let (now, silent_at) = (Instant::now(), self.last_byte + silence);
            if let Some(reply) = self.ear.digest(self.settings, now >= silent_at, awaited) {
                return Some(reply);
            }
            let is_inside_frame = !self.ear.buffer.is_empty();
            let wake = if is_inside_frame { silent_at.min(until + silence) } else { until };
            if now >= wake || self.is_over() {
                return None;
            }
            self.receive(wake.min(now + SLICE)).await;
        }
    }

    async fn receive(&mut self, until: Instant) {
        let Some(stream) = &mut self.stream else { return sleep_until(until).await };
        let mut chunk = [0; 512];
        match timeout_at(until, stream.read(&mut chunk)).await {
            Err(_) => {}
            Ok(Ok(0)) => self.closed("the other end closed it"),
            Ok(Err(error)) => self.closed(&error.to_string()),
            Ok(Ok(len)) => {
                self.ear.buffer.extend_from_slice(&chunk[..len]);
                self.last_byte = Instant::now();
                tokio::task::coop::consume_budget().await;
            }
        }
    }

    /// A TCP peer may well hang up on bytes that it does not know. The next request connects again.
    fn closed(&mut self, cause: &str) {
        self.stream = None;
        self.ear.tally.closes += 1;
        if !self.transport.is_network() {
            self.lost = Some(format!("the port was lost ({cause}); plug it in and scan again"));
        }
    }

    async fn reopen(&mut self, setting: SerialFormat) -> Result<(), String> {
        // A port is locked while it is open.
        self.stream = None;
        let (line, end) = (setting.line(), self.clock.end.get());
        let opening = self.transport.open(&line);
        let opened = match end {
            Some(end) => timeout_at(end, opening).await.map_err(|_| "the port no longer opens")?,
            None => opening.await,
        };
        self.stream = Some(opened?.stream);
        Ok(())
    }
}
