//! How drivers reach the actor.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bus2mqtt_codec::Parser;
use bus2mqtt_model::{Device, FrameKind, Timing};
use bytes::{Bytes, BytesMut};
use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::codec::Encoder;

use crate::classifier::{MayNest, Subscription, Tap};
use crate::peer::PeerId;
use crate::port_status::PortState;
use crate::request::{Expect, Request, Response};
use crate::{BusError, Envelope, Exchange, Heard, Lane, LineSettings, Parity, RequestParser};

/// How many frames may wait for a listener or a tap.
const FRAME_BACKLOG: usize = 256;

/// What a handle sends to the actor. The channel needs no bound: each driver waits for the outcome
/// of one request before it sends the next.
pub(crate) enum Message {
    Request(Box<Request>),
    Subscribe(Subscription),
    Tap(Tap),
    WatchForMasters(RequestParser),
    ProtectPayloads(MayNest),
    SetEnvelope(Option<Envelope>),
    Revive(PeerId),
    SetTiming(PeerId, Timing),
    PausePolls(Duration),
    SetBaud(u32),
    TryFormat(FormatChange),
    GetInfo(oneshot::Sender<BusInfo>),
    TicketCancelled,
    ListenFirst,
    StopSending,
}

/// A call of [`Bus::try_format`] that waits for its result.
pub(crate) struct FormatChange {
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    result: oneshot::Sender<Result<(), String>>,
}

impl FormatChange {
    pub(crate) fn finish(self, result: Result<(), String>) {
        let _ = self.result.send(result);
    }
}

/// What a running bus is like.
#[doc(hidden)]
pub struct BusInfo {
    pub line: LineSettings,
    pub is_network: bool,
    /// See [`Bus::set_envelope`].
    pub has_envelope: bool,
    /// The framing and address of each device that was polled or heard.
    pub devices: Vec<(&'static str, u8)>,
    /// Whether a reply to a read may still come.
    pub awaits_replies: bool,
    /// Whether another master has sent a request lately.
    pub has_other_master: bool,
}

/// A running bus. Cheap to clone.
#[derive(Clone)]
pub struct Bus {
    messages: mpsc::UnboundedSender<Message>,
    port: Arc<PortState>,
    /// The port's fault. It also remembers which change this handle has seen.
    fault: watch::Receiver<Option<Arc<str>>>,
}

impl Bus {
    pub(crate) fn new(messages: mpsc::UnboundedSender<Message>, port: Arc<PortState>) -> Self {
        Self { messages, fault: port.fault.subscribe(), port }
    }

    /// The link to the device with this address, among those that share a `framing` such as
    /// `"modbus"`. One request to a device is open at a time.
    pub fn link(&self, framing: &'static str, address: u8) -> Link {
        let peer = PeerId { framing, address, is_background: false };
        Link { bus: self.clone(), peer, echo_timeout: None, device: None }
    }

    /// Receives the frames that `parser` recognises and that no request waits for.
    pub fn listen<P>(&self, parser: P) -> Listener<P>
    where
        P: Parser + Clone + Send + 'static,
    {
        let (subscription, frames) = subscription(parser.clone());
        self.post(Message::Subscribe(subscription));
        Listener { parser, frames }
    }

    /// Receives a copy of all traffic but secrets, noise included. `parser` recognises further
    /// frames, which would otherwise be noise. A bus has one tap: a new one replaces the last.
    #[doc(hidden)]
    pub fn tap(
        &self,
        parser: impl Parser + Send + 'static,
    ) -> mpsc::Receiver<(FrameKind, Vec<u8>)> {
        let (tap, traffic) = subscription(parser);
        self.post(Message::Tap(tap));
        traffic
    }

    /// Has the bus take the requests that `parser` recognises for those of another master.
    #[doc(hidden)]
    pub fn watch_for_masters(&self, parser: RequestParser) {
        self.post(Message::WatchForMasters(parser));
    }

    /// Sends nothing until the replies to requests that this bus has not heard are over. Call it
    /// after [`Bus::watch_for_masters`]: it does nothing on other lines.
    #[doc(hidden)]
    pub fn listen_first(&self) {
        self.post(Message::ListenFirst);
    }

