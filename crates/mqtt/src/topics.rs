//! Every topic that we publish or listen to.

use bus2mqtt_model::{GATEWAY, home_assistant};

use crate::Settings;

pub(crate) const ONLINE: &str = "online";
pub(crate) const OFFLINE: &str = "offline";

/// What a topic that we listen to means. The names in it are as the sender typed them.
pub(crate) enum Route<'a> {
    Set {
        device: &'a str,
        entity: &'a str,
    },
    Call {
        device: &'a str,
        action: &'a str,
    },
    /// The gateway's availability, which we read back.
    OwnAvailability,
    /// One of our events, which we read back.
    OwnEvent,
    /// Where Home Assistant says that it has started.
    HomeAssistantStatus,
}

/// Builds and recognises the topics of one gateway.
#[derive(Clone)]
pub(crate) struct Topics {
    /// The start of Home Assistant's ids.
    pub(crate) id: String,
    /// The start of every topic but those of discovery.
    pub(crate) base: String,
    /// `None` with discovery off.
    pub(crate) discovery_prefix: Option<String>,
    /// The link in each discovery message.
    pub(crate) dashboard_url: Option<String>,
}

impl Topics {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            id: settings.id.clone(),
            base: settings.base().to_owned(),
            discovery_prefix: settings.discovery_prefix.clone(),
            dashboard_url: settings.dashboard_url.clone(),
        }
    }

    /// The topics that this gateway had under another base topic.
    pub(crate) fn with_base(&self, base: &str) -> Self {
        Self { base: base.to_owned(), ..self.clone() }
    }

    pub(crate) fn state(&self, device: &str, entity: &str) -> String {
        [&self.base, device, entity].join("/")
    }

    pub(crate) fn availability(&self, device: &str) -> String {
        self.state(device, "availability")
    }

    pub(crate) fn result(&self, device: &str) -> String {
        self.state(device, "result")
    }

    /// It lies under `result`, since an entity may have any name beside that.
    pub(crate) fn last_error(&self, device: &str) -> String {
        self.state(device, "result/last_error")
    }

    pub(crate) fn event(&self, device: &str) -> String {
        self.state(device, "event")
    }

    pub(crate) fn set(&self, device: &str, entity: &str) -> String {
        [&self.base, device, entity, "set"].join("/")
    }

    pub(crate) fn action(&self, device: &str, action: &str) -> String {
        [&self.base, device, "action", action].join("/")
    }

    pub(crate) fn discovery(&self, prefix: &str, device: &str) -> String {
        format!("{prefix}/device/{}/config", home_assistant::device_id(&self.id, device))
    }

    /// What we subscribe to for the whole connection.
    pub(crate) fn filters(&self) -> Vec<String> {
        // One filter covers both kinds of command. Two would overlap, and deliver some twice.
        let commands = format!("{}/+/+/+", self.base);
        let mut filters = vec![commands, self.availability(GATEWAY), self.event("+")];
        if let Some(prefix) = &self.discovery_prefix {
            filters.push(format!("{prefix}/status"));
        }
        filters
    }

    pub(crate) fn route<'a>(&self, topic: &'a str) -> Option<Route<'a>> {
        let prefix = self.discovery_prefix.as_deref();
        if prefix.is_some() && topic.strip_suffix("/status") == prefix {
            return Some(Route::HomeAssistantStatus);
        }
        let levels = topic.strip_prefix(&self.base)?.strip_prefix('/')?.splitn(4, '/');
        match levels.collect::<Vec<_>>()[..] {
            [device, "action", action] => Some(Route::Call { device, action }),
            [device, entity, "set"] => Some(Route::Set { device, entity }),
            [GATEWAY, "availability"] => Some(Route::OwnAvailability),
            [_, "event"] => Some(Route::OwnEvent),
            _ => None,
        }
    }
}
