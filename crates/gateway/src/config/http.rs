//! The `[http]` table.

use std::fs::File;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use bus2mqtt_http::Ingress;
use bus2mqtt_model::{Secret, parse_bool};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::add_on::AddOn;
use super::link;
use super::source::{DEFAULT_PATH, OverridableKey, Source, Variables};

const DEFAULT_LISTEN: &str = "127.0.0.1:8480";

/// The HTTP API and the dashboard.
#[derive(Deserialize, JsonSchema)]
pub(super) struct HttpKeys {
    /// The address and port. The default is 127.0.0.1:8480; any other than loopback needs a token.
    listen: Option<String>,
    /// Where people reach the dashboard, for the link that each device gets in Home Assistant.
    url: Option<String>,
    /// The bearer token.
    token: Option<String>,
    /// A file that holds the token.
    token_file: Option<PathBuf>,
    /// Whether the dashboard and the API may change buses, devices, controls and interlocks. The default is false.
    setup: Option<bool>,
}

/// The settings of the HTTP server.
#[derive(Clone, PartialEq)]
pub(crate) struct Http {
    pub(crate) listen: SocketAddr,
    /// The link to the dashboard, if one is known that works from another machine.
    pub(crate) url: Option<String>,
    pub(crate) token: Option<Secret>,
    /// Whether the set-up routes are on.
    pub(crate) setup: bool,
    /// Set only in the add-on.
    pub(crate) ingress: Option<Ingress>,
}

impl Http {
    pub(super) fn read(root: &mut ConfigTable, variables: &Variables) -> Result<Self, ConfigError> {
        let mut table = root.take_table("http")?;
        let keys: HttpKeys = table.take()?;
        table.finish()?;

        let token_key =
            OverridableKey { table: &table, key: "token", variable: "BUS2MQTT_HTTP_TOKEN" };
        let token = variables.secret(token_key, keys.token, keys.token_file)?;
        let token = token.map(|token| Secret::new(token.expose().trim()));
        if token.as_ref().is_some_and(|token| !is_valid_token(token.expose())) {
            let cause = "a token is one line of ASCII; `openssl rand -hex 24` makes one";
            return Err(table.error("token", cause));
        }

        let listen_key =
            OverridableKey { table: &table, key: "listen", variable: "BUS2MQTT_HTTP_LISTEN" };
        let in_file = keys.listen.as_deref().unwrap_or(DEFAULT_LISTEN);
        let add_on = variables.add_on.as_ref();
        let listen = match add_on {
            Some(add_on) => add_on.listen(&table),
            None => {
                variables.parse(listen_key, in_file, |text| parse_listen(text, token.as_ref()))?
            }
        };
        let ingress = add_on.map(AddOn::ingress);

        let setup_key =
            OverridableKey { table: &table, key: "setup", variable: "BUS2MQTT_HTTP_SETUP" };
        let in_file = keys.setup.unwrap_or(add_on.is_some()).to_string();
        let setup = variables.parse(setup_key, &in_file, |text| {
            parse_bool(text).ok_or_else(|| format!("{text:?} is neither true nor false"))
        })?;

        let default_url = match &variables.add_on {
            Some(add_on) => add_on.page_url.clone(),
            None => link::of_address(listen),
        };
        let url_key = OverridableKey { table: &table, key: "url", variable: "BUS2MQTT_HTTP_URL" };
        let url = variables.parse(url_key, &keys.url.unwrap_or_default(), |text| match text {
            "" => Ok(default_url.clone()),
            _ => link::parse(text).map(Some),
        })?;
        Ok(Self { listen, url, token, ingress, setup })
    }
}

fn is_valid_token(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c == ' ' || c.is_ascii_graphic())
}

/// Refuses an address that other machines can reach, unless there is a token.
fn parse_listen(text: &str, token: Option<&Secret>) -> Result<SocketAddr, String> {
    let numeric = text.to_ascii_lowercase().replacen("localhost:", "127.0.0.1:", 1);
    let Ok(address) = numeric.parse::<SocketAddr>() else {
        return Err(format!("{text:?} is not an address with a port, such as {DEFAULT_LISTEN:?}"));
    };
    if !address.ip().to_canonical().is_loopback() && token.is_none() {
        return Err(format!(
            "{address} lets other machines switch outputs, so it needs `token` or `token_file` \
             under [http], or BUS2MQTT_HTTP_TOKEN"
        ));
    }
    Ok(address)
}

/// Where a client finds the daemon that `config` describes, and its token.
pub fn api_access(config: Option<&Path>) -> Result<(SocketAddr, Option<Secret>), ConfigError> {
    let variables = Variables::of_process();
    let source = match config {
        Some(path) => Source::of_file(path, variables)?,
        None if File::open(DEFAULT_PATH).is_ok() => {
            Source::of_file(Path::new(DEFAULT_PATH), variables)?
        }
        // A user who may not read the daemon's file can still reach it at the default address.
        None => Source::of_text("", DEFAULT_PATH, variables),
    };
    let Http { mut listen, token, .. } = Http::read(&mut source.parse()?, source.variables())?;
    if listen.ip().is_unspecified() {
        match listen {
            SocketAddr::V4(_) => listen.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => listen.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
    }
    Ok((listen, token))
}
