//! How a scan finds a detector, which answers nothing until it is connected.

use std::time::Duration;

use bus2mqtt_bus::Retry;
use bus2mqtt_codec_bh4p::Request;

use super::exchange::Ask;
use crate::scan::{Probe, SerialFormat};

pub(super) static PROBE: Probe = Probe {
    other_formats: &[SerialFormat::no_parity(9600)],
    reply_timeout: Duration::from_millis(300),
    ..Probe::asking(&|_address| Ask(Request::Connect, Retry::Never))
        .undone_by(&|_address| Ask(Request::Disconnect, Retry::Never))
};
