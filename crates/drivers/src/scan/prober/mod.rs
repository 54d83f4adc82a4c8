//! Sends the requests of a scan through the bus, and watches all that the line carries.
//!
//! The bus times the gaps, and tells echoes, frames and noise apart. A probe is sent as a frame with
//! no reply, and the answers come through the bus's tap: they may be late, or from several devices.

mod traffic;

use std::collections::VecDeque;
use std::time::Duration;

use bus2mqtt_bus::{Bus, Lane, Link};
use bus2mqtt_model::FrameKind;
use bytes::Bytes;
use indexmap::IndexSet;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::codec::BytesCodec;
use tokio_util::sync::CancellationToken;

use super::format::SerialFormat;
use super::found::{AnyFrameOf, Found, FramesOf};
use super::observations::{Candidates, LineStatistics, Replies, recognise_on};
use super::plan::SHORT_LISTEN;
use super::query::Querier;
use crate::Protocol;

/// How long a slow device may take to answer.
pub(super) const SLOW_REPLY_TIMEOUT: Duration = Duration::from_millis(700);
/// While it listens, a scan looks this often at what it has heard.
pub(super) const LISTEN_INTERVAL: Duration = Duration::from_millis(200);
/// How long the line is left as it is after a last request, so that the reply can come.
const SETTLE_TIME: Duration = Duration::from_millis(100);
/// By the time that so many bytes take, a prompt reply has begun.
const REPLY_START_LEN: usize = 8;
/// Our request in one role is a device's frame in the other, so even a very late copy is an echo.
pub(super) const ECHO_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a request that closes a session may wait for the line.
const UNDO_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a converter may take to say that a device does not answer.
const CONVERTER_TIMEOUT: Duration = Duration::from_secs(2);
/// A reply that is heard is taken to answer one of so many last requests.
const RECENT_REQUESTS: usize = 6;

/// A scan's use of a bus.
pub(super) struct Prober {
    bus: Bus,
    link: Link,
    querier: Querier,
    traffic: mpsc::Receiver<(FrameKind, Vec<u8>)>,
    /// The protocol whose envelope the bus has, if any.
    enveloped: Option<&'static Protocol>,
    /// Whether the peer is a converter that answers even for a device that is not there.
    reports_missing_devices: bool,
    stop: CancellationToken,
    format: SerialFormat,
    previous_format: SerialFormat,
    /// Since when the port has `format`.
    pub(super) format_since: Instant,
    /// When the last bit of the last request leaves.
    last_bit_at: Instant,
    last_received_at: Instant,
    /// How long [`Prober::confirm`] took the last time, which bounds that device's reply time.
    confirm_time: Duration,
    /// The longest reply time since [`Prober::examine`] was last called.
    slowest_reply: Duration,
    /// The protocol, address and index of the last requests, the newest first.
    recent: VecDeque<(&'static str, u8, usize)>,
    /// Set while [`Prober::collect_replies`] waits.
    replies: Option<Replies>,
    pub(super) candidates: Candidates,
    pub(super) statistics: LineStatistics,
    pub(super) warnings: IndexSet<String>,
    /// Why the port is gone, if it is.
    pub(super) port_fault: Option<String>,
}

impl Prober {
    /// `format` is the one that the port has. Once `stop` is cancelled, every wait ends at once.
    pub(super) fn new(
        bus: &Bus,
        format: SerialFormat,
        enveloped: Option<&'static Protocol>,
        stop: CancellationToken,
    ) -> Self {
        let link = bus.link("scan", 0).with_echo_timeout(ECHO_TIMEOUT);
        let now = Instant::now();
        Self {
            bus: bus.clone(),
            querier: Querier::new(link.background()),
            link,
            traffic: bus.tap(move |bytes: &[u8]| recognise_on(enveloped, bytes)),
            enveloped,
            reports_missing_devices: false,
            stop,
            format,
            previous_format: format,
            format_since: now,
            last_bit_at: now,
            last_received_at: now,
            confirm_time: Duration::ZERO,
            slowest_reply: Duration::ZERO,
            recent: VecDeque::new(),
            replies: None,
            candidates: Candidates::default(),
            statistics: LineStatistics::default(),
            warnings: IndexSet::new(),
            port_fault: None,
        }
    }

