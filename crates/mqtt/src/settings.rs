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
    /// The client id, the prefix of Home Assistant's ids, and the default base topic.
    pub id: String,
    /// The start of every topic, in place of `id`. It may have slashes.
    pub base_topic: Option<String>,
    /// Where the broker is.
    pub url: BrokerUrl,
    /// Further nodes of a cluster. After a failure, the next one is tried.
    pub other_urls: Vec<BrokerUrl>,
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
    /// Whether the URL and the login come from Home Assistant's Supervisor, which is asked before
    /// each connection.
    #[doc(hidden)]
    pub asks_supervisor: bool,
    /// The link that each device gets in Home Assistant, which refuses a device with a bad one.
    #[doc(hidden)]
    pub dashboard_url: Option<String>,
}

impl Settings {
    /// No credentials, no maintenance, and discovery under `homeassistant`.
    pub fn new(id: impl Into<String>, url: BrokerUrl) -> Self {
        Self {
            id: id.into(),
            base_topic: None,
            url,
            other_urls: Vec::new(),
            username: None,
            password: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            allow_maintenance: false,
            discovery_prefix: Some("homeassistant".to_owned()),
            asks_supervisor: false,
            dashboard_url: None,
        }
    }

    /// Checks what can be checked without the broker. It reads the TLS files and opens no socket.
    pub fn check(&self) -> Result<(), SetupError> {
        self.check_texts()?;
        let urls = || std::iter::once(&self.url).chain(&self.other_urls);
        if urls().any(|url| !url.tls) {
            self.tls_files().require_none()?;
        }
        if urls().any(|url| url.tls) {
            self.tls_files().client_config()?;
        }
        Ok(())
    }

    /// The start of every topic but those of discovery.
    pub(crate) fn base(&self) -> &str {
        self.base_topic.as_deref().unwrap_or(&self.id)
    }

    fn tls_files(&self) -> TlsFiles<'_> {
        TlsFiles {
            ca_file: self.ca_file.as_deref(),
            cert_file: self.cert_file.as_deref(),
            key_file: self.key_file.as_deref(),
        }
    }

    /// Reads the TLS files. `None` for a URL without TLS.
    pub(crate) fn tls_config(&self) -> Result<Option<ClientConfig>, SetupError> {
        let files = self.tls_files();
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
        if let Some(fault) = self.base_topic.as_deref().and_then(fault_of_prefix) {
            return Err(SetupError::new(
                "base_topic",
                format!("{fault}, as in \"farm/greenhouse\""),
            ));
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
        if fault_of_prefix(prefix).is_some() {
            let message = format!(
                "the prefix must be a topic of up to {MAX_PREFIX_BYTES} bytes, such as \
                 homeassistant, with no +, # or $ and no space"
            );
            return Err(SetupError::new("prefix", message));
        }
        let is_under_base = format!("{prefix}/").starts_with(&format!("{}/", self.base()));
        if is_under_base && self.base_topic.is_some() {
            let message = format!(
                "Home Assistant's prefix, {prefix:?}, starts with it, so their topics would mix; \
                 change one"
            );
            return Err(SetupError::new("base_topic", message));
        }
        if is_under_base {
            let message =
                "it starts with the gateway's `id`, so their topics would mix; change one";
            return Err(SetupError::new("prefix", message));
        }
        Ok(())
    }
}

/// Whether a topic may not hold this, or is not safe with it on every broker.
fn is_forbidden(c: char) -> bool {
    let code = u32::from(c);
    let is_noncharacter = (0xFDD0..=0xFDEF).contains(&code) || code & 0xFFFE == 0xFFFE;
    c.is_control() || c.is_whitespace() || is_noncharacter || "+#$".contains(c)
}

/// What keeps `text` from being the start of our topics, with the fix.
fn fault_of_prefix(text: &str) -> Option<String> {
    if text.len() > MAX_PREFIX_BYTES {
        return Some(format!("it is over {MAX_PREFIX_BYTES} bytes; shorten it"));
    }
    let fault = match text.chars().find(|c| is_forbidden(*c)) {
        Some(c @ ('+' | '#')) => {
            format!("{text:?} has the wildcard {c}; write only the levels before it")
        }
        Some(c) => format!("{text:?} has {c:?}, which brokers do not allow there; leave it out"),
        None if text.is_empty() => "it is empty; leave the key out, or write a topic".to_owned(),
        None if text.split('/').any(str::is_empty) => {
            format!("{text:?} has an empty level; put a slash only between two names")
        }
        None => return None,
    };
    Some(fault)
}
