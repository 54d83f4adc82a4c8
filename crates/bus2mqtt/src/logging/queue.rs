//! A bounded queue of log lines, and the thread that writes them.
//!
//! tracing-appender's queue is bounded in lines rather than bytes, and cannot keep room for a last
//! message or mark the place where lines are missing.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// About 2000 lines, so that a burst loses none while the output works.
const CAPACITY_BYTES: usize = 256 * 1024;

/// Takes lines without ever waiting for the output.
#[derive(Default)]
pub(super) struct LogQueue {
    state: Mutex<State>,
    /// Wakes the writing thread.
    has_entries: Condvar,
    /// Wakes [`LogQueue::flush`].
    is_written: Condvar,
}

#[derive(Default)]
struct State {
    entries: VecDeque<Entry>,
    queued_bytes: usize,
    /// Whether the thread has taken an entry that it has not written yet.
    is_writing: bool,
    /// How many lines were dropped since the start.
    dropped_lines: u64,
}

enum Entry {
    Line(Vec<u8>),
    /// This many lines were dropped here.
    Gap(u64),
}

impl LogQueue {
    pub(super) fn start(output: impl Write + Send + 'static) -> io::Result<Arc<Self>> {
        let queue = Arc::<Self>::default();
        let writer = queue.clone();
        thread::Builder::new().name("log".to_owned()).spawn(move || writer.write_to(output))?;
        Ok(queue)
    }

    /// Queues a line, or drops it if the queue is full.
    pub(super) fn push(&self, line: &[u8]) {
        let mut state = self.state.lock();
        // Once lines are being dropped, the queue must be half empty before it takes one again.
        // That way one stall of the output gives one warning, not many.
        let is_in_gap = matches!(state.entries.back(), Some(Entry::Gap(_)));
        let capacity = if is_in_gap { CAPACITY_BYTES / 2 } else { CAPACITY_BYTES };
        if state.queued_bytes + line.len() <= capacity {
            state.add_line(line);
        } else {
            state.drop_line();
        }
        self.has_entries.notify_one();
    }

    /// Queues the process's last line, even if the queue is full.
    pub(super) fn push_last(&self, line: &[u8]) {
        self.state.lock().add_line(line);
        self.has_entries.notify_one();
    }

    /// Waits until everything is written, or the time is up.
    pub(super) fn flush(&self, timeout: Duration) {
        let is_busy = |state: &mut State| state.is_writing || !state.entries.is_empty();
        self.is_written.wait_while_for(&mut self.state.lock(), is_busy, timeout);
    }

    /// How many lines were dropped since the start.
    pub(super) fn dropped_lines(&self) -> u64 {
        self.state.lock().dropped_lines
    }

    fn write_to(&self, mut output: impl Write) {
        loop {
            let line = match self.take_entry() {
                Entry::Line(line) => line,
                Entry::Gap(count) => self.describe_gap(count).into_bytes(),
            };
            // There is nowhere to report that the log itself is broken.
            let _ = output.write_all(&line);
            self.state.lock().is_writing = false;
            self.is_written.notify_all();
        }
    }

    fn take_entry(&self) -> Entry {
        let mut state = self.state.lock();
        loop {
            let Some(entry) = state.entries.pop_front() else {
                self.has_entries.wait(&mut state);
                continue;
            };
            if let Entry::Line(line) = &entry {
                state.queued_bytes -= line.len();
            }
            state.is_writing = true;
            return entry;
        }
    }

    fn describe_gap(&self, count: u64) -> String {
        let total = self.dropped_lines();
        format!(
            "warning: {count} log lines were dropped here, because stderr was not being read \
             ({total} since the start)\n"
        )
    }
}

impl State {
    fn add_line(&mut self, line: &[u8]) {
        self.queued_bytes += line.len();
        self.entries.push_back(Entry::Line(line.to_vec()));
    }

    fn drop_line(&mut self) {
        self.dropped_lines += 1;
        match self.entries.back_mut() {
            Some(Entry::Gap(count)) => *count += 1,
            _ => self.entries.push_back(Entry::Gap(1)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn every_line_is_either_written_in_order_or_counted_and_the_last_is_kept() {
        const LINES: u64 = 20_000;
        let (reader, writer) = io::pipe().unwrap();
        let queue = LogQueue::start(writer).unwrap();
        for number in 0..LINES {
            queue.push(format!("{number:099}\n").as_bytes());
        }
        assert!(queue.state.lock().queued_bytes <= CAPACITY_BYTES);
        queue.push_last(b"the end\n");
        queue.flush(Duration::from_millis(10));

        let mut next = 0;
        let mut dropped = 0;
        let lines = BufReader::new(reader).lines().map(Result::unwrap);
        for line in lines.take_while(|line| line != "the end") {
            if let Some(warning) = line.strip_prefix("warning: ") {
                let count: u64 = warning.split(' ').next().unwrap().parse().unwrap();
                dropped += count;
                next += count;
            } else {
                assert_eq!(line.parse(), Ok(next));
                next += 1;
            }
        }
        assert_eq!(next, LINES);
        assert!(dropped > 0);
        assert_eq!(queue.dropped_lines(), dropped);
    }
}
