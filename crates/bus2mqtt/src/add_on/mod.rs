//! `add-on`: the gateway under Home Assistant's Supervisor.
//!
//! The Supervisor's URL and the address of its proxy have no defaults. Only the add-on's image gives
//! the real ones, so a gateway anywhere else neither asks nor trusts them.

mod client_file;
mod supervisor;

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use bus2mqtt_gateway::config::{AddOn, Source, Variables};
use bus2mqtt_gateway::{Config, Gateway, Host, listen};
use bus2mqtt_model::{Json, Secret};
use tracing::level_filters::LevelFilter;

use self::supervisor::Supervisor;
use crate::daemon::{self, Signals};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The Supervisor's API, which is asked for the broker with the token in SUPERVISOR_TOKEN
    #[arg(long, value_name = "URL", value_parser = supervisor::parse_url)]
    supervisor: String,
    /// The address of Home Assistant's proxy, whose requests need no token
    #[arg(long, value_name = "ADDRESS")]
    ingress_peer: IpAddr,
    /// The address and port of the dashboard
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8099")]
    listen: SocketAddr,
    /// The folder for state, setup.toml and the Supervisor's options.json
    #[arg(long, value_name = "FOLDER", default_value = "/data")]
    data: PathBuf,
    /// The user's configuration file, which need not exist
    #[arg(long, value_name = "FILE", default_value = "/config/config.toml")]
    config: PathBuf,
    /// Write the address and a token for the client commands into this file, replacing it
    #[arg(long, value_name = "FILE")]
    client_file: Option<PathBuf>,
}

impl Options {
    /// The level that the user chose on the add-on's page. The Supervisor has checked it.
    pub(crate) fn log_level(&self) -> Option<LevelFilter> {
        let file = std::fs::read(self.data.join("options.json")).ok()?;
        let chosen: Json = serde_json::from_slice(&file).ok()?;
        chosen["log_level"].as_str()?.parse().ok()
    }
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let signals = Signals::catch()?;
    let mut variables = Variables::of_process();
    let supervisor_token = variables.get("SUPERVISOR_TOKEN").map(Secret::new);
    let client_token = client_file::new_token().context("cannot read /dev/urandom")?;
    variables.add_on = Some(AddOn {
        data_dir: options.data,
        listen: options.listen,
        ingress_peer: options.ingress_peer,
        client_token: client_token.clone(),
        page_url: variables.get("HOSTNAME").and_then(page_url),
    });
    let config = Config::for_start(Source::of_file(&options.config, variables.clone())?).await?;

    let mut host = Host::of_machine(&config).await?;
    host.broker = Arc::new(Supervisor::new(options.supervisor, supervisor_token));
    host.listener = Some(listen(config.http_address()).await?);
    if let Some(path) = &options.client_file
        && let Err(error) = client_file::write(path, options.listen, &client_token)
    {
        tracing::warn!(
            "cannot write {}: {error}; commands such as `bus2mqtt devices` will need --url and \
             --token",
            path.display()
        );
    }
    let gateway = Gateway::start(config, host).await?;
    daemon::serve(gateway, signals, &options.config, &variables).await
}

/// The link to the add-on's page. The Supervisor names the container after the add-on's slug, such
/// as `local_bus2mqtt`, with `-` for `_`.
fn page_url(hostname: &str) -> Option<String> {
    let is_slug = hostname.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    is_slug.then(|| format!("homeassistant://app/{}", hostname.replace('-', "_")))
}
