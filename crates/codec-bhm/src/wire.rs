//! `FA function target[4] length data crc`, to and from a [`Frame`].

use std::io;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::crc;
use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

use crate::{Cause, DeviceId, DeviceType, Frame, Identity};

/// The longest frame that starts with 0xFA.
pub const MAX_FRAME_LEN: usize = HEAD_LEN + MOST_DATA as usize + 2;

const HEAD_LEN: usize = 7;
const MOST_DATA: u8 = 55;

const START: u8 = 0xFA;
const REGISTER: u8 = 0x00;
const BUTTON: u8 = 0x01;
const ROLL_CALL: u8 = 0x7F;
const ANSWER: u8 = 0x80;
const BUTTON_FLAGGED: u8 = 0x81;
const BLINK: u8 = 0xAA;
const OBJECTION: u8 = 0xFF;
const TABLE_FULL: u8 = 0xFF;

/// Reads a [`Frame`], whoever sent it.
#[derive(Clone, Copy, Debug, Default)]
pub struct BhmParser;

impl Parser for BhmParser {
    type Message = Frame;

    fn parse(&self, bytes: &[u8]) -> Parsed<Frame> {
        let function = match *bytes {
            [] | [START] => return Parsed::Incomplete,
            [START, function, ..] => function,
            _ => return Parsed::Invalid(Fault::Start),
        };
        let fits: fn(u8) -> bool = match function {
            REGISTER | BUTTON | BUTTON_FLAGGED | ROLL_CALL => |len| len == 6,
            ANSWER => |len| len == 6 || len == 1,
            BLINK => |len| len == 4,
            OBJECTION => |len| len <= MOST_DATA,
            _ => return malformed("the function is none of 00, 01, 7F, 80, 81, AA and FF"),
        };
        let Some(&[_, _, a, b, c, d, data_len]) = bytes.first_chunk::<HEAD_LEN>() else {
            return Parsed::Incomplete;
        };
        if !fits(data_len) {
            return malformed("the length does not fit the function");
        }
        let Some((body, &[low, high, ..])) = bytes.split_at_checked(HEAD_LEN + data_len as usize)
        else {
            return Parsed::Incomplete;
        };
        let (found, computed) = (u16::from_le_bytes([low, high]), crc(body));
        if found != computed {
            return Parsed::Invalid(Fault::Checksum { found, computed });
        }
        match read(function, id([a, b, c, d]), &body[HEAD_LEN..]) {
            Some(message) => Parsed::Frame { len: body.len() + 2, message },
            None => malformed("an answer of one byte is FF, for a full table"),
        }
    }
}

fn malformed(cause: &'static str) -> Parsed<Frame> {
    Parsed::Invalid(Fault::Malformed(cause))
}

fn id(bytes: [u8; 4]) -> DeviceId {
    DeviceId(u32::from_be_bytes(bytes))
}

fn read(function: u8, target: DeviceId, data: &[u8]) -> Option<Frame> {
    let sender = match *data {
        [address, code, a, b, c, d] => {
            Some(Identity { address, device_type: DeviceType(code), id: id([a, b, c, d]) })
        }
        _ => None,
    };
    let registration = |cause| Some(Frame::Registration { cause, master: target, device: sender? });
    match (function, sender) {
        (ROLL_CALL, _) => Some(Frame::RollCall { master: sender? }),
        (OBJECTION, master) => Some(Frame::Objection { target, master }),
        (BLINK, _) => Some(Frame::Blink { device: target, master: id(data.try_into().ok()?) }),
        (REGISTER, _) => registration(Cause::Unasked),
        (ANSWER, None) => (data == [TABLE_FULL]).then_some(Frame::Full { device: target }),
        (ANSWER, Some(Identity { address, device_type, id })) if device_type.is_master() => {
            Some(Frame::Accepted { device: target, address, master_type: device_type, master: id })
        }
        (ANSWER, _) => registration(Cause::Asked),
        _ => registration(Cause::Button),
    }
}

/// Writes a [`Frame`].
#[derive(Clone, Copy, Debug, Default)]
pub struct BhmEncoder;

impl Encoder<Frame> for BhmEncoder {
    type Error = io::Error;

    fn encode(&mut self, frame: Frame, out: &mut BytesMut) -> io::Result<()> {
        let data_of = |Identity { address, device_type, id }| {
            [&[address, device_type.0][..], &id.0.to_be_bytes()].concat()
        };
        let (function, target, data) = match frame {
            Frame::RollCall { master } => (ROLL_CALL, DeviceId::EVERYONE, data_of(master)),
            Frame::Objection { target, master } => {
                (OBJECTION, target, master.map(data_of).unwrap_or_default())
            }
            Frame::Registration { cause, master, device } => {
                let function = match cause {
                    Cause::Unasked => REGISTER,
                    Cause::Asked => ANSWER,
                    Cause::Button => BUTTON_FLAGGED,
                };
                (function, master, data_of(device))
            }
            Frame::Accepted { device, address, master_type, master } => {
                let data = data_of(Identity { address, device_type: master_type, id: master });
                (ANSWER, device, data)
            }
            Frame::Full { device } => (ANSWER, device, vec![TABLE_FULL]),
            Frame::Blink { device, master } => (BLINK, device, master.0.to_be_bytes().to_vec()),
        };
        let start = out.len();
        out.put_slice(&[START, function]);
        out.put_u32(target.0);
        out.put_u8(data.len() as u8);
        out.put_slice(&data);
        out.put_u16_le(crc(&out[start..]));
        Ok(())
    }
}
