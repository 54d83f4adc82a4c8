//! Tracks the frames that the kernel has taken from us and may not have sent yet.
//!
//! A kernel keeps trying for as long as it can: TCP retransmits for minutes. A write that we
//! reported as failed would then switch an output when nobody expects it. So every frame has a
//! deadline, and the actor gives up a connection that still holds a frame at its deadline.

use std::collections::VecDeque;

use tokio::time::Instant;

/// Our view of one connection's output queue.
#[derive(Default)]
pub(crate) struct SendQueue {
    /// How many bytes were written to the connection.
    written: u64,
    /// Oldest first.
    frames: VecDeque<QueuedFrame>,
}

struct QueuedFrame {
    /// The frame has left once this many bytes have.
    end: u64,
    deadline: Instant,
}

impl SendQueue {
    /// Records a frame of `len` bytes that must have left by `deadline`.
    pub(crate) fn push(&mut self, len: usize, deadline: Instant) {
        self.written += len as u64;
        self.frames.push_back(QueuedFrame { end: self.written, deadline });
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Forgets the frames that have left, given how many bytes the kernel still holds.
    pub(crate) fn forget_sent(&mut self, unsent_bytes: usize) {
        let sent = self.written.saturating_sub(unsent_bytes as u64);
        self.frames.retain(|frame| frame.end > sent);
    }

    /// The earliest deadline of the frames that have not left.
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.frames.iter().map(|frame| frame.deadline).min()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_frame_counts_until_its_last_byte_has_left_whatever_is_queued_behind_it() {
        let first = Instant::now();
        let second = first + Duration::from_secs(1);
        let mut queue = SendQueue::default();
        queue.push(8, first);
        queue.push(5, second);

        queue.forget_sent(6);
        assert_eq!(queue.next_deadline(), Some(first));
        queue.forget_sent(5);
        assert_eq!(queue.next_deadline(), Some(second));
        queue.forget_sent(0);
        assert_eq!(queue.next_deadline(), None);
    }
}
