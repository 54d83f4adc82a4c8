//! Publishes events, and removes each from the log when it has come back from the broker.
//!
//! An event that does not come back may have reached its subscribers all the same, if we are only
//! denied reading. So missed events are kept but not simply repeated. They are all sent again when
//! there is a sign that the access list has changed. To get that sign, only the oldest is retried,
//! a limited number of times.

use std::collections::{BTreeMap, VecDeque};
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

/// Publishes the event log. It outlives a connection.
pub(crate) struct EventSender {
    hub: Hub,
    topics: Arc<Topics>,
    /// The events up to this number have been published.
    last_sent: u64,
    /// The published events that have not come back, by number.
    sent: BTreeMap<u64, SentEvent>,
    /// The events that have come back, and wait for the broker's acknowledgement. A node of a
    /// cluster passes an event to its own clients even if it is cut off from the other nodes.
    returned: VecDeque<Arc<Event>>,
    /// When to start a round for the events that are in flight.
    check_at: Option<Instant>,
    /// Whether the present round retries the oldest event.
    is_retrying: bool,
    /// How often the oldest missed event was published again.
    retries: u32,
    retry_at: Instant,
    retry_pause: Duration,
    hold: Hold,
    stored: Stored<Document>,
    /// What `stored` holds.
    saved: Document,
    next_save: Instant,
}

struct SentEvent {
    device: Name,
    packet_id: Option<u16>,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    InFlight,
    /// The present round waits for it.
    InRound,
    /// It did not come back within its round.
    Missed,
}

/// Whether new events are held back.
///
/// While events are missed, a new one waits for a probe. If the denial has ended, the missed ones
/// then go first. If not, the new one is sent anyway, since it may reach its subscribers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hold {
    /// No event is held, but the next will be if events are missed.
    Idle,
    /// A new event has waited since this time for a round to start.
    Waiting(Instant),
    /// The round is under way.
    Probing,
    /// The round has ended, so the held events may go.
    Released,
    /// The gateway is stopping, and has no time for a probe.
    Disabled,
}

/// The stored format. It keeps a restart from repeating every missed event.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Document {
    /// The number of the newest missed event.
    last_missed: u64,
    retries: u32,
}

impl EventSender {
    /// Followed by the gateway's id, this is the name of the stored document.
    pub(crate) const DOCUMENT_PREFIX: &str = "unconfirmed-";

    pub(crate) fn new(hub: Hub, topics: Arc<Topics>, storage: Arc<dyn Storage>) -> Self {
        let name = format!("{}{}", Self::DOCUMENT_PREFIX, Name::from(topics.id.as_str()));
        let stored = Stored::<Document>::new(storage, name);
        let saved = stored.load().unwrap_or_default();
        let mut sender = Self {
            hub,
            topics,
            last_sent: 0,
            sent: BTreeMap::new(),
            returned: VecDeque::new(),
            check_at: None,
            is_retrying: false,
            retries: saved.retries,
            retry_at: Instant::now(),
            retry_pause: FIRST_RETRY_PAUSE,
            hold: Hold::Idle,
            stored,
            saved,
            next_save: Instant::now(),
        };
        while let Some(event) = sender.logged_after(sender.last_sent)
            && event.seq <= saved.last_missed
        {
            sender.note_sent(&event, None, State::Missed);
        }
        // The user may have restarted us after fixing the access list.
        sender.retry_now();
        sender
    }

    /// Waits until [`EventSender::publish_next`] has work. Safe to cancel.
    pub(crate) async fn wait_for_next(&self) {
        if matches!(self.hold, Hold::Waiting(_) | Hold::Probing) {
            std::future::pending::<()>().await;
        }
        self.hub.events().next_after(self.last_sent).await;
    }

    /// Publishes the next event. Returns false if there is none, or it has to wait.
    pub(crate) fn publish_next(&mut self, connection: &mut Connection) -> bool {
        let Some(event) = self.logged_after(self.last_sent) else {
            if self.hold != Hold::Disabled {
                self.hold = Hold::Idle;
            }
            return false;
        };
        if self.hold == Hold::Idle && self.has_missed() && self.retries < MAX_RETRIES {
            self.hold = Hold::Waiting(Instant::now());
        }
        if matches!(self.hold, Hold::Waiting(_) | Hold::Probing) {
            return false;
        }
        let packet_id = connection.publish_json(self.topics.event(&event.device), &event);
        self.note_sent(&event, packet_id, State::InFlight);
        self.check_at.get_or_insert_with(|| Instant::now() + CHECK_DELAY);
        true
    }

    /// Takes a message from one of our event topics.
    pub(crate) fn receive(&mut self, message: &Message) {
        if let Some(event) = self.find_sent(message) {
            self.returned.push_back(event);
        }
    }

    /// Finishes with the events that have both come back and been acknowledged.
    pub(crate) fn finish_delivered(&mut self, connection: &Connection) {
        while let Some(event) = self.returned.front().cloned() {
            if let Some(sent) = self.sent.get(&event.seq) {
                if sent.packet_id.is_some_and(|id| !connection.is_acknowledged(id)) {
                    return;
                }
                self.finish(&event);
            }
            self.returned.pop_front();
        }
    }

