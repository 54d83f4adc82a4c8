//! What a line can do to the frames on it.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

/// What is wrong with a line. Each `f64` is a chance per frame, from 0 to 1.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Faults {
    /// The adapter repeats what the gateway sends.
    pub echo: bool,
    /// Devices ignore a request that follows the last frame by less than 3.5 characters.
    pub strict_gap: bool,
    /// A stray 00 or FF comes before and after a device's frame.
    pub stray: f64,
    /// Random bytes come before a device's frame.
    pub noise: f64,
    /// A device's frame is split, with pauses of up to 40 ms.
    pub split: f64,
    /// One bit of a device's frame is flipped.
    pub flip: f64,
    /// A device's frame is cut short.
    pub truncate: f64,
    /// A device's frame is lost.
    pub lose_reply: f64,
    /// A device's frame is delayed by [`Faults::late_by`].
    pub late: f64,
    /// How late, in milliseconds.
    pub late_by: Range<u64>,
    /// No device hears a frame of the gateway.
    pub lose_request: f64,
}

/// Bytes that arrive together, after a pause.
pub(crate) struct Piece {
    pub(crate) pause: Duration,
    pub(crate) bytes: Vec<u8>,
}

/// An ideal line hands over this many bytes at a time.
const FIFO_SIZE: usize = 16;

impl Faults {
    /// How much later than planned a device's frame is sent; `None` if it is lost.
    pub(crate) fn delay(&self, random: &mut Rng) -> Option<Duration> {
        let is_late = random.f64() < self.late && !self.late_by.is_empty();
        let millis = if is_late { random.u64(self.late_by.clone()) } else { 0 };
        let is_lost = random.f64() < self.lose_reply;
        if is_lost { None } else { Some(Duration::from_millis(millis)) }
    }

    /// A device's frame as it arrives.
    pub(crate) fn damage(&self, mut frame: Vec<u8>, random: &mut Rng) -> Vec<Piece> {
        if !frame.is_empty() && random.f64() < self.flip {
            let at = random.usize(..frame.len());
            frame[at] ^= 1 << random.u8(..8);
        }
        if frame.len() > 1 && random.f64() < self.truncate {
            frame.truncate(random.usize(1..frame.len()));
        }
        if random.f64() < self.stray {
            let mut stray = || if random.bool() { 0x00 } else { 0xFF };
            frame.insert(0, stray());
            frame.push(stray());
        }
        if random.f64() < self.noise {
            let noise: Vec<u8> = (0..random.usize(1..12)).map(|_| random.u8(..)).collect();
            frame.splice(..0, noise);
        }
        let whole = Piece { pause: Duration::ZERO, bytes: frame };
        if random.f64() < self.split { whole.split(random) } else { vec![whole] }
    }
}

impl Piece {
    pub(crate) fn at_once(bytes: &[u8]) -> Self {
        Self { pause: Duration::ZERO, bytes: bytes.to_vec() }
    }

    /// Splits it in up to three places, with a pause of up to 40 ms at each.
    fn split(mut self, random: &mut Rng) -> Vec<Self> {
        let mut pieces = Vec::new();
        for _ in 0..random.usize(1..4) {
            if self.bytes.len() > 1 {
                let bytes = self.bytes.split_off(random.usize(1..self.bytes.len()));
                pieces.push(self);
                self = Self { pause: Duration::from_millis(random.u64(1..=40)), bytes };
            }
        }
        pieces.push(self);
        pieces
    }

    /// Its bytes as an ideal line hands them over. Only the first chunk has the pause.
    pub(crate) fn in_fifo_chunks(&self) -> impl Iterator<Item = Self> {
        self.bytes.chunks(FIFO_SIZE).enumerate().map(|(index, chunk)| Self {
            pause: if index == 0 { self.pause } else { Duration::ZERO },
            bytes: chunk.to_vec(),
        })
    }
}
