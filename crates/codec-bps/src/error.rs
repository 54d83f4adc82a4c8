//! Why a message cannot be written or read.

use std::io;

/// Why a message cannot be put into a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// A field or the whole frame is too long.
    #[error("it is too long for a BP-S frame")]
    TooLong,
    /// An address is above 14, or the two are the same.
    #[error("a BP-S frame goes between two addresses of 0 to 14")]
    Route,
}

impl From<EncodeError> for io::Error {
    fn from(error: EncodeError) -> Self {
        Self::new(io::ErrorKind::InvalidInput, error)
    }
}

/// Why a frame with a good checksum cannot be read as a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unreadable {
    /// The protocol has no such command.
    #[error("the command is not known")]
    UnknownCommand,
    /// The data do not fit the command; the text says how.
    #[error("{0}")]
    Malformed(&'static str),
}
