//! Replies, and their layout in a frame's data.

use std::fmt;

use crate::fields::{Reader, put_bytes, put_count};
use crate::signal::{read_signals, write_signals};
use crate::{
    Command, EncodeError, InfoItem, Request, Signal, SignalError, TableEntry, TypeCodes, Unreadable,
};

/// A reply, named as its [`Request`]. A bare number is a status, and status 0 is success.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Reply {
    /// 0x01: the letter of the module's [`Class`](crate::Class).
    Ping(u8),
    /// 0x03
    Info(Vec<InfoItem>),
    /// 0x05
    Baud {
        /// The status.
        status: u8,
        /// The rate; some modules leave it out after a change.
        rate: Option<u32>,
    },
    /// 0x07
    Launch(u8),
    /// 0x09
    Erase(u8),
    /// 0x0B
    Write(u8),
    /// 0x0D
    Verify(u8),
    /// 0x0F
    Reboot(u8),
    /// 0x11
    FactoryReset(u8),
    /// 0x13
    SetAddress(u8),
    /// 0x81
    SignalTable(Vec<TableEntry>),
    /// 0x83
    Report(Result<(), SignalError>),
    /// 0x85
    Set(Result<(), SignalError>),
    /// 0x87
    Get(Result<Vec<Signal>, SignalError>),
    /// 0x89
    Pairing(u8),
    /// 0x8B
    PairingMode {
        /// The status.
        status: u8,
        /// The medium (0 WiFi, 1 GPRS, 2 BLE) and the mode; older modules leave them out after a change.
        current: Option<(u8, u8)>,
    },
    /// 0x8D: 0 connected; with WiFi, 1 pairing and 2 not connected.
    NetworkState(u8),
    /// 0x8F: the address.
    NetworkAddress(Vec<u8>),
    /// 0x91: the interval that is in effect, in seconds.
    Heartbeat(u16),
    /// 0xEF
    Parameter {
        /// Whether it answers a write.
        is_write: bool,
        /// Which parameter.
        id: u8,
        /// The status.
        status: u8,
        /// The value, if it answers a read with success.
        value: Option<Vec<u8>>,
    },
}

/// A status other than success, in words.
struct Refusal {
    command: Command,
    status: u8,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (status {})", self.command.status_text(self.status), self.status)
    }
}

impl Reply {
    /// Its command.
    pub fn command(&self) -> Command {
        match self {
            Self::Ping(_) => Command::Ping,
            Self::Info(_) => Command::Info,
            Self::Baud { .. } => Command::Baud,
            Self::Launch(_) => Command::Launch,
            Self::Erase(_) => Command::Erase,
            Self::Write(_) => Command::Write,
            Self::Verify(_) => Command::Verify,
            Self::Reboot(_) => Command::Reboot,
            Self::FactoryReset(_) => Command::FactoryReset,
            Self::SetAddress(_) => Command::SetAddress,
            Self::SignalTable(_) => Command::SignalTable,
            Self::Report(_) => Command::Report,
            Self::Set(_) => Command::Set,
            Self::Get(_) => Command::Get,
            Self::Pairing(_) => Command::Pairing,
            Self::PairingMode { .. } => Command::PairingMode,
            Self::NetworkState(_) => Command::NetworkState,
            Self::NetworkAddress(_) => Command::NetworkAddress,
            Self::Heartbeat(_) => Command::Heartbeat,
            Self::Parameter { .. } => Command::Parameter,
        }
    }

