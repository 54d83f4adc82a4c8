//! The shared wire of a simulated line: who hears what, and when bytes arrive. It does no I/O.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec::Direction;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::adapter::Adapter;
use crate::device::{Device, Outbox, Outgoing};
use crate::faults::{Faults, Piece};
use crate::wire::{Duplex, Sender, Transmission, Wire};

/// A device that finds the line busy listens again after this long, as BHM prescribes (3.2).
const BACK_OFF_MICROS: Range<u64> = 5000..15_000;

/// The devices of a line, and the bytes that are under way between them and the gateway.
pub(crate) struct Medium {
    pub(crate) random: fastrand::Rng,
    pub(crate) faults: Faults,
    pub(crate) slots: Vec<Slot>,
    /// `None` unless the line is recording.
    pub(crate) transcript: Option<Vec<Frame>>,
    timing: LineSettings,
    /// Frames that devices will send, by time and then by the order in which they were planned.
    planned: BTreeMap<(Instant, u64), PlannedFrame>,
    frames_planned: u64,
    /// `None` on an ideal line, which uses the two fields below in its place.
    wire: Option<Wire>,
    /// Bytes on their way to the gateway, each with the time of its arrival.
    arriving: VecDeque<(Instant, Vec<u8>)>,
    last_frame_end: Option<Instant>,
}

struct PlannedFrame {
    slot: usize,
    /// If its sender listens first: the silence that it wants to hear.
    silence: Option<Duration>,
    bytes: Vec<u8>,
}

/// A device's place on the line.
pub(crate) struct Slot {
    pub(crate) device: Arc<Mutex<dyn Device>>,
    /// A second master hears replies too, and the faults spare its frames.
    pub(crate) is_master: bool,
    pub(crate) is_powered: bool,
    /// Added to everything that the device sends.
    pub(crate) delay: Duration,
}

/// A frame in a [`Line::transcript`](crate::Line::transcript), before any fault.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// When it began.
    pub at: Instant,
    /// As the gateway sees it.
    pub direction: Direction,
    /// Its bytes.
    pub bytes: Vec<u8>,
}

impl Medium {
    pub(crate) fn new(baud: Option<u32>) -> Self {
        Self {
            random: fastrand::Rng::with_seed(0),
            faults: Faults::default(),
            slots: Vec::new(),
            transcript: None,
            timing: LineSettings::new(baud),
            planned: BTreeMap::new(),
            frames_planned: 0,
            wire: None,
            arriving: VecDeque::new(),
            last_frame_end: None,
        }
    }

    pub(crate) fn set_wire(&mut self, duplex: Duplex, adapter: Adapter) {
        self.wire = Some(Wire::new(duplex, adapter, self.timing.clone()));
    }

    pub(crate) fn is_ideal(&self) -> bool {
        self.wire.is_none()
    }

    pub(crate) fn collisions(&self) -> u64 {
        self.wire.as_ref().map_or(0, |wire| wire.collisions)
    }

    /// When the next byte on the wire arrives. An ideal line has no such bytes.
    pub(crate) fn next_byte(&self) -> Option<Instant> {
        self.wire.as_ref().and_then(Wire::next_byte)
    }

    /// Drops what a gateway that opens the line now has missed. On an ideal line, that is
    /// everything on its way to the gateway.
    pub(crate) fn discard_pending(&mut self, now: Instant) {
        if self.is_ideal() {
            self.planned.clear();
            self.arriving.clear();
        }
        self.run_until(now);
        if let Some(wire) = &mut self.wire {
            wire.buffer.clear();
        }
    }

    pub(crate) fn drift(&mut self) {
        for slot in &self.slots {
            slot.device.lock().drift(&mut self.random);
        }
    }

    /// Sends bytes of the gateway.
    pub(crate) fn send_to_devices(&mut self, bytes: &[u8], now: Instant) {
        if !self.is_ideal() {
            self.run_until(now);
            self.record(now, Direction::Sent, bytes);
            self.transmit(Sender::Gateway, now, Piece::at_once(bytes));
            // On a half-duplex line the echo is the transmission itself.
            if self.faults.echo && self.wire.as_ref().is_some_and(Wire::is_full_duplex) {
                self.transmit(Sender::Other, now, Piece::at_once(bytes));
            }
            return;
        }
        self.record(now, Direction::Sent, bytes);
        let gap = self.timing.gap();
        let end = now + self.timing.wire_time(bytes.len());
        let is_too_soon = self.last_frame_end.is_some_and(|last| now < last + gap);
        self.last_frame_end = Some(end);
        if self.faults.echo {
            self.transmit(Sender::Gateway, now, Piece::at_once(bytes));
        }
        if !self.loses_request(is_too_soon) {
            self.run_devices(end + gap, |_, _| true, |device, out| device.hear(bytes, now, out));
        }
    }

    /// Sends bytes that no device has made.
    pub(crate) fn inject(&mut self, bytes: &[u8], now: Instant) {
        if !self.is_ideal() {
            self.run_until(now);
        }
        self.transmit(Sender::Other, now, Piece::at_once(bytes));
    }

