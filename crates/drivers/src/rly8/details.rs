//! Name, version and IP address, which a board need not give.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_rly8::{Property, Value};

use super::board::Board;

const DETAILS: [Property; 3] = [Property::Name, Property::Version, Property::Network];
const FIRST_RETRY: Duration = Duration::from_secs(2);
/// DHCP or another client may change them.
const REFRESH: Duration = Duration::from_secs(600);

impl Board {
    /// Reads them whenever the board comes online or was changed, and now and then.
    pub(super) async fn follow_details(self: Arc<Self>) {
        loop {
            self.details_are_stale.notified().await;
            let (mut due, mut retry) = (DETAILS.to_vec(), FIRST_RETRY);
            while self.device.is_online() {
                // Boxed, so that the task is small while it waits.
                due = Box::pin(self.unanswered_of(due)).await;
                let wait = if due.is_empty() { REFRESH } else { retry };
                retry = (retry * 2).min(REFRESH);
                if tokio::time::timeout(wait, self.details_are_stale.notified()).await.is_ok() {
                    (due, retry) = (DETAILS.to_vec(), FIRST_RETRY);
                } else if wait == REFRESH {
                    due = DETAILS.to_vec();
                }
            }
        }
    }

    async fn unanswered_of(&self, details: Vec<Property>) -> Vec<Property> {
        let mut unanswered = Vec::new();
        for detail in details {
            let is_known = |value: &Value| {
                entity_of(value).is_some_and(|(key, text)| self.device.value(key) == Some(text))
            };
            if self.read_setting(Lane::Poll, detail, is_known).await.is_err() {
                unanswered.push(detail);
            }
        }
        unanswered
    }

    /// Reads a setting, and reports it if it is an entity. `None` if the board refuses.
    pub(super) async fn read_setting(
        &self,
        lane: Lane<'_>,
        property: Property,
        is_known: impl Fn(&Value) -> bool,
    ) -> Result<Option<Value>, BusError> {
        let value = self.side.read(lane, property, is_known).await?;
        if let Some(value) = &value {
            self.report_setting(value);
        }
        Ok(value)
    }

    /// Reports a setting that was read, if it is an entity.
    pub(super) fn report_setting(&self, value: &Value) {
        let Some((key, text)) = entity_of(value) else { return };
        match value {
            Value::Version(_) => self.describe(text.as_str().map(str::to_owned)),
            Value::Name(name) => {
                let is_another_board = self.identity.report(name.trim());
                if is_another_board {
                    self.details_are_stale.notify_one();
                }
            }
            _ => {}
        }
        self.device.set(key, text);
    }
}

fn entity_of(value: &Value) -> Option<(&'static str, bus2mqtt_model::Value)> {
    // An empty payload would delete the retained state, and Home Assistant takes 255 characters.
    let shown = |text: &str| {
        let text: String = text.trim().chars().take(255).collect();
        Some(text).filter(|text| !text.is_empty()).into()
    };
    match value {
        Value::Name(name) => Some(("board_name", shown(name))),
        Value::Version(version) => Some(("firmware", shown(version))),
        Value::Network(network) => Some(("ip_address", network.ip_address.to_string().into())),
        _ => None,
    }
}
