//! Produces the events for one client.
//!
//! A slow client needs no queue here. What it has not read yet stays in the hub, which merges
//! changes of the same value and drops the oldest of anything else.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Device, Event, Hub, Name, Outcome, Progress, Traffic, Watcher};
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::time::{Interval, MissedTickBehavior, interval};

use super::messages;
use super::subscription::Subscription;
use crate::backend::Notice;
use crate::body::fill_chunk;
use crate::health::Health;
use crate::state::Api;

/// A client gets something at least this often, so that it can tell when the connection is lost.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);

/// One client's sources of events. A source is `None` if the client has not asked for its topic.
pub(super) struct Feed {
    api: Arc<Api>,
    heartbeat: Interval,
    /// Whether the heartbeat is a `status` event. If not, it is an empty comment.
    wants_status: bool,
    /// The devices that are yet to be sent, before any other event.
    snapshot: Option<std::vec::IntoIter<Device>>,
    changes: Option<Watcher>,
    results: Option<Receiver<Arc<Outcome>>>,
    events: Option<Receiver<Arc<Event>>>,
    progress: Option<Receiver<Arc<Progress>>>,
    traffic: Option<Receiver<Arc<Traffic>>>,
    notices: Option<Receiver<Arc<Notice>>>,
    /// If set, the traffic of other buses is left out.
    traffic_bus: Option<Name>,
    /// Counts this stream against the limit until it is dropped.
    _permit: OwnedSemaphorePermit,
}

impl Feed {
    /// Subscribes at once, so that a client misses nothing once it has the response's headers.
    pub(super) fn new(
        api: Arc<Api>,
        subscription: Subscription<'_>,
        permit: OwnedSemaphorePermit,
    ) -> Self {
        let hub = api.hub.clone();
        let mut heartbeat = interval(HEARTBEAT_INTERVAL);
        heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let backend = api.backend.as_ref().filter(|_| subscription.wants("setup"));
        let notices = backend.map(|backend| backend.notices.subscribe());
        Self {
            api,
            heartbeat,
            wants_status: subscription.wants("status"),
            changes: subscription.wants("changes").then(|| hub.watch()),
            snapshot: subscription.wants_snapshot.then(|| hub.devices().into_iter()),
            results: subscription.wants("results").then(|| hub.outcomes()),
            events: subscription.wants("events").then(|| hub.events().live()),
            progress: subscription.wants("progress").then(|| hub.progress()),
            traffic: subscription.wants("traffic").then(|| hub.traffic()),
            notices,
            traffic_bus: subscription.bus,
            _permit: permit,
        }
    }

    /// Waits for the text of one or more events. `None` once the server stops.
    pub(super) async fn next_chunk(&mut self) -> Option<String> {
        let mut stop_signal = self.api.stop_signal.clone();
        tokio::select! {
            biased;
            () = stop_signal.wait() => None,
            chunk = self.wait_for_chunk() => Some(chunk),
        }
    }

    async fn wait_for_chunk(&mut self) -> String {
        // Lets the buses run between two chunks, however many events are waiting.
        tokio::task::yield_now().await;
        if let Some(chunk) = self.next_snapshot_chunk() {
            return chunk;
        }
        loop {
            let chunk = self.wait_for_any_source().await;
            if !chunk.is_empty() {
                return chunk;
            }
        }
    }

    /// The next devices of the snapshot, and after the last of them `synced`.
    fn next_snapshot_chunk(&mut self) -> Option<String> {
        let devices = self.snapshot.as_mut()?;
        let next_message = || Some(messages::device(&self.api.hub, &devices.next()?));
        let chunk = fill_chunk(String::new(), next_message);
        if !chunk.is_empty() {
            return Some(chunk);
        }
        self.snapshot = None;
        Some(messages::synced())
    }

    /// The text is empty if what happened is of no interest to this client.
    async fn wait_for_any_source(&mut self) -> String {
        let format_traffic = |traffic: &Traffic| match &self.traffic_bus {
            Some(bus) if *bus != traffic.bus => String::new(),
            _ => messages::traffic(traffic),
        };
        tokio::select! {
            chunk = receive_changes(&mut self.changes, &self.api.hub) => chunk,
            chunk = receive(&mut self.results, "results", messages::result) => chunk,
            chunk = receive(&mut self.events, "events", messages::event) => chunk,
            chunk = receive(&mut self.progress, "progress", messages::progress) => chunk,
            chunk = receive(&mut self.traffic, "traffic", format_traffic) => chunk,
            chunk = receive(&mut self.notices, "setup", messages::notice) => chunk,
            _ = self.heartbeat.tick() => {
                if self.wants_status {
                    messages::status(&Health::of(&self.api))
                } else {
                    messages::KEEP_ALIVE.to_owned()
                }
            }
        }
    }
}

/// Waits for a change, and formats it along with any others that are ready. Safe to cancel.
async fn receive_changes(watcher: &mut Option<Watcher>, hub: &Hub) -> String {
    let Some(watcher) = watcher else { return pending().await };
    let first = messages::change(hub, &watcher.next().await);
    fill_chunk(first, || watcher.try_next().map(|change| messages::change(hub, &change)))
}

/// Waits for an item, and formats it along with any others that are ready. Safe to cancel.
async fn receive<T>(
    receiver: &mut Option<Receiver<Arc<T>>>,
    topic: &str,
    format: impl Fn(&T) -> String,
) -> String {
    let Some(receiver) = receiver else { return pending().await };
    let first = match receiver.recv().await {
        Ok(item) => format(&item),
        Err(RecvError::Lagged(count)) => messages::lost(topic, count),
        Err(RecvError::Closed) => return pending().await,
    };
    fill_chunk(first, || match receiver.try_recv() {
        Ok(item) => Some(format(&item)),
        Err(TryRecvError::Lagged(count)) => Some(messages::lost(topic, count)),
        Err(_) => None,
    })
}
