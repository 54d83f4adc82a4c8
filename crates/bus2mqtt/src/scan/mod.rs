//! `scan`: the ports of this machine, or the devices on one.

pub(crate) mod output;

use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use bus2mqtt_bus::{Parity, Port};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_drivers::scan::{Progress, Report, Scope, options};
use bus2mqtt_gateway::serial_ports;
use bus2mqtt_model::{Json, format_duration};
use bus2mqtt_settings::Location;
use serde_json::json;

use crate::arguments::{baud_rate, port};
use crate::client;
use crate::client::connection::ConnectionOptions;
use crate::client::progress::Meter;
use crate::client::text::{printable, table};
use crate::runtime::stop_signal;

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
    #[arg(long, requires = "port", value_delimiter = ',', value_parser = options::parity)]
    parity: Vec<Parity>,
    /// Try only these addresses, as in 1-10,0x90
    #[arg(long, requires = "port", value_delimiter = ',', value_parser = options::addresses)]
    address: Vec<RangeInclusive<u8>>,
    /// End within this time [default: 70s; with --all, no limit]
    #[arg(long, requires = "port", value_name = "DURATION", value_parser = options::time)]
    time: Option<Duration>,
    /// Try every address at every baud rate, and wait for slow devices; this takes minutes
    #[arg(long, requires = "port")]
    all: bool,
    /// Write the configuration to this new file, if a device is found; - prints it [default: print it]
    #[arg(long, short, requires = "port", value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    connection: ConnectionOptions,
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
        scope.time = Some(Scope::DEFAULT_TIME);
    }
    scope.check(port).map_err(|cause| Location::of("scan").error(cause))?;
    let output_file = options.output.filter(|path| path.as_os_str() != "-");
    if let Some(path) = &output_file {
        output::check(path)?;
    }

    let output_file = output_file.as_deref();
    let connection = &options.connection;
    // A second TCP connection may be accepted, and would then disturb the gateway's.
    if matches!(port, Port::Tcp { .. }) && client::scan::gateway_has(connection, port) {
        let cause = format!("the running gateway uses {port}");
        return scan_through_gateway(connection, &scope, port, &cause, output_file).await;
    }
    let mut show = progress_meter();
    let show = move |Progress { step, elapsed, total, .. }| {
        show(&step, elapsed.as_secs(), total.as_secs());
    };
    match scope.scan(port, stop_signal()?, show).await {
        Ok(report) => print_report(&report, port, output_file),
        // Most likely the gateway holds it. The error cannot name another user's process.
        Err(cause) if cause.contains(" is busy") => {
            scan_through_gateway(connection, &scope, port, &cause, output_file).await
        }
        Err(cause) => Err(anyhow!(cause)),
    }
}

/// Takes a step, and the seconds that have passed and that the scan will take.
fn progress_meter() -> impl FnMut(&str, u64, u64) {
    let mut meter = Meter::default();
    let is_terminal = io::stderr().is_terminal();
    move |step, done, total| {
        // In a log, each step would take a line.
        let step = if is_terminal { format!("{step:48}") } else { "scanning, in seconds:".into() };
        meter.show(&step, done, total.max(1));
    }
}

fn print_report(report: &Report, port: &Port, output_file: Option<&Path>) -> Result<()> {
    print_warnings(&report.warnings());
    let name = match port {
        Port::Serial(path) => serial_ports::stable_name(path)?.display().to_string(),
        other => other.to_string(),
    };
    let configuration = report.configuration(&name).map_err(anyhow::Error::msg)?;
    for note in report.notes() {
        let _ = writeln!(io::stderr(), "{note}");
    }
    write_configuration(&configuration, output_file)?;
    let next_step = match output_file {
        Some(path) => format!("Start the gateway with `bus2mqtt run --config {}`.", path.display()),
        None => {
            "Copy the tables into your configuration, and `bus2mqtt run --config` it.".to_owned()
        }
    };
    let found = report.devices().collect::<Vec<_>>().join(", ");
    let _ = writeln!(io::stderr(), "Found {found}. {next_step}");
    Ok(())
}

/// `cause` says why we cannot scan the port ourselves.
async fn scan_through_gateway(
    connection: &ConnectionOptions,
    scope: &Scope,
    port: &Port,
    cause: &str,
    output_file: Option<&Path>,
) -> Result<()> {
    let request = request_for(scope, port)?;
    let scanned = client::scan::run(connection, request, stop_signal()?, progress_meter()).await;
    let scanned = scanned.map_err(|error| {
        anyhow!(
            "{cause}.\nThe gateway could not scan it for you: {error:#}.\nYou can also stop the \
             gateway for the scan (`sudo systemctl stop bus2mqtt`), or watch the line with \
             `bus2mqtt monitor`"
        )
    })?;
    print_warnings(&scanned.warnings);
    if let Some(diagnosis) = scanned.diagnosis {
        return Err(anyhow!(diagnosis));
    }
    write_configuration(&scanned.configuration, output_file)?;
    let names: Vec<_> = scanned.devices.iter().map(|device| printable(&device.name)).collect();
    let _ = writeln!(
        io::stderr(),
        "The running gateway has found {}. Add the tables to its configuration and reload it, or \
         add the devices in its dashboard.",
        names.join(", ")
    );
    Ok(())
}

/// The body of `POST /api/setup/scan`.
fn request_for(scope: &Scope, port: &Port) -> Result<Json> {
    let port = match port {
        // The gateway runs in another folder.
        Port::Serial(path) => path.canonicalize()?.display().to_string(),
        other => other.to_string(),
    };
    let protocols: Vec<_> = scope.protocols.iter().map(|protocol| protocol.name()).collect();
    let parities: Vec<_> = scope.parities.iter().map(|parity| format!("{parity:?}")).collect();
    Ok(json!({
        "port": port, "protocol": protocols, "baud": scope.bauds, "parity": parities,
        "address": scope.addresses, "time": scope.time.map(format_duration), "all": scope.all,
    }))
}

fn print_warnings(warnings: &[String]) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "warning: {}", printable(warning));
    }
}

fn write_configuration(configuration: &str, output_file: Option<&Path>) -> Result<()> {
    let print = || io::stdout().write_all(configuration.as_bytes());
    let Some(path) = output_file else { return Ok(print()?) };
    let created = output::create(path, configuration);
    if created.is_err() {
        // The scan took a while, so its result is not thrown away.
        print()?;
    }
    created
}

fn list_ports() -> Result<()> {
    let ports = serial_ports::of_machine();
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
