//! Prints buses and devices as TOML.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::device::Device;
use crate::hub::Bus;
use crate::note::Note;
use crate::register::{Pairs, Register, duration, quoted};

const HEADER: &str = "\
# Imported from Home Assistant. Add an [mqtt] table if the broker is not on this machine.
# Before you start the gateway, read docs/import.md and docs/keeping-history.md.";

pub(crate) fn to_toml(buses: &[Bus], notes: &[Note]) -> String {
    let mut lines = vec![HEADER.to_owned()];
    if !notes.is_empty() {
        lines.push("#\n# What did not come over as it was:".to_owned());
        lines.extend(notes.iter().map(|note| format!("# - {note}")));
    }
    for bus in buses {
        lines.push(format!("\n[bus.{}]", bus.name));
        lines.extend(bus.placeholder.iter().map(|advice| format!("# PLACEHOLDER: {advice}.")));
        lines.push(format!("port = {}", quoted(&bus.port)));
        lines.push(format!("protocol = {}", quoted(bus.protocol)));
        lines.extend(assignments(&bus.settings));
        for device in &bus.devices {
            add_device(&mut lines, bus, device);
        }
    }
    lines.join("\n") + "\n"
}

fn assignments(pairs: &Pairs) -> Vec<String> {
    pairs.iter().map(|(key, value)| format!("{key} = {value}")).collect()
}

fn add_device(lines: &mut Vec<String>, bus: &Bus, device: &Device) {
    let name = &device.name;
    let poll = usual_poll(device);
    lines.push(format!("\n[device.{name}]"));
    lines.extend(device.display_name.iter().map(|name| format!("name = {}", quoted(name))));
    lines.push(format!("bus = {}", quoted(&bus.name)));
    if let Some(secret) = &device.placeholder_for {
        lines.push(format!("# PLACEHOLDER: put the value of `{secret}` here."));
    }
    lines.push(format!("address = {}", device.unit));
    lines.push(format!("poll = {}", duration(poll)));
    if device.settle > 0 {
        lines.push(format!("settle = {}", duration(device.settle)));
    }
    if !device.registers.is_empty() {
        lines.push(format!("\n[device.{name}.register]"));
    }
    for (key, register) in &device.registers {
        let pairs = assignments(&pairs_of(register, poll));
        lines.push(format!("{key} = {{ {} }}", pairs.join(", ")));
    }
    for (key, register) in &device.registers {
        if let Some(shown_as) = register.shown_as {
            lines.push(format!("\n[device.{name}.entity.{key}]\nas = {}", quoted(shown_as)));
        }
    }
    for (key, pairs) in &device.thermostats {
        lines.push(format!("\n[device.{name}.climate.{key}]"));
        lines.extend(assignments(pairs));
    }
}

/// The period that most of its registers have, so that few need one of their own.
fn usual_poll(device: &Device) -> u64 {
    let mut counts: BTreeMap<u64, usize> = BTreeMap::new();
    for (_, register) in &device.registers {
        if register.is_readable && register.poll > 0 {
            *counts.entry(register.poll).or_default() += 1;
        }
    }
    let most_common = counts.into_iter().min_by_key(|(_, count)| Reverse(*count));
    most_common.map_or(15_000, |(poll, _)| poll)
}

fn pairs_of(register: &Register, device_poll: u64) -> Pairs {
    let mut pairs =
        vec![("name", quoted(&register.name)), ("address", register.address.to_string())];
    if register.table != "holding" {
        pairs.push(("table", quoted(register.table)));
    }
    pairs.extend_from_slice(&register.format);
    if let Some(write) = &register.write {
        match write.press {
            Some(number) => pairs.push(("press", number.to_string())),
            None => pairs.push(("writable", "true".to_owned())),
        }
        if !register.is_readable && write.press.is_none() {
            pairs.push(("readable", "false".to_owned()));
        }
        if write.address != register.address || write.table() != register.table {
            pairs.push(("write_address", write.address.to_string()));
        }
        if write.as_multiple && write.count == 1 {
            pairs.push(("write_function", if write.is_coil { "15" } else { "16" }.to_owned()));
        }
        pairs.extend_from_slice(&write.keys);
    }
    pairs.extend_from_slice(&register.display);
    if register.is_readable && register.poll != device_poll {
        let poll = if register.poll == 0 { quoted("once") } else { duration(register.poll) };
        pairs.push(("poll", poll));
    }
    pairs
}
