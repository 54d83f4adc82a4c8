//! How a scan finds BHM devices: by a roll call, and by listening. It answers a registration only
//! if the device's address collides with that of another.

use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_bhm::{
    BhmEncoder, BhmParser, DeviceId, DeviceType, Frame, Identity, Model, registers,
};
use bus2mqtt_codec_modbus::{Answer, ModbusEncoder, Operation, Reply, ReplyParser, Request, Table};
use bytes::Bytes;

use super::addresses::pool;
use super::models::MODELS;
use super::registration::SILENCE_FOR_REGISTRATIONS;
use super::settings::{name_of, serial_of};
use crate::scan::{DeviceInfo, Probe, Registration, Sender, SerialFormat, encode};

/// The id with which a scan signs its roll call.
const CALLER: DeviceId = DeviceId(u32::from_be_bytes(*b"scan"));

pub(super) static PROBE: Probe = Probe {
    other_formats: &[SerialFormat::no_parity(19_200), SerialFormat::no_parity(38_400)],
    reply_timeout: Duration::from_millis(600),
    // Newer devices ignore the roll call, and register once a minute while nobody answers.
    report_interval: Some(Duration::from_secs(62)),
    registration: Some(&REGISTRATION),
    ..Probe::sending(&[roll_call], recognise)
};

static REGISTRATION: Registration = Registration {
    silence: SILENCE_FOR_REGISTRATIONS,
    read_address,
    gives_address,
    read_state,
    could_send,
    is_assignable: |address| pool().any(|assignable| assignable == address),
    spare_addresses: 201..=223,
    assign,
};

fn read_address(unit: u8) -> Option<Bytes> {
    let operation =
        Operation::Read { table: Table::Holding, address: registers::ADDRESS, count: 1 };
    encode(ModbusEncoder, Request { unit, operation })
}

fn read_state(model: &str, unit: u8) -> Option<Bytes> {
    let model = MODELS.into_iter().find(|known| known.to_string() == model)?;
    let range = model.state_registers()?;
    let count = range.end - range.start;
    let operation = Operation::Read { table: Table::Holding, address: range.start, count };
    encode(ModbusEncoder, Request { unit, operation })
}

fn gives_address(frame: &[u8]) -> bool {
    match ReplyParser.parse(frame).message() {
        Some(Reply { unit, answer: Answer::Registers { values, .. } }) => {
            values == [u16::from(unit)]
        }
        _ => false,
    }
}

/// A BHM device has only holding registers.
fn could_send(frame: &[u8]) -> bool {
    match ReplyParser.parse(frame).message().map(|reply| reply.answer) {
        Some(Answer::Registers { table, .. }) => table == Table::Holding,
        Some(Answer::Bits { .. }) => false,
        _ => true,
    }
}

fn assign(name: &str, address: u8) -> Option<Bytes> {
    let device = serial_of(name)?;
    let master_type = DeviceType::MASTER;
    encode(BhmEncoder, Frame::Accepted { device, address, master_type, master: CALLER })
}

fn roll_call(_address: u8) -> Option<Bytes> {
    encode(BhmEncoder, Frame::RollCall { master: Identity::calling(CALLER) })
}

fn recognise(bytes: &[u8]) -> Parsed<Sender> {
    BhmParser.parse(bytes).map(|frame| {
        let Frame::Registration { device, .. } = frame else { return Sender::Master };
        let Identity { address, device_type, id } = device;
        let product = device_type.product().unwrap_or("a BHM device");
        let model = device_type.model();
        let description = format!("{product} (type {device_type}, model {model})");
        Sender::Device(DeviceInfo {
            name: Some(name_of(id).to_string()),
            address: Some(address),
            keys: format!("serial = \"{id}\"\n"),
            description: Some(description),
            sends_unasked: true,
            model: (model != Model::Unknown).then(|| model.to_string()),
            ..DeviceInfo::default()
        })
    })
}
