//! `simulate`: one simulated device on a port.

mod link;

use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use bus2mqtt_bus::{Connection, LineSettings, Port, Transport};
use bus2mqtt_drivers::{Protocol, plan_buses};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location, suggest};
use bus2mqtt_sim::{EXAMPLES, Example, Line};
use futures_util::FutureExt;
use tokio::net::TcpListener;

use crate::cli::{baud_rate, port};
use link::Link;

const DRIFT_EVERY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The device's protocol
    #[arg(value_parser = Protocol::find)]
    protocol: &'static Protocol,
    /// A serial port to open, a new path to make one at, or tcp://ADDRESS:PORT to listen on
    #[arg(long, value_name = "PATH|tcp://ADDR", value_parser = port)]
    port: Port,
    /// The device's address, where it has one [default: 1; for bhm, the gateway gives it one]
    #[arg(long, value_parser = crate::cli::address)]
    address: Option<u8>,
    /// The baud rate [default: the protocol's]
    #[arg(long, value_parser = baud_rate)]
    baud: Option<u32>,
    /// For bhm: co2, sht30, station, light or unknown. For modbus: meter, sensor, coils or
    /// thermostat [default: the first]
    #[arg(long)]
    model: Option<String>,
}

/// The device's end of the line.
enum End {
    Listening(TcpListener),
    Made(Link),
    Opened(Connection),
}

pub(crate) async fn run(options: Options) -> Result<()> {
    let stop = crate::stop_signal()?;
    let example = options.example()?;
    let mut settings = options.protocol.line();
    settings.baud = settings.baud.map(|default| options.baud.unwrap_or(default));
    options.check(example, &settings)?;
    let (end, port) = End::open(&options.port, &settings).await?;

    // A real port paces the bytes itself, and only the gap before a reply is left to us.
    let is_real = matches!(end, End::Opened(_));
    let line = Line::new(settings.baud.filter(|_| !is_real)).seeded(fastrand::u64(..));
    let (device, tables) = example.attach(&line, options.address, &options.bus());
    if is_real {
        device.set_delay(settings.gap());
    }
    let advice = if is_real { "# As `port`, name the other end of the cable.\n" } else { "" };
    // The device is of use without its configuration too.
    let _ = write!(io::stdout(), "{advice}{}\n{tables}", options.bus_table(&port, &settings));
    tracing::info!(
        "simulating {} ({}) on {port}; Ctrl-C stops it",
        example.model,
        example.protocol
    );

    let drift = async {
        loop {
            tokio::time::sleep(DRIFT_EVERY).await;
            line.drift();
        }
    };
    tokio::select! {
        () = stop => Ok(()),
        () = drift => Ok(()),
        ended = end.serve(line.clone()) => {
            let cause = ended.map_or_else(|error| error.to_string(), |()| "it was closed".into());
            Err(anyhow!("{port} was lost ({cause}); start again once it is back"))
        }
    }
}

impl Options {
    fn example(&self) -> Result<&'static Example, ConfigError> {
        let kinds = || EXAMPLES.iter().filter(|it| it.protocol == self.protocol.name());
        let model = self.model.as_deref().map(str::trim);
        let found =
            kinds().find(|it| model.is_none_or(|model| it.model.eq_ignore_ascii_case(model)));
        found.ok_or_else(|| {
            let (name, model) = (self.protocol.name(), model.unwrap_or_default());
            let known = suggest(model, kinds().map(|it| it.model));
            Location::of("--model").error(format!("{name} has no model {model:?}; {known}"))
        })
    }

    /// Refuses what the device or the gateway would not take, before anything is opened.
    fn check(&self, example: &Example, settings: &LineSettings) -> Result<(), ConfigError> {
        let (name, refuse) = (example.protocol, |cause| Location::of("--address").error(cause));
        match (self.address, &example.addresses) {
            (Some(_), None) => return Err(refuse(format!("{name} has none; leave it out"))),
            (Some(address), Some(range)) if !range.contains(&address) => {
                let (first, last) = (range.start(), range.end());
                return Err(refuse(format!("this {name} device has one from {first} to {last}")));
            }
            _ => {}
        }
        let (_, tables) = example.attach(&Line::new(None), self.address, &self.bus());
        let text = self.bus_table(&self.port, settings) + &tables;
        let planned = ConfigTable::parse(&text, "").and_then(|mut root| plan_buses(&mut root));
        planned.map(drop).map_err(|error| Location::of("simulate").error(error.message))
    }

    fn bus(&self) -> String {
        format!("simulated_{}", self.protocol.name().replace('-', "_"))
    }

    fn bus_table(&self, port: &Port, settings: &LineSettings) -> String {
        let (bus, protocol) = (self.bus(), self.protocol.name());
        let port = serde_json::Value::from(port.to_string());
        let baud = settings.baud.map(|baud| format!("baud = {baud}\n")).unwrap_or_default();
        format!("[bus.{bus}]\nport = {port}\nprotocol = \"{protocol}\"\n{baud}")
    }
}

impl End {
    /// Also returns the port as a gateway on this machine names it.
    async fn open(port: &Port, settings: &LineSettings) -> Result<(Self, Port)> {
        match port {
            Port::Tcp { host, port: number } => {
                let listener = TcpListener::bind((host.as_str(), *number)).await.map_err(|error| {
                    anyhow!("cannot listen on {port}: {error}; take another, or port 0 for any free one")
                })?;
                let mut address = listener.local_addr()?;
                if address.ip().is_unspecified() {
                    address.set_ip(Ipv4Addr::LOCALHOST.into());
                }
                let (host, port) = (address.ip().to_string(), address.port());
                Ok((Self::Listening(listener), Port::Tcp { host, port }))
            }
            Port::Serial(path) => Self::open_path(path, settings).await,
            _ => Err(anyhow!("{port} cannot be simulated; name a path or tcp://ADDRESS:PORT")),
        }
    }

    async fn open_path(path: &Path, settings: &LineSettings) -> Result<(Self, Port)> {
        let path = std::path::absolute(path).context("the present folder is gone")?;
        let link = Link::make_unless_taken(&path)?;
        let port = Port::Serial(path);
        let Some(link) = link else {
            let connection = port.open(settings).await.map_err(anyhow::Error::msg)?;
            connection.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            return Ok((Self::Opened(connection), port));
        };
        Ok((Self::Made(link), port))
    }

    fn serve(self, line: Line) -> impl Future<Output = io::Result<()>> {
        match self {
            Self::Listening(listener) => line.serve_tcp(listener).boxed_local(),
            Self::Made(link) => link.serve(line).boxed_local(),
            Self::Opened(port) => async move { line.serve(port.stream).await }.boxed_local(),
        }
    }
}
