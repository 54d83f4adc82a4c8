//! Converts between frames and typed messages.

use crate::fields::{Reader, put_bytes};
use crate::{Command, EncodeError, Frame, Reply, Request, Route, TypeCodes, Unreadable};

/// The content of a frame.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Message {
    /// A request, which gets a reply.
    Request(Request),
    /// The reply to a request.
    Reply(Reply),
    /// 0x40: up to 255 bytes for the module to pass on. There is no reply.
    DataToModule(Vec<u8>),
    /// 0x41: up to 255 bytes that the module passes on. There is no reply.
    DataToHost(Vec<u8>),
}

impl Frame {
    /// A frame of version 0 that carries `message`.
    pub fn new(route: Route, message: &Message, codes: TypeCodes) -> Result<Self, EncodeError> {
        let mut data = Vec::new();
        match message {
            Message::Request(request) => request.write(&mut data, codes)?,
            Message::Reply(reply) => reply.write(&mut data, codes)?,
            Message::DataToModule(bytes) | Message::DataToHost(bytes) => {
                put_bytes(&mut data, bytes)?;
            }
        }
        let word = match message {
            Message::Request(request) => request.command().request_word(),
            Message::Reply(reply) => reply.command().reply_word(),
            Message::DataToModule(_) => Command::Passthrough.request_word(),
            Message::DataToHost(_) => Command::Passthrough.reply_word(),
        };
        if data.len() >= crate::MAX_LENGTH {
            return Err(EncodeError::TooLong);
        }
        Ok(Self::raw(route, word, data))
    }

    /// Reads the frame's message. Bytes after fields of a fixed size are ignored, since a later
    /// version of the protocol may add some.
    pub fn message(&self, codes: TypeCodes) -> Result<Message, Unreadable> {
        let command = Command::of(self.command).ok_or(Unreadable::UnknownCommand)?;
        let data = &mut Reader(&self.data);
        let is_request = self.command == command.request_word();
        Ok(match command {
            Command::Passthrough if is_request => Message::DataToModule(data.last_bytes()?),
            Command::Passthrough => Message::DataToHost(data.last_bytes()?),
            _ if is_request => Message::Request(Request::read(command, data, codes)?),
            _ => Message::Reply(Reply::read(command, data, codes)?),
        })
    }

    /// The error reply to a request that cannot be read, if the protocol has one for its command.
    pub fn reply_to_malformed(&self) -> Option<Reply> {
        let command = Command::of(self.command)?;
        if self.command != command.request_word() {
            return None;
        }
        Reply::to_malformed(command, &self.data)
    }
}
