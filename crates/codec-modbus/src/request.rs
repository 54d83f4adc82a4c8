//! What a master sends.

use bus2mqtt_codec::{Fault, Parsed, Parser};

use crate::frame::{
    COIL_ON, UNKNOWN_FUNCTION, WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS, bits,
    checked, head, words,
};
use crate::{BROADCAST, LAST_UNIT, Table};

/// A frame from the master.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The slave, or [`BROADCAST`].
    pub unit: u8,
    /// What it is to do.
    pub operation: Operation,
}

/// What a slave is to do. Addresses are those on the wire, from 0.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Functions 1 to 4.
    Read {
        /// Where.
        table: Table,
        /// The first item.
        address: u16,
        /// How many.
        count: u16,
    },
    /// Function 5.
    WriteCoil {
        /// The coil.
        address: u16,
        /// Its new state.
        on: bool,
    },
    /// Function 6.
    WriteRegister {
        /// The holding register.
        address: u16,
        /// Its new value.
        value: u16,
    },
    /// Function 15.
    WriteCoils {
        /// The first coil.
        address: u16,
        /// Their new states.
        values: Vec<bool>,
    },
    /// Function 16.
    WriteRegisters {
        /// The first holding register.
        address: u16,
        /// Their new values.
        values: Vec<u16>,
    },
}

/// A request that the standard does not allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// The unit is reserved.
    #[error("{0} is no Modbus address; the highest is {LAST_UNIT}")]
    Unit(u8),
    /// Nobody would reply.
    #[error("a read cannot be broadcast")]
    BroadcastRead,
    /// There are no items, or too many.
    #[error("one request takes 1 to {most} {table}")]
    Count {
        /// Of which.
        table: Table,
        /// How many fit.
        most: u16,
    },
    /// The items run past the end of the table.
    #[error("it runs past the last address, 65535")]
    PastTheEnd,
}

impl Operation {
    /// Its function code.
    pub fn function(&self) -> u8 {
        match self {
            Self::Read { table, .. } => table.read_function(),
            Self::WriteCoil { .. } => WRITE_COIL,
            Self::WriteRegister { .. } => WRITE_REGISTER,
            Self::WriteCoils { .. } => WRITE_COILS,
            Self::WriteRegisters { .. } => WRITE_REGISTERS,
        }
    }

    /// The table that it reads or writes.
    pub fn table(&self) -> Table {
        match self {
            Self::Read { table, .. } => *table,
            Self::WriteCoil { .. } | Self::WriteCoils { .. } => Table::Coil,
            Self::WriteRegister { .. } | Self::WriteRegisters { .. } => Table::Holding,
        }
    }

    /// The first item.
    pub fn address(&self) -> u16 {
        match self {
            Self::Read { address, .. }
            | Self::WriteCoil { address, .. }
            | Self::WriteRegister { address, .. }
            | Self::WriteCoils { address, .. }
            | Self::WriteRegisters { address, .. } => *address,
        }
    }

    /// How many items; 65535 for yet more.
    pub fn count(&self) -> u16 {
        let counted = |len: usize| u16::try_from(len).unwrap_or(u16::MAX);
        match self {
            Self::Read { count, .. } => *count,
            Self::WriteCoil { .. } | Self::WriteRegister { .. } => 1,
            Self::WriteCoils { values, .. } => counted(values.len()),
            Self::WriteRegisters { values, .. } => counted(values.len()),
        }
    }

    /// Whether it changes nothing.
    pub fn is_read(&self) -> bool {
        matches!(self, Self::Read { .. })
    }
}

impl Request {
    /// Whether the standard allows it. The encoder takes no other.
    pub fn check(&self) -> Result<(), RequestError> {
        let (operation, table) = (&self.operation, self.operation.table());
        let most = if operation.is_read() { table.most_read() } else { table.most_written() };
        if self.unit > LAST_UNIT {
            Err(RequestError::Unit(self.unit))
        } else if self.unit == BROADCAST && operation.is_read() {
            Err(RequestError::BroadcastRead)
        } else if !(1..=most).contains(&operation.count()) {
            Err(RequestError::Count { table, most })
        } else if operation.address().checked_add(operation.count() - 1).is_none() {
            Err(RequestError::PastTheEnd)
        } else {
            Ok(())
        }
    }
}

/// Reads a request. A read that fails [`Request::check`] is still one, for a slave to refuse.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestParser;

impl Parser for RequestParser {
    type Message = Request;

    fn parse(&self, bytes: &[u8]) -> Parsed<Request> {
        let (unit, function) = match *bytes {
            [unit, ..] if unit > LAST_UNIT => return Parsed::Invalid(Fault::Start),
            [unit, function, ..] => (unit, function),
            _ => return Parsed::Incomplete,
        };
        let operation = match (function, Table::read_by(function)) {
            (_, Some(_)) if unit == BROADCAST => Parsed::Invalid(Fault::Start),
            (_, Some(table)) => checked(bytes, 6)
                .map(head)
                .map(|(address, count)| Operation::Read { table, address, count }),
            (WRITE_COIL, _) => match checked(bytes, 6).map(head) {
                Parsed::Frame { message: (_, state), .. } if state != 0 && state != COIL_ON => {
                    Parsed::Invalid(Fault::Malformed("a coil is written as 0xFF00 or 0x0000"))
                }
                scan => {
                    scan.map(|(address, state)| Operation::WriteCoil { address, on: state != 0 })
                }
            },
            (WRITE_REGISTER, _) => checked(bytes, 6)
                .map(head)
                .map(|(address, value)| Operation::WriteRegister { address, value }),
            (WRITE_COILS, _) => many(bytes, Table::Coil).map(|(address, count, data)| {
                Operation::WriteCoils { address, values: bits(data, count.into()) }
            }),
            (WRITE_REGISTERS, _) => many(bytes, Table::Holding).map(|(address, _, data)| {
                Operation::WriteRegisters { address, values: words(data) }
            }),
            _ => Parsed::Invalid(UNKNOWN_FUNCTION),
        };
        operation.map(|operation| Request { unit, operation })
    }
}

/// The address, count and data of function 15 or 16.
fn many(bytes: &[u8], table: Table) -> Parsed<(u16, u16, &[u8])> {
    let Some(&data_len) = bytes.get(6) else { return Parsed::Incomplete };
    let (address, count) = head(bytes);
    if !(1..=table.most_written()).contains(&count) {
        return Parsed::Invalid(Fault::Malformed("the count is more than a write may have, or 0"));
    } else if usize::from(data_len) != table.data_len(count) {
        return Parsed::Invalid(Fault::Malformed("the byte count does not fit the count"));
    }
    checked(bytes, 7 + usize::from(data_len)).map(|body| (address, count, &body[7..]))
}
