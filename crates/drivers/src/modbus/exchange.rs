//! Single requests to a Modbus slave.

use std::io;

use bus2mqtt_bus::{
    BusError, Evidence, Exchange, ForeignRequest, Heard, Lane, Link, RequestOptions, Retry,
};
use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::{
    Answer, AnyUnit, BROADCAST, Exception, ModbusEncoder, Operation, ReplyParser, ReplyTo, Request,
    RequestParser, is_standard_unit,
};
use bus2mqtt_model::Failure;
use bytes::BytesMut;
use tokio::time::Instant;
use tokio_util::codec::Encoder;

use super::diagnosis::diagnose;
use super::span::{READ_REPLY_OVERHEAD, Span};
use crate::polled::NO_VALID_REPLY;

/// The framing of every protocol whose devices have Modbus addresses.
pub(crate) const FRAMING: &str = "modbus";

/// Sends requests to one slave.
pub(crate) struct Slave {
    link: Link,
    accepts_register_count: bool,
    allows_broadcast: bool,
}

/// What a slave answers to a read. Either answer shows that it is online.
pub(crate) enum ReadReply {
    /// One word for each register, or for each bit as 0 or 1.
    Values(Vec<u16>),
    Refused(Exception),
}

impl ReadReply {
    /// For a command, which fails if the read is refused.
    pub(crate) fn into_values(self) -> Result<Vec<u16>, Failure> {
        match self {
            Self::Values(words) => Ok(words),
            Self::Refused(exception) => Err(refusal(exception)),
        }
    }
}

impl Slave {
    pub(crate) fn new(link: Link) -> Self {
        Self { link, accepts_register_count: false, allows_broadcast: false }
    }

    /// For a slave whose replies may count registers where they should count bytes.
    pub(crate) fn accepting_register_count(link: Link) -> Self {
        Self { accepts_register_count: true, ..Self::new(link) }
    }

    /// Sets whether writes are sent even if its address is 0.
    pub(super) fn allowing_broadcast(self, allows_broadcast: bool) -> Self {
        Self { allows_broadcast, ..self }
    }

    pub(crate) fn link(&self) -> &Link {
        &self.link
    }

    pub(crate) async fn read(&self, lane: Lane<'_>, span: Span) -> Result<ReadReply, BusError> {
        let query = self.query(span.read_operation(), Retry::Harmless);
        read_reply(self.link.ask_in(lane, query).await?)
    }

    /// A read that the slave may ignore. It is sent once, and does not hold up the line.
    pub(crate) async fn read_optional(&self, span: Span) -> Result<ReadReply, BusError> {
        let mut query = self.query(span.read_operation(), Retry::Never);
        query.options = query.options.optional(true);
        read_reply(self.link.ask(query).await?)
    }

    /// A read for a client of `share`. It is sent once, and silence is no fault of the line.
    /// `is_polled` keeps silence from counting against a device that our own polls judge.
    pub(super) async fn relay(&self, read: Operation, is_polled: bool) -> Result<Answer, BusError> {
        let mut query = self.query(read, Retry::Never);
        query.options.search = true;
        query.options.relayed = is_polled;
        self.link.ask(query).await
    }

    /// Sends a write, and returns once it is acknowledged.
    pub(crate) async fn write(
        &self,
        lane: Lane<'_>,
        operation: Operation,
        retry: Retry,
    ) -> Result<(), Failure> {
        self.check_for_broadcast()?;
        let is_function_6 = matches!(operation, Operation::WriteRegister { .. });
        let answer = self.link.ask_in(lane, self.query(operation, retry)).await?;
        write_result(answer, is_function_6)
    }

    /// Like [`Slave::write`], for words that were computed from a read that began at `read_at`.
    /// `None` if another master may have written since: nothing was sent, so read again.
    pub(crate) async fn write_after_read(
        &self,
        lane: Lane<'_>,
        operation: Operation,
        retry: Retry,
        read_at: Instant,
    ) -> Option<Result<(), Failure>> {
        if let Err(refusal) = self.check_for_broadcast() {
            return Some(Err(refusal));
        }
        let is_function_6 = matches!(operation, Operation::WriteRegister { .. });
        let mut query = self.query(operation, retry);
        query.options.based_on_read_at = Some(read_at);
        match self.link.ask_in(lane, query).await {
            Ok(answer) => Some(write_result(answer, is_function_6)),
            Err(BusError::Outdated) => None,
            Err(error) => Some(Err(error.into())),
        }
    }

    fn check_for_broadcast(&self) -> Result<(), Failure> {
        if self.link.address() == BROADCAST && !self.allows_broadcast {
            return Err(Failure::refused(
                "a write to address 0 reaches every Modbus device on the line; if that is \
                 harmless, set allow_broadcast = true on the device",
            ));
        }
        Ok(())
    }

    fn query(&self, operation: Operation, retry: Retry) -> Query<ReplyTo> {
        let request = Request { unit: self.link.address(), operation };
        let parser = ReplyTo::new(&request).accepting_register_count(self.accepts_register_count);
        Query::new(request, parser.even_to_broadcast(), retry)
    }
}

/// When a Modbus gateway says that it cannot reach the slave, that counts as no reply.
fn unreachable_slave(exception: Exception) -> BusError {
    match exception {
        Exception::GATEWAY_PATH => BusError::Timeout(Heard::GatewayPathUnavailable),
        _ => BusError::Timeout(Heard::GatewayTargetSilent),
    }
}

