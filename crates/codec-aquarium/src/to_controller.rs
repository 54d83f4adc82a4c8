//! What the gateway sends.

use bus2mqtt_codec::Parsed;
use bytes::BytesMut;

use crate::fields::{ack, exactly, flag};
use crate::frame::{self, CONTROLLER, FieldResult};
use crate::{CalendarTime, Command, EncodeError, Malformed, Record, SwitchTimers, Switching};

/// What the gateway sends: its own requests, and its replies to the controller's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ToController {
    /// 0x05: the gateway's connection state.
    Connection {
        /// The state.
        state: Connection,
        /// Whether the server is the vendor's production server or its test server.
        production: bool,
    },
    /// 0x06: switch a plain switch.
    SetSwitch(Switching),
    /// 0x07: switch a timer switch.
    SetTimerSwitch(Switching),
    /// 0x08: switch the cabinet light.
    SetCabinetLight(bool),
    /// 0x09: set the backlight, where 255 is brightest.
    SetBacklight(u8),
    /// 0x0A: set the heater's target, in tenths of a degree.
    SetTarget(u16),
    /// 0x27: timers were edited.
    TimersChanged(SwitchTimers),
    /// 0x29: send the readings.
    Status,
    /// The reply to 0x02: stored values.
    Restore(Vec<Record>),
    /// The reply to 0x21: the time that the controller should use.
    Time(CalendarTime),
    /// The reply to 0x22.
    Timers(SwitchTimers),
    /// The reply to any other request of the controller.
    Ack {
        /// The command that is answered.
        command: Command,
        /// True for OK, false for ERROR.
        ok: bool,
    },
}

/// The state of the gateway's connection to its server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Connection {
    /// It waits to be paired.
    Unpaired = 0,
    /// It is joining the network.
    JoiningNetwork = 1,
    /// It is connecting to the server.
    Connecting = 2,
    /// It is connected.
    Connected = 3,
}

impl ToController {
    /// The [`Parser`](bus2mqtt_codec::Parser) for these frames. A frame with a valid checksum and
    /// invalid data is returned as [`Malformed`], so that it can be answered with ERROR.
    pub fn parse(bytes: &[u8]) -> Parsed<Result<Self, Malformed>> {
        frame::parse(CONTROLLER, bytes, Self::read)
    }

    /// The command code of the frame.
    pub const fn command(&self) -> Command {
        match self {
            Self::Connection { .. } => Command::Connection,
            Self::SetSwitch(_) => Command::SetSwitch,
            Self::SetTimerSwitch(_) => Command::SetTimerSwitch,
            Self::SetCabinetLight(_) => Command::SetCabinetLight,
            Self::SetBacklight(_) => Command::SetBacklight,
            Self::SetTarget(_) => Command::SetTarget,
            Self::TimersChanged(_) => Command::TimersChanged,
            Self::Status => Command::Status,
            Self::Restore(_) => Command::Restore,
            Self::Time(_) => Command::Time,
            Self::Timers(_) => Command::ReadTimers,
            Self::Ack { command, .. } => *command,
        }
    }

    /// Appends the frame to `out`.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), EncodeError> {
        let data = match self {
            Self::Connection { state, production } => vec![*state as u8, (*production).into()],
            Self::SetSwitch(change) | Self::SetTimerSwitch(change) => change.to_bytes(),
            Self::SetCabinetLight(on) => vec![(*on).into()],
            Self::SetBacklight(level) => vec![*level],
            Self::SetTarget(tenths) => tenths.to_be_bytes().to_vec(),
            Self::TimersChanged(timers) | Self::Timers(timers) => timers.to_bytes(),
            Self::Status => Vec::new(),
            Self::Restore(records) => Record::all_to_bytes(records)?,
            Self::Time(time) => time.to_bytes(),
            Self::Ack { command, ok } => ack(*command, *ok, CONTROLLER)?,
        };
        frame::encode(CONTROLLER, self.command(), &data, Self::read, out)
    }

    fn read(command: Command, data: &[u8]) -> FieldResult<Self> {
        Ok(match command {
            Command::Connection => {
                let [state, environment] = exactly(data)?;
                let state = match state {
                    0 => Connection::Unpaired,
                    1 => Connection::JoiningNetwork,
                    2 => Connection::Connecting,
                    3 => Connection::Connected,
                    _ => return Err("the connection state is not 0 to 3"),
                };
                Self::Connection { state, production: flag(&[environment])? }
            }
            Command::SetSwitch => Self::SetSwitch(Switching::read(data)?),
            Command::SetTimerSwitch => Self::SetTimerSwitch(Switching::read(data)?),
            Command::SetCabinetLight => Self::SetCabinetLight(flag(data)?),
            Command::SetBacklight => Self::SetBacklight(u8::from_be_bytes(exactly(data)?)),
            Command::SetTarget => Self::SetTarget(u16::from_be_bytes(exactly(data)?)),
            Command::TimersChanged => Self::TimersChanged(SwitchTimers::read(data)?),
            Command::Status => exactly(data).map(|[]| Self::Status)?,
            Command::Restore => Self::Restore(Record::read_all(data)?),
            Command::Time => Self::Time(CalendarTime::read(data)?),
            Command::ReadTimers => Self::Timers(SwitchTimers::read(data)?),
            _ => Self::Ack { command, ok: flag(data)? },
        })
    }
}
