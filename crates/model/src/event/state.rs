//! The waiting events and their sequence numbers.
//!
//! No number may ever be used twice, even after a kill. So readers see an event only once a number
//! at least as high as its own is on disk.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use super::pages::{Head, Pages};
use super::record::Event;
use crate::WarningLimiter;

/// How many events may wait for the broker. Beyond that the oldest is dropped, alarms and
/// interlocks last.
pub const MAX_KEPT_EVENTS: usize = 1000;

/// How many numbers one write reserves for transient events, so that they need no write each.
pub(super) const RESERVED_NUMBERS: u64 = 100_000;

/// Whether an event is written to disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retention {
    /// It is lost at a restart.
    Transient,
    /// It is stored until the broker has it.
    Durable,
}

/// When the log is full, the oldest event of the lowest priority is dropped.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Priority {
    Transient,
    Normal,
    Alarm,
}

#[derive(Default)]
pub(super) struct State {
    /// In the order of their numbers.
    pub(super) waiting: VecDeque<Entry>,
    /// The number of the newest event.
    pub(super) last_seq: u64,
    /// The number that is written to disk. No event so far has a higher one.
    pub(super) reserved_seq: u64,
    /// Readers see the events up to this number. `None` if the log has no storage.
    pub(super) stored_seq: Option<u64>,
    /// The number of the last event that was sent to the live subscribers.
    pub(super) live_seq: u64,
    /// How many events were ever dropped.
    pub(super) dropped: u64,
    pub(super) pages: Pages,
    pub(super) is_restored: bool,
    pub(super) missing_head: Option<MissingHead>,
    /// Set when older events were restored late, so that the reader must start again.
    pub(super) must_rewind: bool,
    /// The names of the events that are alarms.
    alarm_names: BTreeSet<String>,
    drop_warnings: WarningLimiter,
}

pub(super) struct Entry {
    pub(super) event: Arc<Event>,
    pub(super) retention: Retention,
}

/// The head could not be read at the start of this run. It may become readable later.
pub(super) struct MissingHead {
    /// This run's events have higher numbers than this.
    pub(super) start_seq: u64,
    /// The head that this run last saved. If the storage returns it, it is not the missing one.
    pub(super) last_saved: Option<Head>,
}

impl State {
    /// Adds the event with the next number. Returns whether the log must be written before readers
    /// may see it.
    pub(super) fn push(&mut self, event: Event, retention: Retention) -> bool {
        let seq = event.seq;
        self.last_seq = seq;
        let is_reserved = seq <= self.reserved_seq;
        if !is_reserved {
            self.reserved_seq = match retention {
                Retention::Durable => seq,
                Retention::Transient => seq.saturating_add(RESERVED_NUMBERS),
            };
        }
        let is_all_before_stored = self.stored_seq == Some(seq - 1);
        let needs_write = retention == Retention::Durable || !is_reserved || !is_all_before_stored;
        if !needs_write {
            self.stored_seq = Some(seq);
        }
        self.waiting.push_back(Entry { event: Arc::new(event), retention });
        if self.waiting.len() > MAX_KEPT_EVENTS {
            self.drop_least_important();
        }
        needs_write
    }

    /// Like [`State::next_after`], but starts again from the oldest event if it must rewind.
    pub(super) fn next_for_reader(&mut self, seq: u64) -> Option<Arc<Event>> {
        let after = if self.must_rewind { 0 } else { seq };
        let event = self.next_after(after)?;
        self.must_rewind = false;
        Some(event)
    }

    /// The first event with a number above `seq`, if readers may see it.
    pub(super) fn next_after(&self, seq: u64) -> Option<Arc<Event>> {
        let index = self.waiting.partition_point(|entry| entry.event.seq <= seq);
        let event = &self.waiting.get(index)?.event;
        let is_stored = self.stored_seq.is_none_or(|stored| event.seq <= stored);
        is_stored.then(|| event.clone())
    }

    pub(super) fn declare_alarm(&mut self, name: &str) {
        self.alarm_names.insert(name.to_owned());
    }

    /// Resets everything but the declared alarms.
    pub(super) fn clear(&mut self) {
        let alarm_names = std::mem::take(&mut self.alarm_names);
        *self = Self { alarm_names, ..Self::default() };
    }

    fn priority(&self, entry: &Entry) -> Priority {
        if entry.retention == Retention::Transient {
            Priority::Transient
        } else if self.alarm_names.contains(&entry.event.event) {
            Priority::Alarm
        } else {
            Priority::Normal
        }
    }

    fn drop_least_important(&mut self) {
        let least = self.waiting.iter().enumerate().min_by_key(|(_, entry)| self.priority(entry));
        if let Some((index, _)) = least {
            self.waiting.remove(index);
        }
        self.dropped += 1;
        if self.drop_warnings.allows("dropped") {
            let dropped = self.dropped;
            tracing::warn!("over {MAX_KEPT_EVENTS} events wait for the broker; {dropped} dropped");
        }
    }
}
