//! A line as RS-485 is: frames that overlap destroy each other, and the poller's adapter hands over
//! what it receives in batches.

use std::fs::File;
use std::io::Write;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Instant;

use anyhow::Result;
use parking_lot::Mutex;

use crate::rtu::{legal_gap, read_request, wire_time};
use crate::slaves::Slaves;

/// The bits that are flipped in each byte of a destroyed frame.
const DAMAGE: u8 = 0x55;

/// A frame that is on the wire, or is about to be.
struct Frame {
    bytes: Vec<u8>,
    is_request: bool,
    start: Instant,
    end: Instant,
    is_destroyed: bool,
    /// How many bytes of a reply the poller has been given.
    handed_over: usize,
}

struct Wire<'a> {
    pty: File,
    baud: u32,
    /// The adapter hands over this many bytes at a time, and the rest when the frame ends.
    batch: usize,
    slaves: &'a Mutex<Slaves>,
    frames: Vec<Frame>,
}

/// Answers requests until the port is closed.
pub(crate) fn serve(pty: File, baud: u32, batch: usize, slaves: &Mutex<Slaves>) -> Result<()> {
    let requests = spawn_reader(pty.try_clone()?);
    let mut wire = Wire { pty, baud, batch, slaves, frames: Vec::new() };
    loop {
        let Some((index, due)) = wire.next_due() else {
            let (request, written_at) = requests.recv()?;
            wire.add_request(request, written_at);
            continue;
        };
        match requests.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok((request, written_at)) => wire.add_request(request, written_at),
            Err(RecvTimeoutError::Timeout) => wire.advance(index)?,
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}

/// Reads on a thread of its own, so that a request which comes during a reply gets its true time.
fn spawn_reader(mut pty: File) -> Receiver<(Vec<u8>, Instant)> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || -> Result<()> {
        loop {
            let request = read_request(&mut pty)?;
            sender.send((request, Instant::now()))?;
        }
    });
    receiver
}

impl Wire<'_> {
    fn add_request(&mut self, request: Vec<u8>, written_at: Instant) {
        // The adapter sends one frame after the other.
        let earlier_requests = self.frames.iter().filter(|frame| frame.is_request);
        let start = earlier_requests.map(|frame| frame.end).fold(written_at, Instant::max);
        self.add(request, true, start);
    }

    fn add(&mut self, bytes: Vec<u8>, is_request: bool, start: Instant) {
        let end = start + wire_time(self.baud, bytes.len());
        let mut is_destroyed = false;
        for other in &mut self.frames {
            if other.start < end && start < other.end {
                other.is_destroyed = true;
                is_destroyed = true;
                self.slaves.lock().stats.collisions += 1;
            }
        }
        self.frames.push(Frame { bytes, is_request, start, end, is_destroyed, handed_over: 0 });
    }

    /// The index of the frame that has the next step, and the time of that step.
    fn next_due(&self) -> Option<(usize, Instant)> {
        let due = |frame: &Frame| frame.start + wire_time(self.baud, self.next_step_len(frame));
        self.frames.iter().map(due).enumerate().min_by_key(|(_, due)| *due)
    }

    /// How many of a frame's bytes must have passed for its next step. Slaves wait for all of them.
    fn next_step_len(&self, frame: &Frame) -> usize {
        let len = frame.bytes.len();
        if frame.is_request { len } else { len.min(frame.handed_over + self.batch) }
    }

    /// Lets the slaves hear a request, or hands the next batch of a reply to the poller.
    fn advance(&mut self, index: usize) -> Result<()> {
        let frame = self.frames.swap_remove(index);
        if !frame.is_request {
            return self.hand_over_batch(frame);
        }
        if frame.is_destroyed {
            return Ok(());
        }
        let reply = self.slaves.lock().answer(&frame.bytes, frame.start);
        if let Some(reply) = reply {
            // A slave does not listen before it replies.
            self.add(reply, false, frame.end + legal_gap(self.baud));
        }
        Ok(())
    }

    fn hand_over_batch(&mut self, mut reply: Frame) -> Result<()> {
        let batch_end = self.next_step_len(&reply);
        let mut batch = reply.bytes[reply.handed_over..batch_end].to_vec();
        let is_last = batch_end == reply.bytes.len();
        if reply.is_destroyed {
            batch.iter_mut().for_each(|byte| *byte ^= DAMAGE);
        } else if is_last {
            self.slaves.lock().record_delivery(&reply.bytes, Instant::now());
        }
        self.pty.write_all(&batch)?;
        if !is_last {
            reply.handed_over = batch_end;
            self.frames.push(reply);
        }
        Ok(())
    }
}
