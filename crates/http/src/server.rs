//! Accepts connections, limits their number and their idle time, and closes them on a stop.

use std::net::IpAddr;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use axum::http::header::CONNECTION;
use bus2mqtt_model::WarningLimiter;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::error::Error;

const MAX_CONNECTIONS: usize = 256;
/// This many further connections are answered with 429. Any more wait in the kernel's backlog.
const MAX_REJECTED_CONNECTIONS: usize = 64;
/// The size of a connection's buffer, which also limits a request's headers.
const BUFFER_BYTES: usize = 32 * 1024;
/// How long we wait for a request, or for the next part of its body.
pub(crate) const READ_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a client may take none of the data that we send.
#[cfg(target_os = "linux")]
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long we discard a client's input before we close its connection.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);
/// How long the requests that are under way get to finish when the server stops.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(500);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(250);

/// The address that a request's connection comes from. Each request has it as an extension.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Peer(IpAddr);

impl Peer {
    /// A socket that listens on IPv6 shows an IPv4 client as `::ffff:a.b.c.d`, which is undone here.
    pub(crate) fn new(address: IpAddr) -> Self {
        Self(address.to_canonical())
    }
}

/// Lets any task wait until the server is told to stop.
#[derive(Clone)]
pub(crate) struct StopSignal(pub(crate) watch::Receiver<bool>);

impl StopSignal {
    /// Safe to cancel.
    pub(crate) async fn wait(&mut self) {
        // An error means that the server was dropped, which is a stop too.
        let _ = self.0.wait_for(|is_stopped| *is_stopped).await;
    }
}

/// Serves connections until the stop signal.
pub(crate) async fn run(listener: TcpListener, router: Router, mut stop_signal: StopSignal) {
    let busy_router = Router::new().fallback(async || {
        let message = format!("{MAX_CONNECTIONS} connections are open already; close some");
        ([(CONNECTION, "close")], Error::busy(message))
    });
    let mut connections = JoinSet::new();
    let accept_warnings = WarningLimiter::default();
    loop {
        let may_accept = connections.len() < MAX_CONNECTIONS + MAX_REJECTED_CONNECTIONS;
        let accepted = tokio::select! {
            biased;
            () = stop_signal.wait() => break,
            Some(_) = connections.join_next() => continue,
            accepted = listener.accept(), if may_accept => accepted,
        };
        match accepted {
            Ok((stream, address)) => {
                accept_warnings.reset();
                let router =
                    if connections.len() < MAX_CONNECTIONS { &router } else { &busy_router };
                let peer = Peer::new(address.ip());
                let serving = serve_connection(stream, peer, router.clone(), stop_signal.clone());
                connections.spawn(serving);
            }
            // Most likely the process is out of file descriptors, so an immediate retry would fail too.
            Err(error) => {
                accept_warnings.warn(&format!(
                    "the HTTP API cannot take a connection: {error}; it keeps trying"
                ));
                sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }
    drop(listener);
    let all_closed = async { while connections.join_next().await.is_some() {} };
    let _ = timeout(SHUTDOWN_TIMEOUT, all_closed).await;
    connections.shutdown().await;
}

async fn serve_connection(
    mut stream: TcpStream,
    peer: Peer,
    router: Router,
    mut stop_signal: StopSignal,
) {
    let _ = stream.set_nodelay(true);
    // Closes the connection of a client that has vanished or has stopped reading its event stream.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        routes.call(request)
    });
    {
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(READ_TIMEOUT)
            .max_buf_size(BUFFER_BYTES)
            .serve_connection(TokioIo::new(&mut stream), service);
        let mut connection = pin!(connection);
        tokio::select! {
            _ = &mut connection => {}
            () = stop_signal.wait() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
                return;
            }
        }
    }
    // Closing a socket that has unread input resets the connection. A client that is still sending
    // a refused body would then never see the reason, so we read and discard its input first.
    let _ = stream.shutdown().await;
    let _ = timeout(DRAIN_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
