//! The `[mqtt]` and `[homeassistant]` tables.

use std::path::PathBuf;

use bus2mqtt_mqtt::{BrokerUrl, Settings};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Variables;

/// The broker.
#[derive(Deserialize, JsonSchema)]
pub(super) struct MqttKeys {
    /// mqtt://host:port, or mqtts:// for TLS. The default is mqtt://localhost:1883.
    url: Option<String>,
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

/// Home Assistant's discovery.
#[derive(Deserialize, JsonSchema)]
pub(super) struct HomeAssistantKeys {
    /// Whether devices are announced. The default is true.
    enabled: Option<bool>,
    /// The discovery prefix. The default is homeassistant.
    prefix: Option<String>,
}

pub(super) fn read(
    id: String,
    root: &mut ConfigTable,
    variables: &Variables,
) -> Result<Settings, ConfigError> {
    let mut table = root.take_table("mqtt")?;
    let keys: MqttKeys = table.take()?;
    table.finish()?;
    let typed = keys.url.as_deref().unwrap_or("mqtt://localhost:1883");
    let parse = |url: &str| url.parse::<BrokerUrl>().map_err(|error| error.to_string());
    let mut settings =
        Settings::new(id, variables.parse("BUS2MQTT_MQTT_URL", (&table, "url", typed), parse)?);
    settings.username =
        variables.get("BUS2MQTT_MQTT_USERNAME").map(str::to_owned).or(keys.username);
    settings.password = variables.secret(
        "BUS2MQTT_MQTT_PASSWORD",
        (&table, "password", keys.password),
        keys.password_file,
    )?;
    [settings.ca_file, settings.cert_file, settings.key_file] =
        [keys.ca_file, keys.cert_file, keys.key_file]
            .map(|file| Some(variables.locate(&table, &file?)));
    settings.allow_maintenance = keys.allow_maintenance == Some(true);

    let mut discovery = root.take_table("homeassistant")?;
    let HomeAssistantKeys { enabled, prefix } = discovery.take()?;
    discovery.finish()?;
    if let Some(prefix) = prefix {
        settings.discovery_prefix = Some(prefix.trim().trim_end_matches('/').to_owned());
    }
    settings.discovery_prefix.take_if(|_| enabled == Some(false));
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
