//! The command words, and what the status in each one's reply means.

/// Defines [`Command`] from lines of variant, request word and name.
macro_rules! commands {
    ($($variant:ident = $code:literal, $name:literal;)*) => {
        /// A kind of request, together with its reply.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Command {
            $(#[doc = $name] $variant = $code,)*
        }

        impl Command {
            /// The command that a request or a reply belongs to.
            pub fn of(word: u8) -> Option<Self> {
                match word & !1 {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// Its name, for messages.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

commands! {
    Ping = 0x00, "ping";
    Info = 0x02, "device info";
    Baud = 0x04, "baud rate";
    Launch = 0x06, "launch upgrade";
    Erase = 0x08, "erase firmware";
    Write = 0x0A, "write firmware";
    Verify = 0x0C, "verify firmware";
    Reboot = 0x0E, "reboot";
    FactoryReset = 0x10, "factory reset";
    SetAddress = 0x12, "set address";
    Passthrough = 0x40, "passthrough";
    SignalTable = 0x80, "signal table";
    Report = 0x82, "report signals";
    Set = 0x84, "set signals";
    Get = 0x86, "get signals";
    Pairing = 0x88, "pairing";
    PairingMode = 0x8A, "pairing mode";
    NetworkState = 0x8C, "network state";
    NetworkAddress = 0x8E, "network address";
    Heartbeat = 0x90, "heartbeat";
    Parameter = 0xEE, "parameter";
}

impl Command {
    /// The word of its request.
    pub fn request_word(self) -> u8 {
        self as u8
    }

    /// The word of its reply.
    pub fn reply_word(self) -> u8 {
        self as u8 + 1
    }

    /// What a status in its reply means.
    pub(crate) fn status_text(self, status: u8) -> &'static str {
        // The texts of the statuses from 1 up.
        let texts: &[&str] = match self {
            Self::Baud => &["the baud rate is not supported"],
            Self::Launch | Self::Verify | Self::SetAddress => &["not supported"],
            Self::Erase => {
                &["not supported", "the mode is not supported", "wrong size", "wrong address"]
            }
            Self::Write => &["not supported", "wrong chunk size", "wrong address"],
            Self::Reboot | Self::FactoryReset => &["busy"],
            Self::Report | Self::Set | Self::Get => &[
                "invalid operation",
                "invalid parameter",
                "the signal is not supported",
                "the value has the wrong type or is out of range",
            ],
            Self::Parameter => &["the parameter is not supported", "too short", "too long"],
            _ => &[],
        };
        match usize::from(status).checked_sub(1) {
            None => "ok",
            Some(index) => texts.get(index).unwrap_or(&"failed"),
        }
    }
}
