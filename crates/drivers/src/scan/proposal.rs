//! What a scan has found, as tables of a configuration.

use std::time::Duration;

use super::found::Found;
use super::report::Report;
use crate::protocol::Sharing;
use crate::{PROTOCOLS, Protocol};

/// A reply that takes longer is too near the default timeout.
const SLOW_REPLY: Duration = Duration::from_millis(350);
/// The name of a new bus that devices of several protocols can share.
const MIXED_BUS: &str = "rs485";

/// Tables for a running gateway. The bus works with any choice of the devices.
#[doc(hidden)]
pub struct Proposal {
    pub bus_name: String,
    /// In TOML. Empty if the bus exists.
    pub bus_table: String,
    pub devices: Vec<ProposedDevice>,
}

/// One device of a [`Proposal`].
#[doc(hidden)]
pub struct ProposedDevice {
    pub name: String,
    pub description: String,
    /// In TOML, with its heading.
    pub table: String,
    /// Those that may suit it, the best first.
    pub templates: Vec<&'static str>,
}

impl Report {
    /// A configuration of what was found on `port`; or else what the line did, and what to try.
    pub fn configuration(&self, port: &str) -> Result<String, String> {
        let devices = self.sorted_devices();
        let Some(first) = devices.first() else { return Err(self.diagnosis()) };
        let bus = first.protocol.name;
        let mut text = self.bus_table(bus, first.protocol, port);
        for device in devices {
            text += &device_table(device, &device.name, bus, device.protocol.name != bus);
        }
        Ok(text)
    }

    /// Like [`Report::configuration`], with no name that is `taken`. `running_bus` is the bus that
    /// has the port, if one does.
    #[doc(hidden)]
    pub fn proposal(
        &self,
        port: &str,
        running_bus: Option<&str>,
        mut taken: Vec<String>,
    ) -> Result<Proposal, String> {
        let found = self.sorted_devices();
        let Some(first) = found.first() else { return Err(self.diagnosis()) };
        let bus_protocol = protocol_for_any_choice(first.protocol);
        let mut proposal = Proposal {
            bus_name: running_bus.unwrap_or_default().to_owned(),
            bus_table: String::new(),
            devices: Vec::new(),
        };
        if running_bus.is_none() {
            let is_mixed = bus_protocol.sharing == Sharing::Mixed;
            proposal.bus_name =
                free_name(if is_mixed { MIXED_BUS } else { bus_protocol.name }, &taken);
            proposal.bus_table = self.bus_table(&proposal.bus_name, bus_protocol, port);
        }
        for device in found {
            let name = free_name(&device.name, &taken);
            taken.push(name.clone());
            let names_protocol = running_bus.is_some() || device.protocol.name != bus_protocol.name;
            proposal.devices.push(ProposedDevice {
                table: device_table(device, &name, &proposal.bus_name, names_protocol),
                description: device.description(),
                templates: device.info.templates.clone(),
                name,
            });
        }
        Ok(proposal)
    }

    fn sorted_devices(&self) -> Vec<&Found> {
        let mut devices: Vec<&Found> = self.devices.iter().collect();
        devices.sort_by_key(|device| {
            let rank = PROTOCOLS.iter().position(|protocol| protocol.name == device.protocol.name);
            (rank, device.info.address, &device.name)
        });
        devices
    }

    fn bus_table(&self, name: &str, protocol: &Protocol, port: &str) -> String {
        let quoted_port = serde_json::Value::from(port);
        let mut text = format!("[bus.{name}]\nport = {quoted_port}\n");
        text += &format!("protocol = \"{}\"\n", protocol.name);
        let baud = self.format.baud;
        if self.is_rate_known && protocol.baud.is_some() {
            text += &format!("baud = {baud}\n");
        } else if self.devices.iter().any(|device| device.protocol.baud != protocol.baud) {
            text +=
                &format!("baud = {baud}  # a guess: write the rate that the adapter is set to\n");
        }
        if let Some(parity) = self.format.parity_name() {
            text += &format!("parity = \"{parity}\"\n");
        }
        if self.slowest_reply > SLOW_REPLY {
            // Twice as long, rounded up to half a second.
            let millis = (self.slowest_reply.as_millis() * 2).next_multiple_of(500);
            text += &format!("timeout = \"{millis}ms\"\n");
        }
        text
    }
}

/// The protocol for the bus of a device. On a mixed line it is one that adds no device by itself,
/// as `rly8` does on a bus with none, and `bhm` for each that registers.
fn protocol_for_any_choice(of_device: &'static Protocol) -> &'static Protocol {
    if of_device.sharing != Sharing::Mixed {
        return of_device;
    }
    let mut mixed = PROTOCOLS.iter().filter(|protocol| protocol.sharing == Sharing::Mixed);
    let adds_none = |it: &&&Protocol| !it.implies_device && it.probe.registration.is_none();
    mixed.find(adds_none).unwrap_or(&of_device)
}

fn device_table(device: &Found, name: &str, bus: &str, names_protocol: bool) -> String {
    let mut text = format!("\n# {}\n[device.{name}]\nbus = \"{bus}\"\n", device.description());
    if names_protocol {
        text += &format!("protocol = \"{}\"\n", device.protocol.name);
    }
    if let (Some(address), Some(model)) = (device.proposed_address, &device.info.model) {
        text += &format!("address = {address}\nmodel = \"{model}\"\n");
    }
    // Its keys may end in tables of their own.
    let own_heading = format!("[device.{}.", device.name);
    text + &device.info.keys.replace(&own_heading, &format!("[device.{name}."))
}

/// `wanted`, with a number behind it if that is taken.
fn free_name(wanted: &str, taken: &[String]) -> String {
    let mut name = wanted.to_owned();
    let mut number = 1;
    while taken.contains(&name) {
        number += 1;
        name = format!("{wanted}_{number}");
    }
    name
}
