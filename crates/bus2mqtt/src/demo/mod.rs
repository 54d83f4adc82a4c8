//! The real gateway, with simulated devices on real ptys and a TCP port.

#[cfg(feature = "demo")]
mod broker;
mod devices;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};

use bus2mqtt_gateway::config::{Source, Variables};
use bus2mqtt_gateway::{Config, Gateway, Host, listen};
use clap::Args;

use crate::daemon::{self, Signals};

const MQTT_URL: &str = "BUS2MQTT_MQTT_URL";
const HTTP_LISTEN: &str = "BUS2MQTT_HTTP_LISTEN";

#[derive(Args)]
pub(crate) struct Options {
    /// Use this broker, not an embedded one
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// Serve the dashboard here [default: 127.0.0.1:8480, or a free port]
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let signals = Signals::catch()?;
    let mut variables = Variables::of_process();
    for (variable, flag, value) in
        [(MQTT_URL, "--mqtt", options.mqtt), (HTTP_LISTEN, "--http", options.http)]
    {
        if let Some(value) = value {
            variables.set(variable, flag, value);
        }
    }
    if variables.get(MQTT_URL).is_none() {
        variables.set(MQTT_URL, "the embedded broker", format!("mqtt://{}", start_broker().await?));
    }
    let folder = tempfile::Builder::new().prefix("bus2mqtt-demo-").tempdir()?;
    let (_devices, text) = devices::start(folder.path()).await?;
    let path = folder.path().join("config.toml");
    std::fs::write(&path, text)?;
    // Everything that it stores goes with its folder.
    variables.set("RUNTIME_DIRECTORY", "the demo's folder", folder.path().display().to_string());
    let config = Config::read(Source::of_file(&path, variables.clone())?)?;

    let listener = match listen(config.http_address()).await {
        Err(_) if variables.get(HTTP_LISTEN).is_none() => listen(loopback(0)).await?,
        listener => listener?,
    };
    let (http, broker) = (listener.local_addr()?, config.broker_url());
    let mut host = Host::of_machine(&config).await?;
    host.listener = Some(listener);
    let gateway = Gateway::start(config, host).await?;
    // After `cargo run` it is not on the PATH.
    let program = std::env::args_os().next().unwrap_or_else(|| "bus2mqtt".into());
    let program = program.display();
    let welcome = format!(
        "\nThe demo is running, with simulated devices. Ctrl-C stops it.\n\n  \
         Dashboard      http://{http}/\n  \
         Broker         {broker}\n  \
         Topics         demo/#, and homeassistant/# for Home Assistant\n  \
         Configuration  {}\n\nTry:\n  \
         {program} devices --url http://{http}\n  \
         {program} set pumps relay_1 ON --url http://{http}\n  \
         mosquitto_sub -v -L '{broker}/demo/#'\n",
        path.display(),
    );
    // The demo is of use without its welcome too, so it does not wait for a stopped terminal.
    tokio::task::spawn_blocking(move || writeln!(io::stdout(), "{welcome}"));
    daemon::serve(gateway, signals, &path, &variables).await
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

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
