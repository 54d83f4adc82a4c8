//! One MQTT 3.1.1 connection with a clean session. Only this module knows rumqttc.
//!
//! It takes rumqttc's packets and not its event loop, which stops reading while a write waits, and
//! must either hold a huge message whole or drop the connection over it.

mod dial;
mod error;
mod reader;

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::{
    Connect, ConnectReturnCode, LastWill, Packet, PubAck, Publish, QoS, Subscribe, SubscribeFilter,
    SubscribeReasonCode, Unsubscribe,
};
use serde::Serialize;
use tokio::io::{AsyncReadExt, AsyncWrite};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

pub use self::dial::{Connector, NetworkConnector, Stream};
pub(crate) use self::error::LinkError;
use self::reader::Reader;
use crate::Settings;

/// The broker sends our will after one and a half times this much silence.
const KEEP_ALIVE_SECONDS: u16 = 30;
/// How often we ask for a sign of life, and how long it may take.
const PING_PERIOD: Duration = Duration::from_secs(15);
/// With this much unwritten, nothing more should be published.
const ROOM_BYTES: usize = 8 * 1024;
/// Likewise with this many unacknowledged, which leaves packet ids to spare.
const ROOM_PACKETS: usize = 32 * 1024;
const READ_BYTES: usize = 4096;

/// How a message is published.
#[derive(Clone, Copy)]
pub(crate) enum Delivery {
    /// Retained, at most once.
    State,
    /// Retained and acknowledged.
    Retained,
    /// Acknowledged, and not retained.
    Acknowledged,
}

/// A message from the broker. A payload too long for a command is cut, but still too long.
pub(crate) struct Message {
    pub(crate) topic: String,
    pub(crate) payload: Bytes,
    /// Whether it lay on the broker before we subscribed.
    pub(crate) retained: bool,
}

pub(crate) enum Incoming {
    Message(Message),
    /// For each filter, whether the broker granted it.
    Subscribed(Vec<bool>),
    /// The broker answered a ping, so the connection has lasted.
    Alive,
    /// [`Connection::has_room`], [`Connection::is_settled`] or [`Connection::is_synced`] may have
    /// become true.
    Progress,
}

/// Why a ping was sent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ping {
    KeepAlive,
    Sync,
}

pub(crate) struct Connection {
    stream: Box<dyn Stream>,
    reader: Reader,
    unwritten: BytesMut,
    /// TLS holds what was written until it is flushed.
    needs_flush: bool,
    was_blocked: bool,
    was_large: bool,
    /// The packet ids of our publishes.
    unacknowledged: HashSet<u16>,
    /// Oldest first, which is the order of the answers.
    unanswered_pings: VecDeque<Ping>,
    unanswered_subscribes: usize,
    /// Our own topics, to which we are subscribed for a moment.
    watched: BTreeSet<String>,
    may_watch: bool,
    last_id: u16,
    pings: Interval,
    has_shown_life: bool,
}

impl Connection {
    /// Connects, with a retained will.
    pub(crate) async fn open(
        connector: &dyn Connector,
        settings: &Settings,
        will_topic: String,
        will: &str,
    ) -> Result<Self, LinkError> {
        settings.check_texts()?;
        let stream = connector.connect(settings).await?;
        let mut connection = Self::new(stream);
        let mut connect = Connect::new(&settings.id);
        connect.keep_alive = KEEP_ALIVE_SECONDS;
        connect.last_will = Some(LastWill::new(will_topic, will, QoS::AtLeastOnce, true));
        if let Some(username) = &settings.username {
            connect.set_login(username, settings.password.as_ref().map_or("", |it| it.expose()));
        }
        connection.send(&Packet::Connect(connect));
        let answer = poll_fn(|cx| {
            // Why a write failed is best read from the broker: it may have sent a TLS alert.
            let _ = connection.poll_write(cx);
            connection.poll_packet(cx)
        });
        match answer.await {
            Ok(Packet::ConnAck(ack)) if ack.code == ConnectReturnCode::Success => Ok(connection),
            Ok(Packet::ConnAck(ack)) => Err(LinkError::rejected(ack.code, settings)),
            Ok(_) => Err(LinkError::NotMqtt),
            Err(LinkError::Closed) => Err(LinkError::ClosedAtOnce),
            Err(error) => Err(error),
        }
    }

