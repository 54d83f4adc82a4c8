//! Every topic that we publish or listen to.

use bus2mqtt_model::{GATEWAY, home_assistant};

use crate::Settings;

pub(crate) const ONLINE: &str = "online";
pub(crate) const OFFLINE: &str = "offline";

/// What a topic that we listen to means. The names in it are as the sender typed them.
pub(crate) enum Route<'a> {
    Set { device: &'a str, entity: &'a str },
    Call { device: &'a str, action: &'a str },
    OwnAvailability,
    OwnEvent,
    HomeAssistantStatus,
}

pub(crate) struct Topics {
    pub(crate) id: String,
    pub(crate) discovery_prefix: Option<String>,
}

impl Topics {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self { id: settings.id.clone(), discovery_prefix: settings.discovery_prefix.clone() }
    }

    pub(crate) fn state(&self, device: &str, entity: &str) -> String {
        [&self.id, device, entity].join("/")
    }

    pub(crate) fn availability(&self, device: &str) -> String {
        self.state(device, "availability")
    }

    pub(crate) fn result(&self, device: &str) -> String {
        self.state(device, "result")
    }

    pub(crate) fn event(&self, device: &str) -> String {
        self.state(device, "event")
    }

    pub(crate) fn set(&self, device: &str, entity: &str) -> String {
        [&self.id, device, entity, "set"].join("/")
    }

    pub(crate) fn action(&self, device: &str, action: &str) -> String {
        [&self.id, device, "action", action].join("/")
    }

    pub(crate) fn discovery(&self, prefix: &str, device: &str) -> String {
        format!("{prefix}/device/{}/config", home_assistant::device_id(&self.id, device))
    }

    /// One filter takes both kinds of command, since two would overlap and deliver some twice.
    pub(crate) fn filters(&self) -> Vec<String> {
        let mut filters = vec![format!("{}/+/+/+", self.id), self.availability(GATEWAY)];
        filters.push(self.event("+"));
        filters.extend(self.discovery_prefix.iter().map(|prefix| format!("{prefix}/status")));
        filters
    }

    pub(crate) fn route<'a>(&self, topic: &'a str) -> Option<Route<'a>> {
        let prefix = self.discovery_prefix.as_deref();
        if prefix.is_some() && topic.strip_suffix("/status") == prefix {
            return Some(Route::HomeAssistantStatus);
        }
        let levels = topic.strip_prefix(&self.id)?.strip_prefix('/')?.splitn(4, '/');
        match levels.collect::<Vec<_>>()[..] {
            [device, "action", action] => Some(Route::Call { device, action }),
            [device, entity, "set"] => Some(Route::Set { device, entity }),
            [GATEWAY, "availability"] => Some(Route::OwnAvailability),
            [_, "event"] => Some(Route::OwnEvent),
            _ => None,
        }
    }
}
