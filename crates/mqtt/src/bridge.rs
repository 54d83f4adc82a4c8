//! Connecting, and connecting again.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Hub, Storage};
use futures_util::future::{OptionFuture, join};
use tokio::time::{sleep, timeout};

use crate::Settings;
use crate::client::{Connector, LinkError, NetworkConnector};
use crate::commands::Commands;
use crate::delivery::EventSender;
use crate::health::Health;
use crate::manifest::Manifest;
use crate::mirror::Mirror;
use crate::session::Session;
use crate::topics::Topics;

/// From looking up the broker's name to its grant of our subscriptions.
const TIME_TO_CONNECT: Duration = Duration::from_secs(15);
const TIME_TO_SAVE: Duration = Duration::from_millis(250);

/// What outlives a connection.
pub(crate) struct Bridge {
    pub(crate) hub: Hub,
    pub(crate) settings: Settings,
    pub(crate) connector: Arc<dyn Connector>,
    pub(crate) topics: Arc<Topics>,
    pub(crate) mirror: Mirror,
    pub(crate) commands: Commands,
    pub(crate) events: EventSender,
    pub(crate) health: Health,
    /// How many connections in a row the broker has closed in place of answering a subscription.
    pub(crate) closes_on_subscribe: u32,
}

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
    let topics = Arc::new(Topics::new(&settings));
    let mut bridge = Bridge {
        events: EventSender::new(hub.clone(), topics.clone(), storage.clone()),
        closes_on_subscribe: 0,
        mirror: Mirror::new(hub.clone(), topics.clone(), Manifest::load(storage, &settings.id)),
        commands: Commands::new(hub.clone(), settings.allow_maintenance),
        health: Health::new(hub.clone(), &settings),
        hub,
        settings,
        connector,
        topics,
    };
    let mut stop = pin!(stop);
    loop {
        let failure = connect_and_serve(&mut bridge, stop.as_mut()).await;
        bridge.mirror.start_over();
        bridge.events.disconnect();
        let saved = bridge.mirror.manifest.save();
        if let Some(error) = failure {
            let pause = sleep(bridge.health.failed(&error));
            if unless(stop.as_mut(), pause).await.is_some() {
                continue;
            }
        }
        let events_saved = bridge.events.save();
        let both_saved = join(OptionFuture::from(saved), OptionFuture::from(events_saved));
        let _ = timeout(TIME_TO_SAVE, both_saved).await;
        return bridge.health.stopped();
    }
}

/// Whether the bridge keeps the stored document of this name.
pub fn stores(document: &str) -> bool {
    let prefixes = [crate::manifest::DOCUMENT_PREFIX, crate::delivery::DOCUMENT_PREFIX];
    prefixes.iter().any(|prefix| document.starts_with(prefix))
}

/// Returns why the connection failed, or nothing after `stop`.
async fn connect_and_serve(
    bridge: &mut Bridge,
    mut stop: Pin<&mut impl Future<Output = ()>>,
) -> Option<LinkError> {
    let opened = unless(stop.as_mut(), timeout(TIME_TO_CONNECT, Session::open(bridge))).await?;
    let mut session = match opened.unwrap_or(Err(LinkError::NoAnswer)) {
        Ok(session) => session,
        Err(error) => return Some(error),
    };
    let failure = unless(stop, session.serve()).await;
    if failure.is_none() {
        session.finish().await;
    }
    failure
}

async fn unless<T>(stop: impl Future<Output = ()>, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        () = stop => None,
        done = work => Some(done),
    }
}
