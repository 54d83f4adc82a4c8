//! The `modbus` and `modbus-tcp` driver, for any device whose registers the user describes.
//!
//! Beside the usual files:
//!
//! | Files | Job |
//! |---|---|
//! | [`span`], [`register`], [`map`] | where each value lies, and which are read together |
//! | [`format`], [`decimal`] | from words to a value, and back |
//! | [`raw_readings`] | each way to read the words that `read_registers` gives |
//! | [`reads`], [`parts`] | the requests of a poll |
//! | [`publisher`], [`counters`], [`plausible`] | what is published of a reading, and what `/health` says of it |
//! | [`write`], [`unsettled`] | writing, and reading back |
//! | [`listen`] | takes the place of polls on a line that has its own master |
//! | [`share`] | serves the line to Modbus TCP clients |
//! | [`guarded_writes`] | what those clients may write to a device with an interlock or `max_on` |
//! | [`library`], [`recognise`] | the built-in templates: as a list, and in a scan |
//! | [`tcp`] | the header of Modbus TCP |
//! | [`diagnosis`] | why a request got no reply |
//!
//! Another protocol whose devices speak Modbus asks them through a [`Slave`]. To let users add
//! registers, it takes each device's [`RegisterMap`] with a [`MapLoader`], reads it with a
//! [`RegisterReader`], and passes commands on to a [`ModbusDevice`].

mod commands;
mod counters;
mod decimal;
mod device;
mod diagnosis;
mod entities;
mod exchange;
mod format;
mod guarded_writes;
pub mod library;
mod listen;
mod map;
mod parts;
mod plan;
mod plausible;
mod poll;
mod publisher;
mod raw_readings;
mod reads;
mod recognise;
mod register;
mod scan;
mod settings;
pub(crate) mod share;
mod span;
mod tcp;
mod unsettled;
mod write;

use bus2mqtt_codec_modbus::{Explainer, TcpExplainer};

pub(crate) use commands::RawWrite;
pub(crate) use device::ModbusDevice;
pub(crate) use entities::{WRITE_REGISTERS, actions};
pub(crate) use exchange::{FRAMING, Query, ReadReply, Slave, parse_foreign_request, refusal};
pub(crate) use map::RegisterMap;
pub(crate) use poll::{RETRY_IGNORED_AFTER, RegisterReader};
pub(crate) use settings::{DeviceSettings, MapLoader};
pub(crate) use span::Span;
pub(crate) use unsettled::WrittenBits;

use crate::protocol::{Protocol, Sharing};

pub(crate) static PROTOCOL: Protocol = Protocol {
    summary: "any Modbus RTU device",
    sharing: Sharing::Mixed,
    framing: FRAMING,
    foreign_requests: Some(parse_foreign_request),
    implies_device: false,
    listen_plan: Some(listen::plan),
    schema: settings::schema,
    explainer: || Box::new(Explainer::default()),
    ..Protocol::new("modbus", plan::plan, &scan::PROBE)
};

pub(crate) static TCP_PROTOCOL: Protocol = Protocol {
    summary: "any Modbus TCP device or converter",
    baud: None,
    envelope: Some(tcp::MBAP_HEADER),
    sharing: Sharing::OwnKind,
    framing: FRAMING,
    implies_device: false,
    // Its keys are those of `modbus`, which has put them into the schema.
    explainer: || Box::new(TcpExplainer::default()),
    ..Protocol::new("modbus-tcp", plan::plan_tcp, &scan::TCP_PROBE)
};
