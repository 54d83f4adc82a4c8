//! Forms that the document defines without an example, and forms that it does not allow.

use bus2mqtt_codec::testing::{decode, hex};
use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_bps::{
    Codec, EncodeError, Frame, Message, Reply, Request, Route, Signal, SignalError, SignalValue,
    TypeCodes, Unreadable, image_checksum,
};
use bytes::BytesMut;
use tokio_util::codec::Encoder;

use crate::{TO_HOST, TO_MODULE, assert_both_ways, frame};

fn report(value: SignalValue) -> Message {
    Message::Request(Request::Report(vec![Signal { id: 1, value }]))
}

#[test]
fn each_signal_type_has_its_code_and_size() {
    for (text, value, shown) in [
        (
            "BB CC 00 01 00 09 82 01 00 01 00 FF FF FF FE 89",
            SignalValue::U32(4_294_967_294),
            "4294967294",
        ),
        ("BB CC 00 01 00 07 82 01 00 01 01 FF FE 8A", SignalValue::U16(65534), "65534"),
        ("BB CC 00 01 00 09 82 01 00 01 02 FF FF FF FE 8B", SignalValue::I32(-2), "-2"),
        ("BB CC 00 01 00 07 82 01 00 01 03 FF FF 8D", SignalValue::I16(-1), "-1"),
        ("BB CC 00 01 00 07 82 01 00 01 04 01 00 91", SignalValue::Enum(256), "256"),
        ("BB CC 00 01 00 09 82 01 00 01 05 41 BC CC CD 29", SignalValue::Float(23.6), "23.6"),
        ("BB CC 00 01 00 09 82 01 00 01 06 03 C3 A9 00 03", SignalValue::String("é\0".into()), "é"),
        ("BB CC 00 01 00 06 82 01 00 01 07 01 93", SignalValue::Bool(true), "ON"),
        (
            "BB CC 00 01 00 09 82 01 00 01 08 00 01 BA F9 4A",
            SignalValue::Time(86_400 + 27_001),
            "07:30:01",
        ),
        (
            "BB CC 00 01 00 09 82 01 00 01 09 00 02 A2 FF 3A",
            SignalValue::Date(172_799),
            "2019-01-02",
        ),
    ] {
        assert_eq!(value.to_string(), shown);
        assert_both_ways(text, TO_MODULE, &report(value), TypeCodes::Library);
    }
}

#[test]
fn the_documents_type_codes_swap_1_and_2() {
    for (text, value) in [
        ("BB CC 00 01 00 07 82 01 00 01 02 FF FE 8B", SignalValue::U16(65534)),
        ("BB CC 00 01 00 09 82 01 00 01 01 FF FF FF FE 8A", SignalValue::I32(-2)),
    ] {
        assert_both_ways(text, TO_MODULE, &report(value), TypeCodes::Document);
        assert!(frame(text).message(TypeCodes::Library).is_err());
    }
}

#[test]
fn the_other_form_of_each_request_follows_the_document() {
    let address = Some(0x0800_0000);
    let write = Request::Write { chunk: vec![0xAB], position: 0x0800_0040, is_addressed: true };
    for (text, request) in [
        ("BB CC 00 01 00 06 04 01 00 01 C2 00 CF", Request::Baud(Some(115_200))),
        ("BB CC 00 01 00 0A 08 01 00 00 00 05 08 00 00 00 21", Request::Erase { size: 5, address }),
        ("BB CC 00 01 00 08 0A 01 01 AB 08 00 00 40 08", write),
        (
            "BB CC 00 01 00 10 0C CB BC 01 00 00 00 05 00 00 00 07 08 00 00 00 B9",
            Request::Verify { size: 5, checksum: 7, address },
        ),
        ("BB CC 00 01 00 02 88 00 8B", Request::Pairing(false)),
        ("BB CC 00 01 00 03 8A 01 00 8F", Request::PairingMode(Some(0))),
        ("BB CC 00 01 00 04 90 01 00 10 A6", Request::Heartbeat(Some(16))),
        ("BB CC 00 01 00 03 EE 00 02 F4", Request::Parameter { id: 2, value: None }),
    ] {
        assert_both_ways(text, TO_MODULE, &Message::Request(request), TypeCodes::Library);
    }
}

#[test]
fn long_and_short_replies_are_both_understood() {
    let read = |status, value| Reply::Parameter { is_write: false, id: 1, status, value };
    for (text, reply) in [
        ("BB CC 00 10 00 02 05 00 17", Reply::Baud { status: 0, rate: None }),
        ("BB CC 00 10 00 04 83 03 E0 01 7B", Reply::Report(Err(SignalError::unknown(0xE001)))),
        ("BB CC 00 10 00 02 83 03 98", Reply::Report(Err(SignalError { status: 3, signal: None }))),
        ("BB CC 00 10 00 04 85 04 00 01 9E", Reply::Set(Err(SignalError::unfit(1)))),
        ("BB CC 00 10 00 02 87 FF 98", Reply::Get(Err(SignalError::FAILED))),
        ("BB CC 00 10 00 02 8B 00 9D", Reply::PairingMode { status: 0, current: None }),
        ("BB CC 00 10 00 07 EF 00 01 00 02 41 42 8C", read(0, Some(b"AB".into()))),
        ("BB CC 00 10 00 04 EF 00 01 01 05", read(1, None)),
    ] {
        assert_both_ways(text, TO_HOST, &Message::Reply(reply), TypeCodes::Library);
    }
}

