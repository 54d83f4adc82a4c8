//! The `bh4p` driver, for a gas detector with several channels.
//!
//! Beside the usual files: [`channels`] keeps what is known of each channel and publishes it,
//! [`alarms`] raises the alarm events, and [`records`] downloads the detector's log.

mod alarms;
mod channels;
mod commands;
mod device;
mod entities;
mod exchange;
mod plan;
mod poll;
mod records;
mod scan;

use std::time::Duration;

use bus2mqtt_codec_bh4p::Explainer;

use crate::polled::one_device_per_line;
use crate::protocol::Protocol;

pub(crate) static PROTOCOL: Protocol = Protocol {
    summary: "a Bosean BH-4P gas detector",
    baud: Some(115_200),
    min_gap: Duration::from_millis(50),
    explainer: || Box::new(Explainer),
    ..Protocol::new("bh4p", one_device_per_line::<plan::DetectorKind>, &scan::PROBE)
};
