//! Makes a bus of each hub, and sorts its entities by their unit.

use std::collections::{BTreeMap, HashSet};

use crate::climate::Climate;
use crate::device::{Device, Entities};
use crate::find::{Entity, Hub, PLATFORMS};
use crate::keys::Keys;
use crate::names::Names;
use crate::note::{Note, Notes, Place, label};
use crate::port::{Port, revealed};
use crate::register::{Common, Pairs};
use crate::sensor;
use crate::switch::Switch;
use crate::yaml::{Node, Value};

/// For all hubs together, since a short file can ask for millions with `virtual_count`.
const MAX_ENTITIES: usize = 20_000;
const DEFAULT_POLL: u64 = 15_000;
const MAX_POLL: u64 = 365 * 86_400_000;

pub(crate) struct Bus {
    pub(crate) name: String,
    pub(crate) port: String,
    /// What to do, if the port is a placeholder.
    pub(crate) placeholder: Option<String>,
    pub(crate) protocol: &'static str,
    pub(crate) settings: Pairs,
    pub(crate) devices: Vec<Device>,
}

/// A connection, with the entities of the hubs that use it.
struct Line {
    name: String,
    place: Place,
    port: Port,
    units: BTreeMap<Unit, Entities>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Unit {
    Known(u8),
    /// The name of the secret that should give it.
    Missing(String),
}

pub(crate) fn buses_from(hubs: &[Hub], notes: &Notes) -> Vec<Bus> {
    let mut lines = Vec::new();
    let mut count = 0;
    for hub in hubs {
        let keys = Keys::new(&hub.node, subject("hub", &hub.node), notes);
        match line_for(&keys, &mut lines) {
            Ok(line) => add_entities(hub, line, &mut count, notes),
            Err(cause) => {
                keys.note_left_out(&cause);
                for entity in &hub.entities {
                    let subject = subject(entity.platform, &entity.node);
                    let text = format!("{subject} is left out with its hub; see {}", cause.place);
                    notes.add(&entity.node.place, text);
                }
            }
        }
    }
    let mut names = Names::default();
    let mut ports: HashSet<String> =
        lines.iter().filter_map(|line| line.port.address.clone()).collect();
    lines.into_iter().map(|line| bus_from(line, &mut ports, &mut names, notes)).collect()
}

fn subject(kind: &str, node: &Node) -> String {
    match node.get("name").and_then(Node::text) {
        Some(name) => format!("{kind} \"{}\"", label(&name)),
        None => format!("this {kind}"),
    }
}

/// Hubs with one port share a bus, since a port can have only one.
fn line_for<'a>(keys: &Keys, lines: &'a mut Vec<Line>) -> Result<&'a mut Line, Note> {
    keys.check_is_map()?;
    let port = Port::from(keys)?;
    let name = keys.label("name").unwrap_or_else(|| "modbus_hub".to_owned());
    keys.ignore(&PLATFORMS.map(|(_, key)| key));
    keys.finish();
    let has_same_port = |line: &Line| port.address.is_some() && line.port.address == port.address;
    let index = lines.iter().position(has_same_port).unwrap_or(lines.len());
    match lines.get_mut(index) {
        Some(line) => join(line, &port, keys)?,
        None => {
            let place = keys.place().clone();
            lines.push(Line { name, place, port, units: BTreeMap::new() });
        }
    }
    Ok(&mut lines[index])
}

/// Makes an earlier hub's line suit another hub on its port.
fn join(line: &mut Line, port: &Port, keys: &Keys) -> Result<(), Note> {
    let first = &line.place;
    if line.port.protocol != port.protocol {
        let cause = format!(
            "the hub at {first} has the same port and another `type`; mend one, and import again"
        );
        return Err(keys.error("type", cause));
    }
    let mut text = format!("it shares the bus of the hub at {first}, which has the same port");
    if line.port.timing != port.timing {
        line.port.timing = line.port.timing.longest(port.timing);
        text.push_str(
            ", and the bus takes the larger `timeout`, `delay` and \
             `message_wait_milliseconds` of the two",
        );
    }
    if line.port.format == port.format {
        text.push_str("; there is nothing to do");
    } else {
        text.push_str(
            "; its own baud rate, parity and stop bits are left out, so set its \
             devices to those of that hub",
        );
    }
    keys.note("port", text);
    Ok(())
}

