//! Parses and encodes a [`Frame`]: `FA function target[4] length data crc[2]`.
//!
//! Ids are big-endian, and the CRC is that of Modbus. In most frames the data is the sender's
//! [`Identity`]: `address type id[4]`.

use std::io;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::{check_crc, crc};
use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

use crate::device::{DeviceId, DeviceType, Identity};
use crate::frame::{Cause, Frame};

/// The length of the longest of BHM's own frames. Its Modbus frames can be longer.
pub const MAX_FRAME_LEN: usize = HEADER_LEN + MAX_DATA_LEN + CRC_LEN;

/// The bytes before the data.
const HEADER_LEN: usize = 7;
const MAX_DATA_LEN: usize = 55;
const CRC_LEN: usize = 2;
const ID_LEN: usize = 4;
const IDENTITY_LEN: usize = 6;

const START: u8 = 0xFA;

// The function codes.
const REGISTRATION: u8 = 0x00;
const BUTTON: u8 = 0x01;
const ROLL_CALL: u8 = 0x7F;
/// A device's answer to a roll call, and also a master's answer to a registration.
const ANSWER: u8 = 0x80;
/// The same as [`BUTTON`], with the bit of [`ANSWER`] set.
const BUTTON_FLAGGED: u8 = 0x81;
const BLINK: u8 = 0xAA;
/// A master's answer to another master's roll call.
const OBJECTION: u8 = 0xFF;

/// The one data byte of an [`ANSWER`] from a master that has no address left.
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
        // An unknown function is rejected at once, without waiting for the rest of the header.
        let is_valid_len: fn(usize) -> bool = match function {
            REGISTRATION | BUTTON | BUTTON_FLAGGED | ROLL_CALL => |len| len == IDENTITY_LEN,
            ANSWER => |len| len == IDENTITY_LEN || len == 1,
            BLINK => |len| len == ID_LEN,
            OBJECTION => |len| len <= MAX_DATA_LEN,
            _ => return malformed("the function is none of 00, 01, 7F, 80, 81, AA and FF"),
        };
        let Some(&[_start, _function, target @ .., data_len]) = bytes.first_chunk::<HEADER_LEN>()
        else {
            return Parsed::Incomplete;
        };
        let data_len = usize::from(data_len);
        if !is_valid_len(data_len) {
            return malformed("the length does not fit the function");
        }
        check_crc(bytes, HEADER_LEN + data_len).try_map(|body| {
            // With the length checked, this is the only way in which the data can be wrong.
            let fault = Fault::Malformed("an answer of one byte is FF, for a full table");
            read_data(function, read_id(target), &body[HEADER_LEN..]).ok_or(fault)
        })
    }
}

fn malformed(cause: &'static str) -> Parsed<Frame> {
    Parsed::Invalid(Fault::Malformed(cause))
}

fn read_data(function: u8, target: DeviceId, data: &[u8]) -> Option<Frame> {
    let sender = read_identity(data);
    let registration = |cause, device| Frame::Registration { cause, master: target, device };
    let frame = match function {
        ROLL_CALL => Frame::RollCall { master: sender? },
        OBJECTION => Frame::Objection { target, master: sender },
        BLINK => Frame::Blink { device: target, master: read_id(data.try_into().ok()?) },
        REGISTRATION => registration(Cause::Unasked, sender?),
        BUTTON | BUTTON_FLAGGED => registration(Cause::Button, sender?),
        ANSWER if data == [TABLE_FULL] => Frame::Full { device: target },
        ANSWER => {
            let sender = sender?;
            if sender.device_type.is_master() {
                Frame::Accepted {
                    device: target,
                    address: sender.address,
                    master_type: sender.device_type,
                    master: sender.id,
                }
            } else {
                registration(Cause::Asked, sender)
            }
        }
        _ => return None,
    };
    Some(frame)
}

fn read_id(bytes: [u8; ID_LEN]) -> DeviceId {
    DeviceId(u32::from_be_bytes(bytes))
}

/// `None` if the data has another length than an identity's.
fn read_identity(data: &[u8]) -> Option<Identity> {
    let [address, type_code, id @ ..] = <[u8; IDENTITY_LEN]>::try_from(data).ok()?;
    Some(Identity { address, device_type: DeviceType(type_code), id: read_id(id) })
}

fn identity_bytes(identity: Identity) -> Vec<u8> {
    let mut data = vec![identity.address, identity.device_type.0];
    data.put_u32(identity.id.0);
    data
}

/// Writes a [`Frame`].
#[derive(Clone, Copy, Debug, Default)]
pub struct BhmEncoder;

impl Encoder<Frame> for BhmEncoder {
    type Error = io::Error;

    fn encode(&mut self, frame: Frame, out: &mut BytesMut) -> io::Result<()> {
        let (function, target, data) = match frame {
            Frame::RollCall { master } => (ROLL_CALL, DeviceId::EVERYONE, identity_bytes(master)),
            Frame::Objection { target, master } => {
                (OBJECTION, target, master.map(identity_bytes).unwrap_or_default())
            }
            Frame::Registration { cause, master, device } => {
                let function = match cause {
                    Cause::Unasked => REGISTRATION,
                    Cause::Asked => ANSWER,
                    Cause::Button => BUTTON_FLAGGED,
                };
                (function, master, identity_bytes(device))
            }
            Frame::Accepted { device, address, master_type, master } => {
                let data =
                    identity_bytes(Identity { address, device_type: master_type, id: master });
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
