//! Parses and encodes binary frames: `55 AA address length command data sum`.

use std::io;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

use super::command::{Command, MAX_DATA_LEN};
use super::data;
use crate::message::{Reply, Request, Value};
use crate::validate::Invalid;

const START: [u8; 2] = [0x55, 0xAA];
const ADDRESS_POSITION: usize = 2;
const LENGTH_POSITION: usize = 3;
pub(super) const COMMAND_POSITION: usize = 4;
/// The bytes before the data.
const HEADER_LEN: usize = 5;
/// The longest frame.
pub const MAX_FRAME_LEN: usize = HEADER_LEN + MAX_DATA_LEN + 1;

/// A request to one board.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequestFrame {
    /// The board's RS-485 address.
    pub address: u8,
    /// The request.
    pub request: Request,
}

/// A board's reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplyFrame {
    /// The board's RS-485 address.
    pub address: u8,
    /// The command that it answers.
    pub command: Command,
    /// The reply.
    pub reply: Reply,
}

/// A frame with a valid sum, whose data has yet to be read.
struct RawFrame<'a> {
    address: u8,
    command: Command,
    data: &'a [u8],
}

/// Parses and encodes requests.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requests;

/// Parses and encodes replies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replies;

impl Parser for Requests {
    type Message = RequestFrame;

    fn parse(&self, bytes: &[u8]) -> Parsed<RequestFrame> {
        parse(bytes, Command::fits_request).try_map(|raw| {
            let request = data::read_request(raw.command, raw.data)?;
            Ok(RequestFrame { address: raw.address, request })
        })
    }
}

impl Parser for Replies {
    type Message = ReplyFrame;

    fn parse(&self, bytes: &[u8]) -> Parsed<ReplyFrame> {
        parse(bytes, Command::fits_reply).try_map(|raw| {
            let reply = data::read_reply(raw.command, raw.data)?;
            Ok(ReplyFrame { address: raw.address, command: raw.command, reply })
        })
    }
}

impl Encoder<RequestFrame> for Requests {
    type Error = io::Error;

    fn encode(&mut self, frame: RequestFrame, out: &mut BytesMut) -> io::Result<()> {
        let command = Command::of(&frame.request).ok_or(Invalid::NoSuchMessage)?;
        let data = data::request_data(&frame.request)?;
        write(frame.address, command, &data, out);
        Ok(())
    }
}

impl Encoder<ReplyFrame> for Replies {
    type Error = io::Error;

    fn encode(&mut self, frame: ReplyFrame, out: &mut BytesMut) -> io::Result<()> {
        let data = data::reply_data(&frame.reply)?;
        // The command decides what the data means: 00 is "all off" for one, and "done" for another.
        let reads_back = frame.command.fits_reply(data.len())
            && data::read_reply(frame.command, &data).as_ref() == Ok(&frame.reply);
        if !reads_back {
            return Err(Invalid::NoSuchMessage.into());
        }
        write(frame.address, frame.command, &data, out);
        Ok(())
    }
}

/// Parses the reply to `request` at `address`, and no other frame.
pub fn parse_reply_to(address: u8, request: &Request, bytes: &[u8]) -> Parsed<Reply> {
    if let Some(&sender) = bytes.get(ADDRESS_POSITION) {
        // A board that takes a new address at once may already reply from that address.
        let is_new_address =
            matches!(request, Request::Set(Value::Address(_, new)) if *new == sender);
        if sender != address && !is_new_address {
            return Parsed::Invalid(Fault::Unexpected);
        }
    }
    if let Some(&code) = bytes.get(COMMAND_POSITION)
        && Command::of(request).map(Command::code) != Some(code)
    {
        return Parsed::Invalid(Fault::Unexpected);
    }
    Replies.parse(bytes).map(|frame| frame.reply)
}

/// Checks a frame's header and sum. `fits` says which lengths of data a command can have.
fn parse(bytes: &[u8], fits: fn(Command, usize) -> bool) -> Parsed<RawFrame<'_>> {
    if bytes.iter().zip(START).any(|(byte, expected)| *byte != expected) {
        return Parsed::Invalid(Fault::Start);
    }
    if bytes.get(LENGTH_POSITION).is_some_and(|len| usize::from(*len) > MAX_DATA_LEN) {
        return Parsed::Invalid(Fault::Malformed("the length is more than any command has"));
    }
    let [_, _, address, data_len, code, ..] = *bytes else { return Parsed::Incomplete };
    let Some(command) = Command::from_code(code) else {
        return Parsed::Invalid(Fault::Malformed("the command is not one of 0x00 to 0x0B"));
    };
    if !fits(command, data_len.into()) {
        return Parsed::Invalid(Fault::Malformed("the length does not fit the command"));
    }
    let data_end = HEADER_LEN + usize::from(data_len);
    let Some(&found) = bytes.get(data_end) else { return Parsed::Incomplete };
    let computed = sum(&bytes[..data_end]);
    if found != computed {
        return Parsed::Invalid(Fault::Checksum { found: found.into(), computed: computed.into() });
    }
    let data = &bytes[HEADER_LEN..data_end];
    Parsed::Frame { len: data_end + 1, message: RawFrame { address, command, data } }
}

fn write(address: u8, command: Command, data: &[u8], out: &mut BytesMut) {
    let start = out.len();
    out.put_slice(&START);
    out.put_slice(&[address, data.len() as u8, command.code()]);
    out.put_slice(data);
    out.put_u8(sum(&out[start..]));
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}
