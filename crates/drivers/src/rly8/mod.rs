//! The `rly8` and `rly8-json` drivers: one conversation in two forms.

mod actions;
mod board;
mod describe;
mod details;
mod exchange;
mod identity;
mod plan;
mod relays;
mod scan;

use std::time::Duration;

use bus2mqtt_codec_rly8::{binary, json};
use schemars::JsonSchema;

use crate::protocol::{Keys, Protocol, Sharing};
use exchange::Form;

pub(crate) static PROTOCOL: Protocol = Protocol {
    name: "rly8",
    summary: "DFRobot RLY-8 relay boards on RS-485 or USB",
    baud: Some(115_200),
    min_gap: Duration::ZERO,
    full_duplex: false,
    sharing: Sharing::Mixed,
    framing: "rly8",
    default_address: Some(1),
    implies_device: true,
    plan: |setup| plan::plan(Form::Binary, setup),
    schema: |generator| Keys {
        inherited: Some(plan::Polarity::json_schema(generator)),
        ..Keys::default()
    },
    explainer: || Box::new(binary::Explainer::default()),
    probe: &scan::PROBE,
};

pub(crate) static JSON_PROTOCOL: Protocol = Protocol {
    name: "rly8-json",
    summary: "a DFRobot RLY-8 relay board on Ethernet",
    baud: None,
    min_gap: Duration::ZERO,
    // Requests have no terminator, so two must not run into each other.
    full_duplex: false,
    sharing: Sharing::Alone,
    framing: "rly8-json",
    default_address: None,
    implies_device: true,
    plan: |setup| plan::plan(Form::Json, setup),
    schema: |_| Keys::default(),
    explainer: || Box::new(json::Explainer::default()),
    probe: &scan::JSON_PROBE,
};
