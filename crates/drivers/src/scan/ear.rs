//! Sorts what the line carries: our own echo, signs of devices, and noise.

use std::collections::VecDeque;
use std::time::Duration;

use bus2mqtt_codec::{Fault, FrameDecoder, Item, Parsed};
use bytes::{Bytes, BytesMut};
use indexmap::IndexMap;
use tokio::time::Instant;
use tokio_util::codec::Decoder;

use super::{Found, Sender, SerialFormat};
use crate::{PROTOCOLS, Protocol};

/// Our request in one role is a device's frame in the other, so even a very late copy is an echo.
const ECHO_WITHIN: Duration = Duration::from_secs(5);
const MOST_LEADS: usize = 256;
const SAMPLE_LEN: usize = 16;

/// A device that was heard, and is yet to be confirmed.
pub(super) struct Lead {
    pub(super) protocol: &'static Protocol,
    pub(super) found: Found,
    pub(super) heard_at: SerialFormat,
    /// The setting before that, to which a late reply belongs.
    pub(super) before: SerialFormat,
}

/// What the line did, for when nothing was found.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) requests: u64,
    pub(super) echoes: u64,
    /// How many bytes were no frame.
    pub(super) noise: IndexMap<SerialFormat, u64>,
    /// How many of them were 00 or FF.
    pub(super) flat: u64,
    /// The first of them.
    pub(super) sample: Vec<u8>,
    /// How often a TCP peer closed the connection.
    pub(super) closes: u64,
    pub(super) master: Option<&'static Protocol>,
}

#[derive(Default)]
pub(super) struct Ear {
    pub(super) buffer: BytesMut,
    pub(super) leads: VecDeque<Lead>,
    pub(super) tally: Tally,
    /// Requests whose echo may come.
    sent: VecDeque<(Instant, Bytes)>,
}

enum Heard<T> {
    Echo(usize),
    Awaited(T),
    Sign(&'static Protocol, Sender),
}

impl Ear {
    pub(super) fn expect_echo(&mut self, request: Bytes) {
        while self.sent.pop_front_if(|(at, _)| at.elapsed() > ECHO_WITHIN).is_some() {}
        self.sent.push_back((Instant::now(), request));
        self.tally.requests += 1;
    }

    /// Works through the buffer, up to a frame that is `awaited`.
    pub(super) fn digest<T>(
        &mut self,
        [heard_at, before]: [SerialFormat; 2],
        is_silent: bool,
        awaited: &impl Fn(&[u8]) -> Parsed<T>,
    ) -> Option<T> {
        loop {
            let mut decoder = FrameDecoder(|bytes: &[u8]| classify(&self.sent, awaited, bytes));
            let buffer = &mut self.buffer;
            let item = if is_silent { decoder.decode_eof(buffer) } else { decoder.decode(buffer) };
            match item.ok()?? {
                Item::Frame(Heard::Awaited(reply)) => return Some(reply),
                Item::Frame(Heard::Echo(index)) => {
                    self.sent.remove(index);
                    self.tally.echoes += 1;
                }
                Item::Frame(Heard::Sign(protocol, Sender::Device(info))) => {
                    let found = Found::new(protocol, info);
                    let is_new = self.leads.iter().all(|lead| lead.found.name != found.name);
                    if is_new && self.leads.len() < MOST_LEADS {
                        self.leads.push_back(Lead { protocol, found, heard_at, before });
                    }
                }
                Item::Frame(Heard::Sign(protocol, Sender::Master)) => {
                    self.tally.master = Some(protocol);
                }
                Item::Frame(Heard::Sign(_, Sender::Unknown)) => {}
                Item::Noise(noise) => self.tally.count(heard_at, &noise.bytes),
            }
        }
    }
}

fn classify<T>(
    sent: &VecDeque<(Instant, Bytes)>,
    awaited: &impl Fn(&[u8]) -> Parsed<T>,
    bytes: &[u8],
) -> Parsed<Heard<T>> {
    if let Some(index) = sent.iter().position(|(_, request)| bytes.starts_with(request)) {
        return Parsed::Frame { len: sent[index].1.len(), message: Heard::Echo(index) };
    }
    let may_be_echo = sent.iter().any(|(_, request)| request.starts_with(bytes));
    let echo = if may_be_echo { Parsed::Incomplete } else { Parsed::Invalid(Fault::Start) };
    PROTOCOLS.iter().fold(echo.or_else(|| awaited(bytes).map(Heard::Awaited)), |scan, protocol| {
        scan.or_else(|| protocol.probe.recognise(bytes).map(|sign| Heard::Sign(protocol, sign)))
    })
}

impl Tally {
    fn count(&mut self, setting: SerialFormat, noise: &[u8]) {
        *self.noise.entry(setting).or_default() += noise.len() as u64;
        self.flat += noise.iter().filter(|byte| matches!(byte, 0x00 | 0xFF)).count() as u64;
        self.sample.extend(noise.iter().take(SAMPLE_LEN - self.sample.len()));
    }
}
