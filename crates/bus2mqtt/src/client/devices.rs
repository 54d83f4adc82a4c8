//! `devices`: lists the devices, or shows one in full.

use std::io::{self, Write};

use anyhow::Result;
use serde::Deserialize;

use super::connection::ConnectionOptions;
use super::responses::{Action, Device, Entity};
use super::text::{local_time, printable, rough_duration, table, time_left};

/// About how many characters the list shows of each device's values.
const VALUES_COLUMN_WIDTH: usize = 60;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Show this device with all its entities and actions [default: list all devices]
    device: Option<String>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(Deserialize)]
struct DeviceList {
    devices: Vec<Device>,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let api = options.connection.api()?;
    let response = match &options.device {
        Some(name) => api.device_json(name)?,
        None => api.get("/api/devices")?,
    };
    let mut out = io::stdout().lock();
    if options.json {
        writeln!(out, "{response}")?;
    } else if options.device.is_some() {
        let device = api.parse(response)?;
        write_device(&mut out, &device)?;
    } else {
        let list: DeviceList = api.parse(response)?;
        write_list(&mut out, &list.devices)?;
    }
    Ok(())
}

fn write_list(out: &mut impl Write, devices: &[Device]) -> io::Result<()> {
    let mut rows = vec![["DEVICE", "BUS", "PROTOCOL", "STATE", "VALUES"].map(str::to_owned)];
    for device in devices {
        rows.push([
            device.name.clone(),
            device.bus.clone().unwrap_or_else(|| "-".to_owned()),
            device.protocol.clone(),
            device.availability.clone(),
            summary(device),
        ]);
    }
    table(out, &rows)
}

/// What the list says about a device. Timed runs come first, and are never cut off.
fn summary(device: &Device) -> String {
    if device.is_control() {
        return control_summary(device);
    }
    let mut parts = Vec::new();
    for entity in &device.entities {
        let Some(end) = end_of_run(entity) else { continue };
        // The list shows no values for an offline device, since they may be out of date.
        match entity.value_text().filter(|_| device.reason.is_none()) {
            Some(value) => parts.push(format!("{}={value} ({end})", entity.key)),
            None => parts.push(format!("{} ({end})", entity.key)),
        }
    }
    match &device.reason {
        Some(reason) => parts.push(reason.clone()),
        None => parts.extend(primary_values(device)),
    }
    parts.join(", ")
}

/// For example "off: until the next pulse; next change at 15:00:00".
fn control_summary(control: &Device) -> String {
    let status = control.entity("status").and_then(Entity::value_text).unwrap_or_default();
    let next_change = control.entity("next_change").and_then(|entity| entity.value.as_str());
    match next_change.and_then(|text| text.parse().ok()) {
        Some(time) => format!("{status}; next change at {}", local_time(time)),
        None => status,
    }
}

/// For example "off in 9min 58s, at 14:05:00". `None` if the entity has no timed run.
fn end_of_run(entity: &Entity) -> Option<String> {
    let time = local_time(entity.ends_at?);
    let seconds = entity.ends_in_seconds?;
    if seconds > 0.0 {
        Some(format!("off in {}, at {time}", time_left(seconds)))
    } else {
        Some(format!("was due off at {time}"))
    }
}

/// As many of a device's primary values as fit into the list, apart from those with a timed run.
fn primary_values(device: &Device) -> Vec<String> {
    let mut shown = Vec::new();
    let mut width = 0;
    for entity in &device.entities {
        if entity.category != "primary" || entity.ends_at.is_some() {
            continue;
        }
        let Some(value) = entity.value_text() else { continue };
        let text = format!("{}={value}", entity.key);
        width += text.len();
        if width > VALUES_COLUMN_WIDTH {
            shown.push("…".to_owned());
            break;
        }
        shown.push(text);
    }
    shown
}

fn write_device(out: &mut impl Write, device: &Device) -> io::Result<()> {
    writeln!(out, "{}\n", printable(&heading(device)))?;
    let mut rows = vec![["ENTITY", "VALUE", "AGE", "TAKES", "NAME"].map(str::to_owned)];
    for entity in &device.entities {
        let no_value = if entity.write_only { "(no state)" } else { "-" };
        let mut value = entity.value_text().unwrap_or_else(|| no_value.to_owned());
        if let Some(end) = end_of_run(entity) {
            value = format!("{value} ({end})");
        }
        // A control's values are not read from anywhere, so they are always current.
        let age_seconds = entity.age_seconds.filter(|_| !device.is_control());
        rows.push([
            entity.key.clone(),
            value,
            age_seconds.map(rough_duration).unwrap_or_default(),
            accepted_values(entity),
            entity.name.clone(),
        ]);
    }
    table(out, &rows)?;
    if !device.actions.is_empty() {
        writeln!(out, "\nACTIONS")?;
        let rows: Vec<_> = device.actions.iter().flat_map(action_rows).collect();
        table(out, &rows)?;
    }
    Ok(())
}

/// For example "pumps (RLY-8, rly8, bus shed, address 1) is online".
fn heading(device: &Device) -> String {
    if device.is_control() {
        return format!("{} ({})", device.name, device.model.as_deref().unwrap_or("control"));
    }
    let facts = [
        device.manufacturer.clone(),
        device.model.clone(),
        Some(device.protocol.clone()),
        device.bus.as_ref().map(|bus| format!("bus {bus}")),
        device.address.map(|address| format!("address {address}")),
    ];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    let heading = format!("{} ({}) is {}", device.name, facts.join(", "), device.availability);
    match &device.reason {
        Some(reason) => format!("{heading}: {reason}"),
        None => heading,
    }
}

/// What `set` accepts for an entity. Empty if it is read-only.
fn accepted_values(entity: &Entity) -> String {
    if !entity.writable {
        return String::new();
    }
    match entity.kind.as_str() {
        "binary" | "light" | "scene" => "ON|OFF".to_owned(),
        "button" => "PRESS".to_owned(),
        kind => entity.limits.describe().unwrap_or_else(|| kind.to_owned()),
    }
}

/// A row for the action, and an indented one for each of its arguments.
fn action_rows(action: &Action) -> Vec<[String; 2]> {
    let note = if action.maintenance { " (maintenance)" } else { "" };
    let mut rows = vec![[action.name.clone(), format!("{}{note}", action.summary)]];
    for argument in &action.arguments {
        let usage = format!("{}=<{}>", argument.name, argument.kind);
        let usage = if argument.required { format!("  {usage}") } else { format!("  [{usage}]") };
        let summary = match argument.limits.describe() {
            Some(limits) => format!("{} ({limits})", argument.summary),
            None => argument.summary.clone(),
        };
        rows.push([usage, summary]);
    }
    rows
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_overdue_run_shows_when_it_was_due_and_no_time_left() {
        let entity = json!({
            "key": "valve", "name": "Valve", "kind": "binary", "category": "primary",
            "writable": true, "ends_at": "2020-06-15T12:00:00Z", "ends_in_seconds": 0.0,
        });
        let text = end_of_run(&serde_json::from_value(entity).unwrap()).unwrap();
        assert!(text.starts_with("was due off at 2020-06-1"), "{text}");
    }
}
