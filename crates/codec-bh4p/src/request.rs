//! What the PC sends.

use std::io;

use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Buf, BytesMut};
use tokio_util::codec::Encoder;

use crate::frame::{self, Class, Function};
use crate::{Replies, Reply};

/// What the PC asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Begin a session.
    Connect,
    /// End it.
    Disconnect,
    /// Read the model and the number of channels.
    Info,
    /// Read how this channel is set up.
    Parameters(u8),
    /// Read this channel.
    Live(u8),
    /// Count this channel's records.
    RecordCount(u8),
    /// Read one record.
    Record {
        /// Of which channel.
        channel: u8,
        /// Which, from 0.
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
        Replies.parse(bytes).filter_map(|reply| {
            let answers = match &reply {
                Reply::Parameters(it) => self == Self::Parameters(it.channel),
                Reply::Live(it) => self == Self::Live(it.channel),
                Reply::Record(it) => self == Self::Record { channel: it.channel, index: it.index },
                Reply::RecordsCleared(channel) => self == Self::ClearRecords(*channel),
                _ => self.function() == reply.function(),
            };
            answers.then_some(reply)
        })
    }
}

/// Parses and encodes requests.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requests;

impl Parser for Requests {
    type Message = Request;

    fn parse(&self, bytes: &[u8]) -> Parsed<Request> {
        frame::parse(Class::Request, bytes).map(|(function, mut data)| {
            let first = data.get_u8();
            match function {
                Function::Connect => Request::Connect,
                Function::Disconnect => Request::Disconnect,
                Function::Info => Request::Info,
                Function::Parameters => Request::Parameters(first),
                Function::Live => Request::Live(first),
                Function::RecordCount => Request::RecordCount(first),
                Function::Record => Request::Record { channel: first, index: data.get_u32_le() },
                Function::ClearRecords => Request::ClearRecords(first),
                Function::Mute => Request::Mute(first == 0),
            }
        })
    }
}

impl Encoder<Request> for Requests {
    type Error = io::Error;

    fn encode(&mut self, request: Request, out: &mut BytesMut) -> io::Result<()> {
        let data = match request {
            // The byte is spare; these are the values of the document's examples.
            Request::Connect | Request::Info => vec![1],
            Request::Disconnect => vec![0],
            Request::Parameters(channel)
            | Request::Live(channel)
            | Request::RecordCount(channel)
            | Request::ClearRecords(channel) => vec![channel],
            Request::Record { channel, index } => [&[channel][..], &index.to_le_bytes()].concat(),
            Request::Mute(muted) => vec![(!muted).into()],
        };
        frame::write(Class::Request, request.function(), &data, out);
        Ok(())
    }
}
