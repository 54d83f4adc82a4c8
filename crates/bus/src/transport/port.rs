//! The `port` of a configuration.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use futures_util::future::BoxFuture;

use super::connection::{Connection, Transport};
use super::{serial, tcp};
use crate::LineSettings;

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
        match text.split_once("://") {
            None => parse_path(text),
            Some((scheme, address)) if scheme.eq_ignore_ascii_case("tcp") => parse_tcp(address)
                .ok_or_else(|| {
                    "write a host and a port number, as in \"tcp://relay.lan:2000\"".to_owned()
                }),
            Some((scheme, _)) => {
                Err(format!("a port is a path or tcp://host:port, not {scheme:?}"))
            }
        }
    }
}

fn parse_path(text: &str) -> Result<Port, String> {
    let ends_in_port = text.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    if text.is_empty() {
        Err("the port is empty; `bus2mqtt scan` lists the serial ports".to_owned())
    } else if text.contains('/') {
        Ok(Port::Serial(text.into()))
    } else if ends_in_port {
        Err(format!("{text:?} is no path; did you mean \"tcp://{text}\"?"))
    } else {
        Err(format!("{text:?} is no path such as \"/dev/ttyUSB0\"; see `bus2mqtt scan`"))
    }
}

fn parse_tcp(address: &str) -> Option<Port> {
    let (host, port) = address.trim_end_matches('/').rsplit_once(':')?;
    let host = host.trim_matches(['[', ']']);
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-_:%".contains(c);
    if host.is_empty() || !host.chars().all(is_allowed) {
        return None;
    }
    Some(Port::Tcp { host: host.to_ascii_lowercase(), port: port.parse().ok()? })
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
