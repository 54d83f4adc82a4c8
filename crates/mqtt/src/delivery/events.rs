//! Publishes events, and lets go of each when it has come back from the broker.
//!
//! An event that does not come back may have reached its subscribers all the same, if we are only
//! denied reading. So missed events are kept but not simply repeated. They are all sent again when
//! there is a sign that the access list has changed. To get that sign, only the oldest is retried,
//! a limited number of times.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Event, Hub, Name, Storage, Stored};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::client::{Connection, Message};
use crate::topics::Topics;

/// How long after an event a round starts, if the event has not come back by then.
const CHECK_DELAY: Duration = Duration::from_secs(1);
/// The pause between retries doubles from this, so the last comes after about two hours.
const FIRST_RETRY_PAUSE: Duration = Duration::from_secs(2);
const MAX_RETRIES: u32 = 12;
/// A stream of missed events must not wear out an SD card.
const SAVE_PERIOD: Duration = Duration::from_secs(60);

/// It outlives a connection.
pub(crate) struct EventSender {
    hub: Hub,
    topics: Arc<Topics>,
    /// The events up to this number have been published.
    last_sent: u64,
    /// The published events that have not come back, by number.
    sent: BTreeMap<u64, SentEvent>,
    /// When to start a round for the events that are on their way.
    check_at: Option<Instant>,
    /// Whether the present round retries the oldest event.
    is_retrying: bool,
    retries: u32,
    retry_at: Instant,
    retry_pause: Duration,
    gate: Gate,
    stored: Stored<Document>,
    saved: Document,
    next_save: Instant,
}

struct SentEvent {
    device: Name,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    OnItsWay,
    /// The present round waits for it.
    InRound,
    Missed,
}

/// While events are missed, a new one waits for a probe. If the denial has ended, the missed ones
/// then go first. If not, the new one is sent anyway, since it may reach its subscribers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Gate {
    Closed,
    /// A new event has waited since this time.
    Waiting(Instant),
    Probing,
    Open,
    /// The gateway is stopping, and has no time for a probe.
    Removed,
}

/// Keeps a restart from repeating every missed event.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Document {
    last_missed: u64,
    retries: u32,
}

impl EventSender {
    pub(crate) fn new(hub: Hub, topics: Arc<Topics>, storage: Arc<dyn Storage>) -> Self {
        let name = format!("{}{}", super::DOCUMENT_PREFIX, Name::from(topics.id.as_str()));
        let stored = Stored::<Document>::new(storage, name);
        let saved = stored.load().unwrap_or_default();
        let mut sender = Self {
            hub,
            topics,
            last_sent: 0,
            sent: BTreeMap::new(),
            check_at: None,
            is_retrying: false,
            retries: saved.retries,
            retry_at: Instant::now(),
            retry_pause: FIRST_RETRY_PAUSE,
            gate: Gate::Closed,
            stored,
            saved,
            next_save: Instant::now(),
        };
        while let Some(event) = sender.kept_after(sender.last_sent)
            && event.seq <= saved.last_missed
        {
            sender.note_sent(&event, State::Missed);
        }
        // The user may have restarted us after mending the access list.
        sender.retry_now();
        sender
    }

    /// Waits until [`EventSender::publish_next`] has work. Safe to cancel.
    pub(crate) async fn wait_for_next(&self) {
        if matches!(self.gate, Gate::Waiting(_) | Gate::Probing) {
            std::future::pending::<()>().await;
        }
        self.hub.events().next_after(self.last_sent).await;
    }

    /// Publishes the next event. Returns false if there is none, or it has to wait.
    pub(crate) fn publish_next(&mut self, out: &mut Connection) -> bool {
        let Some(event) = self.kept_after(self.last_sent) else {
            if self.gate != Gate::Removed {
                self.gate = Gate::Closed;
            }
            return false;
        };
        if self.gate == Gate::Closed && self.has_missed() && self.retries < MAX_RETRIES {
            self.gate = Gate::Waiting(Instant::now());
        }
        if matches!(self.gate, Gate::Waiting(_) | Gate::Probing) {
            return false;
        }
        out.publish_json(self.topics.event(&event.device), &event);
        self.note_sent(&event, State::OnItsWay);
        self.check_at.get_or_insert_with(|| Instant::now() + CHECK_DELAY);
        true
    }

    /// Takes a message from one of our event topics.
    pub(crate) fn receive(&mut self, message: &Message) {
        let Some(event) = self.find_sent(message) else {
            return;
        };
        let mut was_missed = false;
        let mut has_overtaken = false;
        for (seq, sent) in self.sent.range(..=event.seq) {
            if sent.device == event.device {
                was_missed |= sent.state == State::Missed;
                has_overtaken |= *seq < event.seq;
            }
        }
        // One that has overtaken another is kept and sent again after it. Otherwise an alarm could
        // be the last thing that subscribers hear, though it has cleared.
        if !has_overtaken {
            self.sent.remove(&event.seq);
            self.hub.events().acknowledge(event.seq);
        }
        if was_missed {
            self.retries = 0;
            self.send_all_again();
        }
    }

    /// The event that we published and that this message is a copy of.
    fn find_sent(&self, message: &Message) -> Option<Arc<Event>> {
        let copy: Event = serde_json::from_slice(&message.payload).ok()?;
        if message.retained || !self.sent.contains_key(&copy.seq) {
            return None;
        }
        let event = self.kept(copy.seq)?;
        let is_same = event.time == copy.time && message.topic == self.topics.event(&event.device);
        is_same.then_some(event)
    }

