//! Tells the user how the connection is doing, in few lines, and paces the attempts.

use std::time::Duration;

use bus2mqtt_model::{BrokerStatus, Hub};

use crate::Settings;
use crate::client::LinkError;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// MQTT 3.1.1 gives no reason for closing. So many short connections in a row suggest one.
const CLOSES_OF_A_RIVAL: u32 = 3;
/// How many changes are logged until a connection lasts.
const MAX_LINES: u32 = 6;

const RIVAL: &str = "mqtt:rival";
const SUBSCRIPTION: &str = "mqtt:subscription";
const DELIVERY: &str = "mqtt:delivery";

/// A topic on which our messages do not come back from the broker.
pub(crate) struct Undelivered {
    pub(crate) topic: String,
    /// We can read the topic, so it is certain that publishing is denied.
    pub(crate) is_denied: bool,
}

pub(crate) struct Health {
    hub: Hub,
    id: String,
    url: String,
    is_connected: bool,
    last_line: String,
    lines: u32,
    closes: u32,
    pause: Duration,
    discovery_prefix: String,
    /// It outlives a connection, so that a reconnect does not log it again.
    undelivered: Option<Undelivered>,
    has_logged_discovery: bool,
    has_logged_removal: bool,
}

impl Health {
    pub(crate) fn new(hub: Hub, settings: &Settings) -> Self {
        let health = Self {
            hub,
            id: settings.id.clone(),
            url: settings.url.to_string(),
            is_connected: false,
            last_line: String::new(),
            lines: 0,
            closes: 0,
            pause: FIRST_PAUSE,
            discovery_prefix: settings.discovery_prefix.clone().unwrap_or_default(),
            undelivered: None,
            has_logged_discovery: false,
            has_logged_removal: false,
        };
        health.report(Err("connecting".to_owned()));
        health
    }

    /// We are connected, with every subscription but `refused`.
    pub(crate) fn connected(&mut self, refused: Option<&str>) {
        self.is_connected = true;
        self.report(Ok(()));
        self.log_connected();
        let advice = "allow it in the broker's access list";
        let problem = refused.map(|it| format!("the subscription to {it:?} is refused; {advice}"));
        self.hub.set_problem(SUBSCRIPTION, problem);
    }

    /// The connection has lasted, so the next failure is news.
    pub(crate) fn has_lasted(&mut self) {
        self.hub.set_problem(RIVAL, None);
        (self.lines, self.closes, self.pause) = (0, 0, FIRST_PAUSE);
        self.log_connected();
    }

    /// Reports a failure, and returns how long to wait before the next attempt.
    pub(crate) fn failed(&mut self, error: &LinkError) -> Duration {
        let was_connected = std::mem::take(&mut self.is_connected);
        let what = if was_connected { "lost the connection to" } else { "cannot connect to" };
        self.log(format!("{what} the broker at {}: {error}", self.url));
        self.report(Err(error.to_string()));
        let is_closed = was_connected && *error == LinkError::Closed;
        self.closes = if is_closed { self.closes.saturating_add(1) } else { 0 };
        if self.closes == CLOSES_OF_A_RIVAL {
            let problem = format!(
                "the broker keeps closing our connection: another client probably uses the same \
                 id, {:?}; give each gateway its own id. Some brokers also do this when their \
                 access list denies one of our topics; see the broker's log",
                self.id
            );
            self.hub.set_problem(RIVAL, Some(problem));
        }
        let pause = self.pause;
        self.pause = (pause * 2).min(LONGEST_PAUSE);
        pause
    }

    /// Reports that our messages do not come back, or with `None` that they do.
    pub(crate) fn set_undelivered(&mut self, undelivered: Option<Undelivered>) {
        // One topic is enough as an example, and naming another would log another line.
        let old_kind = self.undelivered.as_ref().map(|old| old.is_denied);
        let new_kind = undelivered.as_ref().map(|new| new.is_denied);
        if old_kind == new_kind {
            return;
        }
        if undelivered.is_none() {
            tracing::info!("the broker passes our messages on again");
        }
        self.undelivered = undelivered;
        self.hub.set_problem(DELIVERY, self.delivery_problem());
        self.report(Ok(()));
    }

    fn delivery_problem(&self) -> Option<String> {
        let Undelivered { topic, is_denied } = self.undelivered.as_ref()?;
        let is_under_id = topic.split('/').next() == Some(&self.id);
        let filter = if is_under_id {
            format!("{}/#", self.id)
        } else {
            format!("{}/device/#", self.discovery_prefix)
        };
        let cause = if *is_denied {
            "the broker's access list denies publishing there, so subscribers see old values"
        } else {
            "the broker's access list denies publishing there, or reading"
        };
        Some(format!(
            "our messages on {topic:?} do not come back: {cause}. Let the gateway read and write \
             {filter:?} (in Mosquitto's acl_file: topic readwrite {filter}). Events are kept until \
             they come back"
        ))
    }

    /// Logs, once, that discovery cannot be checked. That is no fault in itself.
    pub(crate) fn discovery_unconfirmed(&mut self) {
        if !self.has_logged_discovery {
            self.has_logged_discovery = true;
            tracing::info!(
                "discovery cannot be read back from the broker; if devices are missing in Home \
                 Assistant, let the gateway read and write \"{}/device/#\" in the broker's access list",
                self.discovery_prefix
            );
        }
    }

    /// Logs, once, that an old topic may still be on the broker.
    pub(crate) fn removal_unconfirmed(&mut self, topic: &str) {
        if !self.has_logged_removal {
            self.has_logged_removal = true;
            tracing::info!(
                "the broker does not confirm that {topic:?} is deleted, so it will be deleted again \
                 at each connection; let the gateway read and write it in the broker's access list"
            );
        }
    }

    pub(crate) fn stopped(&self) {
        self.hub.set_problem(DELIVERY, None);
        self.hub.set_problem(RIVAL, None);
        self.hub.set_problem(SUBSCRIPTION, None);
        self.report(Err("stopped".to_owned()));
    }

    fn report(&self, connection: Result<(), String>) {
        let mut status = BrokerStatus::new(self.url.clone(), connection);
        if status.connected {
            status.delivery_problem = self.delivery_problem();
        }
        self.hub.set_broker(status);
    }

    fn log_connected(&mut self) {
        self.log(format!("connected to the broker at {}", self.url));
    }

    fn log(&mut self, line: String) {
        if line == self.last_line || self.lines == MAX_LINES {
            return;
        }
        self.lines += 1;
        let end = if self.lines == MAX_LINES { " (no more of these until it settles)" } else { "" };
        if self.is_connected {
            tracing::info!("{line}{end}");
        } else {
            tracing::warn!("{line}{end}");
        }
        self.last_line = line;
    }
}
