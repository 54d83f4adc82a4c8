//! `simulate`: simulated devices on a port.

mod device;
mod device_port;
mod virtual_port;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_drivers::{Protocol, plan_buses};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location};
use bus2mqtt_sim::{ExampleDevice, Line};

use self::device::{DeviceChoice, find_example};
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
    /// Put another device on the same line, as in modbus:coils@2, rly8@2 or bhm:co2; give it once
    /// for each. bhm, modbus and rly8 can share a line
    #[arg(long, value_name = "PROTOCOL[:MODEL][@ADDRESS]", value_parser = DeviceChoice::parse)]
    with: Vec<DeviceChoice>,
    /// Give the bhm devices newer firmware, which is silent until it has registered, and tries
    /// that once a minute
    #[arg(long)]
    newer_firmware: bool,
}

pub(crate) async fn run(options: Options) -> Result<()> {
    let stop = crate::runtime::stop_signal()?;
    let choices = options.devices()?;
    let mut settings = options.protocol.line();
    // A protocol that runs only over TCP has no baud rate to change.
    if settings.baud.is_some() && options.baud.is_some() {
        settings.baud = options.baud;
    }
    let (devices, device_tables) = options.build(&choices);
    options.check_configuration(&device_tables, &settings)?;
    let (device_port, port) = DevicePort::open(&options.port, &settings).await?;

    // A real port paces the bytes itself, so only the gap before a reply needs to be simulated.
    let is_real = matches!(device_port, DevicePort::Real(_));
    let simulated_baud = if is_real { None } else { settings.baud };
    let line = Line::new(simulated_baud).seeded(fastrand::u64(..));
    for device in devices {
        let attached = device.attach(&line);
        if is_real {
            attached.set_delay(settings.gap());
        }
    }
    let advice = if is_real { "# As `port`, name the other end of the cable.\n" } else { "" };
    let bus_table = options.bus_table(&port, &settings);
    // The device keeps running even if its configuration cannot be printed.
    let _ = write!(io::stdout(), "{advice}{bus_table}{device_tables}");
    let describe =
        |DeviceChoice { example, .. }| format!("{} ({})", example.model, example.protocol);
    let described: Vec<String> = choices.into_iter().map(describe).collect();
    tracing::info!("simulating {} on {port}; Ctrl-C stops it", described.join(", "));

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
    /// The first device, and those of `--with`.
    fn devices(&self) -> Result<Vec<DeviceChoice>, ConfigError> {
        let example = find_example(self.protocol, self.model.as_deref())
            .map_err(|cause| Location::of("--model").error(cause))?;
        let first = DeviceChoice::new(example, self.address)
            .map_err(|cause| Location::of("--address").error(cause))?;
        // Each would be a server of its own, and answer for the others too.
        if !self.with.is_empty() && self.protocol.line().baud.is_none() {
            let cause = format!("{} is simulated with one device to a port", example.protocol);
            return Err(Location::of("--with").error(cause));
        }
        Ok([&[first], &self.with[..]].concat())
    }

    /// Makes the devices, and their `[device]` tables.
    fn build(&self, choices: &[DeviceChoice]) -> (Vec<ExampleDevice>, String) {
        let mut devices = Vec::new();
        let mut tables = String::new();
        for (index, &DeviceChoice { example, address }) in choices.iter().enumerate() {
            let mut device = example.build(address);
            if self.newer_firmware {
                device = device.with_newer_firmware();
            }
            let mut name = example.model.to_owned();
            let alike = choices[..index].iter().filter(|other| other.example.model == name).count();
            if alike > 0 {
                name += &format!("_{}", alike + 1);
            }
            let mut table = device.device_table(&name, &self.bus_name());
            if example.protocol != self.protocol.name() {
                // Right below the heading, since the table may end in tables of its own.
                table =
                    table.replacen('\n', &format!("\nprotocol = \"{}\"\n", example.protocol), 1);
            }
            tables += &format!("\n{table}");
            devices.push(device);
        }
        (devices, tables)
    }

    /// Refuses what a gateway would not accept, before any port is opened.
    fn check_configuration(
        &self,
        device_tables: &str,
        settings: &LineSettings,
    ) -> Result<(), ConfigError> {
        let text = self.bus_table(&self.port, settings) + device_tables;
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
