//! A wire that carries one character at a time, and on which frames can collide. It does no I/O.

use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use tokio::time::Instant;

use crate::adapter::{Adapter, ReceiveBuffer};

/// Who drives the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sender {
    Gateway,
    /// The device or master in this slot.
    Slot(usize),
    /// Bytes that a test has injected, or the echo on a full-duplex line.
    Other,
}

/// Whether both directions share one pair of wires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duplex {
    Half,
    Full,
}

/// Bytes that follow each other on the wire without a pause.
pub(crate) struct Transmission {
    pub(crate) sender: Sender,
    pub(crate) bytes: Vec<u8>,
    pub(crate) end: Instant,
    /// Whether another transmission overlapped it.
    pub(crate) has_collided: bool,
    /// Whether it began less than 3.5 characters after the last that the devices could hear.
    pub(crate) is_too_soon: bool,
    start: Instant,
    /// How many of its bytes have arrived.
    arrived: usize,
}

/// The transmissions that are under way, and the adapter through which the gateway hears them.
pub(crate) struct Wire {
    pub(crate) buffer: ReceiveBuffer,
    pub(crate) collisions: u64,
    duplex: Duplex,
    timing: LineSettings,
    transmissions: Vec<Transmission>,
    /// The sender and the end of the transmission that ended last.
    last_ended: Option<(Sender, Instant)>,
    /// The end of the gateway's latest transmission.
    gateway_end: Option<Instant>,
}

impl Wire {
    pub(crate) fn new(duplex: Duplex, adapter: Adapter, timing: LineSettings) -> Self {
        Self {
            buffer: ReceiveBuffer::new(adapter, timing.clone()),
            collisions: 0,
            duplex,
            timing,
            transmissions: Vec::new(),
            last_ended: None,
            gateway_end: None,
        }
    }

    /// Sends bytes after a `pause`, counted from `at` or from the end of the sender's earlier bytes.
    pub(crate) fn transmit(
        &mut self,
        sender: Sender,
        at: Instant,
        pause: Duration,
        bytes: Vec<u8>,
    ) {
        if bytes.is_empty() {
            return;
        }
        let waits_for = |other: &&Transmission| match self.duplex {
            Duplex::Half => other.sender == sender,
            Duplex::Full => (other.sender == Sender::Gateway) == (sender == Sender::Gateway),
        };
        let ends_ahead = self.transmissions.iter().filter(waits_for).map(|other| other.end);
        let start = ends_ahead.fold(at, Instant::max) + pause;
        let end = start + self.timing.wire_time(bytes.len());

        let last_heard = match self.duplex {
            Duplex::Half => self.last_end_before(start),
            Duplex::Full => self.gateway_end,
        };
        let is_too_soon = last_heard.is_some_and(|last| start < last + self.timing.gap());
        if sender == Sender::Gateway {
            self.gateway_end = Some(end);
        }

        let mut has_collided = false;
        for other in &mut self.transmissions {
            if self.duplex == Duplex::Half && other.start < end && start < other.end {
                other.has_collided = true;
                has_collided = true;
            }
        }
        self.collisions += u64::from(has_collided);
        let arrived = 0;
        let new = Transmission { sender, bytes, start, end, has_collided, is_too_soon, arrived };
        self.transmissions.push(new);
    }

    /// Whether the gateway's bytes and everyone else's have separate wires.
    pub(crate) fn is_full_duplex(&self) -> bool {
        self.duplex == Duplex::Full
    }

    /// Whether a listener that wants this much `silence` finds the line busy `at` this time.
    ///
    /// A UART notices a frame only when its first character is complete, and takes it for ended
    /// after 3.5 characters of silence. So two who listen can still collide.
    pub(crate) fn is_busy(&self, at: Instant, silence: Duration) -> bool {
        let last_end = self.last_end_before(at - self.timing.wire_time(1));
        let silence = silence.max(self.timing.gap());
        self.duplex == Duplex::Half && last_end.is_some_and(|end| at < end + silence)
    }

