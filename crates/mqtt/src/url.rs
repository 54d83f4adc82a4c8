//! The address of the broker.

use std::fmt;
use std::net::Ipv6Addr;
use std::num::NonZeroU16;
use std::str::FromStr;

/// Where the broker is: `mqtt://host:1883`, or `mqtts://host:8883` for TLS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BrokerUrl {
    pub(crate) tls: bool,
    /// An IPv6 address has no brackets here.
    pub(crate) host: String,
    pub(crate) port: u16,
}

/// Why text is not a [`BrokerUrl`]. It never repeats the text, which may hold a password.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UrlError(&'static str);

const SCHEME: UrlError =
    UrlError("the URL must start with mqtt://, or mqtts:// for TLS, as in mqtt://localhost:1883");
const CREDENTIALS: UrlError = UrlError(
    "the URL must not hold credentials; give them as username and password under \
    [mqtt], or in the variables BUS2MQTT_MQTT_USERNAME and BUS2MQTT_MQTT_PASSWORD",
);
const PATH: UrlError =
    UrlError("the URL must end after the port; topics start with the id, or with base_topic");
const HOST: UrlError = UrlError(
    "the URL needs a host name or an address, with IPv6 in brackets, as in mqtt://[::1]:1883",
);
const PORT: UrlError = UrlError("the port in the URL must be a number from 1 to 65535");

impl FromStr for BrokerUrl {
    type Err = UrlError;

    fn from_str(text: &str) -> Result<Self, UrlError> {
        let (scheme, rest) = text.trim().split_once("://").ok_or(SCHEME)?;
        let (tls, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" => (false, 1883),
            "mqtts" => (true, 8883),
            _ => return Err(SCHEME),
        };
        let authority = rest.trim_end_matches('/');
        if authority.contains('@') {
            return Err(CREDENTIALS);
        }
        if authority.contains(['/', '?', '#']) {
            return Err(PATH);
        }
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !authority.ends_with(']') => (host, Some(port)),
            _ => (authority, None),
        };
        let host = parse_host(host).ok_or(HOST)?;
        let port = match port {
            Some(text) => text.parse::<NonZeroU16>().map_err(|_| PORT)?.get(),
            None => default_port,
        };
        Ok(Self { tls, host, port })
    }
}

fn parse_host(text: &str) -> Option<String> {
    if let Some(rest) = text.strip_prefix('[') {
        let address: Ipv6Addr = rest.strip_suffix(']')?.parse().ok()?;
        return Some(address.to_string());
    }
    let is_name = text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'));
    (is_name && !text.is_empty()).then(|| text.to_ascii_lowercase())
}

impl fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { tls, host, port } = self;
        let scheme = if *tls { "mqtts" } else { "mqtt" };
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gets_the_port_of_its_scheme() {
        for (text, full) in [
            ("mqtt://localhost", "mqtt://localhost:1883"),
            (" MQTTS://Broker.example/ ", "mqtts://broker.example:8883"),
            ("mqtt://127.0.0.1:1884", "mqtt://127.0.0.1:1884"),
            ("mqtt://[::1]", "mqtt://[::1]:1883"),
            ("mqtts://[0::1]:9", "mqtts://[::1]:9"),
        ] {
            assert_eq!(text.parse::<BrokerUrl>().unwrap().to_string(), full);
        }
    }

    #[test]
    fn a_wrong_url_is_refused_with_its_cause() {
        for (text, error) in [
            ("localhost:1883", SCHEME),
            ("ws://localhost", SCHEME),
            ("mqtt://gateway:s3/cret@localhost", CREDENTIALS),
            ("mqtt://localhost/house", PATH),
            ("mqtt://", HOST),
            ("mqtt://::1", HOST),
            ("mqtt://[::1", HOST),
            ("mqtt://my broker", HOST),
            ("mqtt://localhost:0", PORT),
            ("mqtt://localhost:65536", PORT),
        ] {
            assert_eq!(text.parse::<BrokerUrl>(), Err(error), "{text}");
        }
    }
}
