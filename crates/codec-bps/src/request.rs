//! Requests, and their layout in a frame's data.

use crate::fields::{Reader, put_bytes, put_count};
use crate::signal::{read_signals, write_signals};
use crate::{Command, EncodeError, Signal, TypeCodes, Unreadable};

/// The parameter that holds a module's serial number.
#[doc(hidden)]
pub const SERIAL_PARAMETER: u8 = 1;
/// The parameter that holds a module's secret key.
pub const KEY_PARAMETER: u8 = 2;
/// The names of the kinds of network address, in the order of their codes.
#[doc(hidden)]
pub const ADDRESS_KINDS: [&str; 3] = ["mac", "ipv4", "ipv6"];

/// A request. The module sends [`Request::Set`] and [`Request::Get`], and the host all others.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Request {
    /// 0x00
    Ping,
    /// 0x02
    Info,
    /// 0x04: asks for the baud rate, or sets it.
    Baud(Option<u32>),
    /// 0x06: starts a firmware upgrade.
    Launch,
    /// 0x08: erases the flash for an image.
    Erase {
        /// How many bytes.
        size: u32,
        /// The flash address. With `None`, the module chooses.
        address: Option<u32>,
    },
    /// 0x0A: writes a piece of an image.
    Write {
        /// Up to 255 bytes.
        chunk: Vec<u8>,
        /// Its offset in the image, or its address.
        position: u32,
        /// Whether `position` is an address.
        is_addressed: bool,
    },
    /// 0x0C: checks an image.
    Verify {
        /// How many bytes it has.
        size: u32,
        /// Its [`image_checksum`].
        checksum: u32,
        /// Its flash address, unless the module chose that.
        address: Option<u32>,
    },
    /// 0x0E
    Reboot,
    /// 0x10
    FactoryReset,
    /// 0x12: the new address, which takes effect after the reply.
    SetAddress(u8),
    /// 0x80
    SignalTable,
    /// 0x82: the host reports values.
    Report(Vec<Signal>),
    /// 0x84: the module sets values.
    Set(Vec<Signal>),
    /// 0x86: the module asks for the values of these signals.
    Get(Vec<u16>),
    /// 0x88: starts or ends pairing.
    Pairing(bool),
    /// 0x8A: asks how the module pairs, or sets it.
    PairingMode(Option<u8>),
    /// 0x8C
    NetworkState,
    /// 0x8E: asks for an address of this kind: 0 MAC, 1 IPv4, 2 IPv6.
    NetworkAddress(u8),
    /// 0x90: asks for the seconds between heartbeats, or sets them.
    Heartbeat(Option<u16>),
    /// 0xEE: reads a parameter, or writes it.
    Parameter {
        /// The parameter's number.
        id: u8,
        /// Up to 255 bytes to write.
        value: Option<Vec<u8>>,
    },
}

/// The sum of an image's big-endian 32-bit words, the last one filled up with zeros.
pub fn image_checksum(image: &[u8]) -> u32 {
    let mut sum = 0u32;
    for chunk in image.chunks(4) {
        let mut word = [0; 4];
        word[..chunk.len()].copy_from_slice(chunk);
        sum = sum.wrapping_add(u32::from_be_bytes(word));
    }
    sum
}

/// The fixed word at the start of a risky request, which keeps noise from triggering it.
fn safety_word(command: Command) -> Option<u16> {
    match command {
        Command::Launch => Some(0xBCCB),
        Command::Verify => Some(0xCBBC),
        Command::Reboot => Some(0xBCBC),
        Command::FactoryReset => Some(0xCBCB),
        Command::SetAddress => Some(0xCCBB),
        _ => None,
    }
}

impl Request {
    /// Its command.
    pub fn command(&self) -> Command {
        match self {
            Self::Ping => Command::Ping,
            Self::Info => Command::Info,
            Self::Baud(_) => Command::Baud,
            Self::Launch => Command::Launch,
            Self::Erase { .. } => Command::Erase,
            Self::Write { .. } => Command::Write,
            Self::Verify { .. } => Command::Verify,
            Self::Reboot => Command::Reboot,
            Self::FactoryReset => Command::FactoryReset,
            Self::SetAddress(_) => Command::SetAddress,
            Self::SignalTable => Command::SignalTable,
            Self::Report(_) => Command::Report,
            Self::Set(_) => Command::Set,
            Self::Get(_) => Command::Get,
            Self::Pairing(_) => Command::Pairing,
            Self::PairingMode(_) => Command::PairingMode,
            Self::NetworkState => Command::NetworkState,
            Self::NetworkAddress(_) => Command::NetworkAddress,
            Self::Heartbeat(_) => Command::Heartbeat,
            Self::Parameter { .. } => Command::Parameter,
        }
    }

