//! How a scan finds Modbus slaves.

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{
    Answer, LAST_UNIT, ModbusEncoder, Operation, Reply, ReplyParser, ReplyTo, Request,
    RequestParser, Table,
};
use bytes::Bytes;

use super::PROTOCOL;
use super::config::Template;
use crate::scan::{Addresses, Found, Probe, Setting, Sign, Wire, encoded};

/// A table, an address and a count.
type Read = (Table, u16, u16);

/// Where slaves often have something. Register 1 goes before 0, which makes BHM devices blink, and
/// many meters refuse half of a value.
const READS: [Read; 18] = [
    (Table::Holding, 1, 1),
    (Table::Input, 1, 1),
    (Table::Input, 0, 2),
    (Table::Input, 0, 1),
    (Table::Holding, 0, 1),
    (Table::Coil, 0, 1),
    (Table::Holding, 0, 2),
    (Table::Discrete, 0, 1),
    (Table::Holding, 0x10, 1),
    (Table::Holding, 0x20, 1),
    (Table::Holding, 0x40, 1),
    (Table::Holding, 100, 1),
    (Table::Holding, 0x100, 1),
    (Table::Holding, 1000, 1),
    (Table::Holding, 0x1000, 1),
    (Table::Holding, 0x2000, 2),
    (Table::Holding, 40_000, 2),
    (Table::Input, 0x3100, 1),
];

pub(super) static PROBE: Probe = Probe {
    settings: &[
        Setting::plain(19_200),
        Setting::even(9600),
        Setting::even(19_200),
        Setting::plain(38_400),
        Setting::plain(115_200),
        Setting::plain(4800),
        Setting::plain(2400),
        Setting::plain(57_600),
        Setting::even(2400),
        Setting::even(4800),
        Setting::even(38_400),
        Setting::even(115_200),
        Setting::plain(1200),
    ],
    addresses: Some(Addresses {
        likely: &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 17, 24, 32, 100, LAST_UNIT],
        usual: 1..=LAST_UNIT,
        all: 1..=LAST_UNIT,
    }),
    // A slave should refuse what it does not have, but some stay silent.
    hails: &[hail::<0>, hail::<1>, hail::<2>, hail::<3>, hail::<4>, hail::<5>],
    recognise,
    examine: Some(|wire, found| Box::pin(examine(wire, found))),
    ..Probe::PLAIN
};

fn request(unit: u8, (table, address, count): Read) -> Request {
    Request { unit, operation: Operation::Read { table, address, count } }
}

fn hail<const READ: usize>(unit: u8) -> Option<Bytes> {
    encoded(ModbusEncoder, request(unit, READS[READ]))
}

fn recognise(bytes: &[u8]) -> Parsed<Sign> {
    let sign = |Reply { unit, answer }| match answer {
        Answer::Refused { exception, .. } if exception.is_from_gateway() => Sign::Nothing,
        _ => Sign::Device(Found::at(&PROTOCOL, unit, "a Modbus device")),
    };
    ReplyParser.parse(bytes).map(sign).or_else(|| RequestParser.parse(bytes).map(|_| Sign::Master))
}

/// Adds a register that the slave has, as a start for its map.
async fn examine(wire: &mut Wire<'_>, found: &mut Found) {
    let templates = Template::built_in().collect::<Vec<_>>().join(", ");
    found.keys += &format!(
        "# Describe its registers from its manual, or write template = \"…\" in their place,\n\
         # with one of: {templates}\n"
    );
    let unit = found.address.unwrap_or_default();
    for read @ (table, address, count) in READS {
        // Twice, since a late reply does not say which read it answers.
        if !(answers(wire, unit, read).await && answers(wire, unit, read).await) {
            continue;
        }
        let table = match table {
            Table::Coil => "coil",
            Table::Discrete => "discrete",
            Table::Holding => "holding",
            Table::Input => "input",
        };
        let kind = if count == 2 { "type = \"u32\"  # or f32: two registers\n" } else { "" };
        found.keys += &format!(
            "\n[device.{}.register.{table}_{address}]\ntable = \"{table}\"\naddress = {address}\n{kind}",
            found.name
        );
        return;
    }
    found.remark += ", which answers but gave none of the registers that were tried";
}

async fn answers(wire: &mut Wire<'_>, unit: u8, read: Read) -> bool {
    let request = request(unit, read);
    let Some(bytes) = encoded(ModbusEncoder, &request) else { return false };
    let answer = wire.ask(bytes, |bytes| ReplyTo::new(&request).parse(bytes)).await;
    matches!(answer, Some(Answer::Bits { .. } | Answer::Registers { .. }))
}
