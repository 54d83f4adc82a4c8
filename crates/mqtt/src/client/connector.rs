//! Opens a byte stream to the broker, over TCP or TLS.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Secret, connect_to_any};
use futures_util::future::BoxFuture;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpSocket, TcpStream, lookup_host};
use tokio_rustls::TlsConnector;

use super::error::ConnectionError;
use crate::{BrokerUrl, Settings};

/// How long each of the broker's addresses is tried.
const ADDRESS_TIMEOUT: Duration = Duration::from_secs(4);
/// Kept small: a value in the kernel's buffer cannot be replaced by a newer one, and an alarm has
/// to wait behind it.
const SEND_BUFFER_BYTES: u32 = 64 * 1024;

/// An open byte stream to the broker.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Opens byte streams to the broker. Tests use it to put a simulated broker in place of the
/// network.
pub trait Connector: Send + Sync {
    /// Opens one stream. Dropping the stream closes it.
    fn connect<'a>(&'a self, settings: &'a Settings) -> BoxFuture<'a, io::Result<Box<dyn Stream>>>;

    /// Asks Home Assistant's Supervisor for its broker. An error has the cause and the next step.
    fn ask_supervisor(&self) -> BoxFuture<'_, Result<BrokerLogin, String>> {
        Box::pin(async { Err("only the add-on can ask Home Assistant for it".to_owned()) })
    }
}

/// Where a broker is, and how to log in there.
#[derive(Clone)]
pub struct BrokerLogin {
    /// The broker's address.
    pub url: BrokerUrl,
    /// The user name, if it needs one.
    pub username: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
}

/// A closure that returns a stream at once is a connector.
impl<F, S> Connector for F
where
    F: Fn() -> io::Result<S> + Send + Sync,
    S: Stream + 'static,
{
    fn connect<'a>(&'a self, _: &'a Settings) -> BoxFuture<'a, io::Result<Box<dyn Stream>>> {
        Box::pin(async move {
            let stream: Box<dyn Stream> = Box::new(self()?);
            Ok(stream)
        })
    }
}

/// Connects over TCP, with TLS if the URL asks for it.
pub struct NetworkConnector;

impl Connector for NetworkConnector {
    fn connect<'a>(&'a self, settings: &'a Settings) -> BoxFuture<'a, io::Result<Box<dyn Stream>>> {
        // `ConnectionError::from` takes the cause out of the `io::Error` again.
        Box::pin(async move { open_stream(settings).await.map_err(io::Error::other) })
    }
}

async fn open_stream(settings: &Settings) -> Result<Box<dyn Stream>, ConnectionError> {
    let host_and_port = (settings.url.host.as_str(), settings.url.port);
    let addresses = lookup_host(host_and_port).await.map_err(|_| ConnectionError::NoSuchHost)?;
    let stream = connect_to_any(addresses.collect(), ADDRESS_TIMEOUT, connect).await?;
    // The files are read for each connection, so that a renewed certificate needs no restart.
    let config = if settings.url.tls {
        let settings = settings.clone();
        let reading = tokio::task::spawn_blocking(move || settings.tls_config());
        reading.await.map_err(io::Error::other)??
    } else {
        settings.tls_config()?
    };
    let Some(config) = config else { return Ok(Box::new(stream)) };
    let name =
        ServerName::try_from(settings.url.host.clone()).map_err(|_| ConnectionError::NoSuchHost)?;
    let handshake = TlsConnector::from(Arc::new(config)).connect(name, stream).await;
    match handshake.map_err(ConnectionError::from) {
        Ok(stream) => Ok(Box::new(stream)),
        Err(ConnectionError::Closed) => Err(ConnectionError::NoTls),
        Err(error) => Err(error),
    }
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_nodelay(true)?;
    socket.set_send_buffer_size(SEND_BUFFER_BYTES)?;
    // Discard unsent bytes when the socket is closed, so that old values do not arrive later.
    socket.set_zero_linger()?;
    socket.connect(address).await
}