    /// When the next byte arrives.
    pub(crate) fn next_byte(&self) -> Option<Instant> {
        self.transmissions.iter().map(|transmission| self.arrival(transmission, 1)).min()
    }

    /// Lets the next byte arrive. Returns its transmission, if that was its last byte.
    ///
    /// Without `echo`, the gateway's receiver is off while it sends.
    pub(crate) fn carry_byte(
        &mut self,
        echo: bool,
        random: &mut fastrand::Rng,
    ) -> Option<Transmission> {
        let indexes = 0..self.transmissions.len();
        let index = indexes.min_by_key(|index| self.arrival(&self.transmissions[*index], 1))?;
        let at = self.arrival(&self.transmissions[index], 1);
        if let Some(byte) = self.byte_at_adapter(index, echo, random) {
            self.buffer.push(byte, at);
        }
        let transmission = &mut self.transmissions[index];
        transmission.arrived += 1;
        if transmission.arrived < transmission.bytes.len() {
            return None;
        }
        self.last_ended = Some((transmission.sender, at));
        Some(self.transmissions.remove(index))
    }

    /// The earliest time at which a transmission ends, or the adapter may hand over bytes.
    pub(crate) fn next_event(&self, echo: bool) -> Option<Instant> {
        let echo = echo && !self.is_full_duplex();
        // Where bytes of several senders interleave, go byte by byte.
        let [only] = &self.transmissions[..] else {
            let next_byte = self.next_byte();
            return next_byte.into_iter().chain(self.buffer.next_timeout(None)).min();
        };
        if only.sender == Sender::Gateway && !echo {
            return self.buffer.next_timeout(None).into_iter().chain([only.end]).min();
        }
        let full_at = self.arrival(only, self.buffer.room());
        let timeout = self.buffer.next_timeout(self.next_byte());
        timeout.into_iter().chain([full_at, only.end]).min()
    }

    /// What the gateway's adapter makes of the next byte of a transmission.
    fn byte_at_adapter(&self, index: usize, echo: bool, random: &mut fastrand::Rng) -> Option<u8> {
        let transmission = &self.transmissions[index];
        let byte = transmission.bytes[transmission.arrived];
        if transmission.sender == Sender::Gateway && (!echo || self.is_full_duplex()) {
            return None;
        }
        if !transmission.has_collided {
            return Some(byte);
        }
        let (start, end) = (self.arrival(transmission, 0), self.arrival(transmission, 1));
        // The other transmission ended in the middle of this character.
        if let Some((sender, _)) = self.last_ended.filter(|(_, last)| *last > start) {
            let is_deaf = sender == Sender::Gateway && !echo;
            return (!is_deaf).then(|| byte ^ random.u8(1..));
        }
        let mut is_garbled = false;
        for (other_index, other) in self.transmissions.iter().enumerate() {
            if other_index == index || other.start >= end {
                continue;
            }
            // A receiver makes one stream of characters from any number of senders.
            let follows_other = other_index < index;
            let is_deaf = other.sender == Sender::Gateway && !echo;
            if follows_other || is_deaf {
                return None;
            }
            is_garbled = true;
        }
        Some(if is_garbled { byte ^ random.u8(1..) } else { byte })
    }

    /// When `count` more bytes of a transmission will have arrived.
    fn arrival(&self, transmission: &Transmission, count: usize) -> Instant {
        transmission.start + self.timing.wire_time(transmission.arrived + count)
    }

    /// The latest end of the transmissions that have begun by this time.
    fn last_end_before(&self, time: Instant) -> Option<Instant> {
        let begun = self.transmissions.iter().filter(|transmission| transmission.start <= time);
        let ended = self.last_ended.map(|(_, end)| end);
        begun.map(|transmission| transmission.end).chain(ended).max()
    }
}