#[test]
fn a_higher_version_may_add_to_a_reply() {
    let newer = frame("BB CC 01 10 00 03 01 43 77 CF");
    assert_eq!(newer.version, 1);
    assert_eq!(newer.message(TypeCodes::Library), Ok(Message::Reply(Reply::Ping(b'C'))));
}

#[test]
fn a_frame_inside_a_payload_stays_payload() {
    let outer = hex("BB CC 00 10 00 0B 41 09 BB CC 00 10 00 02 83 00 95 16");
    for at in 0..outer.len() {
        let frames = decode(Codec, &[&outer[..at], &outer[at..]]);
        assert_eq!(frames.iter().map(|frame| frame.command).collect::<Vec<_>>(), [0x41]);
    }
}

#[test]
fn an_impossible_header_is_refused_at_once() {
    for text in ["BB CC 00 1F", "BB CC 00 11", "BB CC 00 10 00 00", "BB CC 00 10 10 01"] {
        assert!(matches!(Codec.parse(&hex(text)), Parsed::Invalid(Fault::Malformed(_))), "{text}");
    }
    assert_eq!(Codec.parse(&hex("BB CC 00 10 10 00")), Parsed::Incomplete);
    assert_eq!(Codec.parse(&hex("BB BB")), Parsed::Invalid(Fault::Start));
    assert_eq!(
        Codec.parse(&hex("BB CC 00 01 00 01 00 03")),
        Parsed::Invalid(Fault::Checksum { found: 3, computed: 2 })
    );
}

#[test]
fn a_malformed_request_has_the_protocols_own_error_reply() {
    let invalid = Err(SignalError::INVALID_PARAMETER);
    for (text, cause, reply) in [
        (
            "BB CC 00 01 00 08 82 01 00 01 06 03 41 42 19",
            "the data end inside a field",
            Reply::Report(invalid),
        ),
        (
            "BB CC 00 10 00 07 84 01 00 01 07 01 00 A5",
            "the data go on after the last field",
            Reply::Set(invalid),
        ),
        (
            "BB CC 00 10 00 06 84 01 00 01 0A 01 A7",
            "a signal's type is not known",
            Reply::Set(invalid),
        ),
        ("BB CC 00 01 00 03 0E BC BD 8B", "the safety word is wrong", Reply::Reboot(0xFF)),
        ("BB CC 00 01 00 02 88 02 8D", "the mode is neither 0 nor 1", Reply::Pairing(1)),
    ] {
        assert_eq!(frame(text).message(TypeCodes::Library), Err(Unreadable::Malformed(cause)));
        assert_eq!(frame(text).reply_to_malformed(), Some(reply));
    }
    assert_eq!(frame("BB CC 00 10 00 01 83 94").reply_to_malformed(), None);
}

#[test]
fn a_reply_about_something_else_answers_nothing() {
    let value = |id| Reply::Get(Ok(vec![Signal { id, value: SignalValue::Bool(true) }]));
    assert!(value(1).answers(&Request::Get(vec![1])));
    assert!(!value(2).answers(&Request::Get(vec![1])));
    assert!(!Reply::Get(Err(SignalError::unknown(2))).answers(&Request::Get(vec![1])));
    let key = Reply::Parameter { is_write: false, id: 2, status: 0, value: Some(vec![1]) };
    assert!(!key.answers(&Request::Parameter { id: 1, value: None }));
}

#[test]
fn what_no_frame_can_carry_is_not_encoded() {
    let build = |message| Frame::new(TO_MODULE, &message, TypeCodes::Library).err();
    assert_eq!(build(Message::DataToModule(vec![0; 256])), Some(EncodeError::TooLong));
    let long = Signal { id: 1, value: SignalValue::String(vec![b'a'; 255]) };
    let many = Message::Request(Request::Report(vec![long; 16]));
    assert_eq!(build(many), Some(EncodeError::TooLong));
    let astray = Frame::raw(Route { from: 0, to: 16 }, 0, Vec::new());
    assert!(Codec.encode(&astray, &mut BytesMut::new()).is_err());
}

#[test]
fn the_image_checksum_pads_with_zeros_and_wraps() {
    assert_eq!(image_checksum(&hex("01 02 03 04 10 20")), 0x1122_0304);
    assert_eq!(image_checksum(&hex("FF FF FF FF 00 00 00 02")), 1);
}

#[test]
fn times_and_dates_are_read_as_people_write_them() {
    assert_eq!(SignalValue::parse_time("7:30"), Some(SignalValue::Time(27_000)));
    assert_eq!(SignalValue::parse_time("23:59:59"), Some(SignalValue::Time(86_399)));
    assert_eq!(SignalValue::parse_date("2020-01-01"), Some(SignalValue::Date(365 * 86_400)));
    assert_eq!(SignalValue::parse_date("2155-02-07"), Some(SignalValue::Date(49_710 * 86_400)));
    assert_eq!(SignalValue::Date(u32::MAX).to_string(), "2155-02-07");
    for wrong in ["24:00", "noon", "2018-12-31", "2155-02-08", "2025-02-29", "25-01-01", ""] {
        assert_eq!(SignalValue::parse_time(wrong).or(SignalValue::parse_date(wrong)), None);
    }
}

#[test]
fn a_subnormal_or_infinite_float_is_no_reading() {
    for odd in [f32::from_bits(23), f32::NAN, f32::INFINITY] {
        assert_eq!(SignalValue::Float(odd).number(), None);
    }
    assert_eq!(SignalValue::Float(0.0).number(), Some(0.0));
}