    /// Fails every request that waits, and every later one. Open requests still get their replies.
    #[doc(hidden)]
    pub fn stop_sending(&self) {
        self.post(Message::StopSending);
    }

    /// Has the bus wait longer for the rest of a frame that `may_nest` another, and never take a
    /// part of its payload for a frame.
    #[doc(hidden)]
    pub fn protect_payloads(&self, may_nest: MayNest) {
        self.post(Message::ProtectPayloads(may_nest));
    }

    /// Has the bus send every frame in this envelope, and match replies by their transaction id.
    /// Requests make and parse their frames as before; a tap sees them in the envelope.
    #[doc(hidden)]
    pub fn set_envelope(&self, envelope: Option<Envelope>) {
        self.post(Message::SetEnvelope(envelope));
    }

    /// Changes the baud rate and parity once the line is free. If the port refuses them, it goes
    /// back to the format that it had, and the error says why.
    #[doc(hidden)]
    pub async fn try_format(&self, baud: u32, parity: Parity) -> Result<(), String> {
        let (sender, result) = oneshot::channel();
        self.post(Message::TryFormat(FormatChange { baud, parity, result: sender }));
        result.await.unwrap_or_else(|_| Err("the bus has stopped".to_owned()))
    }

    /// Makes polls leave regular silences of this length, in up to a tenth of the line's time.
    #[doc(hidden)]
    pub fn leave_silences(&self, length: Duration) {
        self.post(Message::PausePolls(length));
    }

    /// Changes the baud rate, once what was sent has left.
    pub fn set_baud(&self, baud: u32) {
        self.post(Message::SetBaud(baud));
    }

    /// Why the port is not open, if it is not.
    pub fn port_fault(&self) -> Option<Arc<str>> {
        self.fault.borrow().clone()
    }

    /// How often the port was opened or connected. After each time, another device may answer.
    #[doc(hidden)]
    pub fn times_opened(&self) -> u64 {
        self.port.times_opened.load(Ordering::Relaxed)
    }

    /// Waits until the port is lost or back, since this handle last looked. Safe to cancel.
    pub async fn port_changed(&mut self) {
        loop {
            let changed = self.port.fault_changed.notified();
            if self.fault.borrow_and_update().has_changed() {
                return;
            }
            changed.await;
        }
    }

    /// Whether the actor answers.
    pub async fn is_alive(&self) -> bool {
        self.info().await.is_some()
    }

    /// `None` if the actor has stopped.
    #[doc(hidden)]
    pub async fn info(&self) -> Option<BusInfo> {
        let (sender, info) = oneshot::channel();
        self.post(Message::GetInfo(sender));
        info.await.ok()
    }

    fn post(&self, message: Message) {
        // Whoever waits for an answer learns from its dropped sender that the actor is gone.
        let _ = self.messages.send(message);
    }
}

fn subscription<T>(parser: impl Parser + Send + 'static) -> (Subscription<T>, mpsc::Receiver<T>) {
    let (sender, frames) = mpsc::channel(FRAME_BACKLOG);
    let recognise = Box::new(move |bytes: &[u8]| parser.parse(bytes).map(drop));
    (Subscription { recognise, frames: sender }, frames)
}

/// The frames that devices send by themselves.
pub struct Listener<P> {
    parser: P,
    frames: mpsc::Receiver<Vec<u8>>,
}

impl<P: Parser> Listener<P> {
    /// Waits for the next one. Safe to cancel.
    pub async fn next(&mut self) -> P::Message {
        while let Some(frame) = self.frames.recv().await {
            if let Some(message) = self.parser.parse(&frame).message() {
                return message;
            }
        }
        std::future::pending().await
    }
}

/// A driver's way to one device. Cheap to clone. A request whose future is dropped is not sent.
#[derive(Clone)]
pub struct Link {
    bus: Bus,
    peer: PeerId,
    echo_timeout: Option<Duration>,
    device: Option<Device>,
}

// A released promise. All that a link does to its device is to store one instant, which a panic
// cannot leave half done.
impl UnwindSafe for Link {}
impl RefUnwindSafe for Link {}

impl Link {
    /// The device's address.
    pub fn address(&self) -> u8 {
        self.peer.address
    }

