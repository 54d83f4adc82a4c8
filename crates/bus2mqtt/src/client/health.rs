//! `health`: prints what `/health` or `/ready` answers.

use std::io::{self, Write};

use anyhow::{Result, bail};
use serde::Deserialize;

use super::api::Api;
use super::connection::ConnectionOptions;
use super::text::{printable, rough_duration, table};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Fail unless the broker is connected and every port is open
    #[arg(long)]
    ready: bool,
    /// Print JSON instead of a summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Deserialize)]
struct Health {
    status: String,
    id: String,
    version: String,
    uptime_seconds: f64,
    broker: Broker,
    buses: Vec<Bus>,
    devices: DeviceCounts,
    offline: Vec<OfflineDevice>,
    problems: Vec<String>,
    events: EventCounts,
}

#[derive(Deserialize)]
struct Broker {
    url: String,
    connected: bool,
    error: Option<String>,
}

#[derive(Deserialize)]
struct Bus {
    name: String,
    port: String,
    open: bool,
    error: Option<String>,
    warnings: Vec<String>,
    load: f64,
    exchanges: u64,
    timeouts: u64,
    bad_frames: u64,
}

#[derive(Deserialize)]
struct DeviceCounts {
    total: u64,
    online: u64,
}

#[derive(Deserialize)]
struct OfflineDevice {
    device: String,
    reason: String,
}

#[derive(Deserialize)]
struct EventCounts {
    waiting: u64,
    dropped: u64,
}

#[derive(Deserialize)]
struct Readiness {
    ready: bool,
    reasons: Vec<String>,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let api = options.connection.api()?;
    if options.ready { check_readiness(&api, options) } else { print_health(&api, options) }
}

fn check_readiness(api: &Api, options: &Options) -> Result<()> {
    let response = api.get("/ready")?;
    let readiness: Readiness = api.parse(response.clone())?;
    let printed = if options.json {
        writeln!(io::stdout(), "{response}")
    } else if readiness.ready {
        writeln!(io::stdout(), "ready")
    } else {
        Ok(())
    };
    // This is checked first, because a closed pipe would make us exit with 0.
    if !readiness.ready {
        bail!("not ready: {}", printable(&readiness.reasons.join("; ")));
    }
    Ok(printed?)
}

fn print_health(api: &Api, options: &Options) -> Result<()> {
    let response = api.get("/health")?;
    let health: Health = api.parse(response.clone())?;
    let mut out = io::stdout().lock();
    if options.json {
        writeln!(out, "{response}")?;
    } else {
        table(&mut out, &summary_rows(&health))?;
    }
    Ok(())
}

/// Rows of a label and a text. A row with no label continues the one above it.
fn summary_rows(health: &Health) -> Vec<[String; 2]> {
    let Health { status, id, version, devices, events, .. } = health;
    let mut rows = Vec::new();
    let mut add_row = |label: &str, text: String| rows.push([label.to_owned(), text]);

    let uptime = rough_duration(health.uptime_seconds);
    add_row("status", format!("{status} ({id}, version {version}, up {uptime})"));
    add_row("broker", describe_broker(&health.broker));
    for bus in &health.buses {
        add_row(&format!("bus {}", bus.name), describe_bus(bus));
        for warning in &bus.warnings {
            add_row("", warning.clone());
        }
    }
    add_row("devices", format!("{} of {} online", devices.online, devices.total));
    for OfflineDevice { device, reason } in &health.offline {
        add_row("", format!("{device} is offline: {reason}"));
    }
    add_row("events", format!("{} waiting, {} dropped", events.waiting, events.dropped));
    for problem in &health.problems {
        add_row("problem", problem.clone());
    }
    rows
}

fn describe_broker(broker: &Broker) -> String {
    let state = if broker.connected { "connected" } else { "not connected" };
    with_cause(format!("{} is {state}", broker.url), broker.error.as_deref())
}

fn describe_bus(bus: &Bus) -> String {
    let Bus { port, exchanges, timeouts, bad_frames, .. } = bus;
    if !bus.open {
        return with_cause(format!("{port} is not open"), bus.error.as_deref());
    }
    let load_percent = bus.load * 100.0;
    format!(
        "{port} is open: load {load_percent:.0}%, {exchanges} exchanges, {timeouts} timeouts, \
         {bad_frames} bad frames"
    )
}

fn with_cause(text: String, cause: Option<&str>) -> String {
    match cause {
        Some(cause) => format!("{text}: {cause}"),
        None => text,
    }
}
