use bus2mqtt_codec::testing::{assert_decodes, assert_never_panics, check, decode, encode, hex};
use bus2mqtt_codec::{FrameDecoder, Parsed, Parser};
use bus2mqtt_codec_rly8::binary::{
    Command, Explainer, Replies, ReplyFrame, RequestFrame, Requests, parse_reply_to,
};
use bus2mqtt_codec_rly8::{AddressKey, Property, Refusal, Relays, Reply, Request, Value};
use bytes::BytesMut;
use proptest::prelude::*;
use tokio_util::codec::Encoder;

use crate::{document_network, explained, relay, settings};

/// The first six are printed whole in the document; the others follow its tables.
fn requests() -> Vec<(&'static str, Request)> {
    vec![
        ("55 AA 01 02 00 01 01 04", Request::Set(relay(1, true))),
        ("55 AA 01 02 00 01 00 03", Request::Set(relay(1, false))),
        ("55 AA 01 00 01 01", Request::Get(Property::Relays)),
        ("55AA010E02C0A8010AC0A80101FFFFFF0007D0C1", Request::Set(document_network())),
        ("55 AA 01 04 08 00 01 C2 00 CF", Request::Set(Value::Baud(115_200))),
        ("55 AA 01 01 09 02 0C", Request::Set(Value::Address(AddressKey::Short, 2))),
        ("55 AA 01 00 03 03", Request::Get(Property::Network)),
        ("55 AA 01 00 04 04", Request::Reboot),
        ("55 AA 01 08 05 44 46 52 6F 62 6F 74 00 9D", Request::Set(Value::Name("DFRobot".into()))),
        ("55 AA 01 00 06 06", Request::Get(Property::Name)),
        ("55 AA 01 00 07 07", Request::Get(Property::Version)),
        ("55 AA 01 01 0A 01 0C", Request::Set(Value::Dhcp(true))),
        ("55 AA 01 00 0B 0B", Request::Get(Property::Dhcp)),
    ]
}

/// The document prints only their data.
fn replies() -> Vec<(&'static str, Command, Reply)> {
    let text = |make: fn(String) -> Value, text: &str| Reply::Value(make(text.into()));
    vec![
        ("55 AA 01 01 00 00 01", Command::SetRelay, Reply::Done),
        ("55 AA 01 01 00 01 02", Command::SetRelay, Reply::Refused(Refusal::Error)),
        ("55AA0101010709", Command::GetRelays, Reply::Value(Value::Relays(Relays::from_bits(7)))),
        ("55 AA 01 01 02 00 03", Command::SetNetwork, Reply::Done),
        (
            "55AA010E03C0A8010AC0A80101FFFFFF0007D0C2",
            Command::GetNetwork,
            Reply::Value(document_network()),
        ),
        ("55 AA 01 01 04 00 05", Command::Reboot, Reply::Done),
        ("55 AA 01 01 05 00 06", Command::SetName, Reply::Done),
        ("55AA0108064446526F626F74009E", Command::GetName, text(Value::Name, "DFRobot")),
        ("55 AA 01 05 07 56 31 2E 30 00 F1", Command::GetVersion, text(Value::Version, "V1.0")),
        ("55 AA 01 01 08 00 09", Command::SetBaud, Reply::Done),
        ("55 AA 01 01 09 00 0A", Command::SetAddress, Reply::Done),
        ("55 AA 01 01 0A 00 0B", Command::SetDhcp, Reply::Done),
        ("55 AA 01 01 0B 01 0D", Command::GetDhcp, Reply::Value(Value::Dhcp(true))),
    ]
}

#[test]
fn every_request_of_the_document_goes_both_ways() {
    for (bytes, request) in requests() {
        let frame = RequestFrame { address: 1, request };
        assert_decodes(&FrameDecoder(Requests), &hex(bytes), &frame);
        assert_eq!(encode(Requests, frame), hex(bytes));
    }
}

#[test]
fn every_reply_of_the_document_goes_both_ways() {
    for (bytes, command, reply) in replies() {
        let frame = ReplyFrame { address: 1, command, reply };
        assert_decodes(&FrameDecoder(Replies), &hex(bytes), &frame);
        assert_eq!(encode(Replies, frame), hex(bytes));
    }
}

