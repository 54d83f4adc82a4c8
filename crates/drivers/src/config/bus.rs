//! One bus with its devices, checked.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_model::{Name, Overrides};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location};

use super::device::{DeviceTable, EntitySettings};
use super::keys::BusKeys;
use crate::protocol::{DeviceSetup, Neighbour, Plan, Setup, Sharing};
use crate::{Outline, Protocol};

const DEFAULT_POLL: Duration = Duration::from_secs(1);
const MOST_DEVICES: usize = 256;

/// A bus with its devices, checked and ready to start.
pub struct BusPlan {
    pub(crate) name: Name,
    pub(crate) port: Port,
    real_port: Port,
    pub(crate) line: LineSettings,
    pub(crate) plans: Vec<(&'static Protocol, Arc<dyn Plan>)>,
    pub(crate) overrides: HashMap<Name, Arc<Overrides>>,
    pub(super) location: Location,
    pub(super) port_location: Location,
    devices: Vec<(Name, Location)>,
    entities: Vec<EntitySettings>,
    fingerprint: u64,
}

/// The devices of one protocol.
type Group = (&'static Protocol, Vec<DeviceSetup>);

impl BusPlan {
    pub(super) fn read(
        name: Name,
        mut table: ConfigTable,
        mut devices: Vec<DeviceTable>,
    ) -> Result<Self, ConfigError> {
        let mut hasher = DefaultHasher::new();
        table.fingerprint().hash(&mut hasher);
        devices.iter().for_each(|device| device.table().fingerprint().hash(&mut hasher));
        let keys: BusKeys = table.take()?;
        let port = match keys.port.parse().map_err(|cause: String| table.error("port", cause))? {
            Port::Serial(path) => Port::Serial(table.location().resolve(path)),
            other => other,
        };
        let default = keys.protocol.as_deref().map(Protocol::find).transpose();
        let default = default.map_err(|cause| table.error("protocol", cause))?;
        if devices.is_empty() && default.is_some_and(|protocol| protocol.implies_device) {
            let implied = ConfigTable::empty(format!("device.{name}"), table.location().clone());
            devices.push(DeviceTable::read(name.clone(), implied, &[&name])?);
        }
        let poll = keys.poll.map_or(DEFAULT_POLL, |poll| poll.0);
        let mut entities = Vec::new();
        let mut groups = group(devices, default, &table, poll, &mut entities)?;
        let line = keys.apply(line_for(&groups, &keys, &port, &table)?, &table)?;
        let neighbours = neighbours(&groups)?;
        let mut plan = Self {
            location: table.location().clone(),
            port_location: table.at("port"),
            name,
            real_port: resolve_symlinks(&port),
            port,
            line,
            plans: Vec::new(),
            overrides: HashMap::new(),
            devices: Vec::new(),
            entities,
            fingerprint: 0,
        };
        for (protocol, devices) in &mut groups {
            let (bus, port, bus_table, neighbours) =
                (&plan.name, &plan.port, &mut table, &neighbours[..]);
            let part = (protocol.plan)(Setup { bus, bus_table, port, poll, devices, neighbours })?;
            part.fingerprint().hash(&mut hasher);
            for device in devices.drain(..) {
                device.table.finish()?;
                plan.devices.push((device.name.clone(), device.table.location().clone()));
                if !device.overrides.is_empty() {
                    plan.overrides.insert(device.name, device.overrides);
                }
            }
            plan.devices.extend(
                part.extra_devices().into_iter().map(|name| (name, table.location().clone())),
            );
            plan.plans.push((protocol, part.into()));
        }
        table.finish()?;
        plan.fingerprint = hasher.finish();
        for of_one_device in plan.entities.chunk_by(|one, next| one.device == next.device) {
            let Some(outline) = plan.outline(&of_one_device[0].device) else { continue };
            for settings in of_one_device {
                settings.check(&outline)?;
            }
        }
        Ok(plan)
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its port.
    pub fn port(&self) -> &Port {
        &self.port
    }

    /// Its port, with symlinks resolved when the plan was made. A path that did not exist then is
    /// left as it was configured.
    #[doc(hidden)]
    pub fn real_port(&self) -> &Port {
        &self.real_port
    }

    /// The devices that it is sure to have, each with where it was configured.
    pub fn devices(&self) -> &[(Name, Location)] {
        &self.devices
    }

    /// Its `[device.<name>.entity.<key>]` tables.
    pub fn entities(&self) -> &[EntitySettings] {
        &self.entities
    }

    /// What a device may expose, if the bus has it or could discover it under this name.
    pub fn outline(&self, device: &str) -> Option<Outline> {
        self.plans.iter().find_map(|(_, plan)| plan.outline(device))
    }

    /// The share of the line's time that its polls need, where 1 is all of it.
    pub fn demand(&self) -> f64 {
        self.plans.iter().map(|(_, plan)| plan.demand(&self.line)).sum()
    }

    /// Equal for two plans that were made from the same settings.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }
}

fn resolve_symlinks(port: &Port) -> Port {
    match port {
        Port::Serial(path) => Port::Serial(path.canonicalize().unwrap_or_else(|_| path.clone())),
        other => other.clone(),
    }
}

fn group(
    devices: Vec<DeviceTable>,
    default: Option<&'static Protocol>,
    bus: &ConfigTable,
    poll: Duration,
    entities: &mut Vec<EntitySettings>,
) -> Result<Vec<Group>, ConfigError> {
    if let Some(extra) = devices.get(MOST_DEVICES) {
        return Err(extra
            .table()
            .location()
            .error(format!("a bus has at most {MOST_DEVICES} devices")));
    }
    let no_protocol = || bus.error("protocol", "it is missing; `bus2mqtt scan PORT` finds it");
    let mut groups: Vec<Group> =
        default.map(|protocol| (protocol, Vec::new())).into_iter().collect();
    for device in devices {
        let protocol = device.protocol.or(default).ok_or_else(no_protocol)?;
        let mixes = |other: &Protocol| [protocol.sharing, other.sharing] == [Sharing::Mixed; 2];
        if let Some((other, _)) =
            groups.iter().find(|(it, _)| it.name != protocol.name && !mixes(it))
        {
            let cause = format!(
                "{} cannot share a line with {}; give it a bus of its own",
                protocol.name, other.name
            );
            return Err(device.table().error("protocol", cause));
        }
        let setup = device.set_up(protocol, poll, entities)?;
        match groups.iter_mut().find(|(it, _)| it.name == protocol.name) {
            Some((_, group)) if protocol.sharing == Sharing::Alone && !group.is_empty() => {
                let cause = format!(
                    "{} has one device to a line, and {} is on this one",
                    protocol.name, group[0].name
                );
                return Err(setup.table.error("bus", cause));
            }
            Some((_, group)) => group.push(setup),
            None => groups.push((protocol, vec![setup])),
        }
    }
    if groups.is_empty() { Err(no_protocol()) } else { Ok(groups) }
}

fn line_for(
    groups: &[Group],
    keys: &BusKeys,
    port: &Port,
    bus: &ConfigTable,
) -> Result<LineSettings, ConfigError> {
    let first = groups[0].0;
    if first.baud.is_none() && matches!(port, Port::Serial(_)) {
        return Err(
            bus.error("port", format!("{} runs over TCP only; write tcp://host:port", first.name))
        );
    }
    match groups.iter().find(|(other, _)| other.baud != first.baud) {
        Some((other, _)) if keys.baud.is_none() => {
            let (first, other) = (first.name, other.name);
            Err(bus.error(
                "baud",
                format!("it is missing, and {first} and {other} differ in their default"),
            ))
        }
        _ => Ok(first.line()),
    }
}

fn neighbours(groups: &[Group]) -> Result<Vec<Neighbour>, ConfigError> {
    let mut all: Vec<Neighbour> = Vec::new();
    for (protocol, device) in
        groups.iter().flat_map(|(it, group)| group.iter().map(|device| (*it, device)))
    {
        let is_twin = |other: &&Neighbour| {
            other.address == device.address && other.protocol.framing == protocol.framing
        };
        if let (Some(address), Some(twin)) = (device.address, all.iter().find(is_twin)) {
            let cause =
                format!("{} has the address {address} too; each device needs its own", twin.name);
            return Err(device.table.error("address", cause));
        }
        all.push(Neighbour { name: device.name.clone(), protocol, address: device.address });
    }
    Ok(all)
}
