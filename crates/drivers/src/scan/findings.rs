//! The devices of a scan: confirms those that are heard, and lists them.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use indexmap::{IndexMap, IndexSet};

use super::format::SerialFormat;
use super::found::Found;
use super::observations::Candidate;
use super::plan::{Target, can_share};
use super::probe::Registration;
use super::prober::Prober;
use super::registration::{AddressCheck, AddressUse, Move};
use super::scope::{AddressSet, InUse, PortScope};
use crate::Protocol;

/// As many as a bus may have.
const MAX_DEVICES: usize = 256;
/// An address at which so many confirmations have failed is not asked again.
const MAX_FAILED_CONFIRMATIONS: u8 = 2;

/// What one scan has found so far.
pub(super) struct Findings<'a> {
    port: PortScope<'a>,
    pub(super) prober: Prober,
    pub(super) in_use: InUse,
    /// The format and protocol of the first device, which the others must fit.
    pub(super) line: Option<Target>,
    pub(super) devices: Vec<Found>,
    pub(super) slowest_reply: Duration,
    /// By the protocol's name and the address.
    failed_confirmations: HashMap<(&'static str, Option<u8>), u8>,
    /// The announced addresses at which no device that registers has answered.
    silent_addresses: HashSet<u8>,
    /// For each protocol, the last device that was heard but is not listed.
    left_out: IndexMap<&'static str, LeftOut>,
}

struct LeftOut {
    name: String,
    warning: String,
}

