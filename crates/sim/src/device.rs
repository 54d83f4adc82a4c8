//! What a simulated device is.

use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Buf, BytesMut};
use tokio::time::Instant;
use tokio_util::codec::Encoder;

/// A device on a simulated [`Line`](crate::Line): a state machine with no I/O and no clock.
pub trait Device: Send + 'static {
    /// Takes bytes from the gateway. They may be a part of a frame, or meant for another device.
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox);

    /// Does what is due, and says when it is next needed. It may be called at any time.
    fn tick(&mut self, _now: Instant, _out: &mut Outbox) -> Option<Instant> {
        None
    }

    /// Power is back: forget what the real device would forget.
    fn reboot(&mut self, _now: Instant) {}

    /// Lets readings drift a little, as they would in about a second.
    fn drift(&mut self, _random: &mut fastrand::Rng) {}

    /// What the device really holds, to check a gateway against.
    fn facts(&self) -> Vec<Fact>;
}

impl Device for Box<dyn Device> {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        self.as_mut().hear(bytes, now, out);
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        self.as_mut().tick(now, out)
    }

    fn reboot(&mut self, now: Instant) {
        self.as_mut().reboot(now);
    }

    fn drift(&mut self, random: &mut fastrand::Rng) {
        self.as_mut().drift(random);
    }

    fn facts(&self) -> Vec<Fact> {
        self.as_ref().facts()
    }
}

/// One value of a device, named and spelled as the gateway should publish it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Fact {
    /// The entity, such as `relay_1`.
    pub entity: String,
    /// The payload, such as `ON` or `23.5`.
    pub value: String,
    /// Whether only a command should change it.
    pub is_output: bool,
}

impl Fact {
    /// Something that the device measures or reports.
    pub fn reading(entity: impl Into<String>, value: impl ToString) -> Self {
        Self { entity: entity.into(), value: value.to_string(), is_output: false }
    }

    /// Something that commands change.
    pub fn output(entity: impl Into<String>, value: impl ToString) -> Self {
        Self { is_output: true, ..Self::reading(entity, value) }
    }
}

/// The payload of a binary entity.
pub(crate) fn on_off(on: bool) -> &'static str {
    if on { "ON" } else { "OFF" }
}

/// The frames that a device wants to send.
#[derive(Debug, Default)]
pub struct Outbox {
    pub(crate) frames: Vec<(Duration, Vec<u8>)>,
}

impl Outbox {
    /// Sends bytes after a delay.
    pub fn send_bytes(&mut self, delay: Duration, bytes: impl Into<Vec<u8>>) {
        self.frames.push((delay, bytes.into()));
    }

    /// Sends a message at once.
    pub fn send<M>(&mut self, encoder: impl Encoder<M>, message: M) {
        self.send_after(Duration::ZERO, encoder, message);
    }

    /// Sends a message after a delay. One that cannot be encoded is logged.
    pub fn send_after<M>(&mut self, delay: Duration, mut encoder: impl Encoder<M>, message: M) {
        let mut bytes = BytesMut::new();
        match encoder.encode(message, &mut bytes) {
            Ok(()) => self.send_bytes(delay, bytes),
            Err(_) => tracing::warn!("a simulated device made a message that cannot be encoded"),
        }
    }
}

/// A device's receive buffer.
#[derive(Debug, Default)]
pub struct Inbox {
    bytes: BytesMut,
    last_heard: Option<Instant>,
}

impl Inbox {
    const FORGET_AFTER: Duration = Duration::from_millis(100);

    /// Adds bytes and returns the whole frames that are now there, skipping anything else.
    pub fn frames<P: Parser>(&mut self, parser: &P, bytes: &[u8], now: Instant) -> Vec<P::Message> {
        if self.last_heard.replace(now).is_some_and(|last| now - last > Self::FORGET_AFTER) {
            self.bytes.clear();
        }
        self.bytes.extend_from_slice(bytes);
        let mut messages = Vec::new();
        let mut at = 0;
        while at < self.bytes.len() {
            match parser.parse(&self.bytes[at..]) {
                Parsed::Frame { len, message } => {
                    messages.push(message);
                    self.bytes.advance(at + len);
                    at = 0;
                }
                Parsed::Invalid(_) if at == 0 => self.bytes.advance(1),
                Parsed::Invalid(_) | Parsed::Incomplete => at += 1,
            }
        }
        messages
    }
}
