//! The `[mqtt]` and `[homeassistant]` tables.

use std::path::PathBuf;

use bus2mqtt_mqtt::{BrokerUrl, Settings};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::add_on;
use super::source::{OverridableKey, Variables};

const DEFAULT_URL: &str = "mqtt://localhost:1883";

/// The broker.
#[derive(Deserialize, JsonSchema)]
pub(super) struct MqttKeys {
    /// mqtt://host:port, or mqtts:// for TLS. The default is mqtt://localhost:1883. A list names the nodes of a cluster, which are tried in turn.
    url: Option<Urls>,
    /// The start of every topic, in place of `id`. It may have slashes.
    base_topic: Option<String>,
    /// The user name.
    username: Option<String>,
    /// The password.
    password: Option<String>,
    /// A file that holds the password.
    password_file: Option<PathBuf>,
    /// The certificates to trust, in place of the system's (PEM).
    ca_file: Option<PathBuf>,
    /// Our own certificate (PEM).
    cert_file: Option<PathBuf>,
    /// Its private key (PEM).
    key_file: Option<PathBuf>,
    /// Whether maintenance actions are taken over MQTT. The default is false.
    allow_maintenance: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "this takes a URL in quotes, or a list of them in square brackets")]
enum Urls {
    One(String),
    List(#[schemars(length(min = 1))] Vec<String>),
}

/// Home Assistant's discovery.
#[derive(Deserialize, JsonSchema)]
pub(super) struct HomeAssistantKeys {
    /// Whether devices are announced. The default is true.
    enabled: Option<bool>,
    /// The discovery prefix. The default is homeassistant.
    prefix: Option<String>,
}

/// Takes both tables from `root`. `id` is the gateway's.
pub(super) fn read(
    id: String,
    root: &mut ConfigTable,
    variables: &Variables,
) -> Result<Settings, ConfigError> {
    let mut table = root.take_table("mqtt")?;
    let keys: MqttKeys = table.take()?;
    table.finish()?;

    let url_key = OverridableKey { table: &table, key: "url", variable: "BUS2MQTT_MQTT_URL" };
    let has_url = keys.url.is_some() || variables.get(url_key.variable).is_some();
    let asks_supervisor = variables.add_on.is_some() && !has_url;
    if asks_supervisor {
        add_on::warn_of_unused_login(&table);
    }
    let urls_in_file = match keys.url {
        None if asks_supervisor => add_on::USUAL_BROKER.to_owned(),
        None => DEFAULT_URL.to_owned(),
        Some(Urls::One(url)) => url,
        Some(Urls::List(urls)) => urls.join(","),
    };
    let (url, other_urls) = variables.parse(url_key, &urls_in_file, parse_urls)?;
    let mut settings = Settings::new(id, url);
    settings.other_urls = other_urls;
    settings.asks_supervisor = asks_supervisor;
    settings.base_topic = keys.base_topic.map(|topic| topic.trim().to_owned());
    settings.username =
        variables.get("BUS2MQTT_MQTT_USERNAME").map(str::to_owned).or(keys.username);
    let password_key =
        OverridableKey { table: &table, key: "password", variable: "BUS2MQTT_MQTT_PASSWORD" };
    settings.password = variables.secret(password_key, keys.password, keys.password_file)?;
    let find_file = |file: PathBuf| variables.find_file(&table, &file);
    settings.ca_file = keys.ca_file.map(find_file);
    settings.cert_file = keys.cert_file.map(find_file);
    settings.key_file = keys.key_file.map(find_file);
    settings.allow_maintenance = keys.allow_maintenance == Some(true);

    let mut discovery = root.take_table("homeassistant")?;
    let HomeAssistantKeys { enabled, prefix } = discovery.take()?;
    discovery.finish()?;
    if let Some(prefix) = prefix {
        settings.discovery_prefix = Some(prefix.trim().trim_end_matches('/').to_owned());
    }
    if enabled == Some(false) {
        settings.discovery_prefix = None;
    }

    settings.check().map_err(|error| {
        let table = match error.key() {
            "id" => &*root,
            "prefix" => &discovery,
            _ => &table,
        };
        table.error(error.key(), error.to_string())
    })?;
    Ok(settings)
}

/// Parses URLs with commas between them, which is how a variable or a flag gives a list. Returns
/// the first and the others.
fn parse_urls(text: &str) -> Result<(BrokerUrl, Vec<BrokerUrl>), String> {
    if text.is_empty() {
        return Err(format!("it is empty; give a URL such as {DEFAULT_URL}"));
    }
    // A comma in a password separates nothing.
    let texts: Vec<&str> = if text.contains('@') { vec![text] } else { text.split(',').collect() };
    let mut urls = Vec::new();
    for (index, text) in texts.iter().enumerate() {
        match text.parse::<BrokerUrl>() {
            Ok(url) => urls.push(url),
            Err(error) if texts.len() == 1 => return Err(error.to_string()),
            Err(error) => return Err(format!("number {} in the list: {error}", index + 1)),
        }
    }
    let first = urls.remove(0);
    Ok((first, urls))
}
