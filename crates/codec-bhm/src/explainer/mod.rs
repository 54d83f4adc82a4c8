//! Describes the frames on a BHM line: those that start with 0xFA, and Modbus frames.

mod meaning;

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::{self as modbus, Message, Operation, Reply, ReplyTo, Request, Table};

use crate::device::{DeviceId, Identity};
use crate::frame::{Cause, Frame};
use crate::wire::BhmParser;

/// Describes every frame on a BHM line, and says what the Modbus registers mean.
#[derive(Clone, Debug)]
pub struct Explainer(modbus::Explainer);

impl Default for Explainer {
    fn default() -> Self {
        Self(modbus::Explainer::default().accepting_register_count(true))
    }
}

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        let as_bhm_frame = BhmParser.parse(bytes).map(explain_frame);
        as_bhm_frame.or_else(|| self.explain_modbus(bytes, direction))
    }
}

impl Explainer {
    fn explain_modbus(
        &mut self,
        bytes: &[u8],
        direction: Option<Direction>,
    ) -> Parsed<Explanation> {
        let mut parsed = self.0.read(bytes, direction);
        if direction != Some(Direction::Sent) {
            parsed = parsed.or_else(|| parse_reply_with_register_count(bytes));
        }
        parsed.map(|message| meaning::explain(&message))
    }
}

/// Parses a reply that has the register count in place of the byte count, without its request.
///
/// Only the CRC shows that the bytes are such a reply. Anything else gives the least specific
/// fault, so that the fault from the standard parser is the one that is shown.
fn parse_reply_with_register_count(bytes: &[u8]) -> Parsed<Message> {
    let no_frame = Parsed::Invalid(Fault::Start);
    let [unit, _function, count @ 1..=4, ..] = *bytes else { return no_frame };
    let operation = Operation::Read { table: Table::Holding, address: 0, count: count.into() };
    let request = Request { unit, operation };
    if request.check().is_err() {
        return no_frame;
    }
    match ReplyTo::new(&request).accepting_register_count(true).parse(bytes) {
        Parsed::Frame { len, message: answer } => {
            Parsed::Frame { len, message: Message::Reply(Reply { unit, answer }, None) }
        }
        Parsed::Incomplete | Parsed::Invalid(_) => no_frame,
    }
}

fn explain_frame(frame: Frame) -> Explanation {
    let from_master = |name, master: Identity| {
        Explanation::new(name)
            .text("master", master.id)
            .number("address", master.address)
            .text("type", master.device_type)
    };
    match frame {
        Frame::RollCall { master } => from_master("roll call", master),
        Frame::Objection { target, master } => {
            let name = "objection of a second master";
            let line = match master {
                Some(master) => from_master(name, master),
                None => Explanation::new(name),
            };
            line.text("to", target)
        }
        Frame::Registration { cause, master, device } => {
            let name = match cause {
                Cause::Unasked => "registration",
                Cause::Asked => "registration on request",
                Cause::Button => "registration by button",
            };
            let line = Explanation::new(name)
                .text("serial", device.id)
                .number("address", device.address)
                .text("type", device.device_type)
                .text("model", device.device_type.model());
            if master == DeviceId::ANY_MASTER { line } else { line.text("master", master) }
        }
        Frame::Accepted { device, address, master_type, master } => {
            Explanation::new("registration accepted")
                .text("serial", device)
                .number("address", address)
                .text("master", master)
                .text("master_type", master_type)
        }
        Frame::Full { device } => {
            Explanation::new("registration refused, table full").text("serial", device)
        }
        Frame::Blink { device, master } => {
            Explanation::new("blink").text("serial", device).text("master", master)
        }
    }
}
