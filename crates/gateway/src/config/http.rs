//! The `[http]` table.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use bus2mqtt_model::Secret;
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{DEFAULT_PATH, Source, Variables};

/// The HTTP API and the dashboard.
#[derive(Deserialize, JsonSchema)]
pub(super) struct HttpKeys {
    /// The address and port. The default is 127.0.0.1:8480; any other than loopback needs a token.
    listen: Option<String>,
    /// The bearer token.
    token: Option<String>,
    /// A file that holds the token.
    token_file: Option<PathBuf>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Http {
    pub(crate) listen: SocketAddr,
    pub(crate) token: Option<Secret>,
}

impl Http {
    pub(super) fn read(root: &mut ConfigTable, variables: &Variables) -> Result<Self, ConfigError> {
        let mut table = root.take_table("http")?;
        let keys: HttpKeys = table.take()?;
        table.finish()?;
        let token = variables.secret(
            "BUS2MQTT_HTTP_TOKEN",
            (&table, "token", keys.token),
            keys.token_file,
        )?;
        let token = token.map(|token| Secret::new(token.expose().trim()));
        let is_fit =
            |text: &str| !text.is_empty() && text.chars().all(|c| c == ' ' || c.is_ascii_graphic());
        if token.as_ref().is_some_and(|token| !is_fit(token.expose())) {
            return Err(table
                .error("token", "a token is one line of ASCII; `openssl rand -hex 24` makes one"));
        }
        let typed = keys.listen.as_deref().unwrap_or("127.0.0.1:8480");
        let listen = variables.parse("BUS2MQTT_HTTP_LISTEN", (&table, "listen", typed), |text| {
            match parse_address(text)? {
                open if !open.ip().to_canonical().is_loopback() && token.is_none() => Err(format!(
                    "{open} lets other machines switch outputs, so it needs `token` or `token_file` \
                     under [http], or BUS2MQTT_HTTP_TOKEN"
                )),
                address => Ok(address),
            }
        })?;
        Ok(Self { listen, token })
    }
}

fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let address = text.to_ascii_lowercase().replacen("localhost:", "127.0.0.1:", 1).parse();
    address
        .map_err(|_| format!("{text:?} is not an address with a port, such as \"127.0.0.1:8480\""))
}

/// Where a client finds the daemon that `config` describes, and its token.
pub fn api_access(config: Option<&Path>) -> Result<(SocketAddr, Option<Secret>), ConfigError> {
    // A user who may not read the daemon's file can still reach it at the default address.
    let default = Some(Path::new(DEFAULT_PATH)).filter(|path| std::fs::File::open(path).is_ok());
    let source = match config.or(default) {
        Some(path) => Source::of_file(path, Variables::of_process())?,
        None => Source::of_text("", DEFAULT_PATH, Variables::of_process()),
    };
    let Http { mut listen, token } = Http::read(&mut source.parse()?, source.variables())?;
    if listen.ip().is_unspecified() {
        listen.set_ip(if listen.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    Ok((listen, token))
}
