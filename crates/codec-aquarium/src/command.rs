//! The command code, which is the third byte of a frame.

/// The kind of a request. Its reply carries the same code. 0x03 and 0x04 are retired.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Command {
    /// The controller describes itself.
    Register = 0x01,
    /// The controller asks for its state from before the power cut.
    Restore = 0x02,
    /// The gateway says whether it is connected.
    Connection = 0x05,
    /// The gateway switches a plain switch.
    SetSwitch = 0x06,
    /// The gateway switches a timer switch.
    SetTimerSwitch = 0x07,
    /// The gateway switches the cabinet light.
    SetCabinetLight = 0x08,
    /// The gateway sets the display's backlight.
    SetBacklight = 0x09,
    /// The gateway sets the heater's target.
    SetTarget = 0x0A,
    /// The controller reports its readings.
    Report = 0x0B,
    /// The controller resets the gateway.
    Reset = 0x0C,
    /// The controller offers its time, and gets the gateway's.
    Time = 0x21,
    /// The controller asks for the timers of a switch.
    ReadTimers = 0x22,
    /// Timers were edited on the controller's panel.
    WriteTimers = 0x23,
    /// A plain switch was switched on the controller's panel.
    SwitchChanged = 0x24,
    /// A timer switch was switched on the controller's panel.
    TimerSwitchChanged = 0x25,
    /// The heater's target was set on the controller's panel.
    TargetChanged = 0x26,
    /// The gateway says that timers were edited.
    TimersChanged = 0x27,
    /// The cabinet light was switched on the controller's panel.
    CabinetLightChanged = 0x28,
    /// The gateway asks for the readings.
    Status = 0x29,
}

const NAMES: [(Command, &str); 19] = [
    (Command::Register, "register"),
    (Command::Restore, "restore"),
    (Command::Connection, "connection state"),
    (Command::SetSwitch, "set switch"),
    (Command::SetTimerSwitch, "set timer switch"),
    (Command::SetCabinetLight, "set cabinet light"),
    (Command::SetBacklight, "set backlight"),
    (Command::SetTarget, "set target"),
    (Command::Report, "report"),
    (Command::Reset, "reset"),
    (Command::Time, "time"),
    (Command::ReadTimers, "read timers"),
    (Command::WriteTimers, "write timers"),
    (Command::SwitchChanged, "switch changed"),
    (Command::TimerSwitchChanged, "timer switch changed"),
    (Command::TargetChanged, "target changed"),
    (Command::TimersChanged, "timers changed"),
    (Command::CabinetLightChanged, "cabinet light changed"),
    (Command::Status, "status"),
];

impl Command {
    /// The command with this code.
    pub fn from_code(code: u8) -> Option<Self> {
        NAMES.iter().map(|(command, _)| *command).find(|command| command.code() == code)
    }

    /// Its code on the wire.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// Its name in logs and in `monitor`.
    pub fn name(self) -> &'static str {
        NAMES.iter().find(|(command, _)| *command == self).map_or("", |(_, name)| name)
    }

    /// Whether the controller sends this request. Otherwise the gateway does.
    pub const fn is_asked_by_controller(self) -> bool {
        matches!(self.code(), 0x01 | 0x02 | 0x0B | 0x0C | 0x21..=0x26 | 0x28)
    }

    /// Whether its reply is OK or ERROR. The others have no way to say ERROR.
    pub const fn is_acknowledged(self) -> bool {
        !matches!(self, Self::Restore | Self::Time | Self::ReadTimers | Self::Status)
    }
}
