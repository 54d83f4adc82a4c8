//! The frames that start with 0xFA.

use bus2mqtt_codec::testing::{assert_decodes, assert_never_panics, check, decode, encode, hex};
use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_bhm::{
    BhmDecoder, BhmEncoder, BhmParser, Cause, DeviceId, DeviceType, Frame, Identity,
};
use proptest::prelude::*;

const MASTER: DeviceId = DeviceId(0x7788_9911);
const OTHER: DeviceId = DeviceId(0x1122_3344);
const DEVICE: DeviceId = DeviceId(0x1234_5678);

fn identity(address: u8, code: u8, id: u32) -> Identity {
    Identity { address, device_type: DeviceType(code), id: DeviceId(id) }
}

fn button() -> Frame {
    let device = identity(0x60, 0x41, DEVICE.0);
    Frame::Registration { cause: Cause::Button, master: DeviceId(0), device }
}

/// The document's examples, and then the frames that it gives as tables or in words.
fn examples() -> Vec<(Vec<u8>, Frame)> {
    let device = identity(1, 1, 0x0102_0304);
    let master_type = DeviceType(0xF8);
    let examples = [
        (
            "FA 7F FF FF FF FF 06 F7 01 77 88 99 11 7D 2A",
            Frame::RollCall { master: Identity::calling(MASTER) },
        ),
        (
            "FA 00 00 00 00 00 06 01 01 01 02 03 04 A0 0E",
            Frame::Registration { cause: Cause::Unasked, master: DeviceId(0), device },
        ),
        (
            "FA 80 11 22 33 44 06 01 01 01 02 03 04 17 DE",
            Frame::Registration { cause: Cause::Asked, master: OTHER, device },
        ),
        (
            "FA 80 12 34 56 78 06 01 F8 77 88 99 11 61 DA",
            Frame::Accepted { device: DEVICE, address: 1, master_type, master: MASTER },
        ),
        ("FA AA 11 22 33 44 04 77 88 99 11 8D 49", Frame::Blink { device: OTHER, master: MASTER }),
        ("FA 80 12 34 56 78 01 FF 2C 0F", Frame::Full { device: DEVICE }),
        ("FA 81 00 00 00 00 06 60 41 12 34 56 78 8C 36", button()),
        (
            "FA FF 77 88 99 11 06 F7 01 11 22 33 44 C3 56",
            Frame::Objection { target: MASTER, master: Some(Identity::calling(OTHER)) },
        ),
    ];
    examples.map(|(text, frame)| (hex(text), frame)).into()
}

#[test]
fn every_example_is_read_and_written_to_the_byte() {
    for (bytes, frame) in examples() {
        assert_decodes(&BhmDecoder::default(), &bytes, &frame);
        assert_eq!(encode(BhmEncoder, frame), bytes);
    }
}

#[test]
fn a_button_needs_no_answer_flag() {
    let bytes = hex("FA 01 00 00 00 00 06 60 41 12 34 56 78 8E 48");
    assert_decodes(&BhmDecoder::default(), &bytes, &button());
}

#[test]
fn an_objection_of_another_layout_is_still_one() {
    let bytes = hex("FA FF 77 88 99 11 04 11 22 33 44 11 85");
    let objection = Frame::Objection { target: MASTER, master: None };
    assert_decodes(&BhmDecoder::default(), &bytes, &objection);
}

#[test]
fn what_is_no_frame_is_rejected_at_the_first_wrong_byte() {
    let malformed = Fault::Malformed;
    for (text, fault) in [
        ("18", Fault::Start),
        ("FA 03", malformed("the function is none of 00, 01, 7F, 80, 81, AA and FF")),
        ("FA 00 00 00 00 00 37", malformed("the length does not fit the function")),
        ("FA FF 00 00 00 00 38", malformed("the length does not fit the function")),
        (
            "FA 80 12 34 56 78 01 00 6C 4F",
            malformed("an answer of one byte is FF, for a full table"),
        ),
        (
            "FA AA 11 22 33 44 04 77 88 99 11 49 8D",
            Fault::Checksum { found: 0x8D49, computed: 0x498D },
        ),
    ] {
        assert_eq!(BhmParser.parse(&hex(text)), Parsed::Invalid(fault), "{text}");
    }
}

#[test]
fn no_flipped_bit_gives_a_frame() {
    for (bytes, _) in examples() {
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(decode(BhmDecoder::default(), &[&damaged]), []);
        }
    }
}

#[test]
fn every_frame_survives_a_round_trip() {
    check(any::<(u32, u8, u8, u32)>(), |(target, address, code, id)| {
        let (target, sender) = (DeviceId(target), identity(address, code, id));
        let registration = |cause| Frame::Registration { cause, master: target, device: sender };
        let accepted = |master_type| Frame::Accepted {
            device: target,
            address,
            master_type,
            master: sender.id,
        };
        let is_master = sender.device_type.is_master();
        for frame in [
            Frame::RollCall { master: sender },
            Frame::Objection { target, master: Some(sender) },
            Frame::Objection { target, master: None },
            registration(Cause::Unasked),
            registration(Cause::Button),
            if is_master { accepted(sender.device_type) } else { registration(Cause::Asked) },
            accepted(DeviceType::MASTER),
            Frame::Full { device: target },
            Frame::Blink { device: target, master: sender.id },
        ] {
            assert_eq!(decode(BhmDecoder::default(), &[&encode(BhmEncoder, frame)]), [frame]);
        }
    });
}

#[test]
fn no_bytes_cause_a_panic() {
    let samples: Vec<_> = examples().into_iter().map(|(bytes, _)| bytes).collect();
    assert_never_panics(&BhmDecoder::default(), &samples);
}

#[test]
fn an_id_is_eight_hex_digits_however_they_are_pasted() {
    for text in ["00ab12cd", "00AB12CD", "0x00ab12cd", " 00 AB 12 CD "] {
        assert_eq!(text.parse::<DeviceId>().unwrap().to_string(), "00ab12cd");
    }
    for text in ["", "ab12cd", "0ab12cd", "00ab12cd00", "00ab12cg"] {
        assert!(text.parse::<DeviceId>().is_err(), "{text}");
    }
}
