//! Sorts the devices of a bus by protocol, and checks that they can share the line.

use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_settings::{ConfigError, ConfigTable};

use super::device::DeviceTable;
use super::entity::EntitySettings;
use super::keys::BusKeys;
use super::timing::TimingSetup;
use crate::Protocol;
use crate::protocol::{DeviceSetup, Neighbour, Sharing};

const MAX_DEVICES: usize = 256;

/// The devices of a bus that speak one protocol.
pub(super) struct Group {
    pub(super) protocol: &'static Protocol,
    pub(super) devices: Vec<DeviceSetup>,
}

/// Returns at least one group, and adds the devices' `[entity]` tables to `entities`.
pub(super) fn group_by_protocol(
    devices: Vec<DeviceTable>,
    bus_protocol: Option<&'static Protocol>,
    bus_table: &ConfigTable,
    bus_poll: Duration,
    bus_timing: TimingSetup,
    entities: &mut Vec<EntitySettings>,
) -> Result<Vec<Group>, ConfigError> {
    if let Some(one_too_many) = devices.get(MAX_DEVICES) {
        let cause = format!("a bus has at most {MAX_DEVICES} devices");
        return Err(one_too_many.table.location().error(cause));
    }
    let no_protocol =
        || bus_table.error("protocol", "it is missing; `bus2mqtt scan PORT` finds it");

    let mut groups = Vec::new();
    if let Some(protocol) = bus_protocol {
        groups.push(Group { protocol, devices: Vec::new() });
    }
    for device in devices {
        let protocol = device.protocol.or(bus_protocol).ok_or_else(no_protocol)?;
        if let Some(other) = groups.iter().find(|group| !can_share(protocol, group.protocol)) {
            let cause = format!(
                "{} cannot share a line with {}; give it a bus of its own",
                protocol.name, other.protocol.name
            );
            return Err(device.table.error("protocol", cause));
        }
        let setup = device.into_setup(protocol, bus_poll, bus_timing, entities)?;
        match groups.iter_mut().find(|group| group.protocol.name == protocol.name) {
            Some(group) => group.add(setup)?,
            None => groups.push(Group { protocol, devices: vec![setup] }),
        }
    }
    if groups.is_empty() {
        return Err(no_protocol());
    }
    Ok(groups)
}

fn can_share(one: &Protocol, other: &Protocol) -> bool {
    one.name == other.name || (one.sharing == Sharing::Mixed && other.sharing == Sharing::Mixed)
}

impl Group {
    fn add(&mut self, device: DeviceSetup) -> Result<(), ConfigError> {
        if self.protocol.sharing == Sharing::Alone && !self.devices.is_empty() {
            let cause = format!(
                "{} has one device to a line, and {} is on this one",
                self.protocol.name, self.devices[0].name
            );
            return Err(device.table.error("bus", cause));
        }
        self.devices.push(device);
        Ok(())
    }
}

/// The line settings of the protocols, before the user's keys change them.
pub(super) fn default_line(
    groups: &[Group],
    keys: &BusKeys,
    port: &Port,
    bus_table: &ConfigTable,
) -> Result<LineSettings, ConfigError> {
    let first = groups[0].protocol;
    if first.baud.is_none() && matches!(port, Port::Serial(_)) {
        let cause = format!("{} runs over TCP only; write tcp://host:port", first.name);
        return Err(bus_table.error("port", cause));
    }
    for Group { protocol, .. } in groups {
        if keys.baud.is_none() && protocol.baud != first.baud {
            let cause = format!(
                "it is missing, and {} and {} differ in their default; give the bus the rate of \
                 its line, such as baud = 9600. If the bus was added in the dashboard, open Set-up, \
                 press Edit beside the bus, and fill in Speed (baud)",
                first.name, protocol.name
            );
            return Err(bus_table.error("baud", cause));
        }
    }
    Ok(first.line())
}

/// Lists every device of the line, and refuses two that would answer the same requests.
pub(super) fn list_neighbours(groups: &[Group]) -> Result<Vec<Neighbour>, ConfigError> {
    let mut neighbours: Vec<Neighbour> = Vec::new();
    for Group { protocol, devices } in groups {
        for device in devices {
            let same_address = neighbours.iter().find(|other| {
                other.address == device.address && other.protocol.framing == protocol.framing
            });
            if let (Some(address), Some(other)) = (device.address, same_address) {
                let cause = format!(
                    "{} has the address {address} too; each device needs its own",
                    other.name
                );
                return Err(device.table.error("address", cause));
            }
            check_reserved_address(device, protocol, groups)?;
            let name = device.name.clone();
            neighbours.push(Neighbour { name, protocol, address: device.address });
        }
    }
    Ok(neighbours)
}

/// Refuses an address with which another protocol on the line begins its own frames.
fn check_reserved_address(
    device: &DeviceSetup,
    protocol: &Protocol,
    groups: &[Group],
) -> Result<(), ConfigError> {
    for Group { protocol: other, .. } in groups {
        let Some(address) = other.reserved_address else { continue };
        let is_neighbour = other.framing == protocol.framing && other.name != protocol.name;
        if is_neighbour && device.address == Some(address) {
            let cause = format!(
                "{0} is on this line, and its own frames begin with 0x{address:02X} ({address}), \
                 so each side would misread the other's; give the device another address, or a \
                 bus without {0}",
                other.name
            );
            return Err(device.table.error("address", cause));
        }
    }
    Ok(())
}
