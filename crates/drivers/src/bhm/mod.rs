//! The `bhm` driver, for greenhouse sensors, power stations and lights. They register with the
//! gateway, which gives each an address, and then speak Modbus.
//!
//! Beside the usual files, each of which uses only those below it:
//!
//! | File | Job |
//! |---|---|
//! | [`scan`] | finds devices that have yet to register |
//! | [`registration`] | the one task of a bus that calls the roll and answers registrations |
//! | [`slots`] | adds devices to the hub as they register, and starts a task to poll each |
//! | [`bus_device`] | the bus as a device, with its scenes |
//! | [`details`] | reads a device's firmware version and name |
//! | [`master`] | what the devices of a bus share |
//! | [`output`] | switches a station or a light; [`write_lock`] keeps its commands apart |
//! | [`addresses`] | which device has which address; [`state`] stores that |
//! | [`models`] | the entities and registers of each model |
//! | [`unanswered`] | points out a device that registers on a bus without this driver |
//! | [`repeat_limit`] | keeps a faulty device from raising events without end |

mod addresses;
mod bus_device;
mod commands;
mod details;
mod device;
mod entities;
mod master;
mod models;
mod output;
mod plan;
mod poll;
mod registration;
mod repeat_limit;
mod scan;
mod settings;
mod slots;
mod state;
mod unanswered;
mod write_lock;

use bus2mqtt_codec_bhm::Explainer;

pub(crate) use unanswered::report_registrations;

use crate::protocol::{Protocol, Sharing};

pub(crate) static PROTOCOL: Protocol = Protocol {
    summary: "Barbara / Pro-Leaf greenhouse sensors, power stations and lights",
    sharing: Sharing::Mixed,
    framing: crate::modbus::FRAMING,
    foreign_requests: Some(crate::modbus::parse_foreign_request),
    reserved_address: Some(0xFA),
    implies_device: false,
    schema: settings::schema,
    explainer: || Box::new(Explainer::default()),
    ..Protocol::new("bhm", plan::plan, &scan::PROBE)
};
