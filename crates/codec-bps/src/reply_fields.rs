//! The types that replies are made of.

/// The names of the network states, in the order of their codes.
#[doc(hidden)]
pub const NETWORK_STATES: [&str; 3] = ["connected", "pairing", "disconnected"];
/// The names of the networks that a module may pair with, in the order of their codes.
#[doc(hidden)]
pub const PAIRING_MEDIA: [&str; 3] = ["wifi", "gprs", "ble"];

/// Which commands a module has. Each class has those of the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    /// Basic.
    B,
    /// Also passes data through.
    T,
    /// Also has signals and a network connection.
    C,
}

impl Class {
    /// The class that a reply to a ping names.
    pub fn of(letter: u8) -> Option<Self> {
        [Self::B, Self::T, Self::C].into_iter().find(|class| class.letter() == letter)
    }

    /// Its ASCII letter.
    pub fn letter(self) -> u8 {
        b"BTC"[self as usize]
    }
}

/// One item of a module's device info, such as its serial number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InfoItem {
    /// Which item it is. The maker defines those from 0x10 up.
    pub kind: u8,
    /// Up to 255 bytes of text.
    pub value: Vec<u8>,
}

impl InfoItem {
    /// The kind of the serial number.
    pub const SERIAL: u8 = 0;
    /// The kind of the hardware version.
    pub const HARDWARE: u8 = 1;
    /// The kind of the firmware version.
    pub const FIRMWARE: u8 = 2;

    /// The name of its kind.
    pub fn name(&self) -> String {
        match self.kind {
            Self::SERIAL => "serial".to_owned(),
            Self::HARDWARE => "hardware".to_owned(),
            Self::FIRMWARE => "firmware".to_owned(),
            other => format!("item_{other}"),
        }
    }

    /// Its text, without padding.
    pub fn text(&self) -> String {
        let is_padding = |c: char| c == '\0' || c.is_whitespace();
        String::from_utf8_lossy(&self.value).trim_matches(is_padding).to_owned()
    }
}

/// One line of a signal table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableEntry {
    /// The signal's id.
    pub id: u16,
    /// Its type, for [`TypeCodes::type_of`].
    pub type_code: u8,
    /// How many decimals of a float to show.
    pub precision: u8,
}

/// The error in a reply to a request that sets or gets signals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SignalError {
    /// The status, which is not 0.
    pub status: u8,
    /// With status 3 and 4, the first signal at fault; some devices leave it out.
    pub signal: Option<u16>,
}

impl SignalError {
    /// The receiver does not support this request.
    pub const INVALID_OPERATION: Self = Self { status: 1, signal: None };
    /// The request is malformed.
    pub const INVALID_PARAMETER: Self = Self { status: 2, signal: None };
    /// Any other failure.
    pub const FAILED: Self = Self { status: 0xFF, signal: None };

    /// There is no such signal.
    pub fn unknown(id: u16) -> Self {
        Self { status: 3, signal: Some(id) }
    }

    /// The value has the wrong type or is out of range.
    pub fn unfit(id: u16) -> Self {
        Self { status: 4, signal: Some(id) }
    }
}