    /// Ticks the devices. Returns the bytes that have reached the gateway by now, and when to call
    /// again.
    pub(crate) fn advance(&mut self, now: Instant) -> (Vec<u8>, Option<Instant>) {
        if !self.is_ideal() {
            self.run_until(now);
        }
        let mut due_times = Vec::new();
        self.run_devices(now, |_, _| true, |device, out| due_times.extend(device.tick(now, out)));
        self.run_until(now);
        let mut bytes = Vec::new();
        if let Some(wire) = &mut self.wire {
            bytes = wire.buffer.take(now);
            due_times.extend(wire.next_event(self.faults.echo));
        }
        while let Some((at, piece)) = self.arriving.pop_front_if(|(at, _)| *at <= now) {
            self.last_frame_end = self.last_frame_end.max(Some(at));
            bytes.extend(piece);
        }
        due_times.extend(self.planned.keys().next().map(|(at, _)| *at));
        due_times.extend(self.arriving.front().map(|(at, _)| *at));
        (bytes, due_times.into_iter().min())
    }

    /// Starts the planned frames and carries the bytes that are due by now, in the order of time.
    fn run_until(&mut self, now: Instant) {
        loop {
            let next_byte = self.next_byte().filter(|at| *at <= now);
            let limit = next_byte.unwrap_or(now);
            if let Some(entry) = self.planned.first_entry().filter(|entry| entry.key().0 <= limit) {
                let ((at, _), frame) = entry.remove_entry();
                self.start_frame(at, frame);
                continue;
            }
            let (Some(wire), Some(_)) = (&mut self.wire, next_byte) else { return };
            if let Some(ended) = wire.carry_byte(self.faults.echo, &mut self.random) {
                self.deliver(&ended);
            }
        }
    }

    /// Puts a planned frame on the wire, with whatever damage the faults do to it.
    fn start_frame(&mut self, at: Instant, frame: PlannedFrame) {
        let Slot { is_master, is_powered, .. } = self.slots[frame.slot];
        if let Some(wire) = &self.wire {
            if !is_powered {
                return;
            }
            if frame.silence.is_some_and(|silence| wire.is_busy(at, silence)) {
                let back_off = Duration::from_micros(self.random.u64(BACK_OFF_MICROS));
                self.plan(at + back_off, frame);
                return;
            }
        }
        self.record(at, Direction::Received, &frame.bytes);
        let sender = Sender::Slot(frame.slot);
        if is_master {
            self.transmit(sender, at, Piece::at_once(&frame.bytes));
            return;
        }
        for piece in self.faults.damage(frame.bytes, &mut self.random) {
            if self.is_ideal() {
                piece.in_fifo_chunks().for_each(|chunk| self.transmit(sender, at, chunk));
            } else {
                self.transmit(sender, at, piece);
            }
        }
    }

    /// Gives a transmission that has ended to those who listen. Masters hear everyone, and devices
    /// hear the masters.
    fn deliver(&mut self, ended: &Transmission) {
        let is_from_master = match ended.sender {
            Sender::Gateway => true,
            Sender::Slot(index) => {
                self.slots[index].device.lock().has_sent(ended.end);
                self.slots[index].is_master
            }
            Sender::Other => false,
        };
        if ended.has_collided {
            return;
        }
        if ended.sender == Sender::Gateway && self.loses_request(ended.is_too_soon) {
            return;
        }
        self.run_devices(
            ended.end + self.timing.gap(),
            |index, slot| ended.sender != Sender::Slot(index) && (is_from_master || slot.is_master),
            |device, out| device.hear(&ended.bytes, ended.end, out),
        );
    }

    /// Whether a fault keeps a frame of the gateway from the devices.
    fn loses_request(&mut self, is_too_soon: bool) -> bool {
        if is_too_soon && self.faults.strict_gap {
            return true;
        }
        self.random.f64() < self.faults.lose_request
    }

    /// Calls `act` on the powered devices that are `chosen`, and plans the frames that they send
    /// from `start` on.
    fn run_devices(
        &mut self,
        start: Instant,
        chosen: impl Fn(usize, &Slot) -> bool,
        mut act: impl FnMut(&mut dyn Device, &mut Outbox),
    ) {
        for index in 0..self.slots.len() {
            let slot = &self.slots[index];
            if slot.is_powered && chosen(index, slot) {
                let mut out = Outbox::default();
                act(&mut *slot.device.lock(), &mut out);
                for frame in out.frames {
                    self.plan_outgoing(index, start, frame);
                }
            }
        }
    }

    fn plan_outgoing(&mut self, slot: usize, start: Instant, frame: Outgoing) {
        let Outgoing { delay, silence, bytes } = frame;
        let mut at = start + self.slots[slot].delay + delay;
        if !self.slots[slot].is_master {
            let Some(lateness) = self.faults.delay(&mut self.random) else { return };
            at += lateness;
        }
        if silence.is_some() && !self.is_ideal() {
            self.planned.retain(|_, older| older.slot != slot || older.silence.is_none());
        }
        self.plan(at, PlannedFrame { slot, silence, bytes });
    }

    fn plan(&mut self, at: Instant, frame: PlannedFrame) {
        self.frames_planned += 1;
        self.planned.insert((at, self.frames_planned), frame);
    }

    /// Sends bytes from `earliest` on. On an ideal line they wait until it is free.
    fn transmit(&mut self, sender: Sender, earliest: Instant, piece: Piece) {
        if let Some(wire) = &mut self.wire {
            wire.transmit(sender, earliest, piece.pause, piece.bytes);
            return;
        }
        let free_at = self.arriving.back().map_or(earliest, |(last, _)| earliest.max(*last));
        let arrival = free_at + piece.pause + self.timing.wire_time(piece.bytes.len());
        self.arriving.push_back((arrival, piece.bytes));
    }

    fn record(&mut self, at: Instant, direction: Direction, bytes: &[u8]) {
        if let Some(transcript) = &mut self.transcript {
            transcript.push(Frame { at, direction, bytes: bytes.to_vec() });
        }
    }
}
