use bus2mqtt_codec::testing::{assert_decodes, assert_never_panics, check, decode, encode};
use bus2mqtt_codec::{Fault, FrameDecoder, Parsed, Parser};
use bus2mqtt_codec_rly8::json::{Explainer, Replies, Requests, parse_reply_to};
use bus2mqtt_codec_rly8::{AddressKey, Property, Refusal, Relays, Reply, Request, Value};

use crate::{document_network, explained, relay, settings};

const SOME_ON: &str = r#"{"relay1":"on","relay2":"off","relay3":"off","relay4":"on","relay5":"on","relay6":"on","relay7":"off","relay8":"off"}"#;
const ALL_OFF: &str = r#"{"relay1":"off","relay2":"off","relay3":"off","relay4":"off","relay5":"off","relay6":"off","relay7":"off","relay8":"off"}"#;
const NETWORK: &str =
    r#"{"ipaddr":"192.168.1.10","gateway":"192.168.1.1","netmask":"255.255.255.0","port":"2000"}"#;

fn requests() -> Vec<(&'static str, Request)> {
    vec![
        (SOME_ON, Request::Set(Value::Relays(Relays::from_bits(0b0011_1001)))),
        (r#"{"relay3":"on"}"#, Request::Set(relay(3, true))),
        (r#"{"get":"relayStatus"}"#, Request::Get(Property::Relays)),
        (r#"{"name":"DFRobot"}"#, Request::Set(Value::Name("DFRobot".into()))),
        (r#"{"get":"name"}"#, Request::Get(Property::Name)),
        (NETWORK, Request::Set(document_network())),
        (r#"{"get":"netconfig"}"#, Request::Get(Property::Network)),
        (r#"{"get":"version"}"#, Request::Get(Property::Version)),
        (r#"{"485addr":"22"}"#, Request::Set(Value::Address(AddressKey::Short, 22))),
        (r#"{"RS485addr":"22"}"#, Request::Set(Value::Address(AddressKey::Long, 22))),
        (r#"{"get":"485addr"}"#, Request::Get(Property::Address(AddressKey::Short))),
        (r#"{"get":"RS485addr"}"#, Request::Get(Property::Address(AddressKey::Long))),
        (r#"{"baudrate":"9600"}"#, Request::Set(Value::Baud(9600))),
        (r#"{"get":"baudrate"}"#, Request::Get(Property::Baud)),
        (r#"{"dhcp":"on"}"#, Request::Set(Value::Dhcp(true))),
        (r#"{"dhcp":"off"}"#, Request::Set(Value::Dhcp(false))),
        (r#"{"get":"dhcp"}"#, Request::Get(Property::Dhcp)),
        (r#"{"reboot":"1"}"#, Request::Reboot),
    ]
}

fn replies() -> Vec<(&'static str, Reply)> {
    vec![
        (r#"{"resp":"ok"}"#, Reply::Done),
        (r#"{"resp":"error"}"#, Reply::Refused(Refusal::Error)),
        (r#"{"resp":"unsupported"}"#, Reply::Refused(Refusal::Unsupported)),
        (ALL_OFF, Reply::Value(Value::Relays(Relays::from_bits(0)))),
        (r#"{"name":"DFRobot"}"#, Reply::Value(Value::Name("DFRobot".into()))),
        (NETWORK, Reply::Value(document_network())),
        (r#"{"version":"V1.0"}"#, Reply::Value(Value::Version("V1.0".into()))),
        (r#"{"485addr":"25"}"#, Reply::Value(Value::Address(AddressKey::Short, 25))),
        (r#"{"baudrate":"115200"}"#, Reply::Value(Value::Baud(115_200))),
        (r#"{"dhcp":"on"}"#, Reply::Value(Value::Dhcp(true))),
    ]
}

#[test]
fn every_request_of_the_document_goes_both_ways_with_no_terminator() {
    for (text, request) in requests() {
        assert_decodes(&FrameDecoder(Requests), text.as_bytes(), &Ok(request.clone()));
        assert_eq!(encode(Requests, request), text.as_bytes());
    }
}

#[test]
fn every_reply_of_the_document_goes_both_ways_with_its_nul() {
    for (text, reply) in replies() {
        let bytes = format!("{text}\0").into_bytes();
        assert_decodes(&FrameDecoder(Replies), &bytes, &reply);
        assert_eq!(encode(Replies, reply), bytes);
    }
}

#[test]
fn the_wrong_requests_of_the_document_get_its_refusals() {
    let relay_9 = ALL_OFF.replace("relay8", "relay9");
    assert_eq!(Requests.parse(relay_9.as_bytes()).message(), Some(Err(Refusal::Error)));
    assert_eq!(Requests.parse(br#"{"cmd":"test"}"#).message(), Some(Err(Refusal::Unsupported)));
}

#[test]
fn replies_are_read_in_any_layout() {
    for (text, value) in [
        ("\0\r\n{ \"name\": \"a}{b\" }\r\n\0", Value::Name("a}{b".into())),
        (r#"{"relay2":"ON","uptime":"7"}"#, relay(2, true)),
        (r#"{"baudrate":9600}"#, Value::Baud(9600)),
    ] {
        let whole = Parsed::Frame { len: text.len(), message: Reply::Value(value) };
        assert_eq!(Replies.parse(text.as_bytes()), whole);
    }
}

#[test]
fn an_object_that_never_ends_is_given_up() {
    let endless = format!(r#"{{"name":"{}"#, "x".repeat(600));
    assert_eq!(Replies.parse(&endless.as_bytes()[..511]), Parsed::Incomplete);
    let too_long = Parsed::Invalid(Fault::Malformed("the object is longer than 512 bytes"));
    assert_eq!(Replies.parse(endless.as_bytes()), too_long);
}

#[test]
fn a_reply_must_suit_its_request() {
    let answers =
        |request, text: &str| parse_reply_to(&request, text.as_bytes()).message().is_some();
    assert!(answers(Request::Get(Property::Address(AddressKey::Long)), r#"{"485addr":"25"}"#));
    assert!(answers(Request::Get(Property::Name), r#"{"resp":"unsupported"}"#));
    assert!(!answers(Request::Get(Property::Name), r#"{"version":"V1.0"}"#));
    assert!(!answers(Request::Get(Property::Name), r#"{"resp":"ok"}"#));
    assert!(!answers(Request::Get(Property::Relays), r#"{"resp":"error"}"#));
    assert!(!answers(Request::Set(relay(1, true)), ALL_OFF));
}

#[test]
fn any_setting_survives_a_round_trip() {
    check(settings(), |value| {
        let (request, reply) = (Request::Set(value.clone()), Reply::Value(value));
        let bytes = encode(Requests, request.clone());
        assert_eq!(decode(FrameDecoder(Requests), &[&bytes]), [Ok(request)]);
        assert_eq!(decode(FrameDecoder(Replies), &[&encode(Replies, reply.clone())]), [reply]);
    });
}

#[test]
fn no_bytes_cause_a_panic() {
    let requests: Vec<_> = requests().iter().map(|(text, _)| text.as_bytes().to_vec()).collect();
    assert_never_panics(&FrameDecoder(Requests), &requests);
    let replies: Vec<_> = replies().iter().map(|(text, _)| text.as_bytes().to_vec()).collect();
    assert_never_panics(&FrameDecoder(Replies), &replies);
}

#[test]
fn a_conversation_is_explained_object_by_object() {
    let mut explainer = Explainer::default();
    for (text, words) in [
        (r#"{"name":"Shed"}"#, "set name: name=Shed"),
        ("{\"resp\":\"ok\"}\0", "reply: result=ok"),
        (r#"{"get":"name"}"#, "get name"),
        (r#"{"name":"Shed"}"#, "reply: name=Shed"),
        ("\0", "padding"),
        (r#"{"get":"baudrate"}"#, "get baud rate"),
        (r#"{"cmd":"test"}"#, "unknown request: keys=cmd"),
        (r#"{"relay9":"on"}"#, "a key or value is not one that the board has"),
        (r#"{"relay1" "on"}"#, "it is not JSON"),
    ] {
        assert_eq!(explained(&mut explainer, text.as_bytes()), words);
    }
}
