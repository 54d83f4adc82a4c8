//! `AA len[2] hx class[2] function sequence data x 55`

use bus2mqtt_codec::{Fault, Parsed};
use bytes::{BufMut, BytesMut};

const START: u8 = 0xAA;
const END: u8 = 0x55;
/// Up to and with the header's check. The length counts what follows.
const HEADER_LEN: usize = 4;
/// Class, function, sequence, check and end.
const ENVELOPE_LEN: usize = 6;
const DATA_AT: usize = 8;
const FORBIDDEN_FUNCTION: u8 = 0x04;

/// The longest frame.
pub const MAX_FRAME_LEN: usize = 30;

/// What a request asks for. Its reply repeats it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// Begin a session.
    Connect = 0x00,
    /// End it.
    Disconnect = 0x01,
    /// Read the model and the number of channels.
    Info = 0x02,
    /// Read how a channel is set up.
    Parameters = 0x03,
    /// Read a channel.
    Live = 0x05,
    /// Count a channel's records.
    RecordCount = 0x06,
    /// Read one.
    Record = 0x07,
    /// Erase them all.
    ClearRecords = 0x08,
    /// Mute the buzzer, or not.
    Mute = 0x09,
}

/// Each function with the length of its data, in a request and in a reply.
const FUNCTIONS: [(Function, [usize; 2]); 9] = [
    (Function::Connect, [1, 1]),
    (Function::Disconnect, [1, 1]),
    (Function::Info, [1, 12]),
    (Function::Parameters, [1, 20]),
    (Function::Live, [1, 20]),
    (Function::RecordCount, [1, 4]),
    (Function::Record, [5, 14]),
    (Function::ClearRecords, [1, 1]),
    (Function::Mute, [1, 1]),
];

#[derive(Clone, Copy)]
pub(crate) enum Class {
    Request = 0,
    Reply = 1,
}

impl Class {
    fn bytes(self) -> [u8; 2] {
        match self {
            Self::Request => [0x11, 0x10],
            Self::Reply => [0x01, 0x10],
        }
    }
}

/// The function, and data of exactly the length that the function has.
pub(crate) fn parse(class: Class, bytes: &[u8]) -> Parsed<(Function, &[u8])> {
    match check(class, bytes) {
        Ok(Some((function, data))) => {
            Parsed::Frame { len: HEADER_LEN + ENVELOPE_LEN + data.len(), message: (function, data) }
        }
        Ok(None) => Parsed::Incomplete,
        Err(fault) => Parsed::Invalid(fault),
    }
}

fn check(class: Class, bytes: &[u8]) -> Result<Option<(Function, &[u8])>, Fault> {
    if bytes.first().is_some_and(|first| *first != START) {
        return Err(Fault::Start);
    } else if bytes.get(1).is_some_and(|high| *high != 0) {
        return Err(Fault::Malformed("the length is more than any function has"));
    }
    let [_, _, len, header_check, ..] = *bytes else { return Ok(None) };
    verify(&bytes[..HEADER_LEN - 1], header_check)?;
    let [_, _, _, _, class_high, class_low, code, ..] = *bytes else { return Ok(None) };
    if [class_high, class_low] != class.bytes() {
        return Err(Fault::Unexpected);
    } else if code == FORBIDDEN_FUNCTION {
        return Err(Fault::Malformed(
            "function 04 can break the detector, and is never to be sent",
        ));
    }
    let known = FUNCTIONS.into_iter().find(|(function, _)| *function as u8 == code);
    let (function, data_lens) = known.ok_or(Fault::Malformed("the function is not 00 to 09"))?;
    let end = DATA_AT + data_lens[class as usize];
    if usize::from(len) != ENVELOPE_LEN + end - DATA_AT {
        return Err(Fault::Malformed("the length does not fit the function"));
    }
    let Some(&[found, last]) = bytes.get(end..end + 2) else { return Ok(None) };
    verify(&bytes[HEADER_LEN..end], found)?;
    if last != END {
        return Err(Fault::Malformed("the frame does not end in 0x55"));
    }
    Ok(Some((function, &bytes[DATA_AT..end])))
}

pub(crate) fn write(class: Class, function: Function, data: &[u8], out: &mut BytesMut) {
    let header = [START, 0, (ENVELOPE_LEN + data.len()) as u8];
    let body = [&class.bytes()[..], &[function as u8, 0], data].concat();
    for part in [&header[..], &body] {
        out.put_slice(part);
        out.put_u8(xor(part));
    }
    out.put_u8(END);
}

fn verify(bytes: &[u8], found: u8) -> Result<(), Fault> {
    let computed = xor(bytes);
    let fault = Fault::Checksum { found: found.into(), computed: computed.into() };
    if found == computed { Ok(()) } else { Err(fault) }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}
