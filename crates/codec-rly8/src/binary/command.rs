//! The command byte.

use crate::message::{Property, Request, Value};
use crate::validate::MAX_NAME_LEN;

/// Twice what the document allows for a name, in case some firmware pads its texts.
pub(super) const MAX_DATA_LEN: usize = 64;
/// `ip_address[4] gateway[4] netmask[4] port[2]`
const NETWORK_LEN: usize = 14;

/// The command byte, which a reply repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// Switch one relay.
    SetRelay = 0x00,
    /// Read all relays.
    GetRelays = 0x01,
    /// Change the network settings.
    SetNetwork = 0x02,
    /// Read the network settings.
    GetNetwork = 0x03,
    /// Restart.
    Reboot = 0x04,
    /// Change the name.
    SetName = 0x05,
    /// Read the name.
    GetName = 0x06,
    /// Read the firmware version.
    GetVersion = 0x07,
    /// Change the baud rate.
    SetBaud = 0x08,
    /// Change the RS-485 address.
    SetAddress = 0x09,
    /// Switch DHCP on or off.
    SetDhcp = 0x0A,
    /// Read whether DHCP is on.
    GetDhcp = 0x0B,
}

impl Command {
    const ALL: [Self; 12] = [
        Self::SetRelay,
        Self::GetRelays,
        Self::SetNetwork,
        Self::GetNetwork,
        Self::Reboot,
        Self::SetName,
        Self::GetName,
        Self::GetVersion,
        Self::SetBaud,
        Self::SetAddress,
        Self::SetDhcp,
        Self::GetDhcp,
    ];

    /// The command that carries a request, if the binary form has one.
    pub fn of(request: &Request) -> Option<Self> {
        let command = match request {
            Request::Get(Property::Relays) => Self::GetRelays,
            Request::Get(Property::Network) => Self::GetNetwork,
            Request::Get(Property::Name) => Self::GetName,
            Request::Get(Property::Version) => Self::GetVersion,
            Request::Get(Property::Dhcp) => Self::GetDhcp,
            Request::Set(Value::Relays(_)) => Self::SetRelay,
            Request::Set(Value::Network(_)) => Self::SetNetwork,
            Request::Set(Value::Name(_)) => Self::SetName,
            Request::Set(Value::Dhcp(_)) => Self::SetDhcp,
            Request::Set(Value::Baud(_)) => Self::SetBaud,
            Request::Set(Value::Address(..)) => Self::SetAddress,
            Request::Reboot => Self::Reboot,
            Request::Get(Property::Baud | Property::Address(_))
            | Request::Set(Value::Version(_)) => return None,
        };
        Some(command)
    }

    /// The value of the command byte.
    pub fn code(self) -> u8 {
        self as u8
    }

    pub(super) fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|command| command.code() == code)
    }

    /// Whether a request with this command can have this much data.
    pub(super) fn fits_request(self, data_len: usize) -> bool {
        match self {
            Self::SetRelay => data_len == 2,
            Self::SetNetwork => data_len == NETWORK_LEN,
            Self::SetName => (1..=MAX_NAME_LEN + 1).contains(&data_len),
            Self::SetBaud => data_len == 4,
            Self::SetAddress | Self::SetDhcp => data_len == 1,
            _ => data_len == 0,
        }
    }

    /// Whether a reply to this command can have this much data.
    pub(super) fn fits_reply(self, data_len: usize) -> bool {
        match self {
            // The reply of one byte is a refusal.
            Self::GetNetwork => data_len == NETWORK_LEN || data_len == 1,
            Self::GetName | Self::GetVersion => (1..=MAX_DATA_LEN).contains(&data_len),
            _ => data_len == 1,
        }
    }
}