    /// Its status, if it is of a kind that has one.
    pub fn status(&self) -> Option<u8> {
        match self {
            Self::Launch(status) | Self::Erase(status) | Self::Write(status) => Some(*status),
            Self::Verify(status) | Self::Reboot(status) | Self::Pairing(status) => Some(*status),
            Self::FactoryReset(status) | Self::SetAddress(status) => Some(*status),
            Self::Baud { status, .. } | Self::Parameter { status, .. } => Some(*status),
            Self::PairingMode { status, .. } => Some(*status),
            Self::Report(_) | Self::Set(_) | Self::Get(_) => {
                Some(self.signal_error().map_or(0, |error| error.status))
            }
            Self::Ping(_) | Self::Info(_) | Self::SignalTable(_) => None,
            Self::NetworkState(_) | Self::NetworkAddress(_) | Self::Heartbeat(_) => None,
        }
    }

    /// The meaning of its status, unless that is success.
    pub fn refusal(&self) -> Option<impl fmt::Display + use<>> {
        let status = self.status().filter(|status| *status != 0)?;
        Some(Refusal { command: self.command(), status })
    }

    /// Whether it can be the reply to this request, judging by its command and the ids in it.
    pub fn answers(&self, request: &Request) -> bool {
        if request.command() != self.command() {
            return false;
        }
        let failed_signal = self.failed_signal();
        match (request, self) {
            (Request::Report(signals) | Request::Set(signals), _) => {
                failed_signal.is_none_or(|id| signals.iter().any(|signal| signal.id == id))
            }
            (Request::Get(ids), Self::Get(Ok(signals))) => {
                signals.is_empty() || signals.iter().any(|signal| ids.contains(&signal.id))
            }
            (Request::Get(ids), _) => failed_signal.is_none_or(|id| ids.contains(&id)),
            (Request::Parameter { id: asked, value }, Self::Parameter { is_write, id, .. }) => {
                asked == id && value.is_some() == *is_write
            }
            _ => true,
        }
    }

    /// The id of the signal that its error names.
    pub(crate) fn failed_signal(&self) -> Option<u16> {
        self.signal_error()?.signal
    }

    fn signal_error(&self) -> Option<SignalError> {
        match self {
            Self::Report(Err(error)) | Self::Set(Err(error)) | Self::Get(Err(error)) => {
                Some(*error)
            }
            _ => None,
        }
    }

    /// The error reply to a malformed request with this command and these data.
    pub(crate) fn to_malformed(command: Command, data: &[u8]) -> Option<Self> {
        const UNKNOWN_ERROR: u8 = 0xFF;
        Some(match (command, data) {
            (Command::Baud, _) => Self::Baud { status: UNKNOWN_ERROR, rate: None },
            (Command::Launch, _) => Self::Launch(UNKNOWN_ERROR),
            (Command::Erase, _) => Self::Erase(UNKNOWN_ERROR),
            (Command::Write, _) => Self::Write(UNKNOWN_ERROR),
            (Command::Verify, _) => Self::Verify(UNKNOWN_ERROR),
            (Command::Reboot, _) => Self::Reboot(UNKNOWN_ERROR),
            (Command::FactoryReset, _) => Self::FactoryReset(UNKNOWN_ERROR),
            (Command::SetAddress, _) => Self::SetAddress(UNKNOWN_ERROR),
            (Command::Report, _) => Self::Report(Err(SignalError::INVALID_PARAMETER)),
            (Command::Set, _) => Self::Set(Err(SignalError::INVALID_PARAMETER)),
            (Command::Get, _) => Self::Get(Err(SignalError::INVALID_PARAMETER)),
            (Command::Pairing, _) => Self::Pairing(1),
            (Command::PairingMode, _) => Self::PairingMode { status: 1, current: None },
            (Command::Parameter, &[mode, id, ..]) => {
                Self::Parameter { is_write: mode != 0, id, status: UNKNOWN_ERROR, value: None }
            }
            _ => return None,
        })
    }

