//! The port on which the simulated device waits for a gateway.

use std::io;
use std::net::Ipv4Addr;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use bus2mqtt_bus::{Connection, LineSettings, Port, Transport};
use bus2mqtt_sim::Line;
use tokio::net::TcpListener;

use super::virtual_port::VirtualPort;

/// The device's end of the line.
pub(super) enum DevicePort {
    Tcp(TcpListener),
    /// A pty that we made.
    Virtual(VirtualPort),
    /// A serial port that was there already.
    Real(Connection),
}

impl DevicePort {
    /// Also returns the port as a gateway on this machine names it.
    pub(super) async fn open(port: &Port, settings: &LineSettings) -> Result<(Self, Port)> {
        match port {
            Port::Tcp { host, port: number } => {
                let listener = TcpListener::bind((host.as_str(), *number)).await.map_err(|error| {
                    anyhow!("cannot listen on {port}: {error}; take another, or port 0 for any free one")
                })?;
                let gateway_port = address_to_connect_to(&listener)?;
                Ok((Self::Tcp(listener), gateway_port))
            }
            Port::Serial(path) => Self::open_path(path, settings).await,
            _ => bail!("{port} cannot be simulated; name a path or tcp://ADDRESS:PORT"),
        }
    }

    async fn open_path(path: &Path, settings: &LineSettings) -> Result<(Self, Port)> {
        let path = std::path::absolute(path).context("the current folder no longer exists")?;
        let port = Port::Serial(path.clone());
        if let Some(virtual_port) = VirtualPort::create_unless_taken(&path)? {
            return Ok((Self::Virtual(virtual_port), port));
        }
        let connection = port.open(settings).await.map_err(anyhow::Error::msg)?;
        for warning in &connection.warnings {
            tracing::warn!("{warning}");
        }
        Ok((Self::Real(connection), port))
    }

    /// Runs the devices of `line` until the port is lost.
    pub(super) async fn serve(self, line: Line) -> io::Result<()> {
        match self {
            Self::Tcp(listener) => line.serve_tcp(listener).await,
            Self::Virtual(port) => port.serve(line).await,
            Self::Real(connection) => line.serve(connection.stream).await,
        }
    }
}

/// A listener on every interface is reached through loopback.
fn address_to_connect_to(listener: &TcpListener) -> io::Result<Port> {
    let mut address = listener.local_addr()?;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    Ok(Port::Tcp { host: address.ip().to_string(), port: address.port() })
}
