//! Single requests to a Modbus slave.

use std::io;

use bus2mqtt_bus::{Bus, BusError, Exchange, Heard, Lane, Link, RequestOptions, Retry};
use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{Answer, Exception, ModbusEncoder, Operation, ReplyTo, Request, Table};
use bus2mqtt_model::Failure;
use bytes::BytesMut;
use tokio_util::codec::Encoder;

pub(crate) const FRAMING: &str = "modbus";

/// The line to one slave. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Slave {
    link: Link,
    accepts_register_count: bool,
}

/// A request with the parser of its reply, for what a [`Slave`] does not ask.
pub(crate) struct Query<P> {
    request: Request,
    reply: P,
    options: RequestOptions,
}

impl<P> Query<P> {
    pub(crate) fn new(request: Request, reply: P, retry: Retry) -> Self {
        let options = RequestOptions::new(request.operation.function().into(), retry);
        Self { request, reply, options }
    }
}

impl<P: Parser<Message = Answer> + Send + Sync + 'static> Exchange for Query<P> {
    type Reply = Answer;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        ModbusEncoder.encode(&self.request, out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Answer> {
        self.reply.parse(bytes)
    }

    fn options(&self) -> RequestOptions {
        self.options
    }
}

impl Slave {
    /// With `accepts_register_count`, a reply may count registers where it should count bytes.
    pub(crate) fn new(bus: &Bus, address: u8, accepts_register_count: bool) -> Self {
        Self { link: bus.link(FRAMING, address), accepts_register_count }
    }

    pub(crate) fn link(&self) -> &Link {
        &self.link
    }

    /// The items, a bit being 0 or 1; or the slave's refusal, which shows that it lives.
    pub(crate) async fn read(
        &self,
        lane: Lane<'_>,
        table: Table,
        address: u16,
        count: u16,
    ) -> Result<Result<Vec<u16>, Exception>, BusError> {
        let query = self.query(Operation::Read { table, address, count }, Retry::Harmless);
        match own_answer(self.link.ask_in(lane, query).await?)? {
            Answer::Registers { values, .. } => Ok(Ok(values)),
            Answer::Bits { values, .. } => Ok(Ok(values.into_iter().map(u16::from).collect())),
            Answer::Refused { exception, .. } => Ok(Err(exception)),
            _ => Err(BusError::Timeout(Heard::Noise)),
        }
    }

    /// Reads holding registers that the slave may ignore: once, and without holding up the line.
    pub(crate) async fn try_read(&self, address: u16, count: u16) -> Result<Answer, BusError> {
        let read = Operation::Read { table: Table::Holding, address, count };
        let query = self.query(read, Retry::Never);
        self.link.ask(Query { options: query.options.optional(true), ..query }).await
    }

    /// Sends a write, and returns once it is acknowledged.
    pub(crate) async fn write(
        &self,
        lane: Lane<'_>,
        operation: Operation,
        retry: Retry,
    ) -> Result<(), Failure> {
        let is_single = matches!(operation, Operation::WriteRegister { .. });
        match own_answer(self.link.ask_in(lane, self.query(operation, retry)).await?)? {
            Answer::Refused { exception: Exception::ILLEGAL_FUNCTION, .. } if is_single => {
                let refusal = refusal(Exception::ILLEGAL_FUNCTION);
                Err(Failure::refused(format!("{refusal}; it may need write_function = 16")))
            }
            // An `acknowledge` says that the write is under way.
            Answer::Refused { exception, .. } if exception != Exception::ACKNOWLEDGE => {
                Err(refusal(exception))
            }
            _ => Ok(()),
        }
    }

    fn query(&self, operation: Operation, retry: Retry) -> Query<ReplyTo> {
        let request = Request { unit: self.link.address(), operation };
        let reply = ReplyTo::new(&request).accepting_register_count(self.accepts_register_count);
        Query::new(request, reply, retry)
    }
}

/// A gateway that cannot reach the slave is no answer from it.
fn own_answer(answer: Answer) -> Result<Answer, BusError> {
    match answer {
        Answer::Refused { exception, .. } if exception.is_from_gateway() => {
            Err(BusError::Timeout(Heard::Silence))
        }
        answer => Ok(answer),
    }
}

pub(crate) fn refusal(exception: Exception) -> Failure {
    Failure::refused(format!("the device refused with {exception}"))
}
