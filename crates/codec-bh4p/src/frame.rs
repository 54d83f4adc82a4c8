//! The frame around a message's data.
//!
//! | Bytes | Field |
//! |---|---|
//! | 1 | start: `AA` |
//! | 2 | length, big-endian: the number of bytes from the class to the end |
//! | 1 | header check: the XOR of the three bytes before it |
//! | 2 | class: `11 10` to the detector, `01 10` from it |
//! | 1 | function |
//! | 1 | sequence number, which we send as 0 and ignore |
//! | n | data |
//! | 1 | check: the XOR of the bytes from the class to the data |
//! | 1 | end: `55` |

use bus2mqtt_codec::{Fault, Parsed};
use bytes::{BufMut, BytesMut};

const START: u8 = 0xAA;
const END: u8 = 0x55;
/// The start, the length and the header check.
const HEADER_LEN: usize = 4;
/// What the length counts besides the data: class, function, sequence number, check and end.
const ENVELOPE_LEN: usize = 6;
/// The position of the data in a frame.
const DATA_START: usize = 8;
const SEQUENCE_NUMBER: u8 = 0;
/// The vendor says that this function breaks the detector.
const FORBIDDEN_FUNCTION: u8 = 0x04;

/// The longest frame.
pub const MAX_FRAME_LEN: usize = 30;

/// The function code of a request. The reply has the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// Begin a session.
    Connect = 0x00,
    /// End the session.
    Disconnect = 0x01,
    /// Read the model and the number of channels.
    Info = 0x02,
    /// Read how a channel is set up.
    Parameters = 0x03,
    /// Read a channel's live value.
    Live = 0x05,
    /// Count a channel's records.
    RecordCount = 0x06,
    /// Read one record.
    Record = 0x07,
    /// Erase a channel's records.
    ClearRecords = 0x08,
    /// Mute or unmute the buzzer.
    Mute = 0x09,
}

impl Function {
    const ALL: [Self; 9] = [
        Self::Connect,
        Self::Disconnect,
        Self::Info,
        Self::Parameters,
        Self::Live,
        Self::RecordCount,
        Self::Record,
        Self::ClearRecords,
        Self::Mute,
    ];

    fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|function| *function as u8 == code)
    }

    /// The length of the data, which is fixed for each function and direction.
    fn data_len(self, class: Class) -> usize {
        match (class, self) {
            (Class::Request, Self::Record) => 5,
            (Class::Request, _) => 1,
            (Class::Reply, Self::Connect | Self::Disconnect | Self::ClearRecords | Self::Mute) => 1,
            (Class::Reply, Self::Info) => 12,
            (Class::Reply, Self::Parameters | Self::Live) => 20,
            (Class::Reply, Self::RecordCount) => 4,
            (Class::Reply, Self::Record) => 14,
        }
    }
}

/// The field that says which way a frame goes.
#[derive(Clone, Copy)]
pub(crate) enum Class {
    Request,
    Reply,
}

impl Class {
    fn bytes(self) -> [u8; 2] {
        match self {
            Self::Request => [0x11, 0x10],
            Self::Reply => [0x01, 0x10],
        }
    }
}

/// Parses a frame of this class, and gives its function and its data.
///
/// The data has exactly the length that the function calls for.
pub(crate) fn parse(class: Class, bytes: &[u8]) -> Parsed<(Function, &[u8])> {
    let malformed = |cause| Parsed::Invalid(Fault::Malformed(cause));
    if bytes.first().is_some_and(|first| *first != START) {
        return Parsed::Invalid(Fault::Start);
    }
    if bytes.get(1).is_some_and(|len_high| *len_high != 0) {
        return malformed("the length is more than any function has");
    }
    let [start, len_high, len, header_check, ..] = *bytes else { return Parsed::Incomplete };
    if let Err(fault) = verify_xor(&[start, len_high, len], header_check) {
        return Parsed::Invalid(fault);
    }

    let [class_high, class_low, code, ..] = bytes[HEADER_LEN..] else { return Parsed::Incomplete };
    if [class_high, class_low] != class.bytes() {
        return Parsed::Invalid(Fault::Unexpected);
    }
    if code == FORBIDDEN_FUNCTION {
        return malformed("function 04 can break the detector, and is never to be sent");
    }
    let Some(function) = Function::from_code(code) else {
        return malformed("the function is not 00 to 09");
    };
    let data_len = function.data_len(class);
    if usize::from(len) != ENVELOPE_LEN + data_len {
        return malformed("the length does not fit the function");
    }

    let data_end = DATA_START + data_len;
    let frame_len = HEADER_LEN + usize::from(len);
    let Some(&[check, end]) = bytes.get(data_end..frame_len) else { return Parsed::Incomplete };
    if let Err(fault) = verify_xor(&bytes[HEADER_LEN..data_end], check) {
        return Parsed::Invalid(fault);
    }
    if end != END {
        return malformed("the frame does not end in 0x55");
    }
    Parsed::Frame { len: frame_len, message: (function, &bytes[DATA_START..data_end]) }
}

/// Appends a whole frame to `out`.
pub(crate) fn write(class: Class, function: Function, data: &[u8], out: &mut BytesMut) {
    let header_start = out.len();
    out.put_u8(START);
    out.put_u16((ENVELOPE_LEN + data.len()) as u16);
    out.put_u8(xor(&out[header_start..]));

    let body_start = out.len();
    out.put_slice(&class.bytes());
    out.put_u8(function as u8);
    out.put_u8(SEQUENCE_NUMBER);
    out.put_slice(data);
    out.put_u8(xor(&out[body_start..]));
    out.put_u8(END);
}

fn verify_xor(bytes: &[u8], found: u8) -> Result<(), Fault> {
    let computed = xor(bytes);
    if found != computed {
        return Err(Fault::Checksum { found: found.into(), computed: computed.into() });
    }
    Ok(())
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}