    fn finish(&mut self, event: &Event) {
        let mut was_missed = false;
        let mut has_overtaken = false;
        for (seq, sent) in self.sent.range(..=event.seq) {
            if sent.device == event.device {
                was_missed |= sent.state == State::Missed;
                has_overtaken |= *seq < event.seq;
            }
        }
        // An event that has overtaken an earlier one of its device is sent again after that one.
        // Otherwise subscribers could get `alarm` after `alarm_cleared`.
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
        let event = self.logged(copy.seq)?;
        let is_same = event.time == copy.time && message.topic == self.topics.event(&event.device);
        is_same.then_some(event)
    }

    /// Starts again from the oldest event that is kept.
    pub(super) fn send_all_again(&mut self) {
        self.sent.clear();
        self.returned.clear();
        self.last_sent = 0;
        self.retry_pause = FIRST_RETRY_PAUSE;
        self.cancel_check();
    }

    /// Allows a retry at once, even if they are used up.
    pub(super) fn retry_now(&mut self) {
        self.retries = self.retries.min(MAX_RETRIES - 1);
        self.retry_at = Instant::now();
    }

    /// The connection is gone. What was in flight is published again on the next.
    pub(crate) fn disconnect(&mut self) {
        self.sent.retain(|_, sent| sent.state == State::Missed);
        self.returned.clear();
        self.last_sent = self.last_missed();
        self.retry_at = Instant::now();
        self.cancel_check();
    }

    /// From now on, no event waits for a probe.
    pub(crate) fn stop(&mut self) {
        self.hold = Hold::Disabled;
    }

    /// When the events need a round. Retries are of no use while the status does not come back.
    pub(super) fn next_check(&self, is_status_ok: bool) -> Option<Instant> {
        if let Hold::Waiting(since) = self.hold {
            return Some(since);
        }
        let retry_at = self.may_retry(is_status_ok).then_some(self.retry_at);
        self.check_at.into_iter().chain(retry_at).min()
    }

    fn may_retry(&self, is_status_ok: bool) -> bool {
        is_status_ok && self.has_missed() && self.retries < MAX_RETRIES
    }

    /// Makes the round that starts now wait for the events that are in flight.
    pub(super) fn start_check(&mut self, is_status_ok: bool) {
        self.forget_dropped();
        self.check_at = None;
        for sent in self.sent.values_mut() {
            if sent.state == State::InFlight {
                sent.state = State::InRound;
            }
        }
        if let Hold::Waiting(_) = self.hold {
            self.hold = Hold::Probing;
        }
        let is_retry_due = Instant::now() >= self.retry_at;
        let is_wanted = is_retry_due || self.hold == Hold::Probing;
        self.is_retrying = is_wanted && self.may_retry(is_status_ok);
    }

    /// Whether the present round must probe for the sake of the events.
    pub(super) fn wants_probe(&self) -> bool {
        self.is_retrying || self.hold == Hold::Probing
    }

    /// Publishes the oldest event again, if this round retries it.
    pub(super) fn probe(&mut self, is_status_ok: bool, connection: &mut Connection) {
        // On a new connection, the round has only now found out about the status.
        self.is_retrying &= is_status_ok;
        if self.is_retrying
            && let Some(oldest) = self.logged_after(0)
        {
            connection.publish_json(self.topics.event(&oldest.device), &oldest);
        }
    }

    /// Whether the present round waits for an event.
    pub(super) fn is_round_waiting(&self) -> bool {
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
        if self.hold == Hold::Probing {
            self.hold = Hold::Released;
        }
        if now >= self.next_save && self.document() != self.saved {
            drop(self.save());
            self.next_save = now + SAVE_PERIOD;
        }
    }

    /// The round has ended with no result.
    pub(super) fn cancel_check(&mut self) {
        self.is_retrying = false;
        if self.hold != Hold::Disabled {
            self.hold = Hold::Idle;
        }
    }

    /// The topic of the oldest missed event, once a retry has failed too.
    pub(super) fn failed_topic(&self) -> Option<String> {
        let (_, oldest) = self.sent.first_key_value()?;
        let has_failed = oldest.state == State::Missed && self.retries > 0;
        has_failed.then(|| self.topics.event(&oldest.device))
    }

    /// Stores which events are missed, if that has changed. Await the result to wait for the disk.
    pub(crate) fn save(&mut self) -> Option<BoxFuture<'static, io::Result<()>>> {
        let document = self.document();
        if document == self.saved {
            return None;
        }
        self.saved = document;
        Some(self.stored.save(&document))
    }

    fn document(&self) -> Document {
        Document { last_missed: self.last_missed(), retries: self.retries }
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

    fn note_sent(&mut self, event: &Event, packet_id: Option<u16>, state: State) {
        self.last_sent = event.seq;
        self.sent.insert(event.seq, SentEvent { device: event.device.clone(), packet_id, state });
    }

    /// Forgets the events that the log has dropped because it was full.
    fn forget_dropped(&mut self) {
        let mut sent = std::mem::take(&mut self.sent);
        sent.retain(|seq, _| self.logged(*seq).is_some());
        self.sent = sent;
    }

    /// The event with this number, if it is still in the log.
    fn logged(&self, seq: u64) -> Option<Arc<Event>> {
        let event = self.logged_after(seq.checked_sub(1)?)?;
        (event.seq == seq).then_some(event)
    }

    fn logged_after(&self, seq: u64) -> Option<Arc<Event>> {
        self.hub.events().next_after(seq).now_or_never()
    }
}
