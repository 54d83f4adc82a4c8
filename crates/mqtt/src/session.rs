//! The life of one connection: what is read from it, and who gets to write when.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{GATEWAY, Origin, Outcome, Watcher};
use futures_util::FutureExt;
use tokio::sync::broadcast;
use tokio::time::{Instant, Sleep, sleep_until, timeout};

use crate::bridge::Bridge;
use crate::client::{Connection, Delivery, Incoming, LinkError, Message};
use crate::commands::has_own_topic;
use crate::delivery::{DeliveryCheck, Parts};
use crate::topics::{OFFLINE, ONLINE, Route};

/// How long a stop waits for results and events, and then for the broker's farewell.
const TIME_TO_FLUSH: Duration = Duration::from_millis(1200);
const TIME_TO_CLOSE: Duration = Duration::from_millis(500);
/// How many changes, results or events are published before the buses get a turn.
const BATCH: usize = 32;
/// Some brokers hang up on a subscription that they do not allow. After so many such connections
/// in a row, retained topics are no longer read back.
const MAX_CLOSES_ON_SUBSCRIBE: u32 = 3;

pub(crate) struct Session<'a> {
    bridge: &'a mut Bridge,
    connection: Connection,
    watcher: Watcher,
    outcomes: broadcast::Receiver<Arc<Outcome>>,
    check: DeliveryCheck,
    /// Kept between waits, so that a published value does not cost a new timer.
    check_timer: Pin<Box<Sleep>>,
    /// Whether more work may be ready, which must wait until other tasks have run.
    is_busy: bool,
}

impl<'a> Session<'a> {
    /// Connects, and waits until the broker has our subscriptions.
    pub(crate) async fn open(bridge: &'a mut Bridge) -> Result<Self, LinkError> {
        let will = bridge.topics.availability(GATEWAY);
        let mut connection =
            Connection::open(&*bridge.connector, &bridge.settings, will, OFFLINE).await?;
        let filters = bridge.topics.filters();
        connection.subscribe(&filters);
        if bridge.closes_on_subscribe >= MAX_CLOSES_ON_SUBSCRIBE {
            connection.forbid_watching();
        }
        let mut session = Self {
            watcher: bridge.hub.watch(),
            outcomes: bridge.hub.outcomes(),
            check: DeliveryCheck::new(),
            check_timer: Box::pin(sleep_until(Instant::now())),
            is_busy: false,
            bridge,
            connection,
        };
        loop {
            match session.connection.next().await? {
                Incoming::Subscribed(granted) => {
                    let refused = filters.iter().zip(granted).find(|(_, granted)| !granted);
                    session.bridge.health.connected(refused.map(|(filter, _)| filter.as_str()));
                    return Ok(session);
                }
                other => session.receive(other),
            }
        }
    }

    /// Works until the connection fails. Safe to cancel.
    pub(crate) async fn serve(&mut self) -> LinkError {
        loop {
            self.publish_what_is_ready().await;
            if let Err(error) = self.wait().await {
                self.count_close_on_subscribe(&error);
                return error;
            }
        }
    }

    fn count_close_on_subscribe(&mut self, error: &LinkError) {
        if !self.connection.may_watch() {
            return;
        }
        if *error == LinkError::Closed && self.connection.is_subscribing() {
            self.bridge.closes_on_subscribe += 1;
        } else {
            self.bridge.closes_on_subscribe = 0;
        }
    }

    /// Sends what is still owed if the broker takes it soon, and signs off.
    pub(crate) async fn finish(mut self) {
        self.bridge.commands.stop();
        self.bridge.events.stop();
        let _ = timeout(TIME_TO_FLUSH, self.flush()).await;
        let topic = self.bridge.topics.availability(GATEWAY);
        self.connection.publish(topic, OFFLINE, Delivery::Retained);
        let _ = timeout(TIME_TO_CLOSE, self.connection.close()).await;
    }

    async fn flush(&mut self) -> Result<(), LinkError> {
        loop {
            self.publish_what_is_ready().await;
            let Bridge { commands, hub, .. } = &self.bridge;
            let is_owed = !commands.are_answered() || hub.events().waiting() > 0;
            if !is_owed && !self.is_busy && self.connection.is_settled() {
                return Ok(());
            }
            self.wait().await?;
        }
    }

