//! How a scan finds BHM devices: by a roll call, whose registrations it leaves unanswered.

use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_bhm::{BhmEncoder, BhmParser, DeviceId, Frame, Identity};

use super::settings::name_of;
use crate::scan::{Found, Probe, Setting, Sign, encoded};

const CALLER: DeviceId = DeviceId(u32::from_be_bytes(*b"scan"));

pub(super) static PROBE: Probe = Probe {
    settings: &[Setting::plain(19_200), Setting::plain(38_400)],
    hails: &[|_| encoded(BhmEncoder, Frame::RollCall { master: Identity::calling(CALLER) })],
    patience: Duration::from_millis(600),
    // Newer devices ignore the roll call, and register once a minute while nobody answers.
    speaks_within: Some(Duration::from_secs(65)),
    recognise,
    ..Probe::PLAIN
};

fn recognise(bytes: &[u8]) -> Parsed<Sign> {
    BhmParser.parse(bytes).map(|frame| {
        let Frame::Registration { device, .. } = frame else { return Sign::Master };
        let Identity { address, device_type, id } = device;
        let product = device_type.product().unwrap_or("a BHM device");
        Sign::Device(Found {
            name: name_of(id).to_string(),
            address: Some(address),
            keys: format!("serial = \"{id}\"\n"),
            remark: format!(
                "{product} (type {device_type}, model {}), now at address {address}",
                device_type.model()
            ),
            spoke_first: true,
        })
    })
}
