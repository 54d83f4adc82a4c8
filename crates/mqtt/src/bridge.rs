//! What the bridge keeps from one connection to the next.

use std::sync::Arc;

use bus2mqtt_model::{Hub, Storage};

use crate::Settings;
use crate::client::{ConnectionError, Connector};
use crate::commands::Commands;
use crate::delivery::EventSender;
use crate::health::Health;
use crate::limit_finder::LimitFinder;
use crate::retained::{Manifest, RetainedPublisher};
use crate::retry::RetrySchedule;
use crate::shared_base::StatusWatch;
use crate::topics::Topics;

pub(crate) struct Bridge {
    pub(crate) hub: Hub,
    /// Its `url` is the node that is in use.
    pub(crate) settings: Settings,
    pub(crate) connector: Arc<dyn Connector>,
    pub(crate) topics: Arc<Topics>,
    pub(crate) publisher: RetainedPublisher,
    pub(crate) commands: Commands,
    pub(crate) events: EventSender,
    pub(crate) health: Health,
    pub(crate) status_watch: StatusWatch,
    pub(crate) retry: RetrySchedule,
    pub(crate) limit_finder: LimitFinder,
    /// How many connections in a row the broker has closed instead of answering a subscription.
    pub(crate) closes_on_subscribe: u32,
}

impl Bridge {
    pub(crate) fn new(
        connector: Arc<dyn Connector>,
        hub: Hub,
        settings: Settings,
        storage: Arc<dyn Storage>,
    ) -> Self {
        let topics = Arc::new(Topics::new(&settings));
        let events = EventSender::new(hub.clone(), topics.clone(), storage.clone());
        let manifest = Manifest::load(storage, &topics);
        Self {
            publisher: RetainedPublisher::new(hub.clone(), topics.clone(), manifest),
            commands: Commands::new(hub.clone(), settings.allow_maintenance),
            health: Health::new(hub.clone(), &settings),
            status_watch: StatusWatch::default(),
            retry: RetrySchedule::new(1 + settings.other_urls.len()),
            limit_finder: LimitFinder::new(),
            closes_on_subscribe: 0,
            events,
            hub,
            settings,
            connector,
            topics,
        }
    }

    /// Takes the URL and the login from the Supervisor, if the settings say so. Both change when the
    /// user installs the broker anew.
    pub(crate) async fn update_login(&mut self) -> Result<(), ConnectionError> {
        if !self.settings.asks_supervisor {
            return Ok(());
        }
        let login = self.connector.ask_supervisor().await.map_err(ConnectionError::Other)?;
        if login.url != self.settings.url {
            self.health.set_url(&login.url);
            self.limit_finder = LimitFinder::new();
        }
        self.settings.url = login.url;
        self.settings.username = login.username;
        self.settings.password = login.password;
        Ok(())
    }

    /// Makes the next URL of the list the one in use, if there is a list.
    pub(crate) fn turn_to_next_node(&mut self) {
        let Settings { url, other_urls, .. } = &mut self.settings;
        if other_urls.is_empty() {
            return;
        }
        let next = other_urls.remove(0);
        other_urls.push(std::mem::replace(url, next));
        self.health.set_url(url);
        self.limit_finder = LimitFinder::new();
    }
}
