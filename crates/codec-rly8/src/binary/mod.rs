//! The binary form, for RS-485 and USB: `55 AA address length command data sum`.

mod command;
mod data;

use std::io;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

pub use crate::explain::BinaryExplainer as Explainer;
use crate::{Invalid, Reply, Request};
pub use command::Command;

const START: [u8; 2] = [0x55, 0xAA];
const HEADER_LEN: usize = 5;
/// Twice what the document allows a name, for firmware that pads its texts.
const MAX_DATA_LEN: usize = 64;
/// The longest frame.
pub const MAX_FRAME_LEN: usize = HEADER_LEN + MAX_DATA_LEN + 1;

/// A request to one board.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequestFrame {
    /// The board.
    pub address: u8,
    /// What it is asked.
    pub request: Request,
}

/// A board's reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplyFrame {
    /// The board.
    pub address: u8,
    /// What it was asked.
    pub command: Command,
    /// What it answers.
    pub reply: Reply,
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
        parse(bytes, Command::fits_request, |address, command, data| {
            Ok(RequestFrame { address, request: data::read_request(command, data)? })
        })
    }
}

impl Parser for Replies {
    type Message = ReplyFrame;

    fn parse(&self, bytes: &[u8]) -> Parsed<ReplyFrame> {
        parse(bytes, Command::fits_reply, |address, command, data| {
            Ok(ReplyFrame { address, command, reply: data::read_reply(command, data)? })
        })
    }
}

impl Encoder<RequestFrame> for Requests {
    type Error = io::Error;

    fn encode(&mut self, frame: RequestFrame, out: &mut BytesMut) -> io::Result<()> {
        let command = Command::of(&frame.request).ok_or(Invalid::NoSuchMessage)?;
        write(frame.address, command, &data::of_request(&frame.request)?, out);
        Ok(())
    }
}

impl Encoder<ReplyFrame> for Replies {
    type Error = io::Error;

    fn encode(&mut self, frame: ReplyFrame, out: &mut BytesMut) -> io::Result<()> {
        let data = data::of_reply(&frame.reply)?;
        // A status of 00 and a success are the same byte, so the reply must suit the command.
        let suits = frame.command.fits_reply(data.len())
            && data::read_reply(frame.command, &data).as_ref() == Ok(&frame.reply);
        if !suits {
            return Err(Invalid::NoSuchMessage.into());
        }
        write(frame.address, frame.command, &data, out);
        Ok(())
    }
}

/// Parses the reply to `request` at `address`, and no other frame.
pub fn parse_reply_to(address: u8, request: &Request, bytes: &[u8]) -> Parsed<Reply> {
    // A board that takes a new address at once answers from there.
    let is_sender = |sender: &u8| match request {
        Request::Set(crate::Value::Address(_, new)) => [address, *new].contains(sender),
        _ => *sender == address,
    };
    let is_command = |code: &u8| Command::of(request).map(Command::code) == Some(*code);
    if !(bytes.get(2).is_none_or(is_sender) && bytes.get(4).is_none_or(is_command)) {
        return Parsed::Invalid(Fault::Unexpected);
    }
    Replies.parse(bytes).map(|frame| frame.reply)
}

fn parse<M>(
    bytes: &[u8],
    fits: fn(Command, usize) -> bool,
    read: impl Fn(u8, Command, &[u8]) -> Result<M, Fault>,
) -> Parsed<M> {
    if bytes.iter().zip(START).any(|(byte, start)| *byte != start) {
        return Parsed::Invalid(Fault::Start);
    } else if bytes.get(3).is_some_and(|len| usize::from(*len) > MAX_DATA_LEN) {
        return Parsed::Invalid(Fault::Malformed("the length is more than any command has"));
    }
    let [_, _, address, data_len, code, ..] = *bytes else { return Parsed::Incomplete };
    let Some(command) = Command::from_code(code) else {
        return Parsed::Invalid(Fault::Malformed("the command is not one of 0x00 to 0x0B"));
    };
    if !fits(command, data_len.into()) {
        return Parsed::Invalid(Fault::Malformed("the length does not fit the command"));
    }
    let end = HEADER_LEN + usize::from(data_len);
    let Some(&found) = bytes.get(end) else { return Parsed::Incomplete };
    let computed = sum(&bytes[..end]);
    if found != computed {
        return Parsed::Invalid(Fault::Checksum { found: found.into(), computed: computed.into() });
    }
    match read(address, command, &bytes[HEADER_LEN..end]) {
        Ok(message) => Parsed::Frame { len: end + 1, message },
        Err(fault) => Parsed::Invalid(fault),
    }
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
