//! The real gateway, with simulated devices on real ptys and a TCP port.

#[cfg(feature = "demo")]
mod broker;
mod devices;
mod tent;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use bus2mqtt_gateway::config::{Source, Variables};
use bus2mqtt_gateway::{Config, Gateway, Host, listen};
use clap::Args;

use self::devices::Devices;
use crate::daemon::{self, Signals};

const MQTT_URL: &str = "BUS2MQTT_MQTT_URL";
const HTTP_LISTEN: &str = "BUS2MQTT_HTTP_LISTEN";

#[derive(Args)]
pub(crate) struct Options {
    /// Use this broker, not an embedded one. What the demo publishes is removed when it ends
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// Serve the dashboard here [default: 127.0.0.1:8480, or a free port]
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let signals = Signals::catch()?;
    let mut variables = options.into_variables().await?;
    let folder = tempfile::Builder::new().prefix("bus2mqtt-demo-").tempdir()?;
    let devices = Devices::start(folder.path()).await?;
    let path = folder.path().join("config.toml");
    std::fs::write(&path, &devices.config)?;
    // Everything that the demo stores is deleted with its folder.
    variables.set("RUNTIME_DIRECTORY", "the demo's folder", folder.path().display().to_string());
    let config = Config::read(Source::of_file(&path, variables.clone())?)?;

    // If the default port is taken, any free one will do.
    let listener = match listen(config.http_address()).await {
        Err(_) if variables.get(HTTP_LISTEN).is_none() => listen(loopback(0)).await?,
        listener => listener?,
    };
    let welcome = welcome_text(listener.local_addr()?, &config.broker_url(), &path);
    let mut host = Host::of_machine(&config).await?;
    host.listener = Some(listener);
    let mut gateway = Gateway::start(config, host).await?;
    gateway.clear_broker_on_stop();
    // A stopped terminal would block this write, and must not hold up the gateway.
    tokio::task::spawn_blocking(move || writeln!(io::stdout(), "{welcome}"));
    daemon::serve(gateway, signals, &path, &variables).await
}

impl Options {
    /// The environment's variables, overridden by the flags. Starts the embedded broker if neither
    /// names a broker.
    async fn into_variables(self) -> anyhow::Result<Variables> {
        let mut variables = Variables::of_process();
        if let Some(url) = self.mqtt {
            variables.set(MQTT_URL, "--mqtt", url);
        }
        if let Some(address) = self.http {
            variables.set(HTTP_LISTEN, "--http", address);
        }
        if variables.get(MQTT_URL).is_none() {
            let address = start_broker().await?;
            variables.set(MQTT_URL, "the embedded broker", format!("mqtt://{address}"));
        }
        Ok(variables)
    }
}

/// Tells the user where to look, and what to try.
fn welcome_text(http: SocketAddr, broker: &str, config_path: &Path) -> String {
    // Name the program as it was started, since after `cargo run` it is not on the PATH.
    let program = std::env::args_os().next().unwrap_or_else(|| "bus2mqtt".into());
    let program = program.display();
    format!(
        "\nThe demo is running, with simulated devices. Ctrl-C stops it, and removes them.\n\n  \
         Dashboard      http://{http}/\n  \
         Broker         {broker}\n  \
         Topics         demo/#, and homeassistant/# for Home Assistant\n  \
         Configuration  {}\n\nTry:\n  \
         {program} devices --url http://{http}\n  \
         {program} set pumps relay_1 ON --url http://{http}\n  \
         {program} set fan threshold 24 --url http://{http}\n  \
         mosquitto_sub -v -L '{broker}/demo/#'\n",
        config_path.display(),
    )
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// Starts the embedded broker on the usual port, or on any free one if that is taken.
#[cfg(feature = "demo")]
async fn start_broker() -> anyhow::Result<SocketAddr> {
    match broker::start(loopback(1883)).await {
        Ok(address) => Ok(address),
        Err(_) => broker::start(loopback(0)).await,
    }
}

#[cfg(not(feature = "demo"))]
async fn start_broker() -> anyhow::Result<SocketAddr> {
    let cause = "this build has no broker of its own; name one, as in --mqtt mqtt://localhost:1883";
    Err(bus2mqtt_settings::Location::of("demo").error(cause).into())
}
