//! The `modbus` driver, for any Modbus RTU device whose registers the user describes.
//!
//! Beside the usual files: [`reads`] plans the requests of a poll, and [`problems`] reports the
//! registers that give no value. [`map`] says where each value lies, [`format`] decodes and encodes
//! it, and [`decimal`] scales it. [`listen`] takes the place of polls on a line that has its own
//! master, and [`diagnosis`] says why a request got no reply.
//!
//! Another protocol whose devices speak Modbus asks them through a [`Slave`]. To let users add
//! registers, it takes each device's [`RegisterMap`] with a [`MapLoader`], reads it with a
//! [`RegisterReader`], and passes commands on to a [`ModbusDevice`].

mod commands;
mod decimal;
mod device;
mod diagnosis;
mod entities;
mod exchange;
mod format;
mod listen;
mod map;
mod plan;
mod poll;
mod problems;
mod reads;
mod scan;
mod settings;

use bus2mqtt_codec_modbus::Explainer;

pub(crate) use commands::RawWrite;
pub(crate) use device::ModbusDevice;
pub(crate) use entities::{WRITE_REGISTERS, actions};
pub(crate) use exchange::{
    FRAMING, Query, ReadReply, Slave, is_outdated, parse_foreign_request, refusal,
};
pub(crate) use map::{RegisterMap, Span};
pub(crate) use poll::{RETRY_IGNORED_AFTER, RegisterReader};
pub(crate) use settings::{DeviceSettings, MapLoader};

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
