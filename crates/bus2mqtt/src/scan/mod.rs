//! `scan`: the ports of this machine, or the devices on one.

pub(crate) mod output;
mod ports;

use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use bus2mqtt_bus::{Parity, Port};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_drivers::scan::{Progress, Scope};
use bus2mqtt_model::parse_duration;
use bus2mqtt_settings::Location;

use crate::arguments::{address, baud_rate, port};
use crate::client::progress::Meter;
use crate::client::text::table;

const DEFAULT_TIME: Duration = Duration::from_secs(45);
const MIN_TIME: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// A serial port, or tcp://HOST:PORT [default: list the serial ports]
    #[arg(value_parser = port)]
    port: Option<Port>,
    /// Try only these protocols, as in bhm,rly8
    #[arg(long, short, requires = "port", value_delimiter = ',', value_parser = Protocol::find)]
    protocol: Vec<&'static Protocol>,
    /// Try only these baud rates, as in 9600,19200
    #[arg(long, requires = "port", value_delimiter = ',', value_parser = baud_rate)]
    baud: Vec<u32>,
    /// Try only these parities, of none, even and odd
    #[arg(long, requires = "port", value_delimiter = ',', value_parser = parse_parity)]
    parity: Vec<Parity>,
    /// Try only these addresses, as in 1-10,0x90
    #[arg(long, requires = "port", value_delimiter = ',', value_parser = parse_addresses)]
    address: Vec<RangeInclusive<u8>>,
    /// End within this time [default: 45s; with --all, no limit]
    #[arg(long, requires = "port", value_name = "DURATION", value_parser = parse_time)]
    time: Option<Duration>,
    /// Try every address at every baud rate, and wait for slow devices; this takes minutes
    #[arg(long, requires = "port")]
    all: bool,
    /// Write the configuration to this new file, if a device is found; - prints it [default: print it]
    #[arg(long, short, requires = "port", value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) async fn run(options: Options) -> Result<()> {
    let Some(port) = &options.port else { return list_ports() };
    let mut scope = Scope::default();
    scope.protocols = options.protocol;
    scope.bauds = options.baud;
    scope.parities = options.parity;
    scope.addresses = options.address.into_iter().flatten().collect();
    scope.all = options.all;
    scope.time = options.time;
    if scope.time.is_none() && !options.all {
        scope.time = Some(DEFAULT_TIME);
    }
    scope.check(port).map_err(|cause| Location::of("scan").error(cause))?;
    let output_file = options.output.filter(|path| path.as_os_str() != "-");
    if let Some(path) = &output_file {
        output::check(path)?;
    }

    let mut meter = Meter::default();
    let is_terminal = io::stderr().is_terminal();
    let show = |Progress { step, elapsed, total, .. }| {
        // In a log, each step would take a line.
        let step = if is_terminal { format!("{step:48}") } else { "scanning, in seconds:".into() };
        meter.show(&step, elapsed.as_secs(), total.as_secs().max(1));
    };
    let report =
        scope.scan(port, crate::runtime::stop_signal()?, show).await.map_err(open_error)?;
    drop(meter);

    let mut log = io::stderr();
    for warning in report.warnings() {
        let _ = writeln!(log, "warning: {warning}");
    }
    let name = match port {
        Port::Serial(path) => ports::stable_name(Path::new("/"), path)?.display().to_string(),
        other => other.to_string(),
    };
    let configuration = report.configuration(&name).map_err(anyhow::Error::msg)?;
    for note in report.notes() {
        let _ = writeln!(log, "{note}");
    }
    let next_step = match &output_file {
        Some(path) => {
            if let Err(error) = output::create(path, &configuration) {
                // The scan took a while, so its result is not thrown away.
                io::stdout().write_all(configuration.as_bytes())?;
                return Err(error);
            }
            format!("Start the gateway with `bus2mqtt run --config {}`.", path.display())
        }
        None => {
            io::stdout().write_all(configuration.as_bytes())?;
            "Save the configuration, and `bus2mqtt run --config` it.".to_owned()
        }
    };
    let found = report.devices().collect::<Vec<_>>().join(", ");
    let _ = writeln!(log, "Found {found}. {next_step}");
    Ok(())
}

/// Adds advice to the error of a busy port. Most likely the gateway holds it, and the error cannot
/// name that process if it belongs to another user.
fn open_error(cause: String) -> anyhow::Error {
    if !cause.contains(" is busy") {
        return anyhow!(cause);
    }
    anyhow!(
        "{cause}. If the running gateway holds it, stop that for the scan (`sudo systemctl stop \
         bus2mqtt`), or watch the line with `bus2mqtt monitor`"
    )
}

fn list_ports() -> Result<()> {
    let ports = ports::list(Path::new("/"));
    let Some(first) = ports.first() else {
        let _ = writeln!(
            io::stderr(),
            "There are no serial ports. Plug the adapter in, and see what `sudo dmesg` says of it; \
             a container needs the device passed in. `bus2mqtt simulate` needs no hardware."
        );
        return Ok(());
    };
    let mut rows = vec![["PORT", "DEVICE", "ADAPTER"].map(String::from)];
    for port in &ports {
        let name = port.name.display().to_string();
        rows.push([name, port.device.display().to_string(), port.adapter.clone()]);
    }
    table(&mut io::stdout(), &rows)?;
    let _ =
        writeln!(io::stderr(), "To find what is on one: bus2mqtt scan {}", first.name.display());
    Ok(())
}

fn parse_parity(text: &str) -> Result<Parity, &'static str> {
    match text.trim().to_ascii_lowercase().as_str() {
        "none" | "n" => Ok(Parity::None),
        "even" | "e" => Ok(Parity::Even),
        "odd" | "o" => Ok(Parity::Odd),
        _ => Err("a parity is none, even or odd"),
    }
}

fn parse_addresses(text: &str) -> Result<RangeInclusive<u8>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = address(first)?..=address(last)?;
    if range.is_empty() {
        Err("write the lower address first, as in 1-10".into())
    } else {
        Ok(range)
    }
}

fn parse_time(text: &str) -> Result<Duration, String> {
    let time = parse_duration(text).map_err(|error| error.to_string())?;
    if time < MIN_TIME { Err("a scan needs at least 1s".into()) } else { Ok(time) }
}
