//! Finds JSON objects in a stream, and writes them.

use std::io;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

use super::object::{Object, read_reply, read_request, reply_object, request_object};
use crate::message::{Property, Refusal, Reply, Request};

/// The length of the longest frame that is accepted. The document's longest has 121 bytes.
pub const MAX_FRAME_LEN: usize = 512;

/// Parses and encodes requests.
///
/// An object that is not a valid request parses as the refusal with which a board would answer it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requests;

/// Parses and encodes replies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replies;

/// Parses NULs and white space that arrive apart from their object, so that they are not counted as
/// noise.
#[derive(Clone, Copy, Debug, Default)]
pub struct Padding;

impl Parser for Requests {
    type Message = Result<Request, Refusal>;

    fn parse(&self, bytes: &[u8]) -> Parsed<Self::Message> {
        parse_object(bytes).map(|object| read_request(&object))
    }
}

impl Parser for Replies {
    type Message = Reply;

    fn parse(&self, bytes: &[u8]) -> Parsed<Reply> {
        let not_a_reply = Fault::Malformed("the object is not a reply of a relay board");
        parse_object(bytes).try_map(|object| read_reply(&object).ok_or(not_a_reply))
    }
}

impl Parser for Padding {
    type Message = ();

    fn parse(&self, bytes: &[u8]) -> Parsed<()> {
        match padding_len(bytes) {
            0 if bytes.is_empty() => Parsed::Incomplete,
            0 => Parsed::Invalid(Fault::Start),
            len => Parsed::Frame { len, message: () },
        }
    }
}

impl Encoder<Request> for Requests {
    type Error = io::Error;

    fn encode(&mut self, request: Request, out: &mut BytesMut) -> io::Result<()> {
        let object = request_object(&request)?;
        serde_json::to_writer(out.writer(), &object)?;
        Ok(())
    }
}

impl Encoder<Reply> for Replies {
    type Error = io::Error;

    fn encode(&mut self, reply: Reply, out: &mut BytesMut) -> io::Result<()> {
        serde_json::to_writer(out.writer(), &reply_object(&reply))?;
        out.put_u8(0);
        Ok(())
    }
}

/// Parses what can be the reply to `request`, and no other frame.
pub fn parse_reply_to(request: &Request, bytes: &[u8]) -> Parsed<Reply> {
    Replies.parse(bytes).filter_map(|reply| can_answer(request, &reply).then_some(reply))
}

/// Whether `reply` is a possible answer to `request`. A JSON reply does not name its request.
fn can_answer(request: &Request, reply: &Reply) -> bool {
    match (request, reply) {
        // The board may spell the address's key in either way.
        (Request::Get(Property::Address(_)), Reply::Value(value)) => {
            matches!(value.property(), Property::Address(_))
        }
        (Request::Get(asked), Reply::Value(value)) => *asked == value.property(),
        // Every board can read its relays, so a refusal must be meant for some other request.
        (Request::Get(Property::Relays), Reply::Refused(_)) => false,
        (_, Reply::Refused(_)) => true,
        (Request::Set(_) | Request::Reboot, Reply::Done) => true,
        (Request::Get(_), Reply::Done) => false,
        (Request::Set(_) | Request::Reboot, Reply::Value(_)) => false,
    }
}

/// Parses one JSON object, with the padding before and after it.
pub(super) fn parse_object(bytes: &[u8]) -> Parsed<Object> {
    let bytes = &bytes[..bytes.len().min(MAX_FRAME_LEN)];
    let start = padding_len(bytes);
    if bytes.get(start).is_some_and(|first| *first != b'{') {
        return Parsed::Invalid(Fault::Start);
    }
    let mut objects = serde_json::Deserializer::from_slice(&bytes[start..]).into_iter();
    match objects.next() {
        Some(Ok(message)) => {
            let end = start + objects.byte_offset();
            Parsed::Frame { len: end + padding_len(&bytes[end..]), message }
        }
        Some(Err(error)) if !error.is_eof() => Parsed::Invalid(Fault::Malformed("it is not JSON")),
        // The object has not ended.
        _ if bytes.len() == MAX_FRAME_LEN => {
            Parsed::Invalid(Fault::Malformed("the object is longer than 512 bytes"))
        }
        _ => Parsed::Incomplete,
    }
}

/// The number of NULs and white space characters at the start of `bytes`.
fn padding_len(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| **byte == 0 || byte.is_ascii_whitespace()).count()
}
