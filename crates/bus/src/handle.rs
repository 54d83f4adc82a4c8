//! How drivers reach the actor.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bus2mqtt_codec::Parser;
use bytes::{Bytes, BytesMut};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio_util::codec::Encoder;

use crate::peer::PeerId;
use crate::receiver::Subscription;
use crate::request::{Expect, Request, Response};
use crate::{BusError, Exchange, Heard, Lane};

/// How many unasked frames wait for a driver.
const UNASKED_BACKLOG: usize = 256;

/// Each sender waits for the outcome of its message, so their number bounds the channel.
pub(crate) enum Message {
    Request(Box<Request>),
    Subscribe(Subscription),
    Revive(PeerId),
    SetBaud(u32),
    Ping(oneshot::Sender<()>),
    /// A ticket has become void.
    Review,
}

/// Why the port is not open; `None` while it is, or is first being opened.
pub(crate) type PortFault = Option<Arc<str>>;

/// A running bus. Cheap to clone.
#[derive(Clone)]
pub struct Bus {
    pub(crate) messages: mpsc::UnboundedSender<Message>,
    pub(crate) fault: watch::Receiver<PortFault>,
    /// Wakes drivers in the order in which they wait. `fault` would shuffle them, and no simulated
    /// run could be repeated.
    pub(crate) fault_changed: Arc<Notify>,
    pub(crate) times_opened: Arc<AtomicU64>,
}

impl Bus {
    /// The link to the device with this address, among those that share a `framing` such as
    /// `"modbus"`. One request to a device is open at a time.
    pub fn link(&self, framing: &'static str, address: u8) -> Link {
        Link { bus: self.clone(), peer: PeerId { framing, address, is_background: false } }
    }

    /// Receives the frames that `parser` recognises and that no request waits for.
    pub fn listen<P>(&self, parser: P) -> Listener<P>
    where
        P: Parser + Clone + Send + 'static,
    {
        let (sender, frames) = mpsc::channel(UNASKED_BACKLOG);
        let twin = parser.clone();
        let recognise = Box::new(move |bytes: &[u8]| twin.parse(bytes).map(drop));
        self.post(Message::Subscribe(Subscription { recognise, frames: sender }));
        Listener { parser, frames }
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
        self.times_opened.load(Ordering::Relaxed)
    }

    /// Waits until the port is lost or back, since this handle last looked. Safe to cancel.
    pub async fn port_changed(&mut self) {
        loop {
            let changed = self.fault_changed.notified();
            if self.fault.borrow_and_update().has_changed() {
                return;
            }
            changed.await;
        }
    }

    /// Whether the actor answers.
    pub async fn is_alive(&self) -> bool {
        let (pong, answer) = oneshot::channel();
        self.post(Message::Ping(pong));
        answer.await.is_ok()
    }

    fn post(&self, message: Message) {
        // Whoever waits for an answer learns from its dropped sender that the actor is gone.
        let _ = self.messages.send(message);
    }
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

/// A driver's line to one device. Cheap to clone. Dropping a future withdraws what is not yet sent.
#[derive(Clone)]
pub struct Link {
    bus: Bus,
    peer: PeerId,
}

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
        Self { bus: self.bus.clone(), peer: PeerId { is_background: true, ..self.peer } }
    }

    /// Its bus.
    pub fn bus(&self) -> &Bus {
        &self.bus
    }

    /// Asks in turn with the other polls.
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
        self.submit(lane, bytes.freeze(), Expect::Nothing(quiet)).await.map(drop)
    }

    /// Tells the bus that the device has spoken by itself, so that it is no longer taken for dead.
    pub fn revive(&self) {
        self.bus.post(Message::Revive(self.peer));
    }

    async fn submit(&self, lane: Lane<'_>, bytes: Bytes, expect: Expect) -> Response {
        if bytes.is_empty() {
            return Err(unsendable("the frame is empty"));
        }
        let (request, mut response) = Request::new(self.peer, bytes, expect, lane);
        if self.bus.messages.send(Message::Request(request)).is_err() {
            return Err(BusError::PortDown("the bus has stopped".into()));
        }
        // It may have been on the wire when the bus stopped.
        let stopped = |_| Err(BusError::Timeout(Heard::PortLost));
        if let Lane::Command(ticket) = lane {
            // Boxed, so that the many polls do not carry the room for it.
            tokio::select! {
                biased;
                response = &mut response => return response.unwrap_or_else(stopped),
                _ = Box::pin(ticket.cancelled()) => self.bus.post(Message::Review),
            }
        }
        response.await.unwrap_or_else(stopped)
    }
}

fn unsendable(cause: impl std::fmt::Display) -> BusError {
    BusError::Unsendable(cause.to_string().into())
}
