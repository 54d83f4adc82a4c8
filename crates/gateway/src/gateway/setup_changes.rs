//! Applies the configurations that the set-up's task has made.

use bus2mqtt_http::Backend;

use super::Gateway;
use crate::config::{Config, Source};
use crate::setup::{Cause, Reload, Running};

impl Gateway {
    /// What the set-up routes use, for a caller that has no HTTP server.
    pub fn backend(&self) -> &Backend {
        &self.backend
    }

    /// Starts a reload with the user's file as it was just read. `setup.toml` is read in the
    /// background, and the result comes as an [`Interruption::Reload`].
    pub fn request_reload(&self, source: anyhow::Result<Source>) {
        self.setup.request_reload(source);
    }

    /// Applies what an [`Interruption::Reload`] has brought.
    pub async fn apply_reload(&mut self, Reload { config, cause, done }: Reload) {
        let is_applied = match *config {
            Ok(config) if cause != Cause::Request => self.apply_setup(config).await,
            config => self.reload(config).await,
        };
        // Nobody waits if the gateway is being dropped.
        let _ = done.send(is_applied);
    }

    /// Applies a configuration in which only `setup.toml` is new.
    async fn apply_setup(&mut self, mut config: Config) -> bool {
        let old = self.setup.running();
        let old_text = old.source.setup().map_or("", |text| text);
        if config.source.setup().is_some_and(|text| **text == *old_text) {
            self.setup.set_running(Running::of(&config));
            return true;
        }
        // A password or token file may have been edited, which only a reload is to take up.
        config.mqtt = self.mqtt.settings.clone();
        if let Some(http) = &self.http {
            config.http = http.settings.clone();
        }
        let result = self.apply(config).await;
        result.inspect_err(|error| tracing::error!("the set-up is not applied: {error:#}")).is_ok()
    }

    /// Keeps the settings of the set-up's controls while it is missing, and gives them back after.
    pub(super) fn review_kept_controls(&self) {
        if self.setup.running().lacks_setup() {
            self.rules.keep_absent_controls(self.storage());
        } else {
            self.rules.restore_kept_controls(self.storage());
        }
    }
}
