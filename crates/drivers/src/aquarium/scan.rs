//! How a scan finds a controller: by its reports, which it leaves unanswered, or by asking for one.

use std::time::Duration;

use bus2mqtt_codec::Parsed;
use bus2mqtt_codec_aquarium::{GatewayCodec, ToController, ToGateway};

use crate::scan::{DeviceInfo, Probe, Sender, SerialFormat, encode};

pub(super) static PROBE: Probe = Probe {
    other_formats: &[SerialFormat::no_parity(1200)],
    reply_timeout: Duration::from_millis(550),
    // It reports every three seconds.
    report_interval: Some(Duration::from_millis(3500)),
    ..Probe::sending(&[|_address| encode(GatewayCodec, ToController::Status)], recognise)
};

fn recognise(bytes: &[u8]) -> Parsed<Sender> {
    let valid_frame = ToGateway::parse(bytes).filter_map(Result::ok);
    valid_frame.map(|_| Sender::Device(DeviceInfo { sends_unasked: true, ..DeviceInfo::default() }))
}
