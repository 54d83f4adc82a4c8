//! The MQTT bridge and the HTTP server as tasks that can be stopped and replaced.

use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bus2mqtt_model::{Hub, Storage};
use bus2mqtt_mqtt::Connector;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::config::Http;

const STOP_TIMEOUT: Duration = Duration::from_secs(4);

pub(crate) struct Service<S> {
    pub(crate) settings: S,
    stop: Option<oneshot::Sender<()>>,
    task: JoinSet<()>,
    /// The server's socket, so that a new token needs no new one.
    socket: Option<OwnedFd>,
}

/// Opens the socket of the HTTP server.
pub async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| {
        format!("cannot listen on {address} (if another bus2mqtt runs here, give each its own `listen` under [http])")
    })
}

impl<S> Service<S> {
    fn spawn<F>(settings: S, serve: impl FnOnce(oneshot::Receiver<()>) -> F) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let ((stop, stopped), mut task) = (oneshot::channel(), JoinSet::new());
        task.spawn(serve(stopped));
        Self { settings, stop: Some(stop), task, socket: None }
    }

    /// Waits until it ends by itself, which it should not.
    pub(crate) async fn ended(&mut self) {
        self.task.join_next().await;
    }

    pub(crate) async fn stop(&mut self) {
        self.stop = None;
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.ended()).await;
        self.task.shutdown().await;
    }
}

impl Service<bus2mqtt_mqtt::Settings> {
    pub(crate) fn mqtt(
        settings: bus2mqtt_mqtt::Settings,
        broker: Arc<dyn Connector>,
        hub: &Hub,
        storage: Arc<dyn Storage>,
    ) -> Self {
        Self::spawn(settings.clone(), |stop| {
            let stop = async { drop(stop.await) };
            bus2mqtt_mqtt::run_with(broker, hub.clone(), settings, storage, stop)
        })
    }
}

impl Service<Http> {
    pub(crate) fn http(http: Http, id: &str, listener: TcpListener, hub: &Hub) -> Self {
        tracing::info!(
            "the dashboard is at http://{}/",
            listener.local_addr().unwrap_or(http.listen)
        );
        let (mut settings, hub) = (bus2mqtt_http::Settings::new(id), hub.clone());
        settings.token = http.token.clone();
        let socket = listener.as_fd().try_clone_to_owned().ok();
        let service = Self::spawn(http, |stop| async move {
            if let Err(error) =
                bus2mqtt_http::serve(listener, hub, settings, async { drop(stop.await) }).await
            {
                tracing::error!("the HTTP server failed: {error}");
            }
        });
        Self { socket, ..service }
    }

    /// The socket for a server with these settings; none if this one has them.
    pub(crate) async fn listener_for(&self, http: &Http) -> anyhow::Result<Option<TcpListener>> {
        let (old, new) = (self.settings.listen, http.listen);
        Ok(Some(match &self.socket {
            _ if *http == self.settings => return Ok(None),
            Some(socket) if old == new => TcpListener::from_std(socket.try_clone()?.into())?,
            _ if old.port() == new.port() => {
                listen(new).await.context("another address on the same port needs a restart")?
            }
            _ => listen(new).await?,
        }))
    }
}