#[test]
fn any_setting_and_any_status_survive_a_round_trip() {
    check((any::<(u8, u8)>(), settings()), |((address, bits), value)| {
        let frame = RequestFrame { address, request: Request::Set(value) };
        assert_eq!(decode(FrameDecoder(Requests), &[&encode(Requests, frame.clone())]), [frame]);
        let reply = Reply::Value(Value::Relays(Relays::from_bits(bits)));
        let frame = ReplyFrame { address, command: Command::GetRelays, reply };
        assert_eq!(decode(FrameDecoder(Replies), &[&encode(Replies, frame.clone())]), [frame]);
    });
}

#[test]
fn no_bytes_cause_a_panic() {
    let requests: Vec<_> = requests().iter().map(|(bytes, _)| hex(bytes)).collect();
    assert_never_panics(&FrameDecoder(Requests), &requests);
    let replies: Vec<_> = replies().iter().map(|(bytes, ..)| hex(bytes)).collect();
    assert_never_panics(&FrameDecoder(Replies), &replies);
}

#[test]
fn a_name_may_be_padded_or_lack_its_nul() {
    for bytes in ["55 AA 01 02 06 41 42 8B", "55 AA 01 05 06 41 42 00 FF 00 8D"] {
        let reply = Replies.parse(&hex(bytes)).message().unwrap().reply;
        assert_eq!(reply, Reply::Value(Value::Name("AB".into())));
    }
}

#[test]
fn only_the_asked_board_and_command_give_the_reply() {
    let status = Request::Get(Property::Relays);
    for other in ["55 AA 02", "55 AA 01 01 00", "55 AA 01 00 01 01"] {
        assert!(matches!(parse_reply_to(1, &status, &hex(other)), Parsed::Invalid(_)), "{other}");
    }
    let moving = Request::Set(Value::Address(AddressKey::Short, 2));
    for from_either in ["55 AA 01 01 09 00 0A", "55 AA 02 01 09 00 0B"] {
        assert_eq!(parse_reply_to(1, &moving, &hex(from_either)).message(), Some(Reply::Done));
    }
}

#[test]
fn what_the_binary_form_cannot_say_is_refused() {
    let mut out = BytesMut::new();
    for request in [Request::Get(Property::Baud), Request::Set(Value::Relays(Relays::from_bits(3)))]
    {
        assert!(Requests.encode(RequestFrame { address: 1, request }, &mut out).is_err());
    }
    let misfit = ReplyFrame { address: 1, command: Command::GetRelays, reply: Reply::Done };
    assert!(Replies.encode(misfit, &mut out).is_err());
    assert!(out.is_empty());
}

#[test]
fn a_conversation_is_explained_frame_by_frame() {
    let mut explainer = Explainer::default();
    for (bytes, words) in [
        ("55 AA 01 02 00 01 01 04", "set relays: address=1, relay_1=on"),
        ("55 AA 01 01 00 00 01", "set relays reply: address=1, result=ok"),
        (
            "55 AA 01 01 01 07 09",
            "get relays reply: address=1, relay_1=on, relay_2=on, relay_3=on, relay_4=off, \
             relay_5=off, relay_6=off, relay_7=off, relay_8=off",
        ),
        ("55 AA 01 01 0A 00 0B", "set DHCP: address=1, dhcp=off"),
        ("55 AA 01 01 0A 00 0B", "set DHCP reply: address=1, result=ok"),
        ("55 AA 01 01 09 02 0C", "set address: address=1, new_address=2"),
        ("55 AA 01 04 08 00 01 C2 00 CF", "set baud rate: address=1, baud=115200"),
        ("55 AA 01 00 01 02", "wrong checksum: the frame has 0x02, its bytes give 0x01"),
        ("55 AA 01 02 00 09 01 0C", "the relay is not 1 to 8"),
        ("55 AA 01 F0", "the length is more than any command has"),
        ("55 AA 01 03 01", "the length does not fit the command"),
        ("55 AA 01 00 0C", "the command is not one of 0x00 to 0x0B"),
    ] {
        assert_eq!(explained(&mut explainer, &hex(bytes)), words);
    }
}
