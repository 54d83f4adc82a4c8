//! The serial settings that a scan varies.

use std::fmt;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Parity};

/// A baud rate and a parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SerialFormat {
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
}

impl SerialFormat {
    pub(crate) const fn no_parity(baud: u32) -> Self {
        Self { baud, parity: Parity::None }
    }

    pub(crate) const fn even_parity(baud: u32) -> Self {
        Self { baud, parity: Parity::Even }
    }

    /// A line in this format, with the defaults for everything else.
    pub(super) fn line(self) -> LineSettings {
        let mut line = LineSettings::new(Some(self.baud));
        line.parity = self.parity;
        line
    }

    /// How long so many bytes take on the wire.
    pub(super) fn wire_time(self, bytes: usize) -> Duration {
        self.line().wire_time(bytes)
    }

    /// The value of the configuration key `parity`, if the key is needed.
    pub(super) fn parity_name(self) -> Option<&'static str> {
        match self.parity {
            Parity::None => None,
            Parity::Even => Some("even"),
            Parity::Odd => Some("odd"),
        }
    }
}

impl fmt::Display for SerialFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.parity_name() {
            Some(parity) => write!(f, "{} baud with {parity} parity", self.baud),
            None => write!(f, "{} baud", self.baud),
        }
    }
}
