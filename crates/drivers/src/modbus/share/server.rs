//! The listening socket, and who may connect to it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{BusMonitor, WarningLimiter};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::connection::serve_client;
use super::line::SharedLine;
use super::settings::ShareSettings;

const MAX_CLIENTS: usize = 16;
const LISTEN_RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// An error such as "too many open files" would come again at once.
const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_millis(100);
const PROBLEM_KEY: &str = "share";

/// Serves the line for ever. Dropping it closes the socket and every connection.
pub(crate) async fn serve(settings: ShareSettings, line: SharedLine, monitor: BusMonitor) {
    let listener = listen(settings.address, &monitor).await;
    let bus = monitor.name();
    tracing::info!("bus {bus} is served as Modbus TCP on {}", settings.address);
    let warnings = WarningLimiter::default();
    let warn = |key: &str, message: String| {
        if warnings.allows(key) {
            tracing::warn!("bus {bus}: {message}");
        }
    };
    let line = Arc::new(line);
    let mut clients = JoinSet::new();
    let mut retry_at = None;
    loop {
        let accepted = tokio::select! {
            // A client that has left frees its place before the next one is counted.
            biased;
            Some(ended) = clients.join_next() => match ended {
                Ok(()) => continue,
                // A client's task has panicked. Ending here lets the bus's supervisor report it.
                Err(_) => return,
            },
            accepted = accept(&listener, retry_at) => accepted,
        };
        retry_at = None;
        match accepted {
            Ok((_, client)) if !settings.admits(client.ip()) => {
                let client = client.ip().to_canonical();
                let message =
                    format!("{client} may not connect; to allow it, add it to share_with");
                warn("stranger", message);
            }
            Ok((_, client)) if clients.len() >= MAX_CLIENTS => {
                let message = format!("{client} is turned away: share has {MAX_CLIENTS} clients");
                warn("full", message);
            }
            Ok((stream, client)) => {
                // It fails only if the connection has ended, which the first read shows.
                let _ = stream.set_nodelay(true);
                clients.spawn(serve_client(stream, client, line.clone()));
            }
            Err(error) => {
                warn("accept", format!("share cannot accept a client: {error}"));
                retry_at = Some(Instant::now() + ACCEPT_RETRY_INTERVAL);
            }
        }
    }
}

/// Tries until it works. Meanwhile `/health` says why it does not.
async fn listen(address: SocketAddr, monitor: &BusMonitor) -> TcpListener {
    loop {
        let error = match TcpListener::bind(address).await {
            Ok(listener) => {
                monitor.set_problem(PROBLEM_KEY, None);
                return listener;
            }
            Err(error) => error,
        };
        let fix = match error.kind() {
            io::ErrorKind::AddrInUse => "stop the program that has this port, or choose another",
            io::ErrorKind::PermissionDenied => "choose a port from 1024 up, such as 5020",
            _ => "check that this machine has that address",
        };
        let problem = format!("share cannot listen on {address}: {error}; {fix}");
        monitor.set_problem(PROBLEM_KEY, Some(problem));
        sleep(LISTEN_RETRY_INTERVAL).await;
    }
}

async fn accept(
    listener: &TcpListener,
    not_before: Option<Instant>,
) -> io::Result<(TcpStream, SocketAddr)> {
    if let Some(time) = not_before {
        sleep_until(time).await;
    }
    listener.accept().await
}
