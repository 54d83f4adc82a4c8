//! The MQTT bridge and the HTTP server as tasks that can be stopped and replaced.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bus2mqtt_http::Backend;
use bus2mqtt_model::{Hub, Storage};
use bus2mqtt_mqtt::Connector;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::config::Http;

/// How long a service may take to stop before its task is aborted.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);

/// A running task, with the settings that it was started with.
pub(crate) struct Service<S> {
    pub(crate) settings: S,
    /// Dropping this asks the task to stop.
    stop: Option<oneshot::Sender<()>>,
    /// Holds the one task, and aborts it when dropped.
    task: JoinSet<()>,
    /// A copy of the HTTP server's socket, which a server with a new token can take over.
    socket: Option<OwnedFd>,
}

/// Opens the socket of the HTTP server.
pub async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listener = match TcpListener::bind(address).await {
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => listen_in_advance(address),
        listener => listener,
    };
    listener.with_context(|| {
        format!(
            "cannot listen on {address} (if another bus2mqtt runs here, give each its own \
             `listen` under [http])"
        )
    })
}

/// Listens on an address that the machine does not have yet. After a power cut the router may take
/// minutes to hand it out, and limits and interlocks must run meanwhile.
fn listen_in_advance(address: SocketAddr) -> io::Result<TcpListener> {
    const BACKLOG: u32 = 128;
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    // The kernel takes this option for an IPv6 socket too.
    SockRef::from(&socket).set_freebind_v4(true)?;
    socket.bind(address)?;
    tracing::warn!(
        "this machine does not have the address {} yet, so the dashboard and the API wait for it; \
         if it is wrong, change `listen` under [http]",
        address.ip()
    );
    socket.listen(BACKLOG)
}

impl<S> Service<S> {
    fn spawn<F>(settings: S, serve: impl FnOnce(oneshot::Receiver<()>) -> F) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (stop, stopped) = oneshot::channel();
        let mut task = JoinSet::new();
        task.spawn(serve(stopped));
        Self { settings, stop: Some(stop), task, socket: None }
    }

    /// Waits until the task ends. Unless it was asked to stop, that is a fault.
    pub(crate) async fn ended(&mut self) {
        self.task.join_next().await;
    }

    /// Asks the task to stop, and aborts it after [`STOP_TIMEOUT`].
    pub(crate) async fn stop(&mut self) {
        self.stop = None;
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.ended()).await;
        self.task.shutdown().await;
    }
}

impl Service<bus2mqtt_mqtt::Settings> {
    /// Starts the MQTT bridge.
    pub(crate) fn mqtt(
        settings: bus2mqtt_mqtt::Settings,
        broker: Arc<dyn Connector>,
        hub: &Hub,
        storage: Arc<dyn Storage>,
    ) -> Self {
        Self::spawn(settings.clone(), |stop| {
            bus2mqtt_mqtt::run_with(broker, hub.clone(), settings, storage, wait_for_stop(stop))
        })
    }
}

impl Service<Http> {
    /// Starts the HTTP server.
    pub(crate) fn http(
        http: Http,
        id: &str,
        listener: TcpListener,
        hub: &Hub,
        backend: &Backend,
    ) -> Self {
        if http.ingress.is_some() {
            tracing::info!("the dashboard is on the add-on's page in Home Assistant");
        } else {
            let address = listener.local_addr().unwrap_or(http.listen);
            tracing::info!("the dashboard is at http://{address}/");
        }
        let hub = hub.clone();
        let mut settings = bus2mqtt_http::Settings::new(id);
        settings.token = http.token.clone();
        settings.ingress = http.ingress.clone();
        let backend = http.setup.then(|| backend.clone());
        let socket = listener.as_fd().try_clone_to_owned().ok();
        let service = Self::spawn(http, |stop| async move {
            let result =
                bus2mqtt_http::serve_with(listener, hub, settings, backend, wait_for_stop(stop))
                    .await;
            if let Err(error) = result {
                tracing::error!("the HTTP server failed: {error}");
            }
        });
        Self { socket, ..service }
    }

    /// The listener for a new server with these settings. `None` if the running one has them.
    pub(crate) async fn listener_for(&self, http: &Http) -> anyhow::Result<Option<TcpListener>> {
        if *http == self.settings {
            return Ok(None);
        }
        let old_address = self.settings.listen;
        let new_address = http.listen;
        let listener = if let Some(socket) = &self.socket
            && new_address == old_address
        {
            TcpListener::from_std(socket.try_clone()?.into())?
        } else if new_address.port() == old_address.port() {
            // The running server still has the port, which may be in the way.
            listen(new_address).await.context("another address on the same port needs a restart")?
        } else {
            listen(new_address).await?
        };
        Ok(Some(listener))
    }
}

/// Waits until [`Service::stop`] drops the sender.
async fn wait_for_stop(stop: oneshot::Receiver<()>) {
    let _ = stop.await;
}