    /// Leaves the line silent for so long after each reply. A device that waits for a free line
    /// would otherwise begin together with our next request.
    pub(super) fn leave_silences(&mut self, length: Duration) {
        self.querier.silence = length;
    }

    /// Changes the port's format, and returns whether it has that format.
    pub(super) async fn set_format(&mut self, format: SerialFormat) -> bool {
        if format == self.format || self.port_fault.is_some() {
            return self.port_fault.is_none();
        }
        self.listen_until(self.last_bit_at + SETTLE_TIME).await;
        let bus = self.bus.clone();
        match self.run(bus.try_format(format.baud, format.parity)).await {
            Some(Ok(())) => {
                self.previous_format = self.format;
                self.format = format;
                self.format_since = Instant::now();
            }
            Some(Err(_)) if self.port_fault.is_none() => {
                self.warnings.insert(format!("the adapter cannot do {format}"));
            }
            _ => {}
        }
        self.format == format
    }

    /// Sends the probe's request with this index, and keeps the line free for `wait` after it.
    pub(super) async fn send(
        &mut self,
        protocol: &Protocol,
        index: usize,
        address: u8,
        wait: Duration,
    ) {
        let Some(request) = protocol.probe.request(index, address) else { return };
        self.recent.push_front((protocol.name, address, index));
        self.recent.truncate(RECENT_REQUESTS);
        let wait = wait + self.format.wire_time(REPLY_START_LEN);
        if let Some(enveloped) = self.enveloped {
            return self.send_in_envelope(enveloped, request, wait).await;
        }
        self.send_and_wait(protocol, request, wait).await;
        self.undo(protocol, address).await;
    }

    /// Sends a request, and returns all that follows it, which may be from several devices. If
    /// nothing comes in time, it waits for `extra_wait` more.
    pub(super) async fn collect_replies(
        &mut self,
        protocol: &Protocol,
        address: u8,
        request: Bytes,
        extra_wait: Duration,
    ) -> Replies {
        self.replies = Some(Replies::at(address));
        let wait = protocol.probe.reply_timeout + self.format.wire_time(REPLY_START_LEN);
        self.send_and_wait(protocol, request, wait).await;
        if self.replies.as_ref().is_some_and(Replies::is_empty) {
            self.listen_until(Instant::now() + extra_wait).await;
        }
        self.replies.take().unwrap_or(Replies::at(address))
    }

    async fn send_and_wait(&mut self, protocol: &Protocol, request: Bytes, wait: Duration) {
        self.wait_for_gap(protocol).await;
        let link = self.link.clone();
        self.run(link.tell(Lane::Poll, BytesCodec::new(), request, wait)).await;
        self.listen_until(self.last_bit_at + wait).await;
    }

    /// A converter asks one device at a time, and drops requests that pile up. So where it answers
    /// each request in the end, the next one waits for that.
    async fn send_in_envelope(
        &mut self,
        protocol: &'static Protocol,
        request: Bytes,
        wait: Duration,
    ) {
        let timeout = if self.reports_missing_devices { CONVERTER_TIMEOUT } else { wait };
        let querier = self.querier.with_timeout(timeout);
        if let Some(sender) = self.run(querier.ask(request, AnyFrameOf(protocol))).await.flatten() {
            self.record_sender(protocol, sender, self.format);
        }
    }

    /// Whether a device that was heard answers, or reports again, in the present format.
    pub(super) async fn confirm(&mut self, device: &mut Found) -> bool {
        let began = Instant::now();
        let probe = device.protocol.probe;
        self.candidates.remove(&device.name);
        let is_there = self.ask_device(device).await || self.listen_for(device).await;
        self.confirm_time = began.elapsed();
        if is_there && probe.examine.is_some() && self.confirm_time > probe.reply_timeout {
            // It may yet answer the other requests. Those replies must not reach `examine`.
            self.listen_until(Instant::now() + self.confirm_time).await;
        }
        is_there
    }

    /// Lets the probe ask a device that was just confirmed for more. Returns its longest reply time.
    pub(super) async fn examine(&mut self, device: &mut Found) -> Duration {
        self.slowest_reply = Duration::ZERO;
        if let Some(examine) = device.protocol.probe.examine {
            let querier = self.querier.with_timeout(self.confirm_time + self.format.line().timeout);
            self.run(examine(&querier, &device.name, &mut device.info)).await;
        }
        self.slowest_reply
    }

