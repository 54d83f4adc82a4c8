//! Which protocols, formats and addresses a scan tries.

use std::time::Duration;

use bus2mqtt_bus::{Parity, Transport};
use indexmap::IndexSet;

use super::format::SerialFormat;
use crate::{PROTOCOLS, Protocol};

/// The baud rate that is assumed where it cannot be known, as behind a TCP port.
pub(super) const ASSUMED_BAUD: u32 = 9600;

/// What a scan tries. An empty list leaves the choice to each protocol.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Scope {
    /// The protocols.
    pub protocols: Vec<&'static Protocol>,
    /// The baud rates.
    pub bauds: Vec<u32>,
    /// The parities.
    pub parities: Vec<Parity>,
    /// The addresses.
    pub addresses: Vec<u8>,
    /// How long it may take, if there is a limit.
    pub time: Option<Duration>,
    /// Whether it also tries what is unlikely, and waits for slow devices.
    pub all: bool,
}

impl Scope {
    /// The usual time limit. It allows for BHM devices that speak only once a minute, and ends a
    /// scan in about 65 s.
    pub const DEFAULT_TIME: Duration = Duration::from_secs(70);

    /// Fails, with the reason, if it leaves nothing to try on such a port.
    pub fn check(&self, transport: &dyn Transport) -> Result<(), String> {
        PortScope::new(self, transport.is_network()).check()
    }
}

/// What the drivers of a running bus look after. A scan leaves that alone.
#[derive(Clone, Default)]
pub(super) struct InUse {
    pub(super) protocols: Vec<&'static Protocol>,
    /// The framing and address of each device.
    pub(super) addresses: Vec<(&'static str, u8)>,
}

impl InUse {
    /// Whether a device of this protocol is a driver's, or a request to it could reach one that is.
    pub(super) fn includes(&self, protocol: &Protocol, address: Option<u8>) -> bool {
        if protocol.probe.registration.is_some() {
            // Its devices go by their ids, and its driver takes every one that registers.
            return self.protocols.iter().any(|running| running.name == protocol.name);
        }
        let reaches_any = protocol.probe.addresses.is_none();
        self.addresses.iter().any(|&(framing, used)| {
            framing == protocol.framing && (reaches_any || address == Some(used))
        })
    }

    pub(super) fn has_address(&self, protocol: &Protocol, address: u8) -> bool {
        self.addresses.contains(&(protocol.framing, address))
    }
}

/// How many of a protocol's addresses are tried.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AddressSet {
    /// The three likeliest.
    First,
    /// Up to sixteen likely ones: as many as there is time for in every format.
    Likelier,
    /// Up to nineteen.
    Likely,
    Usual,
    All,
}

/// A [`Scope`] on one kind of port.
#[derive(Clone, Copy)]
pub(super) struct PortScope<'a> {
    pub(super) scope: &'a Scope,
    pub(super) is_network: bool,
    /// Whether the bus has an envelope. A scan tries the protocol with one, or all the others.
    pub(super) has_envelope: bool,
}

impl<'a> PortScope<'a> {
    /// With no envelope, unless that leaves nothing to try.
    pub(super) fn new(scope: &'a Scope, is_network: bool) -> Self {
        let plain = Self { scope, is_network, has_envelope: false };
        Self { has_envelope: plain.protocols().is_empty(), ..plain }
    }