impl<'a> Findings<'a> {
    pub(super) fn new(port: PortScope<'a>, prober: Prober, in_use: InUse) -> Self {
        Self {
            port,
            prober,
            in_use,
            line: None,
            devices: Vec::new(),
            slowest_reply: Duration::ZERO,
            failed_confirmations: HashMap::new(),
            silent_addresses: HashSet::new(),
            left_out: IndexMap::new(),
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let left_out = self.left_out.values().map(|device| &device.warning);
        self.prober.warnings.iter().chain(left_out).cloned().collect()
    }

    /// Whether a device that was found answers at this address, in this protocol's frames.
    pub(super) fn is_found(&self, protocol: &Protocol, address: Option<u8>) -> bool {
        address.is_some() && self.devices.iter().any(|device| device.occupies(protocol, address))
    }

    pub(super) fn has_device_of(&self, protocol: &Protocol) -> bool {
        self.devices.iter().any(|device| device.protocol.name == protocol.name)
    }

    /// Confirms the devices that have been heard.
    pub(super) async fn check_candidates(&mut self) {
        // Those that are heard meanwhile wait for the next step, or a busy line would keep us here.
        for _ in 0..self.prober.candidates.len() {
            let Some(candidate) = self.prober.candidates.pop() else { break };
            let device = &candidate.device;
            if !self.is_new(device) {
                continue;
            }
            match self.reason_to_leave_out(device) {
                Some(reason) => self.leave_out(device, &format!("was heard, but {reason}")),
                None => self.confirm(candidate).await,
            }
        }
    }

    /// Whether a device is neither known already nor given up.
    fn is_new(&self, Found { protocol, name, info, .. }: &Found) -> bool {
        let is_listed = self.devices.iter().any(|known| known.name == *name);
        // One that sends unasked may be the true identity of a device that is listed by address.
        let is_listed_by_address = !info.sends_unasked && self.is_found(protocol, info.address);
        let failures = self.failed_confirmations.get(&(protocol.name, info.address));
        let is_given_up = failures.is_some_and(|failures| *failures >= MAX_FAILED_CONFIRMATIONS);
        let is_in_use = self.in_use.includes(protocol, info.address);
        !(is_listed || is_listed_by_address || is_given_up || is_in_use)
    }

    fn reason_to_leave_out(&self, Found { protocol, info, .. }: &Found) -> Option<String> {
        let chosen = &self.port.scope.addresses;
        let is_chosen = |address| chosen.is_empty() || chosen.contains(&address);
        if !self.port.includes(protocol) {
            Some("this scan leaves its protocol out".to_owned())
        } else if !info.sends_unasked && !info.address.is_none_or(is_chosen) {
            Some("this scan leaves its address out".to_owned())
        } else if let Some(line) = self.line
            && !can_share(line.protocol, protocol)
        {
            Some(format!("it cannot share a line with {}", line.protocol.name))
        } else if self.devices.len() >= MAX_DEVICES {
            Some(format!("a bus has at most {MAX_DEVICES} devices"))
        } else {
            None
        }
    }

    /// Finds the format in which a candidate works. On a pty every format does, and a reply may come
    /// after the format has changed. So the device is asked again, in its protocol's default first.
    async fn confirm(&mut self, Candidate { mut device, heard_at, other_format }: Candidate) {
        let own_formats = self.port.formats(device.protocol);
        let formats: IndexSet<SerialFormat> = match self.line {
            Some(line) => [line.format].into(),
            None => {
                own_formats.first().copied().into_iter().chain([heard_at, other_format]).collect()
            }
        };
        let heard_in_own_format = own_formats.contains(&heard_at);
        for &format in &formats {
            if !self.prober.set_format(format).await {
                continue;
            }
            let is_sure = device.info.sends_unasked && heard_in_own_format && format == heard_at;
            if is_sure || self.prober.confirm(&mut device).await {
                return self.accept(format, device).await;
            }
        }
        if device.info.sends_unasked && !heard_in_own_format {
            // Such a device may answer no request, so take the likeliest format.
            return self.accept(formats[0], device).await;
        }

        let key = (device.protocol.name, device.info.address);
        *self.failed_confirmations.entry(key).or_default() += 1;
        let problem = match self.line {
            Some(Target { format, .. }) if format != heard_at => format!(
                "was heard at {heard_at}, but the line runs at {format}; change its rate, or give \
                 it a line of its own"
            ),
            _ => "was heard once, but did not answer again".to_owned(),
        };
        self.leave_out(&device, &problem);
    }

    async fn accept(&mut self, format: SerialFormat, mut device: Found) {
        device.reply_time = self.prober.examine(&mut device).await;
        self.slowest_reply = self.slowest_reply.max(device.reply_time);
        if let Some(registration) = device.protocol.probe.registration {
            self.check_address(&mut device, registration).await;
            self.propose_address(&mut device, registration).await;
        }
        if !device.is_silent {
            // A BHM device, for one, may have been listed as a plain Modbus slave.
            self.unlist(device.protocol, device.info.address);
        }
        self.left_out.retain(|_, left_out| left_out.name != device.name);
        for known in &mut self.devices {
            // The address was not free after all.
            known.proposed_address.take_if(|it| device.occupies(known.protocol, Some(*it)));
        }
        self.line.get_or_insert(Target { format, protocol: device.protocol });
        self.devices.push(device);
    }

    /// Removes the device that is known only by this address.
    fn unlist(&mut self, protocol: &Protocol, address: Option<u8>) {
        self.devices.retain(|known| known.info.sends_unasked || !known.occupies(protocol, address));
    }

    /// Keeps a device that has yet to register from hiding another with the same address.
    async fn check_address(&mut self, device: &mut Found, registration: &'static Registration) {
        let Some(address) = device.info.address else { return };
        let name = device.name.clone();
        if self.in_use.has_address(device.protocol, address) {
            self.prober.warnings.insert(format!(
                "{name} has the address {address} of a device of this bus, and may spoil its \
                 replies; add {name}, and the gateway gives it an address of its own"
            ));
            return;
        }
        let Some(neighbour) = self.neighbour_at(device.protocol, address) else { return };
        if self.silent_addresses.contains(&address) {
            device.is_silent = true;
            return;
        }
        let taken = self.taken_addresses();
        let mut check = AddressCheck { prober: &mut self.prober, registration, neighbour };
        let outcome = match check.use_of(address).await {
            AddressUse::Alone => return,
            AddressUse::Silent => {
                self.silent_addresses.insert(address);
                device.is_silent = true;
                return;
            }
            AddressUse::Shared => check.move_away(device, address, &taken).await,
        };
        let warning = match outcome {
            Move::Undone => return,
            Move::Failed => format!(
                "another device seems to answer at address {address} together with {name}; scan \
                 again once the gateway has given {name} an address of its own"
            ),
            Move::To(new) => {
                // What was learnt at the old address may be of either device.
                self.unlist(neighbour, Some(address));
                self.failed_confirmations.remove(&(neighbour.name, Some(address)));
                device.info.address = Some(new);
                format!(
                    "{name} answered at address {address} together with another device, so the \
                     scan gave it the address {new}"
                )
            }
        };
        self.prober.warnings.insert(warning);
    }

    /// Finds a free address for a device that may not speak again for a minute.
    async fn propose_address(&mut self, device: &mut Found, registration: &'static Registration) {
        let Some(address) = device.info.address else { return };
        // At the address of a running device it was not asked, so it may be silent too.
        let may_be_silent = device.is_silent || self.in_use.has_address(device.protocol, address);
        if !may_be_silent || self.prober.statistics.other_master.is_some() {
            return;
        }
        let Some(neighbour) = self.neighbour_at(device.protocol, address) else { return };
        let taken = self.taken_addresses();
        let mut check = AddressCheck { prober: &mut self.prober, registration, neighbour };
        device.proposed_address = check.address_to_propose(device, &taken).await;
    }

    /// The protocol with the same frames, if this scan asks it at this address.
    fn neighbour_at(&self, protocol: &Protocol, address: u8) -> Option<&'static Protocol> {
        self.port.protocols().into_iter().find(|other| {
            other.framing == protocol.framing
                && self.port.addresses(other, AddressSet::All).contains(&Some(address))
        })
    }

    fn taken_addresses(&self) -> HashSet<u8> {
        let found = self.devices.iter().filter_map(|device| device.info.address);
        let proposed = self.devices.iter().filter_map(|device| device.proposed_address);
        let running = self.in_use.addresses.iter().map(|(_, address)| *address);
        found.chain(proposed).chain(running).collect()
    }

    fn leave_out(&mut self, Found { protocol, name, .. }: &Found, problem: &str) {
        let warning = format!("{name} {problem}");
        self.left_out.insert(protocol.name, LeftOut { name: name.clone(), warning });
    }
}
