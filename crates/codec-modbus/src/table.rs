//! The four address spaces of a slave.

use std::fmt;

/// One of the four address spaces of a slave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Coils: bits that can be read and written.
    Coil,
    /// Discrete inputs: bits that can only be read.
    Discrete,
    /// Holding registers, which can be read and written.
    Holding,
    /// Input registers, which can only be read.
    Input,
}

impl Table {
    /// All four, in the order of their read functions.
    pub const ALL: [Self; 4] = [Self::Coil, Self::Discrete, Self::Holding, Self::Input];

    /// The function code that reads this table.
    pub const fn read_function(self) -> u8 {
        match self {
            Self::Coil => 1,
            Self::Discrete => 2,
            Self::Holding => 3,
            Self::Input => 4,
        }
    }

    /// Whether it holds bits, not 16-bit registers.
    pub const fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    /// Whether a master can write it.
    pub const fn is_writable(self) -> bool {
        matches!(self, Self::Coil | Self::Holding)
    }

    /// How many of its items one request may read.
    pub const fn most_read(self) -> u16 {
        if self.holds_bits() { 2000 } else { 125 }
    }

    /// How many of its items one request may write.
    pub const fn most_written(self) -> u16 {
        match self {
            Self::Coil => 1968,
            Self::Holding => 123,
            Self::Discrete | Self::Input => 0,
        }
    }

    /// The byte count of `count` bits or registers in a frame.
    pub const fn data_len(self, count: u16) -> usize {
        if self.holds_bits() { (count as usize).div_ceil(8) } else { count as usize * 2 }
    }

    /// The table that a function code reads, if it is one of 1 to 4.
    pub(crate) fn read_by(function: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|table| table.read_function() == function)
    }
}

/// Displays what the table holds, such as `holding registers`.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Coil => "coils",
            Self::Discrete => "discrete inputs",
            Self::Holding => "holding registers",
            Self::Input => "input registers",
        })
    }
}