    pub(crate) fn read(
        command: Command,
        data: &mut Reader<'_>,
        codes: TypeCodes,
    ) -> Result<Self, Unreadable> {
        if let Some(word) = safety_word(command)
            && data.u16()? != word
        {
            return Err(Unreadable::Malformed("the safety word is wrong"));
        }
        Ok(match command {
            Command::Ping => Self::Ping,
            Command::Info => Self::Info,
            Command::Baud => Self::Baud(read_setting(data, Reader::u32)?),
            Command::Launch => Self::Launch,
            Command::Erase => {
                let is_addressed = data.flag()?;
                Self::Erase {
                    size: data.u32()?,
                    address: data.optional(is_addressed, Reader::u32)?,
                }
            }
            Command::Write => {
                let is_addressed = data.flag()?;
                let chunk = data.bytes()?;
                let position = data.u32()?;
                data.expect_end()?;
                Self::Write { chunk, position, is_addressed }
            }
            Command::Verify => {
                let is_addressed = data.flag()?;
                let size = data.u32()?;
                let checksum = data.u32()?;
                Self::Verify { size, checksum, address: data.optional(is_addressed, Reader::u32)? }
            }
            Command::Reboot => Self::Reboot,
            Command::FactoryReset => Self::FactoryReset,
            Command::SetAddress => Self::SetAddress(data.u8()? & 0x0F),
            Command::Passthrough => return Err(Unreadable::UnknownCommand),
            Command::SignalTable => Self::SignalTable,
            Command::Report => Self::Report(read_signals(data, codes)?),
            Command::Set => Self::Set(read_signals(data, codes)?),
            Command::Get => {
                let ids = data.list(Reader::u16)?;
                data.expect_end()?;
                Self::Get(ids)
            }
            Command::Pairing => Self::Pairing(data.flag()?),
            Command::PairingMode => Self::PairingMode(read_setting(data, Reader::u8)?),
            Command::NetworkState => Self::NetworkState,
            Command::NetworkAddress => Self::NetworkAddress(data.u8()?),
            Command::Heartbeat => Self::Heartbeat(read_setting(data, Reader::u16)?),
            Command::Parameter => {
                let is_write = data.flag()?;
                let id = data.u8()?;
                Self::Parameter { id, value: data.optional(is_write, Reader::last_bytes)? }
            }
        })
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>, codes: TypeCodes) -> Result<(), EncodeError> {
        if let Some(word) = safety_word(self.command()) {
            out.extend(word.to_be_bytes());
        }
        match self {
            Self::Ping | Self::Info | Self::SignalTable | Self::NetworkState => {}
            Self::Launch | Self::Reboot | Self::FactoryReset => {}
            Self::Baud(rate) => put_setting(out, rate.map(u32::to_be_bytes)),
            Self::Erase { size, address } => {
                out.push(address.is_some().into());
                out.extend(size.to_be_bytes());
                put_optional(out, address.map(u32::to_be_bytes));
            }
            Self::Write { chunk, position, is_addressed } => {
                out.push((*is_addressed).into());
                put_bytes(out, chunk)?;
                out.extend(position.to_be_bytes());
            }
            Self::Verify { size, checksum, address } => {
                out.push(address.is_some().into());
                out.extend(size.to_be_bytes());
                out.extend(checksum.to_be_bytes());
                put_optional(out, address.map(u32::to_be_bytes));
            }
            Self::SetAddress(byte) | Self::NetworkAddress(byte) => out.push(*byte),
            Self::Report(signals) | Self::Set(signals) => write_signals(out, signals, codes)?,
            Self::Get(ids) => {
                put_count(out, ids.len())?;
                out.extend(ids.iter().flat_map(|id| id.to_be_bytes()));
            }
            Self::Pairing(on) => out.push((*on).into()),
            Self::PairingMode(mode) => put_setting(out, mode.map(u8::to_be_bytes)),
            Self::Heartbeat(seconds) => put_setting(out, seconds.map(u16::to_be_bytes)),
            Self::Parameter { id, value } => {
                out.extend([value.is_some().into(), *id]);
                if let Some(value) = value {
                    put_bytes(out, value)?;
                }
            }
        }
        Ok(())
    }
}

/// Reads a request about a setting: 0 to get it, or 1 followed by its new value.
fn read_setting<'a, T>(
    data: &mut Reader<'a>,
    read: impl FnOnce(&mut Reader<'a>) -> Result<T, Unreadable>,
) -> Result<Option<T>, Unreadable> {
    let is_set = data.flag()?;
    data.optional(is_set, read)
}

fn put_setting<const N: usize>(out: &mut Vec<u8>, value: Option<[u8; N]>) {
    out.push(value.is_some().into());
    put_optional(out, value);
}

fn put_optional<const N: usize>(out: &mut Vec<u8>, field: Option<[u8; N]>) {
    if let Some(bytes) = field {
        out.extend(bytes);
    }
}