    /// A link to the same device for requests that it may ignore, such as a read of its name.
    ///
    /// Such a request can be open beside one on the main link, so it keeps no command waiting. If
    /// it goes unanswered, that does not count towards taking the device for dead.
    #[must_use]
    pub fn background(&self) -> Self {
        Self { peer: PeerId { is_background: true, ..self.peer }, ..self.clone() }
    }

    /// Takes a copy of a frame for its echo during `timeout`, in place of the line's timeout.
    #[doc(hidden)]
    #[must_use]
    pub fn with_echo_timeout(self, timeout: Duration) -> Self {
        Self { echo_timeout: Some(timeout), ..self }
    }

    /// Records each unanswered attempt in `device`, even if a retry is answered.
    #[doc(hidden)]
    #[must_use]
    pub fn recording_silence_in(self, device: &Device) -> Self {
        Self { device: Some(device.clone()), ..self }
    }

    /// Gives the device its own `pause` and `timeout`, for the requests of every link to it.
    #[doc(hidden)]
    pub fn set_timing(&self, timing: Timing) {
        self.bus.post(Message::SetTiming(self.peer, timing));
    }

    /// Its bus.
    pub fn bus(&self) -> &Bus {
        &self.bus
    }

    /// Sends a request in the lane of the polls, and waits for its reply.
    pub fn ask<E: Exchange>(
        &self,
        exchange: E,
    ) -> impl Future<Output = Result<E::Reply, BusError>> {
        self.ask_in(Lane::Poll, exchange)
    }

    /// Sends a request and waits for its reply.
    pub async fn ask_in<E: Exchange>(
        &self,
        lane: Lane<'_>,
        exchange: E,
    ) -> Result<E::Reply, BusError> {
        let mut bytes = BytesMut::new();
        exchange.encode(&mut bytes).map_err(unsendable)?;
        let exchange = Arc::new(exchange);
        let expect = Expect::Reply(exchange.clone(), exchange.options());
        let reply = self.submit(lane, bytes.freeze(), expect).await?;
        exchange.parse_reply(&reply).message().ok_or(BusError::Timeout(Heard::Noise))
    }

    /// Sends a frame that has no reply, and keeps the line `quiet` after it. Returns once it is sent.
    pub async fn tell<M, E>(
        &self,
        lane: Lane<'_>,
        mut encoder: E,
        message: M,
        quiet: Duration,
    ) -> Result<(), BusError>
    where
        E: Encoder<M, Error: std::fmt::Display>,
    {
        let mut bytes = BytesMut::new();
        encoder.encode(message, &mut bytes).map_err(unsendable)?;
        self.submit(lane, bytes.freeze(), Expect::Silence(quiet)).await.map(drop)
    }

    /// Tells the bus that the device has sent a frame by itself, so that it is no longer taken for dead.
    pub fn revive(&self) {
        self.bus.post(Message::Revive(self.peer));
    }

    async fn submit(&self, lane: Lane<'_>, bytes: Bytes, expect: Expect) -> Response {
        if bytes.is_empty() {
            return Err(unsendable("the frame is empty"));
        }
        let (mut request, mut response) = Request::new(self.peer, bytes, expect, lane);
        request.echo_timeout = self.echo_timeout;
        request.device.clone_from(&self.device);
        let posted = self.bus.messages.send(Message::Request(request));
        if posted.is_err() {
            return Err(BusError::PortDown("the bus has stopped".into()));
        }
        // It may have been on the wire when the bus stopped.
        let stopped = |_| Err(BusError::Timeout(Heard::PortLost));
        if let Lane::Command(ticket) = lane {
            // The wait is boxed, which keeps the futures of the many polls small.
            tokio::select! {
                biased;
                response = &mut response => return response.unwrap_or_else(stopped),
                _ = Box::pin(ticket.cancelled()) => self.bus.post(Message::TicketCancelled),
            }
        }
        response.await.unwrap_or_else(stopped)
    }
}

fn unsendable(cause: impl std::fmt::Display) -> BusError {
    BusError::Unsendable(cause.to_string().into())
}
