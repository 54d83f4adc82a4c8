//! Both forms against the vendor's document.
#![allow(clippy::unwrap_used)]

mod binary;
mod json;
mod rules;

use bus2mqtt_codec::{Explain, Parsed};
use bus2mqtt_codec_rly8::{AddressKey, BAUD_RATES, Network, Relay, Relays, Value};
use proptest::prelude::*;

fn relay(number: u8, on: bool) -> Value {
    Value::Relays(Relays::only(Relay::new(number).unwrap(), on))
}

fn network(ip_address: &str, gateway: &str, netmask: &str, port: u16) -> Value {
    let [ip_address, gateway, netmask] =
        [ip_address, gateway, netmask].map(|address| address.parse().unwrap());
    Value::Network(Network { ip_address, gateway, netmask, port })
}

/// The network settings in the document's examples.
fn document_network() -> Value {
    network("192.168.1.10", "192.168.1.1", "255.255.255.0", 2000)
}

/// Any value that both forms can set.
fn settings() -> impl Strategy<Value = Value> {
    prop_oneof![
        (1..=8u8, any::<bool>()).prop_map(|(number, on)| relay(number, on)),
        (2..=254u8, 1..=u16::MAX).prop_map(|(host, port)| {
            network(&format!("192.0.2.{host}"), "192.0.2.1", "255.255.255.0", port)
        }),
        prop::collection::vec(b' '..=b'~', 1..=31)
            .prop_map(|name| Value::Name(String::from_utf8(name).unwrap())),
        any::<bool>().prop_map(Value::Dhcp),
        prop::sample::select(BAUD_RATES.to_vec()).prop_map(Value::Baud),
        (0..0xABu8).prop_map(|address| Value::Address(AddressKey::Short, address)),
    ]
}

/// What a frame of unknown direction is said to be, or what is wrong with it.
fn explained(explainer: &mut impl Explain, frame: &[u8]) -> String {
    match explainer.explain(frame, None) {
        Parsed::Frame { len, message } => {
            assert_eq!(len, frame.len());
            message.to_string()
        }
        Parsed::Incomplete => "incomplete".to_owned(),
        Parsed::Invalid(fault) => fault.to_string(),
    }
}
