//! The reads that another master makes on a bus that only listens.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::Name;

/// How many different reads a log holds.
const MAX_READS: usize = 256;
/// How many words, and how many entities, it keeps of each. That is all of any read of registers.
const MAX_ITEMS: usize = 128;
/// In a full log, a read that has not been seen for so long makes room for a new one.
const REPLACE_AFTER: Duration = Duration::from_secs(600);

/// What a read asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReadRange {
    /// The device's address on the line.
    pub unit: u8,
    /// As it is written in the configuration.
    pub table: &'static str,
    /// The first register or bit.
    pub address: u16,
    /// How many registers or bits.
    pub count: u16,
}

/// One read that the master repeats.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoggedRead {
    /// What it asks for.
    pub range: ReadRange,
    /// How often it was asked for.
    pub requests: u64,
    /// How often it gave words.
    pub replies: u64,
    /// When it was last asked for.
    pub asked_at: Instant,
    /// The recent time between its requests.
    pub period: Option<Duration>,
    /// The last words that it gave; a bit is 0 or 1.
    pub words: Vec<u16>,
    /// When it gave them.
    pub words_at: Option<Instant>,
    /// Why it gave none the last time, in a few words.
    pub failure: Option<&'static str>,
    /// The configured device with its unit.
    pub device: Option<Name>,
    /// The entities of that device that it feeds.
    pub entities: Vec<Name>,
}

/// The reads that pass by on one bus. Its size is bounded. Cheap to clone.
#[derive(Clone, Default)]
pub struct ReadLog(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    reads: BTreeMap<ReadRange, LoggedRead>,
    unlisted_requests: u64,
}

impl ReadLog {
    /// Counts a request. `entities` is called only for a read that is new.
    pub fn record_request<E: Iterator<Item = Name>>(
        &self,
        range: ReadRange,
        device: Option<&Name>,
        entities: impl FnOnce() -> E,
    ) {
        let now = Instant::now();
        let mut state = self.0.lock();
        if let Some(read) = state.reads.get_mut(&range) {
            let interval = now - read.asked_at;
            read.period = Some(read.period.map_or(interval, |period| (period * 3 + interval) / 4));
            read.asked_at = now;
            read.requests += 1;
            return;
        }
        if state.reads.len() == MAX_READS {
            state.reads.retain(|_, read| now - read.asked_at < REPLACE_AFTER);
        }
        if state.reads.len() == MAX_READS {
            state.unlisted_requests += 1;
            return;
        }
        let read = LoggedRead {
            range,
            requests: 1,
            replies: 0,
            asked_at: now,
            period: None,
            words: Vec::new(),
            words_at: None,
            failure: None,
            device: device.cloned(),
            entities: entities().take(MAX_ITEMS).collect(),
        };
        state.reads.insert(range, read);
    }

    /// Keeps the words of a reply.
    pub fn record_words(&self, range: ReadRange, words: &[u16]) {
        if let Some(read) = self.0.lock().reads.get_mut(&range) {
            read.replies += 1;
            read.words.clear();
            read.words.extend(words.iter().take(MAX_ITEMS));
            read.words_at = Some(Instant::now());
            read.failure = None;
        }
    }

    /// Notes why a request gave no words.
    pub fn record_failure(&self, range: ReadRange, failure: &'static str) {
        if let Some(read) = self.0.lock().reads.get_mut(&range) {
            read.failure = Some(failure);
        }
    }

    /// The reads, by unit, table and address.
    pub fn reads(&self) -> Vec<LoggedRead> {
        self.0.lock().reads.values().cloned().collect()
    }

    /// How many requests were left out because the log was full.
    pub fn unlisted_requests(&self) -> u64 {
        self.0.lock().unlisted_requests
    }
}
