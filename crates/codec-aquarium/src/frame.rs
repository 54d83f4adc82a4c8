//! The framing that all messages share: `to len command data xor`.

use std::io;

use bus2mqtt_codec::{Fault, Parsed};
use bytes::{BufMut, BytesMut};

use crate::command::Command;

/// The longest frame. The document's longest, a restore reply with every type, has 84 bytes.
pub const MAX_FRAME_LEN: usize = 128;

/// The first byte of a frame to the gateway.
pub(crate) const GATEWAY: u8 = 0xAA;
/// The first byte of a frame to the controller.
pub(crate) const CONTROLLER: u8 = 0x55;
/// The bytes of a frame that are not data.
const OVERHEAD: usize = 4;

/// A frame with the right checksum whose data does not fit its command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct Malformed {
    /// The command code of the frame.
    pub command: Command,
    /// What is wrong.
    pub cause: &'static str,
}

/// A message that the protocol has no frame for.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// A field is out of range, or there are too many; the text says which.
    #[error("{0}")]
    Impossible(&'static str),
    /// The stream failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A decoded value, or what is wrong with its bytes.
pub(crate) type FieldResult<T> = Result<T, &'static str>;
/// Decodes the data of a frame into a message.
pub(crate) type ReadData<M> = fn(Command, &[u8]) -> FieldResult<M>;

/// Parses the frame at the start of `bytes`, if it is addressed to `to`.
pub(crate) fn parse<M>(to: u8, bytes: &[u8], read: ReadData<M>) -> Parsed<Result<M, Malformed>> {
    let (len, code) = match *bytes {
        [first, ..] if first != to => return Parsed::Invalid(Fault::Start),
        [_, len, ..] if !(OVERHEAD..=MAX_FRAME_LEN).contains(&len.into()) => {
            return Parsed::Invalid(Fault::Malformed("the length is not 4 to 128"));
        }
        [_, len, code, ..] => (usize::from(len), code),
        _ => return Parsed::Incomplete,
    };
    // Eight bits of XOR are too weak to tell an unknown command from noise.
    let Some(command) = Command::from_code(code) else {
        return Parsed::Invalid(Fault::Malformed(match code {
            0x03 | 0x04 => "the command is retired",
            _ => "the command is unknown",
        }));
    };
    let Some((&found, body)) = bytes.get(..len).and_then(<[u8]>::split_last) else {
        return Parsed::Incomplete;
    };
    let computed = xor(body);
    if found != computed {
        return Parsed::Invalid(Fault::Checksum { found: found.into(), computed: computed.into() });
    }
    let message = read(command, &body[3..]).map_err(|cause| Malformed { command, cause });
    Parsed::Frame { len, message }
}

/// Writes a frame, unless the other end would find it malformed.
pub(crate) fn encode<M>(
    to: u8,
    command: Command,
    data: &[u8],
    read: ReadData<M>,
    out: &mut BytesMut,
) -> Result<(), EncodeError> {
    let len = data.len() + OVERHEAD;
    if len > MAX_FRAME_LEN {
        return Err(EncodeError::Impossible("the frame would be over 128 bytes"));
    }
    read(command, data).map_err(EncodeError::Impossible)?;
    let head = [to, len as u8, command.code()];
    out.put_slice(&head);
    out.put_slice(data);
    out.put_u8(xor(&head) ^ xor(data));
    Ok(())
}

/// Treats a malformed frame as invalid bytes.
pub(crate) fn reject_malformed<M>(parsed: Parsed<Result<M, Malformed>>) -> Parsed<M> {
    match parsed {
        Parsed::Frame { message: Err(bad), .. } => Parsed::Invalid(Fault::Malformed(bad.cause)),
        other => other.filter_map(Result::ok),
    }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}