    pub(crate) fn read(
        command: Command,
        data: &mut Reader<'_>,
        codes: TypeCodes,
    ) -> Result<Self, Unreadable> {
        Ok(match command {
            Command::Ping => Self::Ping(data.u8()?),
            Command::Info => Self::Info(
                data.list(|data| Ok(InfoItem { kind: data.u8()?, value: data.bytes()? }))?,
            ),
            Command::Baud => Self::Baud { status: data.u8()?, rate: data.u32().ok() },
            Command::Launch => Self::Launch(data.u8()?),
            Command::Erase => Self::Erase(data.u8()?),
            Command::Write => Self::Write(data.u8()?),
            Command::Verify => Self::Verify(data.u8()?),
            Command::Reboot => Self::Reboot(data.u8()?),
            Command::FactoryReset => Self::FactoryReset(data.u8()?),
            Command::SetAddress => Self::SetAddress(data.u8()?),
            Command::Passthrough => return Err(Unreadable::UnknownCommand),
            Command::SignalTable => {
                let mut table = Vec::new();
                for _ in 0..data.u16()? {
                    let id = data.u16()?;
                    table.push(TableEntry { id, type_code: data.u8()?, precision: data.u8()? });
                }
                data.expect_end()?;
                Self::SignalTable(table)
            }
            Command::Report => Self::Report(read_signal_status(data)?),
            Command::Set => Self::Set(read_signal_status(data)?),
            Command::Get => Self::Get(match read_signal_status(data)? {
                Ok(()) => Ok(read_signals(data, codes)?),
                Err(error) => Err(error),
            }),
            Command::Pairing => Self::Pairing(data.u8()?),
            Command::PairingMode => {
                Self::PairingMode { status: data.u8()?, current: data.array().ok().map(Into::into) }
            }
            Command::NetworkState => Self::NetworkState(data.u8()?),
            Command::NetworkAddress => Self::NetworkAddress(data.bytes()?),
            Command::Heartbeat => Self::Heartbeat(data.u16()?),
            Command::Parameter => {
                let is_write = data.flag()?;
                let id = data.u8()?;
                let status = data.u8()?;
                let value = data.optional(!is_write && status == 0, Reader::bytes)?;
                Self::Parameter { is_write, id, status, value }
            }
        })
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>, codes: TypeCodes) -> Result<(), EncodeError> {
        if let Self::Parameter { is_write, id, .. } = self {
            out.extend([(*is_write).into(), *id]);
        }
        out.extend(self.status());
        if let Some(id) = self.failed_signal() {
            out.extend(id.to_be_bytes());
        }
        match self {
            Self::Ping(byte) | Self::NetworkState(byte) => out.push(*byte),
            Self::Info(items) => {
                put_count(out, items.len())?;
                for item in items {
                    out.push(item.kind);
                    put_bytes(out, &item.value)?;
                }
            }
            Self::Baud { rate: Some(rate), .. } => out.extend(rate.to_be_bytes()),
            Self::SignalTable(entries) => {
                let count = u16::try_from(entries.len()).map_err(|_| EncodeError::TooLong)?;
                out.extend(count.to_be_bytes());
                for entry in entries {
                    out.extend(entry.id.to_be_bytes());
                    out.extend([entry.type_code, entry.precision]);
                }
            }
            Self::Get(Ok(signals)) => write_signals(out, signals, codes)?,
            Self::PairingMode { current: Some((medium, mode)), .. } => out.extend([medium, mode]),
            Self::NetworkAddress(bytes) | Self::Parameter { value: Some(bytes), .. } => {
                put_bytes(out, bytes)?;
            }
            Self::Heartbeat(seconds) => out.extend(seconds.to_be_bytes()),
            // The other replies have only their status.
            _ => {}
        }
        Ok(())
    }
}

/// Reads the status of a reply about signals. Errors 3 and 4 may be followed by a signal's id.
fn read_signal_status(data: &mut Reader<'_>) -> Result<Result<(), SignalError>, Unreadable> {
    Ok(match data.u8()? {
        0 => Ok(()),
        status @ (3 | 4) => Err(SignalError { status, signal: data.u16().ok() }),
        status => Err(SignalError { status, signal: None }),
    })
}
