//! How a scan finds RLY-8 boards: by reading their relays.

use std::time::Duration;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_rly8::binary::{self, RequestFrame};
use bus2mqtt_codec_rly8::{AddressKey, Property, Request, Value, json};
use bytes::Bytes;

use super::{JSON_PROTOCOL, PROTOCOL};
use crate::scan::{Addresses, Found, Probe, Setting, Sign, encoded};

const READ: Request = Request::Get(Property::Relays);

pub(super) static PROBE: Probe = Probe {
    // A sibling board ships at 1200 baud, with the address 0x11.
    settings: &[
        Setting::plain(1200),
        Setting::plain(9600),
        Setting::plain(19_200),
        Setting::plain(38_400),
        Setting::plain(57_600),
        Setting::plain(4800),
        Setting::plain(2400),
        Setting::plain(14_400),
        Setting::plain(28_800),
        Setting::plain(128_000),
        Setting::plain(256_000),
    ],
    addresses: Some(Addresses { likely: &[1, 0x11, 2], usual: 1..=32, all: 0..=255 }),
    hails: &[hail],
    recognise: |bytes| {
        binary::Replies.parse(bytes).map(|frame| match is_usable(frame.address) {
            true => Sign::Device(Found::at(&PROTOCOL, frame.address, "an RLY-8 relay board")),
            false => Sign::Nothing,
        })
    },
    ..Probe::PLAIN
};

pub(super) static JSON_PROBE: Probe = Probe {
    hails: &[|_| encoded(json::Requests, READ)],
    patience: Duration::from_millis(700),
    recognise: |bytes| match bytes.first() {
        // Padding would hide the zeros of a line whose wires are swapped.
        Some(b'{') | None => {
            json::Replies.parse(bytes).map(|_| Sign::Device(Found::alone(&JSON_PROTOCOL)))
        }
        Some(_) => Parsed::Invalid(Fault::Start),
    },
    ..Probe::PLAIN
};

fn is_usable(address: u8) -> bool {
    Value::Address(AddressKey::default(), address).check().is_ok()
}

fn hail(address: u8) -> Option<Bytes> {
    encoded(binary::Requests, RequestFrame { address, request: READ })
        .filter(|_| is_usable(address))
}