    /// Lets a protocol's probe find out which models its `devices` are, on a line in `format`.
    pub(super) async fn identify(
        &mut self,
        protocol: &Protocol,
        format: SerialFormat,
        devices: &mut [Found],
    ) {
        let Some(identify) = protocol.probe.identify else { return };
        let mut own = Vec::new();
        for device in devices.iter_mut().filter(|device| device.protocol.name == protocol.name) {
            if !device.awaits_identification {
                continue;
            }
            device.awaits_identification = false;
            // Some devices ignore most of these requests, so each gets no longer than it needs.
            let timeout = protocol.probe.reply_timeout + device.reply_time * 2;
            own.push((self.querier.with_timeout(timeout), &mut device.info));
        }
        if !own.is_empty() && self.set_format(format).await {
            self.run(identify(own)).await;
        }
    }

    pub(super) async fn listen_until(&mut self, end: Instant) {
        self.run(sleep_until(end)).await;
    }

    /// Sends each of the probe's requests until the device answers. A single request is sent twice.
    /// The rare requests that it has just been sent come first, as it may answer no other.
    async fn ask_device(&mut self, device: &mut Found) -> bool {
        let protocol = device.protocol;
        let probe = protocol.probe;
        let address = device.info.address.unwrap_or_default();
        let wait = probe.reply_timeout + self.format.wire_time(REPLY_START_LEN);
        let querier = self.querier.with_timeout(wait);
        let count = probe.request_count();
        let mut indices = Vec::new();
        for &(name, sent_to, index) in &self.recent {
            if name == protocol.name && sent_to == address && index >= count {
                indices.push(index);
            }
        }
        indices.extend((0..count).cycle().take(count.max(2)));
        for index in indices {
            let Some(request) = probe.request(index, address) else { continue };
            if self.is_over() {
                break;
            }
            self.wait_for_gap(protocol).await;
            let reply = self.run(querier.ask(request, FramesOf(device.clone()))).await.flatten();
            self.undo(protocol, address).await;
            if reply.is_some() {
                device.info.answered_request = index;
                return true;
            }
        }
        false
    }

    /// Waits for a slow reply or the next report of a device.
    async fn listen_for(&mut self, device: &Found) -> bool {
        let wait = match device.protocol.probe.report_interval {
            Some(interval) if interval <= SHORT_LISTEN => interval,
            _ => SLOW_REPLY_TIMEOUT,
        };
        let end = Instant::now() + wait;
        while !self.candidates.contains(&device.name) && Instant::now() < end && !self.is_over() {
            self.listen_until(end.min(Instant::now() + LISTEN_INTERVAL)).await;
        }
        self.candidates.contains(&device.name)
    }

    /// Closes the session that the probe's request may have opened, even if the scan has stopped.
    async fn undo(&mut self, protocol: &Protocol, address: u8) {
        if let Some(request) = protocol.probe.undo.and_then(|undo| undo.request(address)) {
            self.tell(protocol, request).await;
        }
    }

    /// Sends a frame that needs no reply, even if the scan has stopped.
    pub(super) async fn tell(&mut self, protocol: &Protocol, request: Bytes) {
        self.wait_for_gap(protocol).await;
        let link = self.link.clone();
        let sending = link.tell(Lane::Poll, BytesCodec::new(), request, SETTLE_TIME);
        self.run_to_end(timeout(UNDO_TIMEOUT, sending)).await;
        // The port may be closed next.
        self.run_to_end(sleep_until(self.last_bit_at)).await;
        self.listen_until(self.last_bit_at + SETTLE_TIME).await;
    }

    /// Waits for the protocol's own gap between frames. The bus only knows the line's.
    async fn wait_for_gap(&mut self, protocol: &Protocol) {
        // A frame may come during the first wait. A line that is never silent gets no third.
        for _ in 0..2 {
            let gap_end = self.last_bit_at.max(self.last_received_at) + protocol.min_gap;
            let gap_end = gap_end.max(self.last_received_at + self.querier.silence);
            if gap_end > Instant::now() {
                self.run_to_end(sleep_until(gap_end)).await;
            }
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.stop.is_cancelled() || self.port_fault.is_some()
    }
}
