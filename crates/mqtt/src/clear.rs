//! Removes a gateway from the broker for good, as the demo does when it ends.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{GATEWAY, Hub, Storage};
use tokio::time::timeout;

use crate::Settings;
use crate::client::{Connection, ConnectionError, Connector, Limits};
use crate::retained::{Manifest, RetainedPublisher};
use crate::topics::{OFFLINE, Topics};

const CLEAR_TIMEOUT: Duration = Duration::from_secs(5);

/// Deletes every retained topic that `storage` remembers, which also removes the devices from Home
/// Assistant. Call it once the bridge has stopped. A failure is logged.
pub async fn clear(connector: &dyn Connector, settings: &Settings, storage: Arc<dyn Storage>) {
    let topics = Arc::new(Topics::new(settings));
    let manifest = Manifest::load(storage, &topics);
    if manifest.devices().next().is_none() {
        return;
    }
    let will_topic = topics.availability(GATEWAY);
    let mut publisher = RetainedPublisher::new(Hub::default(), topics, manifest);
    let deleting = async {
        let limits = Limits::default();
        let mut connection =
            Connection::open(connector, settings, limits, will_topic, OFFLINE).await?;
        publisher.delete_all(&mut connection);
        while !connection.is_all_acknowledged() {
            connection.next().await?;
        }
        connection.close().await;
        Ok(())
    };
    let result = timeout(CLEAR_TIMEOUT, deleting).await.unwrap_or(Err(ConnectionError::NoAnswer));
    match result {
        Ok(()) => tracing::info!("what was published is removed from the broker"),
        Err(error) => tracing::warn!(
            "what was published may still be on the broker, since {error}. To remove it, start and \
             stop this again once the broker is back"
        ),
    }
}
