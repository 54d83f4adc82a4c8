//! How a scan finds modules, by a ping, and an appliance, by its reports or by asking for a signal.

use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_bps::{Codec, Frame, HOST, LAST_ADDRESS, Message, Request, Route, TypeCodes};
use bytes::Bytes;

use super::{HOST_PROTOCOL, MODULE_PROTOCOL};
use crate::scan::{Addresses, Found, Probe, Setting, Sign, encoded};

const SETTINGS: &[Setting] = &[
    Setting::plain(115_200),
    Setting::plain(19_200),
    Setting::plain(38_400),
    Setting::plain(57_600),
];
const PATIENCE: Duration = Duration::from_millis(300);
/// An appliance that has no such signal says so, which will do.
const ANY_SIGNAL: u16 = 1;

pub(super) static HOST_PROBE: Probe = Probe {
    settings: SETTINGS,
    addresses: Some(Addresses {
        likely: &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, LAST_ADDRESS],
        usual: 1..=LAST_ADDRESS,
        all: 1..=LAST_ADDRESS,
    }),
    hails: &[|to| hail(Route { from: HOST, to }, Request::Ping)],
    patience: PATIENCE,
    recognise: |bytes| {
        route(bytes).filter_map(|Route { from, to }| {
            (to == HOST).then(|| Sign::Device(Found::at(&HOST_PROTOCOL, from, "a BP-S module")))
        })
    },
    ..Probe::PLAIN
};

pub(super) static MODULE_PROBE: Probe = Probe {
    settings: SETTINGS,
    addresses: Some(Addresses { likely: &[1], usual: 1..=LAST_ADDRESS, all: 1..=LAST_ADDRESS }),
    hails: &[|from| hail(Route { from, to: HOST }, Request::Get(vec![ANY_SIGNAL]))],
    patience: PATIENCE,
    speaks_within: Some(Duration::from_secs(30)),
    recognise: |bytes| {
        route(bytes).filter_map(|Route { from, to }| (from == HOST).then(|| appliance(to)))
    },
    ..Probe::PLAIN
};

fn hail(route: Route, request: Request) -> Option<Bytes> {
    encoded(Codec, &Frame::new(route, &Message::Request(request), TypeCodes::Library).ok()?)
}

fn route(bytes: &[u8]) -> Parsed<Route> {
    Codec.parse(bytes).map(|frame| frame.route)
}

fn appliance(address: u8) -> Sign {
    let Found { name, remark, .. } = Found::alone(&MODULE_PROTOCOL);
    let mut found = Found::at(&MODULE_PROTOCOL, address, remark);
    found.keys +=
        "# Each signal that it reports appears by itself; describe those to name or set.\n";
    Sign::Device(Found { name, spoke_first: true, ..found })
}