fn add_entities(hub: &Hub, line: &mut Line, count: &mut usize, notes: &Notes) {
    let mut seen = HashSet::new();
    for entity in &hub.entities {
        let keys = Keys::new(&entity.node, subject(entity.platform, &entity.node), notes);
        let name = entity.node.get("name").and_then(Node::text);
        let is_first = match name {
            Some(name) => seen.insert((entity.platform, name)),
            None => true,
        };
        let added = if !is_first {
            let cause = "an earlier one has the same name, so Home Assistant drops it too; \
                         rename it, and import again";
            Err(keys.error("name", cause))
        } else if *count >= MAX_ENTITIES {
            let cause = format!("an import takes {MAX_ENTITIES} entities; import the rest apart");
            Err(keys.place().note(cause))
        } else {
            add_entity(entity, &keys, line)
        };
        match added {
            Ok(added) => {
                *count += added;
                keys.finish();
            }
            Err(cause) => keys.note_left_out(&cause),
        }
    }
}

/// Returns how many entities it stands for.
fn add_entity(entity: &Entity, keys: &Keys, line: &mut Line) -> Result<usize, Note> {
    keys.check_is_map()?;
    keys.ignore(&["unique_id", "hub", "platform"]);
    let unit = unit_from(keys)?;
    let block = entity.block.as_ref().map(|block| keys.within(block));
    let poll_of = |keys: &Keys| keys.time("scan_interval", 1000, MAX_POLL);
    let poll = poll_of(keys).or_else(|| poll_of(block.as_ref()?)).unwrap_or(DEFAULT_POLL);
    let name = keys.label("name").unwrap_or_else(|| entity.platform.replace('_', " "));
    let common = Common { name, place: keys.place().clone(), poll };
    let is_output = matches!(entity.platform, "switch" | "light" | "fan" | "climate");
    let is_unit_zero = unit == Unit::Known(0);
    let units = &mut line.units;
    let mut count = 1;
    match entity.platform {
        "sensor" => {
            let registers = sensor::sensor(keys, &common)?;
            count = registers.len();
            units.entry(unit).or_default().sensors.extend(registers);
        }
        "binary_sensor" => {
            let registers = sensor::binary_sensor(keys, &common)?;
            count = registers.len();
            units.entry(unit).or_default().sensors.extend(registers);
        }
        "climate" => {
            let climate = Climate::from(keys, common)?;
            units.entry(unit).or_default().climates.push(climate);
        }
        "cover" => {
            let cause = "the gateway has no covers; describe its register with `options` or \
                         `press`, and use that in a template cover";
            return Err(keys.place().note(cause));
        }
        platform => {
            let switch = Switch::from(keys, common, platform)?;
            units.entry(unit).or_default().switches.push(switch);
        }
    }
    // With RTU the device is made read-only, since there the write is sure to be a broadcast.
    if is_output && is_unit_zero && line.port.protocol == "modbus-tcp" {
        let cause = "it writes to unit 0, which a converter may pass on to every device behind \
                     it; give the device's own unit if it has one";
        keys.note(keys.spelling(["slave", "device_address"]), cause);
    }
    Ok(count)
}

fn unit_from(keys: &Keys) -> Result<Unit, Note> {
    let slave = unit_at(keys, "slave")?;
    let device_address = unit_at(keys, "device_address")?;
    match (slave, device_address) {
        // A guess between the two could switch another device.
        (Some(one), Some(other)) if one != other => {
            let cause = "`slave` and `device_address` are two names for its unit, and they \
                         differ; remove one, and import again";
            Err(keys.error("device_address", cause))
        }
        (Some(unit), _) | (None, Some(unit)) => Ok(unit),
        (None, None) => Ok(Unit::Known(1)),
    }
}