    /// Starts again from the oldest event that is kept.
    pub(super) fn send_all_again(&mut self) {
        self.sent.clear();
        self.last_sent = 0;
        self.retry_pause = FIRST_RETRY_PAUSE;
        self.cancel_check();
    }

    /// Allows a retry at once, even if they are used up.
    pub(super) fn retry_now(&mut self) {
        self.retries = self.retries.min(MAX_RETRIES - 1);
        self.retry_at = Instant::now();
    }

    /// The connection is gone. What was on its way is published again on the next.
    pub(crate) fn disconnect(&mut self) {
        self.sent.retain(|_, sent| sent.state == State::Missed);
        self.last_sent = self.last_missed();
        self.retry_at = Instant::now();
        self.cancel_check();
    }

    /// From now on, no event waits for a probe.
    pub(crate) fn stop(&mut self) {
        self.gate = Gate::Removed;
    }

    /// When the events need a round. Retries are of no use while the status does not come back.
    pub(super) fn next_check(&self, is_status_ok: bool) -> Option<Instant> {
        if let Gate::Waiting(since) = self.gate {
            return Some(since);
        }
        let retry_at = self.may_retry(is_status_ok).then_some(self.retry_at);
        self.check_at.into_iter().chain(retry_at).min()
    }

    fn may_retry(&self, is_status_ok: bool) -> bool {
        is_status_ok && self.has_missed() && self.retries < MAX_RETRIES
    }

    pub(super) fn start_check(&mut self, is_status_ok: bool) {
        self.forget_dropped();
        self.check_at = None;
        for sent in self.sent.values_mut() {
            if sent.state == State::OnItsWay {
                sent.state = State::InRound;
            }
        }
        if let Gate::Waiting(_) = self.gate {
            self.gate = Gate::Probing;
        }
        let is_retry_due = Instant::now() >= self.retry_at;
        let is_wanted = is_retry_due || self.gate == Gate::Probing;
        self.is_retrying = is_wanted && self.may_retry(is_status_ok);
    }

    /// Whether the present round must probe for the sake of the events.
    pub(super) fn wants_probe(&self) -> bool {
        self.is_retrying || self.gate == Gate::Probing
    }

    /// Publishes the oldest event again, if this round is to.
    pub(super) fn probe(&mut self, is_status_ok: bool, out: &mut Connection) {
        // On a new connection, the round has only now found out about the status.
        self.is_retrying &= is_status_ok;
        if self.is_retrying
            && let Some(oldest) = self.kept_after(0)
        {
            out.publish_json(self.topics.event(&oldest.device), &oldest);
        }
    }

    /// Whether the present round waits for an event.
    pub(super) fn awaits_any(&self) -> bool {
        self.is_retrying || self.sent.values().any(|sent| sent.state == State::InRound)
    }

    /// Counts what the round waited for as missed.
    pub(super) fn finish_check(&mut self) {
        let now = Instant::now();
        if !self.has_missed() {
            self.retries = 0;
            self.retry_at = now;
        }
        for sent in self.sent.values_mut() {
            if sent.state == State::InRound {
                sent.state = State::Missed;
            }
        }
        if self.is_retrying {
            self.is_retrying = false;
            self.retries += 1;
            if now >= self.retry_at {
                self.retry_at = now + self.retry_pause;
                self.retry_pause *= 2;
            }
        }
        if self.gate == Gate::Probing {
            self.gate = Gate::Open;
        }
        if now >= self.next_save && self.save().is_some() {
            self.next_save = now + SAVE_PERIOD;
        }
    }

    /// The round has ended with no result.
    pub(super) fn cancel_check(&mut self) {
        self.is_retrying = false;
        if self.gate != Gate::Removed {
            self.gate = Gate::Closed;
        }
    }

    /// The topic of the oldest missed event, once a retry has failed too.
    pub(super) fn failed_topic(&self) -> Option<String> {
        let (_, oldest) = self.sent.first_key_value()?;
        let has_failed = oldest.state == State::Missed && self.retries > 0;
        has_failed.then(|| self.topics.event(&oldest.device))
    }

    /// Stores which events are missed, if that has changed. Await the result to know of the end.
    pub(crate) fn save(&mut self) -> Option<BoxFuture<'static, io::Result<()>>> {
        let document = Document { last_missed: self.last_missed(), retries: self.retries };
        if document == self.saved {
            return None;
        }
        self.saved = document;
        Some(self.stored.save(&document))
    }

    /// Rounds go in order, so the missed events are the oldest.
    fn has_missed(&self) -> bool {
        self.sent.first_key_value().is_some_and(|(_, sent)| sent.state == State::Missed)
    }

    /// The number of the newest missed event, or 0.
    fn last_missed(&self) -> u64 {
        let newest = self.sent.iter().rfind(|(_, sent)| sent.state == State::Missed);
        newest.map_or(0, |(seq, _)| *seq)
    }

    fn note_sent(&mut self, event: &Event, state: State) {
        self.last_sent = event.seq;
        self.sent.insert(event.seq, SentEvent { device: event.device.clone(), state });
    }

    /// Forgets the events that the log has dropped for want of room.
    fn forget_dropped(&mut self) {
        let mut sent = std::mem::take(&mut self.sent);
        sent.retain(|seq, _| self.kept(*seq).is_some());
        self.sent = sent;
    }

    fn kept(&self, seq: u64) -> Option<Arc<Event>> {
        let event = self.kept_after(seq.checked_sub(1)?)?;
        (event.seq == seq).then_some(event)
    }

    fn kept_after(&self, seq: u64) -> Option<Arc<Event>> {
        self.hub.events().next_after(seq).now_or_never()
    }
}
