//! Why there is no connection, and what to do about it.

use std::io::{self, ErrorKind};

use rumqttc::ConnectReturnCode;
use rustls::{AlertDescription, CertificateError};

use crate::{Settings, SetupError};

/// Why the connection to the broker failed. In the messages, "it" is the broker.
///
/// One cause always gives the same text, so that repeats can be left out of the log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ConnectionError {
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error("its host name is not found; check the url and this machine's DNS")]
    NoSuchHost,
    #[error("the connection is refused; check that the broker runs and listens on this port")]
    Refused,
    #[error("it does not answer; check the url, the network and any firewall")]
    NoAnswer,
    #[error(
        "it hangs up at once; if this port takes TLS, start the url with mqtts://, or else see its log"
    )]
    ClosedAtOnce,
    #[error("it does not answer with MQTT 3.1.1; check the port, and whether it needs mqtts://")]
    NotMqtt,
    #[error("it does not answer with TLS; check the port, or start the url with mqtt://")]
    NoTls,
    #[error("{0}")]
    Rejected(&'static str),
    #[error("it closed the connection")]
    Closed,
    #[error("it hung up over a packet of {0} bytes, which is too large for it")]
    TooLarge(usize),
    #[error("it takes no retained messages, so we go on without")]
    RetainRefused,
    #[error("it takes retained messages again, so we connect anew")]
    RetainAllowed,
    #[error("it has stopped answering; it hangs, or the network is down")]
    Silent,
    #[error("{0}")]
    Other(String),
}

impl ConnectionError {
    /// Whether the broker is well, and the next connection will allow for its limits.
    pub(crate) fn is_about_limits(&self) -> bool {
        matches!(self, Self::TooLarge(_) | Self::RetainRefused | Self::RetainAllowed)
    }

    /// The same error for a broker that the Supervisor has named, so the user has no URL to check.
    pub(crate) fn for_supervisors_broker(self) -> Self {
        match self {
            Self::NoSuchHost | Self::Refused | Self::NoAnswer => Self::Other(
                "it does not answer; start the Mosquitto broker add-on, or see its log".to_owned(),
            ),
            other => other,
        }
    }

    pub(super) fn rejected(code: ConnectReturnCode, settings: &Settings) -> Self {
        use ConnectReturnCode::*;
        Self::Rejected(match code {
            BadUserNamePassword | NotAuthorized if settings.asks_supervisor => {
                "it refuses the login that Home Assistant gave us; if this lasts, restart the \
                 Mosquitto broker add-on"
            }
            BadUserNamePassword | NotAuthorized if settings.username.is_none() => {
                "it requires credentials; set username and password under [mqtt] (for the demo, \
                 set the variables BUS2MQTT_MQTT_USERNAME and BUS2MQTT_MQTT_PASSWORD)"
            }
            BadUserNamePassword | NotAuthorized => {
                "it refuses our credentials; check username and password under [mqtt] (for the \
                 demo, check the variables BUS2MQTT_MQTT_USERNAME and BUS2MQTT_MQTT_PASSWORD)"
            }
            BadClientId => "it refuses our id as a client id; try a shorter id",
            RefusedProtocolVersion => "it refuses MQTT 3.1.1; allow that version on the broker",
            ServiceUnavailable | Success => "it says that it is unavailable; see its log",
        })
    }

    fn from_tls(error: &rustls::Error) -> Self {
        use AlertDescription::*;
        match error {
            rustls::Error::InvalidCertificate(fault) => Self::from_certificate(fault),
            rustls::Error::InvalidMessage(_) => Self::NoTls,
            rustls::Error::AlertReceived(CertificateRequired | HandshakeFailure) => Self::Rejected(
                "it ends the TLS handshake; if it requires a client certificate, set cert_file \
                 and key_file",
            ),
            rustls::Error::AlertReceived(
                UnknownCA
                | BadCertificate
                | CertificateUnknown
                | CertificateExpired
                | CertificateRevoked
                | UnsupportedCertificate
                | DecryptError
                | AccessDenied,
            ) => Self::Rejected(
                "it refuses our certificate; cert_file must be valid and from an authority that \
                 the broker trusts",
            ),
            other => Self::Other(format!("TLS failed: {other}")),
        }
    }

    fn from_certificate(fault: &CertificateError) -> Self {
        use CertificateError::*;
        Self::Rejected(match fault {
            UnknownIssuer | BadSignature => {
                "its certificate is not trusted; set ca_file to the authority that signed it"
            }
            NotValidForName | NotValidForNameContext { .. } => {
                "its certificate is for another name; the host in the url must be one of its \
                 subject alternative names"
            }
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
                "its certificate has expired or is not yet valid; check this machine's clock, or \
                 renew the certificate"
            }
            other => {
                return Self::Other(format!(
                    "its certificate is not trusted ({other}); it must be an X.509 version 3 \
                     server certificate, signed by a separate authority in ca_file"
                ));
            }
        })
    }
}

impl From<io::Error> for ConnectionError {
    fn from(error: io::Error) -> Self {
        use ErrorKind::*;
        if let Some(inner) = error.get_ref() {
            if let Some(cause) = inner.downcast_ref::<Self>() {
                return cause.clone();
            }
            if let Some(tls_error) = inner.downcast_ref::<rustls::Error>() {
                return Self::from_tls(tls_error);
            }
        }
        match error.kind() {
            ConnectionRefused => Self::Refused,
            ConnectionReset | ConnectionAborted | BrokenPipe | UnexpectedEof => Self::Closed,
            TimedOut | HostUnreachable | NetworkUnreachable => Self::NoAnswer,
            _ => Self::Other(error.to_string()),
        }
    }
}