fn unit_at(keys: &Keys, key: &'static str) -> Result<Option<Unit>, Note> {
    let Some(node) = keys.node(key) else { return Ok(None) };
    let as_unit = |node: &Node| node.integer()?.try_into().ok();
    let unit = revealed(keys, key, "a number from 0 to 255", as_unit)?;
    match (unit, &node.value) {
        (Some(unit), _) => Ok(Some(Unit::Known(unit))),
        (None, Value::Secret { name, .. }) => Ok(Some(Unit::Missing(name.to_string()))),
        (None, _) => Err(keys.missing(key)),
    }
}

fn bus_from(mut line: Line, ports: &mut HashSet<String>, names: &mut Names, notes: &Notes) -> Bus {
    let name = names.bus(&line.name);
    if line.units.is_empty() {
        let cause = format!(
            "[bus.{name}] has no entities, so it gets an empty device at unit 1; check that \
             address, and add its registers"
        );
        notes.add(&line.place, cause);
        line.units.insert(Unit::Known(1), Entities::default());
    }
    // With a guessed unit, the real port could switch another device.
    let lacks_a_unit = line.units.keys().any(|unit| matches!(unit, Unit::Missing(_)));
    let (port, placeholder) = match line.port.address.clone() {
        Some(address) if !lacks_a_unit => (address, None),
        address => {
            let advice = match address {
                Some(address) => format!("fill in the missing units, then change it to {address}"),
                None => "put the real one in its place".to_owned(),
            };
            notes.add(&line.place, format!("the port of [bus.{name}] is a placeholder; {advice}"));
            (placeholder_port(line.port.number, ports), Some(advice))
        }
    };
    let devices = devices_from(&mut line, &name, names, notes);
    Bus {
        name,
        port,
        placeholder,
        protocol: line.port.protocol,
        settings: [line.port.format, line.port.timing.pairs()].concat(),
        devices,
    }
}

fn placeholder_port(number: u16, taken: &mut HashSet<String>) -> String {
    let mut host = u32::from(std::net::Ipv4Addr::LOCALHOST);
    loop {
        let port = format!("tcp://{}:{number}", std::net::Ipv4Addr::from(host));
        if taken.insert(port.clone()) {
            return port;
        }
        host += 1;
    }
}

/// The hub's name, with the unit where it has several. `None` for a name that is written as a key,
/// since the gateway makes a readable one of that.
fn display_name(hub: &str, unit: Option<u8>) -> Option<String> {
    if hub.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_')) {
        return None;
    }
    Some(unit.map_or_else(|| hub.to_owned(), |unit| label(&format!("{hub} {unit}"))))
}

fn devices_from(line: &mut Line, bus: &str, names: &mut Names, notes: &Notes) -> Vec<Device> {
    let is_alone = line.units.len() == 1;
    let mut devices: Vec<Device> = Vec::new();
    // Known units come first, so a placeholder takes none of theirs.
    for (unit, entities) in std::mem::take(&mut line.units) {
        let free_unit =
            (1..=u8::MAX).find(|free| devices.iter().all(|device| device.unit != *free));
        let (unit, placeholder_for) = match (unit, free_unit) {
            (Unit::Known(unit), _) => (unit, None),
            (Unit::Missing(secret), Some(unit)) => (unit, Some(secret)),
            (Unit::Missing(secret), None) => {
                let cause = format!(
                    "the entities of `{secret}` are left out, since no unit is free; add that \
                     secret"
                );
                notes.add(&line.place, cause);
                continue;
            }
        };
        let mut device = Device {
            name: if is_alone { bus.to_owned() } else { names.device(bus, unit) },
            display_name: display_name(&line.name, (!is_alone).then_some(unit)),
            unit,
            placeholder_for,
            is_broadcast: unit == 0 && line.port.protocol == "modbus",
            settle: 0,
            registers: Vec::new(),
            thermostats: Vec::new(),
        };
        device.fill(entities, names, notes);
        devices.push(device);
    }
    devices
}