    /// The protocol whose envelope the bus has.
    pub(super) fn enveloped_protocol(&self) -> Option<&'static Protocol> {
        self.protocols().into_iter().find(|protocol| protocol.envelope.is_some())
    }

    pub(super) fn check(&self) -> Result<(), String> {
        if !self.protocols().is_empty() {
            return Ok(());
        }
        let mut causes = Vec::new();
        for protocol in &self.scope.protocols {
            let name = protocol.name;
            if self.formats(protocol).is_empty() {
                causes.push(format!("{name} runs over TCP only, so scan tcp://host:port"));
            } else if let Some(addresses) = &protocol.probe.addresses {
                let all = &addresses.all;
                let last = addresses.reserved.last().unwrap_or(all.end());
                causes.push(format!("{name} has the addresses {}-{last}", all.start()));
            }
        }
        Err(format!("there is nothing to try: {}", causes.join("; ")))
    }

    /// The protocols to try. Those that only run over TCP come first, as the likeliest there.
    pub(super) fn protocols(&self) -> Vec<&'static Protocol> {
        let mut protocols = PROTOCOLS.to_vec();
        protocols.retain(|protocol| self.includes(protocol));
        protocols.sort_by_key(|protocol| protocol.baud.is_some());
        protocols
    }

    pub(super) fn includes(&self, protocol: &Protocol) -> bool {
        let chosen = &self.scope.protocols;
        (chosen.is_empty() || chosen.iter().any(|other| other.name == protocol.name))
            && protocol.envelope.is_some() == self.has_envelope
            && !self.formats(protocol).is_empty()
            && !self.addresses(protocol, AddressSet::All).is_empty()
    }

    /// The formats to try for a protocol, the likeliest first: its default, if that is in scope.
    pub(super) fn formats(&self, protocol: &Protocol) -> Vec<SerialFormat> {
        let Scope { bauds, parities, .. } = self.scope;
        if self.is_network {
            let baud = bauds.first().copied().unwrap_or(ASSUMED_BAUD);
            let parity = parities.first().copied().unwrap_or(Parity::None);
            return vec![SerialFormat { baud, parity }];
        }
        let mut formats = usual_formats(protocol);
        if formats.is_empty() || (bauds.is_empty() && parities.is_empty()) {
            return Vec::from_iter(formats);
        }

        // Every combination of what the user chose is tried, those that the protocol lists first.
        let bauds = chosen_or(bauds, formats.iter().map(|format| format.baud));
        let parities = chosen_or(parities, formats.iter().map(|format| format.parity));
        formats.retain(|format| bauds.contains(&format.baud) && parities.contains(&format.parity));
        for parity in parities {
            formats.extend(bauds.iter().map(|&baud| SerialFormat { baud, parity }));
        }
        Vec::from_iter(formats)
    }

    /// The addresses to try, the likeliest first; one `None` for a protocol that has no addresses.
    pub(super) fn addresses(&self, protocol: &Protocol, set: AddressSet) -> Vec<Option<u8>> {
        let Some(known) = &protocol.probe.addresses else { return vec![None] };
        let chosen = &self.scope.addresses;
        let mut addresses: IndexSet<u8> = known.likely.iter().copied().collect();
        if !chosen.is_empty() {
            addresses.retain(|address| chosen.contains(address));
            addresses.extend(chosen);
        } else if set == AddressSet::Usual {
            addresses.extend(known.usual.clone());
        } else if set == AddressSet::All {
            addresses.extend(known.all.clone());
        }
        addresses.retain(|address| known.all.contains(address) || known.reserved.contains(address));
        match set {
            AddressSet::First => addresses.truncate(3),
            AddressSet::Likelier => addresses.truncate(16),
            AddressSet::Likely => addresses.truncate(19),
            AddressSet::Usual | AddressSet::All => {}
        }
        addresses.into_iter().map(Some).collect()
    }
}

/// The formats that a protocol's devices can have, the likeliest first. None if it needs TCP.
pub(super) fn usual_formats(protocol: &Protocol) -> IndexSet<SerialFormat> {
    let Some(default_baud) = protocol.baud else { return IndexSet::new() };
    let mut formats = IndexSet::from([SerialFormat::no_parity(default_baud)]);
    formats.extend(protocol.probe.other_formats);
    formats
}

fn chosen_or<T: Copy>(chosen: &[T], default: impl Iterator<Item = T>) -> Vec<T> {
    if chosen.is_empty() { default.collect() } else { chosen.to_vec() }
}
