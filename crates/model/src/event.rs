//! Events, kept until the broker has acknowledged them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Map;
use tokio::sync::{Notify, broadcast};

use crate::{Json, Name, Storage, Stored};

/// How many events wait for the broker. Past it the oldest goes, alarms and interlocks last.
pub const MAX_KEPT_EVENTS: usize = 1000;

/// Transient events take their numbers from a stored reserve, to spare the disk.
const RESERVE: u64 = 100_000;
/// A disk that hangs must not hold back an alarm for longer.
const DISK_PATIENCE: Duration = Duration::from_secs(2);
/// A flood of events must not wear out an SD card.
const PAUSE_BETWEEN_WRITES: Duration = Duration::from_millis(50);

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
}

struct Entry {
    event: Arc<Event>,
    durable: bool,
}

#[derive(Default, Serialize, Deserialize)]
struct Document {
    last_seq: u64,
    dropped: u64,
    events: Vec<Arc<Event>>,
}

impl Default for EventLog {
    fn default() -> Self {
        let live = broadcast::Sender::new(256);
        Self { state: Mutex::default(), released: Notify::new(), changed: Notify::new(), live }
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
    pub async fn next_after(&self, seq: u64) -> Arc<Event> {
        loop {
            let released = self.released.notified();
            if let Some(event) = self.state.lock().next_after(seq) {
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

    /// Whether the log keeps the stored document of this name.
    #[doc(hidden)]
    pub fn stores(document: &str) -> bool {
        document == "events" || document.starts_with("events.")
    }

    /// Takes up the stored events. Call it before any is raised, then run [`EventLog::keep`].
    pub fn restore(&self, storage: &Arc<dyn Storage>) {
        let stored = document(storage).load().unwrap_or_default();
        let entry = |event| Entry { event, durable: true };
        *self.state.lock() = State {
            waiting: stored.events.into_iter().map(entry).collect(),
            last_seq: stored.last_seq,
            reserved_seq: stored.last_seq,
            stored_seq: Some(stored.last_seq),
            live_seq: stored.last_seq,
            dropped: stored.dropped,
        };
    }

    /// Stores the log whenever it changes. Never returns.
    pub async fn keep(&self, storage: &Arc<dyn Storage>) {
        loop {
            self.changed.notified().await;
            self.store(storage).await;
            tokio::time::sleep(PAUSE_BETWEEN_WRITES).await;
        }
    }

    /// Stores the log now. If the disk fails, the events go out all the same.
    pub async fn store(&self, storage: &Arc<dyn Storage>) {
        let (seq, content) = {
            let state = self.state.lock();
            let durable = state.waiting.iter().filter(|entry| entry.durable);
            let events = durable.map(|entry| entry.event.clone()).collect();
            (
                state.last_seq,
                Document { last_seq: state.reserved_seq, dropped: state.dropped, events },
            )
        };
        if content.last_seq > 0 {
            let _ = tokio::time::timeout(DISK_PATIENCE, document(storage).save(&content)).await;
        }
        let mut state = self.state.lock();
        state.stored_seq = state.stored_seq.max(Some(seq));
        self.release(&mut state);
    }
}

fn document(storage: &Arc<dyn Storage>) -> Stored<Document> {
    Stored::new(storage.clone(), "events")
}

impl State {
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
