//! Events, kept until the broker has acknowledged them.

mod pages;
mod persistence;
mod write_limiter;

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Map;
use tokio::sync::{Notify, broadcast};

use self::pages::Pages;
use self::persistence::MissingHead;
use crate::{Json, Name};

/// How many events wait for the broker. Past it the oldest goes, alarms and interlocks last.
pub const MAX_KEPT_EVENTS: usize = 1000;

/// Transient events take their numbers from a stored reserve, to spare the disk.
const RESERVE: u64 = 100_000;

/// Something that happened. It serializes as the payload of `<device>/event`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// What happened, such as `alarm`.
    pub event: String,
    /// When, to the millisecond.
    pub time: Timestamp,
    /// Its number, which rises over all devices and restarts.
    pub seq: u64,
    /// To whom.
    pub device: Name,
    /// The rest.
    #[serde(flatten)]
    pub details: Map<String, Json>,
}

/// The events that the broker has yet to acknowledge, in order.
pub struct EventLog {
    state: Mutex<State>,
    released: Notify,
    changed: Notify,
    /// Held while the log is being stored.
    storing: tokio::sync::Mutex<()>,
    live: broadcast::Sender<Arc<Event>>,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Entry>,
    last_seq: u64,
    /// No event up to now has a higher number, transient ones included.
    reserved_seq: u64,
    /// With a disk: events above this wait to be stored, so that no number is ever used twice.
    stored_seq: Option<u64>,
    /// The last event that [`EventLog::live`] has given.
    live_seq: u64,
    dropped: u64,
    pages: Pages,
    is_restored: bool,
    missing_head: Option<MissingHead>,
    /// Older events have turned up, which the reader may have passed already.
    must_rewind: bool,
}

struct Entry {
    event: Arc<Event>,
    durable: bool,
}

impl Default for EventLog {
    fn default() -> Self {
        let live = broadcast::Sender::new(256);
        Self {
            state: Mutex::default(),
            released: Notify::new(),
            changed: Notify::new(),
            storing: tokio::sync::Mutex::default(),
            live,
        }
    }
}

impl EventLog {
    pub(crate) fn raise(&self, device: &Name, name: &str, details: Json, durable: bool) {
        let mut details = if let Json::Object(details) = details { details } else { Map::new() };
        details.retain(|key, _| !["event", "time", "seq", "device"].contains(&key.as_str()));
        let now = Timestamp::now();
        let time = Timestamp::from_millisecond(now.as_millisecond()).unwrap_or(now);
        let mut state = self.state.lock();
        state.last_seq = state.last_seq.saturating_add(1);
        let seq = state.last_seq;
        let event =
            Arc::new(Event { event: name.to_owned(), time, seq, device: device.clone(), details });
        let beyond_reserve = seq > state.reserved_seq;
        if beyond_reserve {
            state.reserved_seq = seq.saturating_add(if durable { 0 } else { RESERVE });
        }
        if !durable && !beyond_reserve && state.stored_seq == Some(seq - 1) {
            state.stored_seq = Some(seq);
        } else {
            self.changed.notify_one();
        }
        state.waiting.push_back(Entry { event, durable });
        if state.waiting.len() > MAX_KEPT_EVENTS {
            state.drop_one();
        }
        self.release(&mut state);
    }

    /// Shows the events that are stored. One that was shown sooner could be lost to a kill.
    fn release(&self, state: &mut State) {
        while let Some(event) = state.next_after(state.live_seq) {
            state.live_seq = event.seq;
            let _ = self.live.send(event);
        }
        self.released.notify_waiters();
    }

    /// Waits for the first unacknowledged event with a number above `seq`. Safe to cancel.
    ///
    /// After a second [`EventLog::restore`] has brought in older events, one call gives the oldest
    /// whatever `seq` is. A reader that goes on from each event's number then misses none.
    pub async fn next_after(&self, seq: u64) -> Arc<Event> {
        loop {
            let released = self.released.notified();
            if let Some(event) = self.state.lock().next_for_reader(seq) {
                return event;
            }
            released.await;
        }
    }

    /// Lets go of an event that the broker has.
    pub fn acknowledge(&self, seq: u64) {
        let mut state = self.state.lock();
        let at = state.waiting.iter().position(|entry| entry.event.seq == seq);
        if at.and_then(|at| state.waiting.remove(at)).is_some_and(|entry| entry.durable) {
            self.changed.notify_one();
        }
    }

    /// How many events wait.
    pub fn waiting(&self) -> usize {
        self.state.lock().waiting.len()
    }

    /// How many were ever dropped for want of room.
    pub fn dropped(&self) -> u64 {
        self.state.lock().dropped
    }

    /// Follows events as they are stored, without a guarantee.
    pub fn live(&self) -> broadcast::Receiver<Arc<Event>> {
        self.live.subscribe()
    }
}

impl State {
    fn next_for_reader(&mut self, seq: u64) -> Option<Arc<Event>> {
        let after = if self.must_rewind { 0 } else { seq };
        let event = self.next_after(after)?;
        self.must_rewind = false;
        Some(event)
    }

    fn next_after(&self, seq: u64) -> Option<Arc<Event>> {
        let at = self.waiting.partition_point(|entry| entry.event.seq <= seq);
        let event = &self.waiting.get(at)?.event;
        self.stored_seq.is_none_or(|stored| event.seq <= stored).then(|| event.clone())
    }

    fn drop_one(&mut self) {
        let worth = |entry: &Entry| {
            let name = &entry.event.event;
            (entry.durable, name.starts_with("alarm") || name.starts_with("interlock"))
        };
        let least = self.waiting.iter().enumerate().min_by_key(|(_, entry)| worth(entry));
        if let Some((at, _)) = least {
            self.waiting.remove(at);
        }
        self.dropped += 1;
        if self.dropped.is_power_of_two() {
            let dropped = self.dropped;
            tracing::warn!("over {MAX_KEPT_EVENTS} events wait for the broker; {dropped} dropped");
        }
    }
}
