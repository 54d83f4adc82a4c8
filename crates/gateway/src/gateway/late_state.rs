//! Takes up the state files that could not be read at the start.

use std::time::Duration;

use bus2mqtt_model::EventLog;
use tokio::time::timeout;

use super::{Bus, Gateway};
use crate::config::{Config, Source};
use crate::rules::Rules;

/// How long late state waits for a `setup.toml` that could not be read either.
const LATE_SETUP_TIMEOUT: Duration = Duration::from_secs(3);

impl Gateway {
    /// Hands each state file that could not be read at the start to the part that owns it.
    pub async fn load_late_state(&mut self) {
        // The set-up goes first, or the state of its rules and devices would find no owner.
        if self.setup.running().lacks_setup()
            && let Ok(Some(reload)) = timeout(LATE_SETUP_TIMEOUT, self.setup.next_reload()).await
        {
            self.apply_reload(reload).await;
        }
        let mut bus_documents = Vec::new();
        for document in self.store.late_documents() {
            if self.buses.iter().any(|bus| bus.places.stores(&document)) {
                bus_documents.push(document);
            } else if bus2mqtt_mqtt::stores(&document) {
                self.mqtt.stop().await;
                self.store.adopt(&document);
                self.start_mqtt(self.mqtt.settings.clone());
            } else {
                self.store.adopt(&document);
                if Rules::stores(&document) {
                    self.rules.load_late(&document);
                } else if EventLog::stores(&document) {
                    self.hub.events().restore(&self.storage());
                }
                self.review_kept_controls();
            }
        }
        if !bus_documents.is_empty() {
            self.restart_buses_with(&bus_documents).await;
        }
    }

    /// Restarts the buses that own these late documents. A driver loads its state only as it
    /// starts.
    async fn restart_buses_with(&mut self, documents: &[String]) {
        let source = Source::clone(&self.setup.running().source);
        let config = Config::read_in_background(move || Config::read(source)).await;
        let plans = match config {
            Ok(config) => config.buses,
            Err(error) => {
                let problem = format!("restart the gateway, so that it loads its state: {error:#}");
                self.hub.set_problem("late state", Some(problem));
                for document in documents {
                    self.store.keep_for_next_start(document);
                }
                return;
            }
        };
        let is_owner = |bus: &Bus| documents.iter().any(|document| bus.places.stores(document));
        let stopped = self.stop_buses(is_owner).await;
        self.remove_from_hub(&stopped);
        for document in documents {
            self.store.adopt(document);
        }
        self.start_missing_buses(plans);
    }
}
