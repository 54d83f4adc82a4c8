//! What a host and a board say to each other, in either form.

use std::net::Ipv4Addr;

use crate::relays::Relays;

/// A request to a board.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// Read a property.
    Get(Property),
    /// Change a property. A binary frame can switch only one relay.
    Set(Value),
    /// Restart.
    Reboot,
}

/// A board's reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// The request was carried out.
    Done,
    /// The request was refused.
    Refused(Refusal),
    /// The value that was read.
    Value(Value),
}

/// Why a board refuses a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The request is wrong, or failed.
    Error,
    /// The board does not know the request. JSON only.
    Unsupported,
}

/// Something that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Property {
    /// The states of the relays.
    Relays,
    /// The network settings.
    Network,
    /// The board's name.
    Name,
    /// The firmware version.
    Version,
    /// Whether DHCP is on.
    Dhcp,
    /// The baud rate. JSON only.
    Baud,
    /// The RS-485 address. JSON only.
    Address(AddressKey),
}

/// A [`Property`] with its value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    /// The states of relays.
    Relays(Relays),
    /// The network settings.
    Network(Network),
    /// The board's name.
    Name(String),
    /// The firmware version, which cannot be set.
    Version(String),
    /// Whether DHCP is on.
    Dhcp(bool),
    /// The baud rate.
    Baud(u32),
    /// The RS-485 address.
    Address(AddressKey, u8),
}

/// How JSON spells the RS-485 address; the two manuals differ. The binary form ignores it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AddressKey {
    /// `485addr`, as in the Chinese manual.
    #[default]
    Short,
    /// `RS485addr`, as in the English manual.
    Long,
}

/// A board's network settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network {
    /// Its own address.
    pub ip_address: Ipv4Addr,
    /// Its router.
    pub gateway: Ipv4Addr,
    /// The mask of its network.
    pub netmask: Ipv4Addr,
    /// The TCP port on which it listens.
    pub port: u16,
}

impl Value {
    /// The property that this is a value of.
    pub fn property(&self) -> Property {
        match self {
            Self::Relays(_) => Property::Relays,
            Self::Network(_) => Property::Network,
            Self::Name(_) => Property::Name,
            Self::Version(_) => Property::Version,
            Self::Dhcp(_) => Property::Dhcp,
            Self::Baud(_) => Property::Baud,
            Self::Address(key, _) => Property::Address(*key),
        }
    }
}

/// A state as the JSON form writes it.
pub(crate) fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}
