//! The event log: raising, reading and acknowledging events.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, broadcast};

use super::record::Event;
use super::state::{Retention, State};
use crate::{Json, Name};

/// How far a subscriber of [`EventLog::live`] may fall behind before it misses events.
const LIVE_CAPACITY: usize = 256;

/// The events that the broker has yet to acknowledge, in order.
pub struct EventLog {
    pub(super) state: Mutex<State>,
    /// Wakes the task that stores the log.
    pub(super) needs_write: Notify,
    /// Held while the log is being stored.
    pub(super) write_lock: tokio::sync::Mutex<()>,
    /// Wakes the readers when more events may be seen.
    released: Notify,
    live: broadcast::Sender<Arc<Event>>,
}

impl Default for EventLog {
    fn default() -> Self {
        Self {
            state: Mutex::default(),
            needs_write: Notify::new(),
            write_lock: tokio::sync::Mutex::default(),
            released: Notify::new(),
            live: broadcast::Sender::new(LIVE_CAPACITY),
        }
    }
}

impl EventLog {
    pub(crate) fn raise(&self, device: &Name, name: &str, details: Json, retention: Retention) {
        let mut state = self.state.lock();
        let event = Event::new(state.last_seq.saturating_add(1), device, name, details);
        let needs_write = state.push(event, retention);
        if needs_write {
            self.needs_write.notify_one();
        }
        self.release_stored(&mut state);
    }

    /// Makes events of these names the last to be dropped, including those that wait already.
    pub(crate) fn declare_alarms(&self, names: &[&str]) {
        for name in names {
            self.state.lock().declare_alarm(name);
        }
    }

    /// Hands the events that are stored by now to the readers.
    pub(super) fn release_stored(&self, state: &mut State) {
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
            let next = self.state.lock().next_for_reader(seq);
            if let Some(event) = next {
                return event;
            }
            released.await;
        }
    }

    /// Removes an event that the broker has.
    pub fn acknowledge(&self, seq: u64) {
        let mut state = self.state.lock();
        let Some(index) = state.waiting.iter().position(|entry| entry.event.seq == seq) else {
            return;
        };
        if state.waiting[index].retention == Retention::Durable {
            self.needs_write.notify_one();
        }
        state.waiting.remove(index);
    }

    /// How many events wait.
    pub fn waiting(&self) -> usize {
        self.state.lock().waiting.len()
    }

    /// How many events were ever dropped because the log was full.
    pub fn dropped(&self) -> u64 {
        self.state.lock().dropped
    }

    /// Follows events as they are stored. A subscriber that falls behind misses some.
    pub fn live(&self) -> broadcast::Receiver<Arc<Event>> {
        self.live.subscribe()
    }
}
