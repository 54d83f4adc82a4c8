//! How the bytes of the wire reach the gateway.

use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use tokio::time::Instant;

/// The hardware between the wire and the gateway. Most kinds hand over bytes in batches, so the
/// gateway learns late that somebody is talking.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Adapter {
    /// Hands over each byte as it arrives.
    Direct,
    /// A UART's FIFO: hands over 16 bytes, or what it has after 4 characters of silence.
    Fifo,
    /// A USB adapter: hands over a packet of 64 bytes, or what it has after 4 characters of silence.
    UsbPacket,
    /// A USB adapter with a latency timer: hands over 64 bytes, or what it has 16 ms after the first.
    LatencyTimer,
    /// A TCP serial server: forwards a whole frame, once 3.5 characters of silence have ended it.
    TcpServer,
}

const LATENCY: Duration = Duration::from_millis(16);
const IDLE_CHARACTERS: usize = 4;

impl Adapter {
    /// Every kind.
    pub const ALL: [Self; 5] =
        [Self::Direct, Self::Fifo, Self::UsbPacket, Self::LatencyTimer, Self::TcpServer];

    /// It hands over its bytes at once when it holds this many.
    fn capacity(self) -> usize {
        match self {
            Self::Direct => 1,
            Self::Fifo => 16,
            Self::UsbPacket | Self::LatencyTimer => 64,
            Self::TcpServer => 1024,
        }
    }
}

/// An adapter's receive buffer.
pub(crate) struct ReceiveBuffer {
    adapter: Adapter,
    timing: LineSettings,
    held: Vec<u8>,
    /// When the held bytes are handed over, even if they do not fill the buffer.
    deadline: Option<Instant>,
    handed_over: Vec<u8>,
}

impl ReceiveBuffer {
    pub(crate) fn new(adapter: Adapter, timing: LineSettings) -> Self {
        Self { adapter, timing, held: Vec::new(), deadline: None, handed_over: Vec::new() }
    }

    /// Adds a byte whose last bit arrived `at` this time.
    pub(crate) fn push(&mut self, byte: u8, at: Instant) {
        self.hand_over_if_due(at);
        self.held.push(byte);
        self.deadline = match self.adapter {
            Adapter::LatencyTimer => self.deadline.or(Some(at + LATENCY)),
            Adapter::TcpServer => Some(at + self.timing.gap()),
            _ => Some(at + self.timing.wire_time(IDLE_CHARACTERS)),
        };
        if self.room() == 0 {
            self.hand_over();
        }
    }

    /// Takes the bytes that it has handed over by now.
    pub(crate) fn take(&mut self, now: Instant) -> Vec<u8> {
        self.hand_over_if_due(now);
        std::mem::take(&mut self.handed_over)
    }

    pub(crate) fn clear(&mut self) {
        self.hand_over();
        self.handed_over.clear();
    }

    /// How many more bytes fill it.
    pub(crate) fn room(&self) -> usize {
        self.adapter.capacity() - self.held.len()
    }

    /// The earliest time at which a timer hands over bytes, if the next one arrives at `next_byte`.
    pub(crate) fn next_timeout(&self, next_byte: Option<Instant>) -> Option<Instant> {
        if self.adapter == Adapter::LatencyTimer {
            return self.deadline.or(next_byte.map(|at| at + LATENCY));
        }
        // Each byte restarts an idle timer.
        self.deadline.filter(|deadline| next_byte.is_none_or(|at| at >= *deadline))
    }

    fn hand_over_if_due(&mut self, now: Instant) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.hand_over();
        }
    }

    fn hand_over(&mut self) {
        self.handed_over.append(&mut self.held);
        self.deadline = None;
    }
}