    fn new(stream: Box<dyn Stream>) -> Self {
        let mut pings = interval_at(Instant::now() + PING_PERIOD, PING_PERIOD);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            stream,
            reader: Reader::default(),
            unwritten: BytesMut::new(),
            needs_flush: false,
            was_blocked: false,
            was_large: false,
            unacknowledged: HashSet::new(),
            unanswered_pings: VecDeque::new(),
            unanswered_subscribes: 0,
            watched: BTreeSet::new(),
            may_watch: true,
            last_id: 0,
            pings,
            has_shown_life: true,
        }
    }

    /// Subscribes with QoS 0. In a clean session more would only let a broker repeat a command,
    /// or drop those of a flood that overflow its queue.
    pub(crate) fn subscribe(&mut self, filters: &[String]) {
        let filters = filters.iter().map(|it| SubscribeFilter::new(it.clone(), QoS::AtMostOnce));
        let subscribe = Subscribe { pkid: self.next_id(), filters: filters.collect() };
        self.send(&Packet::Subscribe(subscribe));
        self.unanswered_subscribes += 1;
    }

    /// Subscribes to topics until [`Connection::stop_watching`]. The broker sends what it retains
    /// there, also for a topic that is watched already.
    pub(crate) fn watch(&mut self, topics: Vec<String>) {
        if !topics.is_empty() {
            self.subscribe(&topics);
            self.watched.extend(topics);
        }
    }

    /// Watches those of the topics that are not watched yet.
    pub(crate) fn watch_if_new<'a>(&mut self, topics: impl Iterator<Item = &'a str>) {
        let new_topics = topics.filter(|topic| !self.watched.contains(*topic));
        self.watch(new_topics.map(str::to_owned).collect());
    }

    /// Unsubscribes from every watched topic that is no longer needed.
    pub(crate) fn stop_watching(&mut self, is_needed: impl Fn(&str) -> bool) {
        let topics: Vec<String> = self.watched.extract_if(.., |topic| !is_needed(topic)).collect();
        if !topics.is_empty() {
            let unsubscribe = Unsubscribe { pkid: self.next_id(), topics };
            self.send(&Packet::Unsubscribe(unsubscribe));
        }
    }

    /// False for a broker that hangs up on a subscription that it does not allow.
    pub(crate) fn may_watch(&self) -> bool {
        self.may_watch
    }

    pub(crate) fn forbid_watching(&mut self) {
        self.may_watch = false;
    }

    /// Whether the broker has yet to answer a subscription.
    pub(crate) fn is_subscribing(&self) -> bool {
        self.unanswered_subscribes > 0
    }

    /// Sends a ping. Its answer shows that the broker has read all that we sent before it.
    pub(crate) fn sync(&mut self) {
        self.ping(Ping::Sync);
    }

    /// Whether every [`Connection::sync`] has been answered.
    pub(crate) fn is_synced(&self) -> bool {
        !self.unanswered_pings.contains(&Ping::Sync)
    }

    fn ping(&mut self, purpose: Ping) {
        self.unanswered_pings.push_back(purpose);
        self.send(&Packet::PingReq);
    }

    /// Queues a message, which [`Connection::next`] writes.
    pub(crate) fn publish(&mut self, topic: String, payload: impl Into<Vec<u8>>, how: Delivery) {
        let mut publish = Publish::new(topic, QoS::AtMostOnce, payload);
        publish.retain = matches!(how, Delivery::State | Delivery::Retained);
        if !matches!(how, Delivery::State) {
            publish.qos = QoS::AtLeastOnce;
            publish.pkid = self.next_id();
            self.unacknowledged.insert(publish.pkid);
        }
        self.send(&Packet::Publish(publish));
    }

    /// Queues a result or an event.
    pub(crate) fn publish_json(&mut self, topic: String, content: &impl Serialize) {
        match serde_json::to_vec(content) {
            Ok(payload) => self.publish(topic, payload, Delivery::Acknowledged),
            Err(error) => tracing::warn!("nothing was published on {topic:?}: {error}"),
        }
    }

    /// Whether the broker keeps up with what is published.
    pub(crate) fn has_room(&self) -> bool {
        self.unwritten.len() < ROOM_BYTES && self.unacknowledged.len() < ROOM_PACKETS
    }

    /// Whether the broker has acknowledged all that it should.
    pub(crate) fn is_settled(&self) -> bool {
        self.unacknowledged.is_empty()
    }

    /// Writes, reads and pings until there is something to tell. Safe to cancel.
    pub(crate) async fn next(&mut self) -> Result<Incoming, LinkError> {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    /// Says goodbye, so that the will is not sent, and waits for the broker to hang up.
    pub(crate) async fn close(&mut self) {
        while !self.is_settled() && self.next().await.is_ok() {}
        self.send(&Packet::Disconnect);
        while self.next().await.is_ok() {}
    }

    fn next_id(&mut self) -> u16 {
        let mut ids = (self.last_id..u16::MAX).chain(0..self.last_id).map(|before| before + 1);
        self.last_id = ids.find(|id| !self.unacknowledged.contains(id)).unwrap_or(1);
        self.last_id
    }

    fn send(&mut self, packet: &Packet) {
        const LARGEST_PACKET: usize = 0x0FFF_FFFF;
        if let Err(error) = packet.write(&mut self.unwritten, LARGEST_PACKET) {
            tracing::warn!("a message was not published: {error}");
        }
        self.was_large |= self.unwritten.len() > 8 * ROOM_BYTES;
    }

    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Result<Incoming, LinkError>> {
        loop {
            let was_full = !self.has_room();
            if let Poll::Ready(Err(error)) = self.poll_write(cx) {
                return Poll::Ready(Err(error.into()));
            } else if was_full && self.has_room() {
                return Poll::Ready(Ok(Incoming::Progress));
            }
            // An answer that is waiting counts, so read before judging the broker.
            if let Poll::Ready(packet) = self.poll_packet(cx)? {
                return Poll::Ready(self.receive(packet));
            }
            ready!(self.pings.poll_tick(cx));
            if !std::mem::take(&mut self.has_shown_life) {
                return Poll::Ready(Err(LinkError::Silent));
            }
            self.ping(Ping::KeepAlive);
        }
    }

    fn receive(&mut self, packet: Packet) -> Result<Incoming, LinkError> {
        self.has_shown_life |= matches!(packet, Packet::PingResp | Packet::PubAck(_));
        Ok(match packet {
            Packet::Publish(Publish { topic, payload, retain, qos, pkid, .. }) => {
                if qos == QoS::AtLeastOnce {
                    self.send(&Packet::PubAck(PubAck::new(pkid)));
                }
                Incoming::Message(Message { topic, payload, retained: retain })
            }
            Packet::PubAck(ack) => {
                self.unacknowledged.remove(&ack.pkid);
                if self.is_settled() {
                    self.unacknowledged.shrink_to(64);
                }
                Incoming::Progress
            }
            Packet::SubAck(ack) => {
                self.unanswered_subscribes = self.unanswered_subscribes.saturating_sub(1);
                let is_granted = |code| code != SubscribeReasonCode::Failure;
                Incoming::Subscribed(ack.return_codes.into_iter().map(is_granted).collect())
            }
            Packet::UnsubAck(_) => Incoming::Progress,
            Packet::PingResp => match self.unanswered_pings.pop_front() {
                Some(Ping::KeepAlive) => Incoming::Alive,
                Some(Ping::Sync) | None => Incoming::Progress,
            },
            Packet::Disconnect => return Err(LinkError::Closed),
            _ => return Err(LinkError::NotMqtt),
        })
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unwritten.is_empty() {
            let Poll::Ready(written) =
                Pin::new(&mut self.stream).poll_write(cx, &self.unwritten)?
            else {
                self.was_blocked = true;
                return Poll::Pending;
            };
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.unwritten.advance(written);
            self.needs_flush = true;
            // Only the broker's reading makes room in a full socket, and our ping may be far behind.
            self.has_shown_life |= std::mem::take(&mut self.was_blocked);
        }
        if std::mem::take(&mut self.was_large) {
            self.unwritten = BytesMut::new();
        }
        if self.needs_flush {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_packet(&mut self, cx: &mut Context<'_>) -> Poll<Result<Packet, LinkError>> {
        loop {
            if let Some(packet) = self.reader.next_packet().map_err(|_| LinkError::NotMqtt)? {
                return Poll::Ready(Ok(packet));
            }
            self.reader.buffer.reserve(READ_BYTES);
            if ready!(pin!(self.stream.read_buf(&mut self.reader.buffer)).poll(cx))? == 0 {
                return Poll::Ready(Err(LinkError::Closed));
            }
            // The answer to our ping may be behind a huge message.
            self.has_shown_life |= self.reader.is_skipping();
        }
    }
}
