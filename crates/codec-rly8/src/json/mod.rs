//! The JSON form, for TCP: flat objects whose values are strings.
//!
//! A request has no terminator and a reply ends in a NUL, so a frame is one object together with
//! the NULs and white space around it.

mod object;

use std::io;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bytes::{BufMut, BytesMut};
use tokio_util::codec::Encoder;

pub use crate::explain::JsonExplainer as Explainer;
use crate::{Property, Refusal, Reply, Request};
pub(crate) use object::{Object, read_reply, read_request};

/// The longest frame. The longest of the document has 121 bytes.
pub const MAX_FRAME_LEN: usize = 512;

/// Parses and encodes requests. An object that is no request parses as the refusal that it earns.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requests;

/// Parses and encodes replies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replies;

/// Parses NULs and white space that arrive apart from their object, and so are no noise.
#[derive(Clone, Copy, Debug, Default)]
pub struct Padding;

impl Parser for Requests {
    type Message = Result<Request, Refusal>;

    fn parse(&self, bytes: &[u8]) -> Parsed<Self::Message> {
        parse(bytes).map(|object| read_request(&object))
    }
}

impl Parser for Replies {
    type Message = Reply;

    fn parse(&self, bytes: &[u8]) -> Parsed<Reply> {
        match parse(bytes).map(|object| read_reply(&object)) {
            Parsed::Frame { message: None, .. } => {
                Parsed::Invalid(Fault::Malformed("the object is no reply of a relay board"))
            }
            scan => scan.filter_map(|reply| reply),
        }
    }
}

impl Parser for Padding {
    type Message = ();

    fn parse(&self, bytes: &[u8]) -> Parsed<()> {
        match padding(bytes) {
            0 if bytes.is_empty() => Parsed::Incomplete,
            0 => Parsed::Invalid(Fault::Start),
            len => Parsed::Frame { len, message: () },
        }
    }
}

impl Encoder<Request> for Requests {
    type Error = io::Error;

    fn encode(&mut self, request: Request, out: &mut BytesMut) -> io::Result<()> {
        Ok(serde_json::to_writer(out.writer(), &object::of_request(&request)?)?)
    }
}

impl Encoder<Reply> for Replies {
    type Error = io::Error;

    fn encode(&mut self, reply: Reply, out: &mut BytesMut) -> io::Result<()> {
        serde_json::to_writer(out.writer(), &object::of_reply(&reply))?;
        out.put_u8(0);
        Ok(())
    }
}

/// Parses what can be the reply to `request`, and no other frame.
pub fn parse_reply_to(request: &Request, bytes: &[u8]) -> Parsed<Reply> {
    Replies.parse(bytes).filter_map(|reply| {
        let answers = match (request, &reply) {
            (Request::Get(asked), Reply::Value(value)) => match (asked, value.property()) {
                (Property::Address(_), Property::Address(_)) => true,
                (asked, given) => *asked == given,
            },
            // Every board reads its relays, so this refuses some other request.
            (Request::Get(Property::Relays), Reply::Refused(_)) => false,
            (_, Reply::Refused(_)) | (Request::Set(_) | Request::Reboot, Reply::Done) => true,
            _ => false,
        };
        answers.then_some(reply)
    })
}

pub(crate) fn parse(bytes: &[u8]) -> Parsed<Object> {
    let bytes = &bytes[..bytes.len().min(MAX_FRAME_LEN)];
    let start = padding(bytes);
    if bytes.get(start).is_some_and(|first| *first != b'{') {
        return Parsed::Invalid(Fault::Start);
    }
    let mut objects = serde_json::Deserializer::from_slice(&bytes[start..]).into_iter();
    match objects.next() {
        Some(Ok(message)) => {
            let end = start + objects.byte_offset();
            Parsed::Frame { len: end + padding(&bytes[end..]), message }
        }
        Some(Err(error)) if !error.is_eof() => Parsed::Invalid(Fault::Malformed("it is not JSON")),
        _ if bytes.len() == MAX_FRAME_LEN => {
            Parsed::Invalid(Fault::Malformed("the object is longer than 512 bytes"))
        }
        _ => Parsed::Incomplete,
    }
}

fn padding(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| **byte == 0 || byte.is_ascii_whitespace()).count()
}
