//! What a simulated device is.

use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Buf, BytesMut};
use tokio::time::Instant;
use tokio_util::codec::Encoder;

/// A device on a simulated [`Line`](crate::Line): a state machine with no I/O and no clock.
pub trait Device: Send + 'static {
    /// Receives bytes from the gateway. They may be a part of a frame, or meant for another device.
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox);

    /// Does what is due by now, and returns when something is next due. It may be called at any time.
    fn tick(&mut self, _now: Instant, _out: &mut Outbox) -> Option<Instant> {
        None
    }

    /// Called when the last bit of one of its frames has left. An ideal line never calls it.
    #[doc(hidden)]
    fn has_sent(&mut self, _now: Instant) {}

    /// Called when the power returns. Resets what the real device would lose.
    fn reboot(&mut self, _now: Instant) {}

    /// Lets readings drift a little, as they would in about a second.
    fn drift(&mut self, _random: &mut fastrand::Rng) {}

    /// The true value of each of its entities. Tests compare the gateway's values with these.
    fn facts(&self) -> Vec<Fact>;
}

impl Device for Box<dyn Device> {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        self.as_mut().hear(bytes, now, out);
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        self.as_mut().tick(now, out)
    }

    fn has_sent(&mut self, now: Instant) {
        self.as_mut().has_sent(now);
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
    pub(crate) frames: Vec<Outgoing>,
}

/// A frame in an [`Outbox`].
#[derive(Debug)]
pub(crate) struct Outgoing {
    pub(crate) delay: Duration,
    /// If its sender listens first: the silence that it wants to hear.
    pub(crate) silence: Option<Duration>,
    pub(crate) bytes: Vec<u8>,
}

impl Outbox {
    /// Sends bytes after a delay.
    pub fn send_bytes(&mut self, delay: Duration, bytes: impl Into<Vec<u8>>) {
        self.frames.push(Outgoing { delay, silence: None, bytes: bytes.into() });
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

    /// Like [`Outbox::send_after`], but the device listens first. While it hears a frame, or has
    /// heard less than `silence` since one, it tries again 5 to 15 ms later. A newer message
    /// replaces one that still waits. Only a half-duplex line is ever found busy.
    #[doc(hidden)]
    pub fn send_when_free<M>(
        &mut self,
        delay: Duration,
        silence: Duration,
        encoder: impl Encoder<M>,
        message: M,
    ) {
        let earlier = self.frames.len();
        self.send_after(delay, encoder, message);
        if let Some(frame) = self.frames.get_mut(earlier) {
            frame.silence = Some(silence);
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
    /// After so much silence, an unfinished frame is dropped.
    const FRAME_TIMEOUT: Duration = Duration::from_millis(100);

    /// Adds bytes and returns the whole frames that are now there, skipping anything else.
    ///
    /// `parser` may be a plain function from `&[u8]` to [`Parsed`].
    pub fn frames<P: Parser>(&mut self, parser: &P, bytes: &[u8], now: Instant) -> Vec<P::Message> {
        if self.last_heard.is_some_and(|last| now - last > Self::FRAME_TIMEOUT) {
            self.bytes.clear();
        }
        self.last_heard = Some(now);
        self.bytes.extend_from_slice(bytes);
        let mut messages = Vec::new();
        let mut offset = 0;
        while offset < self.bytes.len() {
            match parser.parse(&self.bytes[offset..]) {
                Parsed::Frame { len, message } => {
                    messages.push(message);
                    self.bytes.advance(offset + len);
                    offset = 0;
                }
                Parsed::Invalid(_) if offset == 0 => self.bytes.advance(1),
                // Keep what may be the start of a frame, but look for a whole one behind it.
                Parsed::Invalid(_) | Parsed::Incomplete => offset += 1,
            }
        }
        messages
    }
}
