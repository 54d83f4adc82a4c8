//! Where a bus's bytes go: a serial port, a TCP connection, or a simulation.

mod close;
mod holders;
mod port_thread;
mod serial;
mod tcp;
mod tty;

use std::fmt;
use std::io;
use std::path::PathBuf;
use std::str::FromStr;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};

pub use self::port_thread::wait_for_ports_to_close;
use crate::LineSettings;

/// A way to open a line, again and again.
pub trait Transport: Send + Sync {
    /// Opens it. The error is for the user: it names the cause and the fix.
    fn open<'a>(&'a self, line: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>>;

    /// Whether it is normal for a connection to close, and possible for it to die unnoticed.
    fn is_network(&self) -> bool {
        false
    }

    /// Whether it runs on tokio's clock, which a test may pause.
    fn is_simulated(&self) -> bool {
        false
    }
}

/// An open line.
#[non_exhaustive]
pub struct Connection {
    /// Its bytes.
    pub stream: Box<dyn Stream>,
    /// What is amiss with it all the same.
    pub warnings: Vec<String>,
}

impl Connection {
    /// A line with nothing amiss.
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self { stream: Box::new(stream), warnings: Vec::new() }
    }
}

/// The bytes of an open line.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {
    /// Changes the baud rate, where there is one.
    fn set_baud(&mut self, _baud: u32) -> io::Result<()> {
        Ok(())
    }

    /// Like [`Stream::set_baud`], but it does not block the thread while the adapter is busy. If
    /// it is cancelled, drop the stream: reads and writes would wait for the adapter too.
    #[doc(hidden)]
    fn change_baud(&mut self, baud: u32) -> BoxFuture<'_, io::Result<()>> {
        Box::pin(std::future::ready(self.set_baud(baud)))
    }

    /// From now on, dropping the stream discards the bytes that it could not send. Without this
    /// call the kernel goes on trying to send them.
    #[doc(hidden)]
    fn abort_on_close(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// How many written bytes have not left the port, or are not acknowledged by the TCP peer.
    #[doc(hidden)]
    fn unsent_bytes(&self) -> usize {
        0
    }
}

impl Stream for DuplexStream {}

/// A port as the user names it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Port {
    /// A serial device.
    Serial(PathBuf),
    /// `tcp://host:port`.
    Tcp {
        /// A name or an address.
        host: String,
        /// The port number.
        port: u16,
    },
}

impl FromStr for Port {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let Some((scheme, address)) = text.split_once("://") else {
            let has_port =
                text.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
            return match text {
                "" => Err("the port is empty; `bus2mqtt scan` lists the serial ports".to_owned()),
                _ if text.contains('/') => Ok(Self::Serial(text.into())),
                _ if has_port => {
                    Err(format!("{text:?} is no path; did you mean \"tcp://{text}\"?"))
                }
                _ => Err(format!(
                    "{text:?} is no path such as \"/dev/ttyUSB0\"; see `bus2mqtt scan`"
                )),
            };
        };
        let is_host = |c: char| c.is_ascii_alphanumeric() || ".-_:%".contains(c);
        let parts = address.trim_end_matches('/').rsplit_once(':');
        let parts = parts.map(|(host, port)| (host.trim_matches(['[', ']']), port.parse()));
        match parts {
            _ if !scheme.eq_ignore_ascii_case("tcp") => {
                Err(format!("a port is a path or tcp://host:port, not {scheme:?}"))
            }
            Some((host, Ok(port))) if !host.is_empty() && host.chars().all(is_host) => {
                Ok(Self::Tcp { host: host.to_ascii_lowercase(), port })
            }
            _ => Err("write a host and a port number, as in \"tcp://relay.lan:2000\"".to_owned()),
        }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp { host, port } if host.contains(':') => write!(f, "tcp://[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "tcp://{host}:{port}"),
        }
    }
}

impl Transport for Port {
    fn open<'a>(&'a self, line: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        Box::pin(async move {
            match self {
                Self::Serial(path) => serial::open(path, line).await,
                Self::Tcp { host, port } => tcp::connect(host, *port)
                    .await
                    .map_err(|cause| format!("cannot connect to {self}: {cause}")),
            }
        })
    }

    fn is_network(&self) -> bool {
        matches!(self, Self::Tcp { .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_a_path_or_a_tcp_address() {
        for text in
            ["/dev/serial/by-path/pci-0000:00:14.0-usb-0:1", "tcp://a.lan:1", "tcp://[::1]:2"]
        {
            assert_eq!(text.parse::<Port>().unwrap().to_string(), text);
        }
        assert!("relay.lan:2000".parse::<Port>().unwrap_err().contains("tcp://relay.lan:2000"));
        for text in ["", "COM3", "tcp://host", "tcp://:1", "udp://host:1", "tcp://host:99999"] {
            assert!(text.parse::<Port>().is_err(), "{text}");
        }
    }
}