    /// Gives each source a share, so that none starves another, and states precede their results.
    async fn publish_what_is_ready(&mut self) {
        if self.is_busy {
            tokio::task::yield_now().await;
        }
        if !self.connection.has_room() {
            self.is_busy = true;
            return;
        }
        self.is_busy = self.bridge.mirror.advance(&mut self.connection);
        self.publish_batch(|session| {
            let change = session.watcher.try_next()?;
            session.bridge.mirror.apply(&change, &mut session.connection);
            Some(())
        });
        self.publish_batch(|session| {
            let outcome = session.bridge.commands.next_outcome().now_or_never()?;
            session.publish_result(&outcome);
            Some(())
        });
        self.publish_batch(|session| {
            let outcome = session.outcomes.try_recv().ok()?;
            session.publish_foreign_result(&outcome);
            Some(())
        });
        self.publish_batch(|session| {
            session.bridge.mirror.has_said_online().then_some(())?;
            session.bridge.events.publish_next(&mut session.connection).then_some(())
        });
    }

    fn publish_batch(&mut self, publish_one: impl Fn(&mut Self) -> Option<()>) {
        for _ in 0..BATCH {
            if publish_one(self).is_none() {
                return;
            } else if !self.connection.has_room() {
                break;
            }
        }
        self.is_busy = true;
    }

    /// Writes to the socket, and waits for the next thing to do.
    async fn wait(&mut self) -> Result<(), LinkError> {
        let has_room = self.connection.has_room();
        let has_check_timer = self.set_check_timer();
        let Bridge { mirror, commands, events, .. } = &mut *self.bridge;
        // Home Assistant would miss an event while it takes the gateway for offline.
        let takes_events = has_room && mirror.has_said_online();
        tokio::select! {
            biased;
            incoming = self.connection.next() => self.receive(incoming?),
            () = &mut self.check_timer, if has_room && has_check_timer => self.advance_check(),
            () = std::future::ready(()), if has_room && self.is_busy => {}
            change = self.watcher.next(), if has_room => mirror.apply(&change, &mut self.connection),
            outcome = commands.next_outcome(), if has_room => self.publish_result(&outcome),
            outcome = self.outcomes.recv(), if has_room => {
                outcome.iter().for_each(|outcome| self.publish_foreign_result(outcome));
            }
            () = events.wait_for_next(), if takes_events => {}
            () = until(mirror.next_due()), if has_room => {}
        }
        Ok(())
    }

    /// The delivery check, and the parts of the bridge that it works with.
    fn check_and_parts(&mut self) -> (&mut DeliveryCheck, Parts<'_>) {
        let Bridge { mirror, events, health, .. } = &mut *self.bridge;
        (&mut self.check, Parts { connection: &mut self.connection, mirror, events, health })
    }

    /// Returns false if the delivery check waits for no time.
    fn set_check_timer(&mut self) -> bool {
        let (check, parts) = self.check_and_parts();
        let Some(due) = check.next_due(&parts) else {
            return false;
        };
        if self.check_timer.deadline() != due {
            self.check_timer.as_mut().reset(due);
        }
        true
    }

    fn advance_check(&mut self) {
        let (check, mut parts) = self.check_and_parts();
        check.advance(&mut parts);
        self.confirm_removals();
    }

    fn confirm_removals(&mut self) {
        if self.connection.is_settled() {
            self.bridge.mirror.confirm_removals();
        }
    }

    fn receive(&mut self, incoming: Incoming) {
        match incoming {
            Incoming::Message(message) => self.receive_message(&message),
            Incoming::Alive => self.bridge.health.has_lasted(),
            Incoming::Subscribed(_) | Incoming::Progress => {}
        }
        if self.check.is_running() {
            self.advance_check();
        } else {
            self.confirm_removals();
        }
    }

    fn receive_message(&mut self, message: &Message) {
        let route = self.bridge.topics.route(&message.topic);
        if matches!(route, None | Some(Route::OwnAvailability)) {
            let (check, mut parts) = self.check_and_parts();
            check.receive(message, &mut parts);
        }
        let Bridge { mirror, commands, events, .. } = &mut *self.bridge;
        let says = |word: &str| !message.retained && message.payload == word;
        match route {
            Some(Route::HomeAssistantStatus) if says(ONLINE) => mirror.repeat(),
            // The will of a connection that we have given up can arrive after our `online`.
            Some(Route::OwnAvailability) if says(OFFLINE) => mirror.repeat_online(),
            Some(Route::OwnEvent) => events.receive(message),
            Some(route) => commands.take(&route, message),
            None => {}
        }
        self.is_busy = true;
    }

    fn publish_result(&mut self, outcome: &Outcome) {
        let device = if has_own_topic(outcome) { &outcome.device } else { GATEWAY };
        self.connection.publish_json(self.bridge.topics.result(device), outcome);
    }

    /// The results of our own commands come from [`Commands`](crate::commands::Commands).
    fn publish_foreign_result(&mut self, outcome: &Outcome) {
        if !matches!(outcome.origin, Origin::Mqtt { .. }) {
            self.publish_result(outcome);
        }
    }
}

async fn until(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}
