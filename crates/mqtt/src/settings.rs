//! The settings of the bridge.

use std::path::PathBuf;

use bus2mqtt_model::{Name, Secret};
use rustls::ClientConfig;

use crate::tls::TlsFiles;
use crate::{BrokerUrl, SetupError};

/// The longest string that MQTT can carry.
const MAX_CREDENTIAL_BYTES: usize = u16::MAX as usize;
const MAX_PREFIX_BYTES: usize = 128;

/// How to reach the broker, and what to publish there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The base topic, the client id and the prefix of Home Assistant's ids.
    pub id: String,
    /// Where the broker is.
    pub url: BrokerUrl,
    /// The user name for the broker.
    pub username: Option<String>,
    /// The password for the broker.
    pub password: Option<Secret>,
    /// The certificate authorities to trust in place of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// Our certificate with its chain, as PEM.
    pub cert_file: Option<PathBuf>,
    /// Its private key, as PEM.
    pub key_file: Option<PathBuf>,
    /// Whether maintenance actions are taken over MQTT.
    pub allow_maintenance: bool,
    /// Home Assistant's discovery prefix; with none, nothing is announced.
    pub discovery_prefix: Option<String>,
}

impl Settings {
    /// No credentials, no maintenance, and discovery under `homeassistant`.
    pub fn new(id: impl Into<String>, url: BrokerUrl) -> Self {
        Self {
            id: id.into(),
            url,
            username: None,
            password: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            allow_maintenance: false,
            discovery_prefix: Some("homeassistant".to_owned()),
        }
    }

    /// Checks what can be checked without the broker. It reads the TLS files and opens no socket.
    pub fn check(&self) -> Result<(), SetupError> {
        self.check_texts()?;
        self.tls_config()?;
        Ok(())
    }

    /// Reads the TLS files. `None` for a URL without TLS.
    pub(crate) fn tls_config(&self) -> Result<Option<ClientConfig>, SetupError> {
        let files = TlsFiles {
            ca_file: self.ca_file.as_deref(),
            cert_file: self.cert_file.as_deref(),
            key_file: self.key_file.as_deref(),
        };
        if self.url.tls {
            return files.client_config().map(Some);
        }
        files.require_none()?;
        Ok(None)
    }

    /// The part of [`Settings::check`] that reads no file.
    pub(crate) fn check_texts(&self) -> Result<(), SetupError> {
        self.check_credentials()?;
        if !Name::is_valid(&self.id) || self.id.contains('_') {
            let message = format!("the id may have up to {} of a-z, 0-9 and -", Name::MAX_LEN);
            return Err(SetupError::new("id", message));
        }
        self.check_prefix()
    }

    fn check_credentials(&self) -> Result<(), SetupError> {
        let username = self.username.as_deref();
        let password = self.password.as_ref().map(Secret::expose);
        for (key, text) in [("username", username), ("password", password)] {
            if text.is_some_and(|text| text.len() > MAX_CREDENTIAL_BYTES) {
                let message = format!("the {key} is over {MAX_CREDENTIAL_BYTES} bytes");
                return Err(SetupError::new(key, message));
            }
        }
        if password.is_some() && username.is_none_or(str::is_empty) {
            let message = "MQTT sends a password only with a username; add one";
            return Err(SetupError::new("password", message));
        }
        Ok(())
    }

    fn check_prefix(&self) -> Result<(), SetupError> {
        let Some(prefix) = &self.discovery_prefix else { return Ok(()) };
        if !is_valid_prefix(prefix) {
            let message = format!(
                "the prefix must be a topic of up to {MAX_PREFIX_BYTES} bytes, such as \
                 homeassistant, with no +, # or $ and no space"
            );
            return Err(SetupError::new("prefix", message));
        }
        if prefix.split('/').next() == Some(&self.id) {
            let message =
                "it starts with the gateway's `id`, so their topics would mix; change one";
            return Err(SetupError::new("prefix", message));
        }
        Ok(())
    }
}

fn is_valid_prefix(text: &str) -> bool {
    let is_forbidden = |c: char| c.is_control() || c.is_whitespace() || "+#$".contains(c);
    text.len() <= MAX_PREFIX_BYTES
        && text.split('/').all(|level| !level.is_empty() && !level.contains(is_forbidden))
}
