//! What the gateway sends. The document calls it the PC.

use std::io;

use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Buf, BufMut, BytesMut};
use tokio_util::codec::Encoder;

use crate::codes::{MUTED, mute_code};
use crate::frame::{self, Class, Function};
use crate::reply::{Replies, Reply, parse_mute_reply};

/// A request to the detector. Each `u8` is a channel, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Begin a session.
    Connect,
    /// End the session.
    Disconnect,
    /// Read the model and the number of channels.
    Info,
    /// Read how this channel is set up.
    Parameters(u8),
    /// Read this channel's live value.
    Live(u8),
    /// Count this channel's records.
    RecordCount(u8),
    /// Read one record.
    Record {
        /// The channel.
        channel: u8,
        /// The record's place in the channel's log, from 0.
        index: u32,
    },
    /// Erase this channel's records.
    ClearRecords(u8),
    /// Mute the buzzer if true, and let it sound if false.
    Mute(bool),
}

impl Request {
    /// Its function.
    pub fn function(self) -> Function {
        match self {
            Self::Connect => Function::Connect,
            Self::Disconnect => Function::Disconnect,
            Self::Info => Function::Info,
            Self::Parameters(_) => Function::Parameters,
            Self::Live(_) => Function::Live,
            Self::RecordCount(_) => Function::RecordCount,
            Self::Record { .. } => Function::Record,
            Self::ClearRecords(_) => Function::ClearRecords,
            Self::Mute(_) => Function::Mute,
        }
    }

    /// Parses what can be the reply to this request, and no other frame.
    pub fn parse_reply(self, bytes: &[u8]) -> Parsed<Reply> {
        if matches!(self, Self::Mute(_)) {
            return parse_mute_reply(bytes);
        }
        Replies.parse(bytes).filter_map(|reply| {
            let is_match = match &reply {
                Reply::Parameters(parameters) => self == Self::Parameters(parameters.channel),
                Reply::Live(live) => self == Self::Live(live.channel),
                Reply::Record(record) => {
                    self == Self::Record { channel: record.channel, index: record.index }
                }
                Reply::RecordsCleared(channel) => self == Self::ClearRecords(*channel),
                // The other replies name no channel.
                _ => self.function() == reply.function(),
            };
            is_match.then_some(reply)
        })
    }
}

/// Parses and encodes requests.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requests;

impl Parser for Requests {
    type Message = Request;

    fn parse(&self, bytes: &[u8]) -> Parsed<Request> {
        frame::parse(Class::Request, bytes).map(|(function, data)| read_data(function, data))
    }
}

/// `data` must have the length that the function calls for.
fn read_data(function: Function, mut data: &[u8]) -> Request {
    match function {
        Function::Connect => Request::Connect,
        Function::Disconnect => Request::Disconnect,
        Function::Info => Request::Info,
        Function::Parameters => Request::Parameters(data.get_u8()),
        Function::Live => Request::Live(data.get_u8()),
        Function::RecordCount => Request::RecordCount(data.get_u8()),
        Function::Record => Request::Record { channel: data.get_u8(), index: data.get_u32_le() },
        Function::ClearRecords => Request::ClearRecords(data.get_u8()),
        Function::Mute => Request::Mute(data.get_u8() == MUTED),
    }
}

impl Encoder<Request> for Requests {
    type Error = io::Error;

    fn encode(&mut self, request: Request, out: &mut BytesMut) -> io::Result<()> {
        let mut data = Vec::new();
        match request {
            // These three have one spare byte, which gets the value of the document's examples.
            Request::Connect | Request::Info => data.put_u8(1),
            Request::Disconnect => data.put_u8(0),
            Request::Parameters(channel)
            | Request::Live(channel)
            | Request::RecordCount(channel)
            | Request::ClearRecords(channel) => data.put_u8(channel),
            Request::Record { channel, index } => {
                data.put_u8(channel);
                data.put_u32_le(index);
            }
            Request::Mute(muted) => data.put_u8(mute_code(muted)),
        }
        frame::write(Class::Request, request.function(), &data, out);
        Ok(())
    }
}
