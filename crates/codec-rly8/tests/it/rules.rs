use bus2mqtt_codec_rly8::{AddressKey, Invalid, Relay, Relays, Request, Value, binary, json};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

use crate::network;

#[test]
fn a_value_that_could_make_the_board_unreachable_is_encoded_in_neither_form() {
    let on = |ip_address, gateway| network(ip_address, gateway, "255.255.255.0", 2000);
    for (value, invalid) in [
        (Value::Relays(Relays::default()), Invalid::NoRelay),
        (Value::Name(String::new()), Invalid::Name),
        (Value::Name("x".repeat(32)), Invalid::Name),
        (Value::Name("Gewächshaus".into()), Invalid::Name),
        (Value::Name("a\0b".into()), Invalid::Name),
        (Value::Version("V2".into()), Invalid::NoSuchMessage),
        (Value::Baud(230_400), Invalid::Baud),
        (Value::Address(AddressKey::Short, 0xAB), Invalid::Address),
        (network("192.0.2.9", "192.0.2.1", "255.0.255.0", 2000), Invalid::Netmask),
        (network("192.0.2.9", "192.0.2.1", "0.0.0.0", 2000), Invalid::Netmask),
        (network("192.0.2.9", "192.0.2.1", "255.255.255.255", 2000), Invalid::Netmask),
        (on("192.0.2.0", "192.0.2.1"), Invalid::IpAddress),
        (on("192.0.2.255", "192.0.2.1"), Invalid::IpAddress),
        (on("127.0.0.2", "0.0.0.0"), Invalid::IpAddress),
        (on("233.252.0.1", "0.0.0.0"), Invalid::IpAddress),
        (on("192.0.2.9", "192.0.2.9"), Invalid::Gateway),
        (network("192.0.2.9", "192.0.2.129", "255.255.255.128", 2000), Invalid::Gateway),
        (network("192.0.2.9", "192.0.2.1", "255.255.255.0", 0), Invalid::Port),
    ] {
        assert_eq!(value.check(), Err(invalid), "{value:?}");
        let (request, mut out) = (Request::Set(value), BytesMut::new());
        assert!(json::Requests.encode(request.clone(), &mut out).is_err());
        let frame = binary::RequestFrame { address: 1, request };
        assert!(binary::Requests.encode(frame, &mut out).is_err());
        assert!(out.is_empty());
    }
}

#[test]
fn the_longest_name_and_a_network_with_no_router_are_allowed() {
    assert_eq!(Value::Name("x".repeat(31)).check(), Ok(()));
    assert_eq!(network("192.0.2.9", "0.0.0.0", "255.255.255.252", 1).check(), Ok(()));
}

#[test]
fn sets_of_relays_combine_by_relay_and_state() {
    let of = |states: &[(u8, bool)]| -> Relays {
        states.iter().map(|(number, on)| (Relay::new(*number).unwrap(), *on)).collect()
    };
    let (old, new) = (of(&[(1, true), (2, true), (8, false)]), of(&[(2, false), (8, false)]));
    assert_eq!(old.with(new), of(&[(1, true), (2, false), (8, false)]));
    assert_eq!(old.without(new), of(&[(1, true), (2, true)]));
    assert_eq!(new.inverted_if(true), of(&[(2, true), (8, true)]));
}
