//! The shared wire of a simulated line: who hears what, and when bytes arrive. It does no I/O.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec::Direction;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::device::{Device, Outbox};
use crate::faults::{Faults, Piece};

/// The devices of a line, and the bytes that are under way between them and the gateway.
pub(crate) struct Medium {
    pub(crate) random: fastrand::Rng,
    pub(crate) faults: Faults,
    pub(crate) slots: Vec<Slot>,
    /// `None` unless the line is recording.
    pub(crate) transcript: Option<Vec<Frame>>,
    timing: LineSettings,
    /// Frames that devices will send, by time and then by the order in which they were planned.
    planned: BTreeMap<(Instant, u64), Vec<u8>>,
    frames_planned: u64,
    /// Bytes on their way to the gateway, each with the time of its arrival.
    arriving: VecDeque<(Instant, Vec<u8>)>,
    last_frame_end: Option<Instant>,
}

/// A device's place on the line.
pub(crate) struct Slot {
    pub(crate) device: Arc<Mutex<dyn Device>>,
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
            arriving: VecDeque::new(),
            last_frame_end: None,
        }
    }

    /// Drops everything that is on its way to the gateway.
    pub(crate) fn discard_pending(&mut self) {
        self.planned.clear();
        self.arriving.clear();
    }

    pub(crate) fn drift(&mut self) {
        for slot in &self.slots {
            slot.device.lock().drift(&mut self.random);
        }
    }

    /// Passes bytes from the gateway to the devices, unless a fault loses them.
    pub(crate) fn send_to_devices(&mut self, bytes: &[u8], now: Instant) {
        self.record(now, Direction::Sent, bytes);
        let gap = self.timing.gap();
        let end = now + self.timing.wire_time(bytes.len());
        let is_too_soon = self.last_frame_end.is_some_and(|last| now < last + gap);
        self.last_frame_end = Some(end);
        if self.faults.echo {
            self.send_to_gateway(now, bytes.to_vec());
        }
        if is_too_soon && self.faults.strict_gap {
            return;
        }
        let is_lost = self.random.f64() < self.faults.lose_request;
        if !is_lost {
            self.run_devices(end + gap, |device, out| device.hear(bytes, now, out));
        }
    }

    /// Puts bytes on the wire from `start`, or as soon as the wire is free.
    pub(crate) fn send_to_gateway(&mut self, start: Instant, bytes: Vec<u8>) {
        self.transmit(start, Piece { pause: Duration::ZERO, bytes });
    }

    /// Ticks the devices. Returns the bytes that have reached the gateway by now, and when to call
    /// again.
    pub(crate) fn advance(&mut self, now: Instant) -> (Vec<u8>, Option<Instant>) {
        let mut due_times = Vec::new();
        self.run_devices(now, |device, out| due_times.extend(device.tick(now, out)));
        self.transmit_planned(now);
        let mut bytes = Vec::new();
        while let Some((at, piece)) = self.arriving.pop_front_if(|(at, _)| *at <= now) {
            self.last_frame_end = self.last_frame_end.max(Some(at));
            bytes.extend(piece);
        }
        due_times.extend(self.planned.keys().next().map(|(at, _)| *at));
        due_times.extend(self.arriving.front().map(|(at, _)| *at));
        (bytes, due_times.into_iter().min())
    }

    /// Calls `act` on every powered device, and plans the frames that it sends from `start` on.
    fn run_devices(&mut self, start: Instant, mut act: impl FnMut(&mut dyn Device, &mut Outbox)) {
        for slot in self.slots.iter().filter(|slot| slot.is_powered) {
            let mut out = Outbox::default();
            act(&mut *slot.device.lock(), &mut out);
            for (delay, frame) in out.frames {
                let Some(lateness) = self.faults.delay(&mut self.random) else { continue };
                self.frames_planned += 1;
                let at = start + slot.delay + delay + lateness;
                self.planned.insert((at, self.frames_planned), frame);
            }
        }
    }

    /// Puts the frames that are due on the wire, with whatever damage the faults do to them.
    fn transmit_planned(&mut self, now: Instant) {
        while let Some(entry) = self.planned.first_entry().filter(|entry| entry.key().0 <= now) {
            let ((at, _), frame) = entry.remove_entry();
            self.record(at, Direction::Received, &frame);
            for piece in self.faults.damage(frame, &mut self.random) {
                self.transmit(at, piece);
            }
        }
    }

    fn transmit(&mut self, earliest: Instant, piece: Piece) {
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
