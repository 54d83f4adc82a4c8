//! The `rly8` and `rly8-json` drivers, which send the same requests in binary or in JSON.
//!
//! Beside the usual files: [`details`] reads the name, version and IP address, [`identity`] notices a
//! board that was swapped, and [`maintenance`] has the actions for the board's own settings.

mod commands;
mod details;
mod device;
mod entities;
mod exchange;
mod identity;
mod maintenance;
mod plan;
mod poll;
mod scan;
mod settings;

use bus2mqtt_codec_rly8::{binary, json};
use schemars::JsonSchema;

use crate::protocol::{Keys, Protocol, Sharing};
use settings::{Form, Polarity};

pub(crate) static PROTOCOL: Protocol = Protocol {
    summary: "DFRobot RLY-8 relay boards on RS-485 or USB",
    baud: Some(115_200),
    sharing: Sharing::Mixed,
    foreign_requests: Some(exchange::parse_foreign_request),
    default_address: Some(1),
    schema: |generator| Keys {
        inherited: Some(Polarity::json_schema(generator)),
        ..Keys::default()
    },
    explainer: || Box::new(binary::Explainer::default()),
    ..Protocol::new("rly8", |setup| plan::plan(Form::Binary, setup), &scan::PROBE)
};

pub(crate) static JSON_PROTOCOL: Protocol = Protocol {
    summary: "a DFRobot RLY-8 relay board on Ethernet",
    baud: None,
    // Requests have no terminator, so two must not run into each other.
    full_duplex: false,
    explainer: || Box::new(json::Explainer::default()),
    ..Protocol::new("rly8-json", |setup| plan::plan(Form::Json, setup), &scan::JSON_PROBE)
};
