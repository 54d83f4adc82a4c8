//! Frames in words, each reply in the light of its request.

use std::collections::BTreeMap;

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed, Parser};

use crate::frame::{WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS};
use crate::{
    Answer, BROADCAST, Operation, Reply, ReplyParser, ReplyTo, Request, RequestParser, Table,
};

/// A frame of a conversation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// From the master.
    Request(Request),
    /// From a slave, with what it answers if that was seen.
    Reply(Reply, Option<Operation>),
}

/// Follows a conversation, to tell requests from replies.
#[derive(Clone, Debug, Default)]
pub struct Explainer {
    /// The last request to each unit, until it is answered.
    open: BTreeMap<u8, Request>,
    accepts_register_count: bool,
}

impl Explainer {
    /// See [`ReplyTo::accepting_register_count`].
    #[must_use]
    pub fn accepting_register_count(self, accepts_register_count: bool) -> Self {
        Self { accepts_register_count, ..self }
    }

    /// Reads the next frame, for a caller that knows more about the registers.
    pub fn read(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Message> {
        let request = || RequestParser.parse(bytes);
        let any_reply = || ReplyParser.parse(bytes).map(|reply| Message::Reply(reply, None));
        let scan = match direction {
            Some(Direction::Sent) => request().map(Message::Request),
            Some(Direction::Received) => self.awaited(bytes).or_else(any_reply),
            // A short reply with a 00 behind it is also a read, most often of an absurd count.
            None => self
                .awaited(bytes)
                .filter_map(|message| (!is_another_write(&message)).then_some(message))
                .or_else(|| {
                    request().filter_map(|it| it.check().is_ok().then_some(Message::Request(it)))
                })
                .or_else(any_reply)
                .or_else(|| request().map(Message::Request)),
        };
        if let Parsed::Frame { message, .. } = &scan {
            match message {
                Message::Request(request) => drop(self.open.insert(request.unit, request.clone())),
                Message::Reply(reply, Some(_)) => drop(self.open.remove(&reply.unit)),
                Message::Reply(_, None) => {}
            }
        }
        scan
    }

    fn awaited(&self, bytes: &[u8]) -> Parsed<Message> {
        let Some(request) = bytes.first().and_then(|unit| self.open.get(unit)) else {
            return Parsed::Invalid(Fault::Start);
        };
        let parser = ReplyTo::new(request).accepting_register_count(self.accepts_register_count);
        parser.parse(bytes).map(|answer| {
            Message::Reply(Reply { unit: request.unit, answer }, Some(request.operation.clone()))
        })
    }
}

/// The reply to a single write repeats it, so one with another value is the next request.
fn is_another_write(message: &Message) -> bool {
    let Message::Reply(reply, Some(asked)) = message else { return false };
    match reply.answer {
        Answer::CoilWritten { address, on } => *asked != Operation::WriteCoil { address, on },
        Answer::RegisterWritten { address, value } => {
            *asked != Operation::WriteRegister { address, value }
        }
        _ => false,
    }
}

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        self.read(bytes, direction).map(|message| message.explain())
    }
}

impl Message {
    /// Its fields, as far as Modbus itself knows them.
    pub fn explain(&self) -> Explanation {
        match self {
            Self::Request(request) => explain_request(request),
            Self::Reply(reply, asked) => explain_reply(reply, asked.as_ref()),
        }
    }
}

fn explain_request(Request { unit, operation }: &Request) -> Explanation {
    let suffix = if *unit == BROADCAST { " broadcast" } else { "" };
    let start = start(operation.function(), suffix, *unit).number("address", operation.address());
    match operation {
        Operation::Read { count, .. } => start.number("count", *count),
        Operation::WriteCoil { on, .. } => start.text("value", on_off(*on)),
        Operation::WriteRegister { value, .. } => start.number("value", *value),
        Operation::WriteCoils { values, .. } => start.numbers("values", values.iter().copied()),
        Operation::WriteRegisters { values, .. } => start.numbers("values", values.iter().copied()),
    }
}

fn explain_reply(Reply { unit, answer }: &Reply, asked: Option<&Operation>) -> Explanation {
    let suffix = if matches!(answer, Answer::Refused { .. }) { " exception" } else { " reply" };
    let at = |address: Option<u16>| {
        let start = start(answer.function(), suffix, *unit);
        address.into_iter().fold(start, |start, address| start.number("address", address))
    };
    let asked = asked.map(Operation::address);
    match answer {
        Answer::Bits { values, .. } => at(asked).numbers("values", values.iter().copied()),
        Answer::Registers { values, .. } => at(asked).numbers("values", values.iter().copied()),
        Answer::CoilWritten { address, on } => at(Some(*address)).text("value", on_off(*on)),
        Answer::RegisterWritten { address, value } => at(Some(*address)).number("value", *value),
        Answer::CoilsWritten { address, count } | Answer::RegistersWritten { address, count } => {
            at(Some(*address)).number("count", *count)
        }
        Answer::Refused { exception, .. } => {
            at(asked).number("code", exception.0).text("meaning", exception.meaning())
        }
    }
}

fn start(function: u8, suffix: &str, unit: u8) -> Explanation {
    let name = match (function, Table::read_by(function)) {
        (_, Some(table)) => format!("read {table}"),
        (WRITE_COIL, _) => "write coil".to_owned(),
        (WRITE_REGISTER, _) => "write register".to_owned(),
        (WRITE_COILS, _) => "write coils".to_owned(),
        (WRITE_REGISTERS, _) => "write registers".to_owned(),
        _ => format!("function {function}"),
    };
    Explanation::new(name + suffix).number("unit", unit)
}

fn on_off(on: bool) -> &'static str {
    if on { "ON" } else { "OFF" }
}
