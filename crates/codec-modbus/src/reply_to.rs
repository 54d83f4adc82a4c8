//! The one reply that a master waits for.

use bus2mqtt_codec::{Fault, Parsed, Parser};

use crate::frame::{EXCEPTION, WRITE_COILS, WRITE_REGISTERS, checked};
use crate::{Answer, BROADCAST, ReplyParser, Request, Table};

/// Reads the reply to one request. Its length is known beforehand, so a damaged byte count never
/// makes it wait, and any other frame is turned down by its sixth byte.
#[derive(Clone, Copy, Debug)]
pub struct ReplyTo {
    unit: u8,
    function: u8,
    address: u16,
    count: u16,
    accepts_register_count: bool,
}

impl ReplyTo {
    /// Expects what the standard says. A broadcast has no reply.
    pub fn new(Request { unit, operation }: &Request) -> Self {
        Self {
            unit: *unit,
            function: operation.function(),
            address: operation.address(),
            count: operation.count(),
            accepts_register_count: false,
        }
    }

    /// Sets whether the number of registers may also stand where the number of bytes belongs.
    #[must_use]
    pub fn accepting_register_count(self, accepts_register_count: bool) -> Self {
        Self { accepts_register_count, ..self }
    }

    fn values(&self, bytes: &[u8], table: Table) -> Parsed<Answer> {
        let len = table.data_len(self.count);
        let is_lenient = self.accepts_register_count && !table.holds_bits();
        let fits = |said: u8| usize::from(said) == len || (is_lenient && self.count == said.into());
        if bytes.get(2).is_some_and(|said| !fits(*said)) {
            return Parsed::Invalid(Fault::Unexpected);
        }
        checked(bytes, 3 + len).map(|body| Answer::read(table, &body[3..], self.count.into()))
    }
}

impl Parser for ReplyTo {
    type Message = Answer;

    fn parse(&self, bytes: &[u8]) -> Parsed<Answer> {
        let ([a, b], [c, d]) = (self.address.to_be_bytes(), self.count.to_be_bytes());
        let whole = [self.unit, self.function, a, b, c, d];
        let begins = |start: &[u8]| bytes.iter().zip(start).all(|(byte, wanted)| byte == wanted);
        let is_expected = match (self.function, Table::read_by(self.function)) {
            _ if self.unit == BROADCAST => false,
            _ if begins(&[self.unit, self.function | EXCEPTION]) => true,
            (_, Some(table)) if begins(&whole[..2]) => return self.values(bytes, table),
            (WRITE_COILS | WRITE_REGISTERS, _) => begins(&whole),
            // Not the value: a device that limits it may answer with what it made of it.
            _ => begins(&whole[..4]),
        };
        if is_expected {
            ReplyParser.parse(bytes).map(|reply| reply.answer)
        } else {
            Parsed::Invalid(Fault::Unexpected)
        }
    }
}