pub(super) fn read_reply(answer: Answer) -> Result<ReadReply, BusError> {
    match answer {
        Answer::Registers { values, .. } => Ok(ReadReply::Values(values)),
        Answer::Bits { values, .. } => {
            Ok(ReadReply::Values(values.into_iter().map(u16::from).collect()))
        }
        Answer::Refused { exception, .. } if exception.is_from_gateway() => {
            Err(unreachable_slave(exception))
        }
        Answer::Refused { exception, .. } => Ok(ReadReply::Refused(exception)),
        _ => Err(NO_VALID_REPLY),
    }
}

fn write_result(answer: Answer, is_function_6: bool) -> Result<(), Failure> {
    let Answer::Refused { exception, .. } = answer else { return Ok(()) };
    match exception {
        // The slave has taken the write, and is still carrying it out.
        Exception::ACKNOWLEDGE => Ok(()),
        Exception::ILLEGAL_FUNCTION if is_function_6 => {
            let refusal = refusal(exception);
            let message = format!("{refusal}; it may need write_function = 16");
            Err(Failure::refused(message).with_device_code(exception.0))
        }
        _ if exception.is_from_gateway() => {
            Err(Failure::from(unreachable_slave(exception)).with_device_code(exception.0))
        }
        _ => Err(refusal(exception)),
    }
}

/// The failure of a command that the slave has refused.
pub(crate) fn refusal(exception: Exception) -> Failure {
    Failure::refused(format!("the device refused with {exception}")).with_device_code(exception.0)
}

/// Recognises another master's request.
pub(crate) fn parse_foreign_request(bytes: &[u8]) -> Parsed<ForeignRequest> {
    // A stray 00 or FF must not pass for the start of a frame.
    parse_foreign_request_if(bytes, is_standard_unit)
}

/// The same for a line with a device at this reserved address. `None` for any other address.
pub(super) fn foreign_requests_to_reserved(address: u8) -> Option<bus2mqtt_bus::RequestParser> {
    match address {
        0x00 => Some(|bytes| parse_foreign_request_if(bytes, |unit| unit == 0x00)),
        0xFF => Some(|bytes| parse_foreign_request_if(bytes, |unit| unit == 0xFF)),
        248..=254 => {
            Some(|bytes| parse_foreign_request_if(bytes, |unit| matches!(unit, 248..=254)))
        }
        _ => None,
    }
}

fn parse_foreign_request_if(bytes: &[u8], is_watched: fn(u8) -> bool) -> Parsed<ForeignRequest> {
    if bytes.first().is_some_and(|unit| !is_watched(*unit)) {
        return Parsed::Invalid(Fault::Start);
    }
    AnyUnit(RequestParser).parse(bytes).filter_map(|request| {
        request.operation.check().ok()?;
        let address = request.unit;
        let is_write = !request.operation.is_read();
        let reply_parser =
            ReplyTo::new(&request).accepting_register_count(true).even_to_broadcast();
        let mut foreign =
            ForeignRequest::new(address, Query::new(request, reply_parser, Retry::Never));
        foreign.is_write = is_write;
        foreign.looks_like_reply = AnyUnit(ReplyParser).parse(bytes).message().is_some();
        Some(foreign)
    })
}

/// How many bytes the standard's reply has.
fn reply_len(operation: &Operation) -> usize {
    const WRITE_REPLY_LEN: usize = 8;
    match operation {
        Operation::Read { table, count, .. } => READ_REPLY_OVERHEAD + table.data_len(*count),
        _ => WRITE_REPLY_LEN,
    }
}

/// A request with the parser of its reply. Use it directly where the reply is not the standard's.
pub(crate) struct Query<P> {
    request: Request,
    reply_parser: P,
    options: RequestOptions,
}

impl<P> Query<P> {
    pub(crate) fn new(request: Request, reply_parser: P, retry: Retry) -> Self {
        let options = RequestOptions::new(request.operation.function().into(), retry)
            .reply_len(reply_len(&request.operation));
        Self { request, reply_parser, options }
    }

    /// Some devices answer functions 15 and 16 with a copy of the whole request.
    fn parse_copy_of_write(&self, bytes: &[u8]) -> Parsed<Answer> {
        let address = self.request.operation.address();
        let count = self.request.operation.count();
        let answer = match self.request.operation {
            Operation::WriteCoils { .. } => Answer::CoilsWritten { address, count },
            Operation::WriteRegisters { .. } => Answer::RegistersWritten { address, count },
            _ => return Parsed::Invalid(Fault::Unexpected),
        };
        let mut sent = BytesMut::new();
        if AnyUnit(ModbusEncoder).encode(&self.request, &mut sent).is_err() {
            return Parsed::Invalid(Fault::Unexpected);
        }
        if bytes.starts_with(&sent) {
            Parsed::Frame { len: sent.len(), message: answer }
        } else if sent.starts_with(bytes) {
            Parsed::Incomplete
        } else {
            Parsed::Invalid(Fault::Unexpected)
        }
    }
}

impl<P: Parser<Message = Answer> + Send + Sync + 'static> Exchange for Query<P> {
    type Reply = Answer;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        AnyUnit(ModbusEncoder).encode(&self.request, out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Answer> {
        self.reply_parser.parse(bytes).or_else(|| self.parse_copy_of_write(bytes))
    }

    fn options(&self) -> RequestOptions {
        self.options
    }

    fn diagnose(&self, evidence: &Evidence<'_>) -> Option<Heard> {
        diagnose(&self.request, evidence)
    }
}
