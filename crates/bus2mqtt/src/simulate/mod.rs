//! `simulate`: one simulated device on a port.

mod device_port;
mod virtual_port;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_drivers::{Protocol, plan_buses};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location, suggest};
use bus2mqtt_sim::{Example, Line, examples_of};

use self::device_port::DevicePort;
use crate::arguments::{baud_rate, port};

const DRIFT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The device's protocol
    #[arg(value_parser = Protocol::find)]
    protocol: &'static Protocol,
    /// A serial port to open, a new path to make one at, or tcp://ADDRESS:PORT to listen on
    #[arg(long, value_name = "PATH|tcp://ADDR", value_parser = port)]
    port: Port,
    /// The device's address, where it has one [default: 1; for bhm, the gateway gives it one]
    #[arg(long, value_parser = crate::arguments::address)]
    address: Option<u8>,
    /// The baud rate [default: the protocol's]
    #[arg(long, value_parser = baud_rate)]
    baud: Option<u32>,
    /// For bhm: co2, sht30, station, light or unknown. For modbus and modbus-tcp: meter, sensor,
    /// coils or thermostat [default: the first]
    #[arg(long)]
    model: Option<String>,
}

pub(crate) async fn run(options: Options) -> Result<()> {
    let stop = crate::runtime::stop_signal()?;
    let example = options.example()?;
    let mut settings = options.protocol.line();
    // A protocol that runs only over TCP has no baud rate to change.
    if settings.baud.is_some() && options.baud.is_some() {
        settings.baud = options.baud;
    }
    options.check_address(example)?;
    options.check_configuration(example, &settings)?;
    let (device_port, port) = DevicePort::open(&options.port, &settings).await?;

    // A real port paces the bytes itself, so only the gap before a reply needs to be simulated.
    let is_real = matches!(device_port, DevicePort::Real(_));
    let simulated_baud = if is_real { None } else { settings.baud };
    let line = Line::new(simulated_baud).seeded(fastrand::u64(..));
    let (device, device_table) = example.attach(&line, options.address, &options.bus_name());
    if is_real {
        device.set_delay(settings.gap());
    }
    let advice = if is_real { "# As `port`, name the other end of the cable.\n" } else { "" };
    let bus_table = options.bus_table(&port, &settings);
    // The device keeps running even if its configuration cannot be printed.
    let _ = write!(io::stdout(), "{advice}{bus_table}\n{device_table}");
    tracing::info!(
        "simulating {} ({}) on {port}; Ctrl-C stops it",
        example.model,
        example.protocol
    );

    let drift = async {
        loop {
            tokio::time::sleep(DRIFT_INTERVAL).await;
            line.drift();
        }
    };
    tokio::select! {
        () = stop => Ok(()),
        () = drift => Ok(()),
        ended = device_port.serve(line.clone()) => {
            let cause = match ended {
                Ok(()) => "it was closed".to_owned(),
                Err(error) => error.to_string(),
            };
            Err(anyhow!("{port} was lost ({cause}); start again once it is back"))
        }
    }
}

impl Options {
    /// The example that `--model` names, or the protocol's first.
    fn example(&self) -> Result<&'static Example, ConfigError> {
        let protocol = self.protocol.name();
        let wanted = self.model.as_deref().map(str::trim);
        for example in examples_of(protocol) {
            if wanted.is_none_or(|model| is_called(example, model)) {
                return Ok(example);
            }
        }
        let model = wanted.unwrap_or_default();
        let known = suggest(model, examples_of(protocol).map(short_name));
        Err(Location::of("--model").error(format!("{protocol} has no model {model:?}; {known}")))
    }

    /// Refuses an address that the device cannot have.
    fn check_address(&self, example: &Example) -> Result<(), ConfigError> {
        let Some(address) = self.address else { return Ok(()) };
        let protocol = example.protocol;
        let cause = match &example.addresses {
            Some(range) if range.contains(&address) => return Ok(()),
            Some(range) => format!(
                "this {protocol} device takes an address from {} to {}",
                range.start(),
                range.end()
            ),
            None => format!("{protocol} has none; leave it out"),
        };
        Err(Location::of("--address").error(cause))
    }

    /// Refuses what a gateway would not accept, before any port is opened.
    fn check_configuration(
        &self,
        example: &Example,
        settings: &LineSettings,
    ) -> Result<(), ConfigError> {
        let mut text = self.bus_table(&self.port, settings);
        text += &example.build(self.address).device_table(example.model, &self.bus_name());
        let planned = ConfigTable::parse(&text, "").and_then(|mut root| plan_buses(&mut root));
        match planned {
            Ok(_) => Ok(()),
            Err(error) => Err(Location::of("simulate").error(error.message)),
        }
    }

    fn bus_name(&self) -> String {
        format!("simulated_{}", self.protocol.name().replace('-', "_"))
    }

    /// The `[bus]` table with which a gateway reaches the device.
    fn bus_table(&self, port: &Port, settings: &LineSettings) -> String {
        let bus = self.bus_name();
        let protocol = self.protocol.name();
        // A JSON string is a valid TOML string too, with any quotes in the path escaped.
        let port = serde_json::Value::from(port.to_string());
        let mut table = format!("[bus.{bus}]\nport = {port}\nprotocol = \"{protocol}\"\n");
        if let Some(baud) = settings.baud {
            table += &format!("baud = {baud}\n");
        }
        table
    }
}

fn is_called(example: &Example, model: &str) -> bool {
    example.model.eq_ignore_ascii_case(model) || short_name(example).eq_ignore_ascii_case(model)
}

/// The prefix only keeps a device's name apart from that of the same model on a serial line.
fn short_name(example: &Example) -> &'static str {
    example.model.strip_prefix("lan_").unwrap_or(example.model)
}
