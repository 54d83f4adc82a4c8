//! Frames in words: those that start with 0xFA, and Modbus with what BHM registers mean.

mod meaning;

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::{self as modbus, Message, Operation, Reply, ReplyTo, Request, Table};

use crate::{BhmParser, Cause, DeviceId, Frame, Identity};

/// Puts everything on a BHM line into words.
#[derive(Clone, Debug)]
pub struct Explainer(modbus::Explainer);

impl Default for Explainer {
    fn default() -> Self {
        Self(modbus::Explainer::default().accepting_register_count(true))
    }
}

impl Explain for Explainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        BhmParser.parse(bytes).map(explain_frame).or_else(|| {
            let message = self.0.read(bytes, direction).or_else(|| match direction {
                Some(Direction::Sent) => Parsed::Invalid(Fault::Start),
                _ => reply_with_register_count(bytes),
            });
            message.map(|message| meaning::explain(&message))
        })
    }
}

/// A reply that counts registers in place of bytes, with no request to go by. Only its CRC shows
/// that it is one, so what is wrong with any other bytes is left to the usual reading.
fn reply_with_register_count(bytes: &[u8]) -> Parsed<Message> {
    let &[unit, _, count @ 1..=4, ..] = bytes else { return Parsed::Invalid(Fault::Start) };
    let operation = Operation::Read { table: Table::Holding, address: 0, count: count.into() };
    let request = Request { unit, operation };
    match ReplyTo::new(&request).accepting_register_count(true).parse(bytes) {
        frame @ Parsed::Frame { .. } if request.check().is_ok() => {
            frame.map(|answer| Message::Reply(Reply { unit, answer }, None))
        }
        _ => Parsed::Invalid(Fault::Start),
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
            let start = master.map_or_else(|| Explanation::new(name), |it| from_master(name, it));
            start.text("to", target)
        }
        Frame::Registration { cause, master, device } => {
            let name = match cause {
                Cause::Unasked => "registration",
                Cause::Asked => "registration on request",
                Cause::Button => "registration by button",
            };
            let start = Explanation::new(name)
                .text("serial", device.id)
                .number("address", device.address)
                .text("type", device.device_type)
                .text("model", device.device_type.model());
            if master == DeviceId::ANY_MASTER { start } else { start.text("master", master) }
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
