//! The options that say where the running gateway is, and which token it needs.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use bus2mqtt_gateway::config;
use bus2mqtt_model::Secret;
use ureq::http::Uri;

use super::api::Api;

#[derive(clap::Args)]
#[command(next_help_heading = "Connecting to the gateway")]
pub(crate) struct ConnectionOptions {
    /// The gateway's address [default: the one in the configuration, or http://127.0.0.1:8480]
    #[arg(long, value_parser = parse_url)]
    url: Option<String>,
    /// The gateway's token [default: the one in the configuration]
    #[arg(long, env = "BUS2MQTT_HTTP_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The configuration file to take the address and token from
    /// [default: /etc/bus2mqtt/config.toml, if it can be read]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConnectionOptions {
    /// A client for the gateway that these options name. It sends nothing yet.
    pub(super) fn api(&self) -> Result<Api> {
        // The token in the default file belongs to the gateway in that file, so it is not sent to
        // an address from the command line.
        if let Some(url) = &self.url
            && self.config.is_none()
        {
            return Ok(Api::new(url.clone(), self.given_token()?));
        }
        let (address, configured_token) = config::api_access(self.config.as_deref())?;
        let url = self.url.clone().unwrap_or_else(|| format!("http://{address}"));
        Ok(Api::new(url, self.given_token()?.or(configured_token)))
    }

    /// Whether there is any sign of a gateway: an option, or the installed configuration.
    pub(super) fn names_a_gateway(&self) -> bool {
        self.url.is_some() || self.config.is_some() || Path::new(config::DEFAULT_PATH).exists()
    }

    /// The token from `--token` or the environment.
    fn given_token(&self) -> Result<Option<Secret>> {
        let token = self.token.as_deref().unwrap_or_default().trim();
        if token.is_empty() {
            return Ok(None);
        }
        if !token.is_ascii() || token.contains(char::is_control) {
            bail!(
                "a token is one line of ASCII text; use the one under [http] in the configuration"
            );
        }
        Ok(Some(Secret::new(token)))
    }
}

fn parse_url(text: &str) -> Result<String, &'static str> {
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let is_http = url.parse::<Uri>().is_ok_and(|uri| uri.scheme_str() == Some("http"));
    if !is_http || url.contains(['@', '?', '#']) {
        return Err("write it as http://127.0.0.1:8480; the gateway does not support https");
    }
    Ok(url.trim_end_matches('/').to_owned())
}
