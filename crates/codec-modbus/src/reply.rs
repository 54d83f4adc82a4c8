//! What a slave sends.

use bus2mqtt_codec::{Fault, Parsed, Parser};

use crate::frame::{
    EXCEPTION, MOST_DATA, UNKNOWN_FUNCTION, WRITE_COIL, WRITE_COILS, WRITE_REGISTER,
    WRITE_REGISTERS, bits, checked, head, words,
};
use crate::{BROADCAST, Exception, LAST_UNIT, Table};

/// A frame from a slave.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The slave.
    pub unit: u8,
    /// What it says.
    pub answer: Answer,
}

/// What a slave says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// To function 1 or 2.
    Bits {
        /// From where.
        table: Table,
        /// Read without its request, this runs on to the end of the last byte.
        values: Vec<bool>,
    },
    /// To function 3 or 4.
    Registers {
        /// From where.
        table: Table,
        /// What they hold.
        values: Vec<u16>,
    },
    /// To function 5.
    CoilWritten {
        /// The coil.
        address: u16,
        /// Its new state.
        on: bool,
    },
    /// To function 6.
    RegisterWritten {
        /// The holding register.
        address: u16,
        /// Its new value.
        value: u16,
    },
    /// To function 15.
    CoilsWritten {
        /// The first coil.
        address: u16,
        /// How many.
        count: u16,
    },
    /// To function 16.
    RegistersWritten {
        /// The first holding register.
        address: u16,
        /// How many.
        count: u16,
    },
    /// A refusal.
    Refused {
        /// The function of the request.
        function: u8,
        /// Why.
        exception: Exception,
    },
}

impl Answer {
    /// The function of the request that it answers.
    pub fn function(&self) -> u8 {
        match self {
            Self::Bits { table, .. } | Self::Registers { table, .. } => table.read_function(),
            Self::CoilWritten { .. } => WRITE_COIL,
            Self::RegisterWritten { .. } => WRITE_REGISTER,
            Self::CoilsWritten { .. } => WRITE_COILS,
            Self::RegistersWritten { .. } => WRITE_REGISTERS,
            Self::Refused { function, .. } => *function,
        }
    }

    pub(crate) fn read(table: Table, data: &[u8], count: usize) -> Self {
        if table.holds_bits() {
            Self::Bits { table, values: bits(data, count) }
        } else {
            Self::Registers { table, values: words(data) }
        }
    }
}

/// Reads any reply, without knowing its request.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplyParser;

impl Parser for ReplyParser {
    type Message = Reply;

    fn parse(&self, bytes: &[u8]) -> Parsed<Reply> {
        let (unit, function) = match *bytes {
            [unit, ..] if unit == BROADCAST || unit > LAST_UNIT => {
                return Parsed::Invalid(Fault::Start);
            }
            [unit, function, ..] => (unit, function),
            _ => return Parsed::Incomplete,
        };
        let written = |answer: fn((u16, u16)) -> Answer| checked(bytes, 6).map(head).map(answer);
        let answer = match (function, Table::read_by(function)) {
            (_, Some(table)) => values(bytes, table),
            (WRITE_COIL, _) => {
                written(|(address, state)| Answer::CoilWritten { address, on: state != 0 })
            }
            (WRITE_REGISTER, _) => {
                written(|(address, value)| Answer::RegisterWritten { address, value })
            }
            (WRITE_COILS, _) => written(|(address, count)| Answer::CoilsWritten { address, count }),
            (WRITE_REGISTERS, _) => {
                written(|(address, count)| Answer::RegistersWritten { address, count })
            }
            _ if function > EXCEPTION => checked(bytes, 3).map(|body| Answer::Refused {
                function: function - EXCEPTION,
                exception: Exception(body[2]),
            }),
            _ => Parsed::Invalid(UNKNOWN_FUNCTION),
        };
        answer.map(|answer| Reply { unit, answer })
    }
}

fn values(bytes: &[u8], table: Table) -> Parsed<Answer> {
    let Some(len) = bytes.get(2).copied().map(usize::from) else { return Parsed::Incomplete };
    if !(1..=MOST_DATA).contains(&len) || (len % 2 == 1 && !table.holds_bits()) {
        return Parsed::Invalid(Fault::Malformed("no read gives this byte count"));
    }
    checked(bytes, 3 + len).map(|body| Answer::read(table, &body[3..], len * 8))
}
