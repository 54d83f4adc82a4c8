//! Exception codes: why a slave refuses a request.

use std::fmt;

/// The code in an exception reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception(pub u8);

impl Exception {
    /// The slave does not have the function.
    pub const ILLEGAL_FUNCTION: Self = Self(1);
    /// The slave does not have one of the addresses.
    pub const ILLEGAL_ADDRESS: Self = Self(2);
    /// The slave does not accept the value or the count.
    pub const ILLEGAL_VALUE: Self = Self(3);
    /// The slave failed while it carried out the request.
    pub const DEVICE_FAILURE: Self = Self(4);
    /// The slave has accepted the request, and needs a long time for it.
    pub const ACKNOWLEDGE: Self = Self(5);
    /// The slave is busy; ask again later.
    pub const BUSY: Self = Self(6);
    /// A Modbus gateway has no path to the slave.
    pub const GATEWAY_PATH: Self = Self(0x0A);
    /// A Modbus gateway got no reply from the slave.
    pub const GATEWAY_TARGET: Self = Self(0x0B);

    /// Whether the same request may well succeed in a moment.
    pub fn is_transient(self) -> bool {
        matches!(self, Self::ACKNOWLEDGE | Self::BUSY)
    }

    /// Whether this comes from a Modbus gateway that cannot reach the slave.
    pub fn is_from_gateway(self) -> bool {
        matches!(self, Self::GATEWAY_PATH | Self::GATEWAY_TARGET)
    }

    /// Its name in the standard.
    pub fn meaning(self) -> &'static str {
        match self.0 {
            1 => "illegal function",
            2 => "illegal data address",
            3 => "illegal data value",
            4 => "device failure",
            5 => "acknowledge",
            6 => "device busy",
            7 => "negative acknowledge",
            8 => "memory parity error",
            0x0A => "gateway path unavailable",
            0x0B => "gateway target device failed to respond",
            _ => "not in the standard",
        }
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exception {} ({})", self.0, self.meaning())
    }
}
