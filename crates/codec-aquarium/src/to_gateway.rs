//! What the controller sends.

use bus2mqtt_codec::Parsed;
use bytes::BytesMut;

use crate::fields::{ack, exactly, flag, switch_number};
use crate::frame::{self, FieldResult, GATEWAY};
use crate::{
    CalendarTime, Command, EncodeError, Identity, Malformed, Record, SwitchTimers, Switching,
    Wanted,
};

/// What the controller sends: its own requests, and its replies to the gateway's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ToGateway {
    /// 0x01: it has booted, and describes itself.
    Register(Identity),
    /// 0x02: it asks for these stored values.
    Restore(Vec<Wanted>),
    /// 0x0B: its readings, every three seconds.
    Report(Vec<Record>),
    /// 0x0C: it resets the gateway.
    Reset(ResetMode),
    /// 0x21: its own time.
    Time(CalendarTime),
    /// 0x22: it asks for the timers of this switch.
    ReadTimers(u8),
    /// 0x23: timers were edited on its panel.
    WriteTimers(SwitchTimers),
    /// 0x24: a plain switch was switched on its panel.
    SwitchChanged(Switching),
    /// 0x25: a timer switch was switched on its panel.
    TimerSwitchChanged(Switching),
    /// 0x26: the heater's target was set on its panel, in tenths of a degree.
    TargetChanged(u16),
    /// 0x28: the cabinet light was switched on its panel.
    CabinetLightChanged(bool),
    /// The reply to 0x29: its readings.
    Status(Vec<Record>),
    /// The reply to any other request of the gateway.
    Ack {
        /// The command that is answered.
        command: Command,
        /// True for OK, false for ERROR.
        ok: bool,
    },
}

/// How thoroughly the controller resets the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ResetMode {
    /// Restart.
    Restart = 0,
    /// Forget the WiFi network.
    Network = 1,
    /// Forget everything.
    Factory = 2,
}

impl ToGateway {
    /// The [`Parser`](bus2mqtt_codec::Parser) for these frames. A frame with a valid checksum and
    /// invalid data is returned as [`Malformed`], so that it can be answered with ERROR.
    pub fn parse(bytes: &[u8]) -> Parsed<Result<Self, Malformed>> {
        frame::parse(GATEWAY, bytes, Self::read)
    }

    /// The command code of the frame.
    pub const fn command(&self) -> Command {
        match self {
            Self::Register(_) => Command::Register,
            Self::Restore(_) => Command::Restore,
            Self::Report(_) => Command::Report,
            Self::Reset(_) => Command::Reset,
            Self::Time(_) => Command::Time,
            Self::ReadTimers(_) => Command::ReadTimers,
            Self::WriteTimers(_) => Command::WriteTimers,
            Self::SwitchChanged(_) => Command::SwitchChanged,
            Self::TimerSwitchChanged(_) => Command::TimerSwitchChanged,
            Self::TargetChanged(_) => Command::TargetChanged,
            Self::CabinetLightChanged(_) => Command::CabinetLightChanged,
            Self::Status(_) => Command::Status,
            Self::Ack { command, .. } => *command,
        }
    }

    /// Appends the frame to `out`.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), EncodeError> {
        let data = match self {
            Self::Register(identity) => identity.to_bytes(),
            Self::Restore(wanted) => wanted.iter().map(|wanted| wanted.0).collect(),
            Self::Report(records) | Self::Status(records) => Record::all_to_bytes(records)?,
            Self::Reset(mode) => vec![*mode as u8],
            Self::Time(time) => time.to_bytes(),
            Self::ReadTimers(switch) => vec![*switch],
            Self::WriteTimers(timers) => timers.to_bytes(),
            Self::SwitchChanged(change) | Self::TimerSwitchChanged(change) => change.to_bytes(),
            Self::TargetChanged(tenths) => tenths.to_be_bytes().to_vec(),
            Self::CabinetLightChanged(on) => vec![(*on).into()],
            Self::Ack { command, ok } => ack(*command, *ok, GATEWAY)?,
        };
        frame::encode(GATEWAY, self.command(), &data, Self::read, out)
    }

    fn read(command: Command, data: &[u8]) -> FieldResult<Self> {
        Ok(match command {
            Command::Register => Self::Register(Identity::read(data)?),
            Command::Restore => Self::Restore(data.iter().copied().map(Wanted).collect()),
            Command::Report => Self::Report(Record::read_all(data)?),
            Command::Reset => Self::Reset(match exactly(data)? {
                [0] => ResetMode::Restart,
                [1] => ResetMode::Network,
                [2] => ResetMode::Factory,
                _ => return Err("the reset mode is not 0 to 2"),
            }),
            Command::Time => Self::Time(CalendarTime::read(data)?),
            Command::ReadTimers => {
                Self::ReadTimers(switch_number(u8::from_be_bytes(exactly(data)?))?)
            }
            Command::WriteTimers => Self::WriteTimers(SwitchTimers::read(data)?),
            Command::SwitchChanged => Self::SwitchChanged(Switching::read(data)?),
            Command::TimerSwitchChanged => Self::TimerSwitchChanged(Switching::read(data)?),
            Command::TargetChanged => Self::TargetChanged(u16::from_be_bytes(exactly(data)?)),
            Command::CabinetLightChanged => Self::CabinetLightChanged(flag(data)?),
            Command::Status => Self::Status(Record::read_all(data)?),
            _ => Self::Ack { command, ok: flag(data)? },
        })
    }
}
