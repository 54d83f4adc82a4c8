//! Which values may be sent to a board. A wrong one could make the board unreachable.

use std::io;
use std::net::Ipv4Addr;

use crate::message::{Network, Value};

/// The baud rates that a board supports.
pub const BAUD_RATES: [u32; 12] =
    [1200, 2400, 4800, 9600, 14_400, 19_200, 28_800, 38_400, 57_600, 115_200, 128_000, 256_000];

/// The longest name, without its closing NUL.
pub const MAX_NAME_LEN: usize = 31;

/// A related board from the same vendor uses this address for broadcasts.
const RESERVED_ADDRESS: u8 = 0xAB;

/// Why a message must not or cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// No relay is named.
    #[error("name at least one relay")]
    NoRelay,
    /// The name is empty, too long or not plain ASCII.
    #[error("a name is 1 to {MAX_NAME_LEN} printable ASCII characters")]
    Name,
    /// The baud rate is not one of [`BAUD_RATES`].
    #[error("the board's baud rates are {BAUD_RATES:?}")]
    Baud,
    /// The address is 0xAB.
    #[error("171 (0xAB) is not a usable address; take any other from 0 to 255")]
    Address,
    /// The netmask has gaps, or leaves no room for hosts.
    #[error("the netmask must be 1 to 30 ones followed by zeros, such as 255.255.255.0")]
    Netmask,
    /// No host can have the IP address.
    #[error("the IP address is a network, broadcast, multicast or loopback address, not a host's")]
    IpAddress,
    /// The board could not reach the gateway.
    #[error("the gateway must be another host in the board's network, or 0.0.0.0 for none")]
    Gateway,
    /// The port is 0.
    #[error("a port is 1 to 65535")]
    Port,
    /// This form of the protocol has no such message.
    #[error("the protocol has no such message")]
    NoSuchMessage,
}

impl From<Invalid> for io::Error {
    fn from(invalid: Invalid) -> Self {
        Self::new(io::ErrorKind::InvalidInput, invalid)
    }
}

impl Value {
    /// Checks that a board may be set to this value. The request encoders refuse any other.
    pub fn check(&self) -> Result<(), Invalid> {
        let is_printable = |name: &str| name.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        match self {
            Self::Relays(relays) if relays.is_empty() => Err(Invalid::NoRelay),
            Self::Network(network) => network.check(),
            Self::Name(name) if !(1..=MAX_NAME_LEN).contains(&name.len()) => Err(Invalid::Name),
            Self::Name(name) if !is_printable(name) => Err(Invalid::Name),
            Self::Version(_) => Err(Invalid::NoSuchMessage),
            Self::Baud(baud) if !BAUD_RATES.contains(baud) => Err(Invalid::Baud),
            Self::Address(_, RESERVED_ADDRESS) => Err(Invalid::Address),
            _ => Ok(()),
        }
    }
}

impl Network {
    fn check(&self) -> Result<(), Invalid> {
        if !self.has_valid_netmask() {
            return Err(Invalid::Netmask);
        }
        if !self.is_host_address(self.ip_address) {
            return Err(Invalid::IpAddress);
        }
        if !self.gateway.is_unspecified() && !self.can_reach_gateway() {
            return Err(Invalid::Gateway);
        }
        if self.port == 0 {
            return Err(Invalid::Port);
        }
        Ok(())
    }

    /// Whether the netmask is 1 to 30 ones followed by zeros.
    fn has_valid_netmask(&self) -> bool {
        let mask = self.netmask.to_bits();
        let has_no_gaps = mask.leading_ones() == mask.count_ones();
        has_no_gaps && (1..=30).contains(&mask.count_ones())
    }

    /// Whether a host can have this address under the netmask.
    fn is_host_address(&self, address: Ipv4Addr) -> bool {
        // 0 is reserved, 127 is loopback, and from 224 on they are multicast or reserved.
        let is_unicast = matches!(address.octets()[0], 1..=126 | 128..=223);
        let host_mask = !self.netmask.to_bits();
        let host_part = address.to_bits() & host_mask;
        // All zeros is the network's own address, and all ones is its broadcast address.
        is_unicast && host_part != 0 && host_part != host_mask
    }

    /// Whether the gateway is another host in the board's network.
    fn can_reach_gateway(&self) -> bool {
        let is_same_network = (self.gateway & self.netmask) == (self.ip_address & self.netmask);
        is_same_network && self.gateway != self.ip_address && self.is_host_address(self.gateway)
    }
}
