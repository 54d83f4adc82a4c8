//! What a scan has seen on the line: devices, echoes and noise.

use std::collections::VecDeque;
use std::time::Duration;

use bus2mqtt_bus::Unwrapped;
use bus2mqtt_codec::{Fault, Parsed};
use bus2mqtt_model::FrameKind;
use indexmap::IndexMap;
use tokio::time::Instant;

use super::format::SerialFormat;
use super::found::Found;
use super::probe::Sender;
use crate::{PROTOCOLS, Protocol};

const MAX_CANDIDATES: usize = 256;
const NOISE_SAMPLE_LEN: usize = 16;
/// Fewer bytes of noise may come from an adapter that switches its transmitter.
const MIN_COLLISION_LEN: usize = 4;
/// Noise with shorter pauses counts as one burst. The bus holds back what may be the start of a
/// frame for nearly so long.
const MAX_PAUSE_IN_BURST: Duration = Duration::from_millis(400);

/// A device that was heard, and is yet to be confirmed.
pub(super) struct Candidate {
    pub(super) device: Found,
    /// The port's format when it was heard.
    pub(super) heard_at: SerialFormat,
    /// The other format that it may have, as a reply may come after a change.
    pub(super) other_format: SerialFormat,
}

/// The devices that wait to be confirmed, each once, oldest first.
#[derive(Default)]
pub(super) struct Candidates(VecDeque<Candidate>);

impl Candidates {
    pub(super) fn push(&mut self, candidate: Candidate) {
        if !self.contains(&candidate.device.name) && self.0.len() < MAX_CANDIDATES {
            self.0.push_back(candidate);
        }
    }

    pub(super) fn pop(&mut self) -> Option<Candidate> {
        self.0.pop_front()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|candidate| candidate.device.name == name)
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.0.retain(|candidate| candidate.device.name != name);
    }
}

/// All that followed one request.
pub(super) struct Replies {
    address: u8,
    /// The frames that begin with the address that was asked.
    pub(super) frames: Vec<Vec<u8>>,
    noise_len: usize,
}

impl Replies {
    pub(super) fn at(address: u8) -> Self {
        Self { address, frames: Vec::new(), noise_len: 0 }
    }

    pub(super) fn record(&mut self, kind: FrameKind, bytes: &[u8]) {
        if kind == FrameKind::Noise {
            self.noise_len += bytes.len();
        } else if kind != FrameKind::Echo && bytes.first() == Some(&self.address) {
            self.frames.push(bytes.to_vec());
        }
    }

    /// Whether two devices have answered: in turn, or at once, which leaves noise.
    pub(super) fn have_collided(&self) -> bool {
        self.frames.len() > 1 || self.noise_len >= MIN_COLLISION_LEN
    }

    pub(super) fn is_empty(&self) -> bool {
        self.frames.is_empty() && !self.have_collided()
    }
}

/// What else the line carried, for the diagnosis when no device is found.
#[derive(Default)]
pub(super) struct LineStatistics {
    pub(super) requests: u64,
    pub(super) echoes: u64,
    /// How many bytes were no frame, in each format.
    pub(super) noise_bytes: IndexMap<SerialFormat, u64>,
    /// How many of them were 00 or FF.
    pub(super) flat_noise_bytes: u64,
    /// The first of them.
    pub(super) noise_sample: Vec<u8>,
    /// When the last noise came, and how many bytes its burst had by then.
    burst: Option<(Instant, usize)>,
    /// When the last burst came that may have been a frame which collided.
    pub(super) last_collision_at: Option<Instant>,
    /// How often a TCP peer closed the connection.
    pub(super) closes: u64,
    /// The protocol of another master on the line.
    pub(super) other_master: Option<&'static Protocol>,
}

impl LineStatistics {
    pub(super) fn record_noise(&mut self, format: SerialFormat, noise: &[u8]) {
        *self.noise_bytes.entry(format).or_default() += noise.len() as u64;
        let flat = noise.iter().filter(|byte| matches!(byte, 0x00 | 0xFF));
        self.flat_noise_bytes += flat.count() as u64;
        let room = NOISE_SAMPLE_LEN - self.noise_sample.len();
        self.noise_sample.extend(noise.iter().take(room));

        let now = Instant::now();
        let burst = self.burst.filter(|(at, _)| now - *at <= MAX_PAUSE_IN_BURST);
        let burst_len = burst.map_or(0, |(_, len)| len) + noise.len();
        self.burst = Some((now, burst_len));
        if burst_len >= MIN_COLLISION_LEN {
            self.last_collision_at = Some(now);
        }
    }
}

/// Parses a frame on a bus that has the envelope of the protocol `enveloped`, or none.
pub(super) fn recognise_on(
    enveloped: Option<&'static Protocol>,
    bytes: &[u8],
) -> Parsed<(&'static Protocol, Sender)> {
    let Some(protocol @ Protocol { envelope: Some(envelope), .. }) = enveloped else {
        return recognise_any(bytes);
    };
    let sender = |content: Unwrapped| protocol.probe.recognise(&content.frame).message();
    (envelope.unwrap)(bytes).filter_map(sender).map(|sender| (protocol, sender))
}

/// Parses a frame of any protocol. The first protocol whose probe recognises it counts.
fn recognise_any(bytes: &[u8]) -> Parsed<(&'static Protocol, Sender)> {
    let mut parsed = Parsed::Invalid(Fault::Start);
    for &protocol in PROTOCOLS.iter().filter(|protocol| protocol.envelope.is_none()) {
        parsed =
            parsed.or_else(|| protocol.probe.recognise(bytes).map(|sender| (protocol, sender)));
    }
    parsed
}
