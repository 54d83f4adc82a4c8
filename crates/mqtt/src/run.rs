//! Connects to the broker, and reconnects after every failure.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Hub, Storage};
use futures_util::future::{OptionFuture, join};
use tokio::time::{sleep, timeout};

use crate::Settings;
use crate::bridge::Bridge;
use crate::client::{ConnectionError, Connector, NetworkConnector, SentSizes};
use crate::delivery::EventSender;
use crate::retained::Manifest;
use crate::session::Session;

/// How long a stop waits for the disk.
const SAVE_TIMEOUT: Duration = Duration::from_millis(250);

/// Keeps the broker in step with the hub and takes commands from it, through any outage.
///
/// Every configured or stored device must be in the hub before the call: the topics of any other
/// that `storage` remembers are cleared. It returns within two seconds after `stop`, having sent
/// what results and events it could, and `offline`. It reports through [`Hub::set_broker`].
pub async fn run(
    hub: Hub,
    settings: Settings,
    storage: Arc<dyn Storage>,
    stop: impl Future<Output = ()> + Send,
) {
    run_with(Arc::new(NetworkConnector), hub, settings, storage, stop).await;
}

/// Like [`run`], but reaches the broker through `connector`.
///
/// It uses no socket, thread or real time of its own, so it can run on tokio's paused clock.
pub async fn run_with(
    connector: Arc<dyn Connector>,
    hub: Hub,
    settings: Settings,
    storage: Arc<dyn Storage>,
    stop: impl Future<Output = ()> + Send,
) {
    let mut bridge = Bridge::new(connector, hub, settings, storage);
    let mut stop = pin!(stop);
    let manifest_saving = loop {
        let failure = connect_and_serve(&mut bridge, stop.as_mut()).await;
        bridge.status_watch.disconnect(&mut bridge.publisher);
        bridge.publisher.start_over();
        bridge.events.disconnect();
        let manifest_saving = bridge.publisher.manifest.save();
        let Some(mut error) = failure else { break manifest_saving };
        if bridge.settings.asks_supervisor {
            error = error.for_supervisors_broker();
        }
        bridge.health.failed(&error);
        if !error.is_about_limits() {
            bridge.turn_to_next_node();
        }
        let pause = bridge.retry.pause_after_failure();
        if unless_stopped(stop.as_mut(), sleep(pause)).await.is_none() {
            break manifest_saving;
        }
    };
    let events_saving = bridge.events.save();
    let both = join(OptionFuture::from(manifest_saving), OptionFuture::from(events_saving));
    let _ = timeout(SAVE_TIMEOUT, both).await;
    bridge.health.stopped();
}

/// Whether a stored document of this name belongs to the bridge.
pub fn stores(document: &str) -> bool {
    document.starts_with(Manifest::DOCUMENT_PREFIX)
        || document.starts_with(EventSender::DOCUMENT_PREFIX)
}

/// Returns why the connection failed, or `None` after `stop`.
async fn connect_and_serve(
    bridge: &mut Bridge,
    mut stop: Pin<&mut impl Future<Output = ()>>,
) -> Option<ConnectionError> {
    if let Err(error) = unless_stopped(stop.as_mut(), bridge.update_login()).await? {
        return Some(error);
    }
    let opening = timeout(bridge.retry.connect_timeout(), Session::open(bridge));
    let opened = unless_stopped(stop.as_mut(), opening).await?;
    let (error, sent) = match opened.unwrap_or(Err(ConnectionError::NoAnswer)) {
        Ok(mut session) => {
            let Some(error) = unless_stopped(stop.as_mut(), session.serve()).await else {
                session.finish().await;
                return None;
            };
            (error, session.into_sent_sizes())
        }
        Err(error) => (error, SentSizes::default()),
    };
    let Bridge { limit_finder, connector, settings, .. } = bridge;
    unless_stopped(stop, limit_finder.explain(error, &sent, &**connector, settings)).await
}

/// Runs `work`, or returns `None` if `stop` completes first.
async fn unless_stopped<T>(
    stop: impl Future<Output = ()>,
    work: impl Future<Output = T>,
) -> Option<T> {
    tokio::select! {
        biased;
        () = stop => None,
        done = work => Some(done),
    }
}
