//! How frames are explained.

use bus2mqtt_codec::testing::{check, hex};
use bus2mqtt_codec::{Direction, Explain, Fault, Parsed};
use bus2mqtt_codec_bhm::Explainer;
use bus2mqtt_codec_modbus::crc;
use proptest::prelude::*;

/// The line for the last of these frames.
fn last_line(frames: &[&str]) -> String {
    let mut explainer = Explainer::default();
    let explain = |text: &&str| explainer.explain(&hex(text), None).message().unwrap().to_string();
    frames.iter().map(explain).collect::<Vec<_>>().pop().unwrap()
}

#[test]
fn the_documents_frames_are_explained() {
    for (frame, line) in [
        (
            "FA 7F FF FF FF FF 06 F7 01 77 88 99 11 7D 2A",
            "roll call: master=77889911, address=247, type=0x01",
        ),
        (
            "FA 00 00 00 00 00 06 01 01 01 02 03 04 A0 0E",
            "registration: serial=01020304, address=1, type=0x01, model=sht30",
        ),
        (
            "FA 80 11 22 33 44 06 01 01 01 02 03 04 17 DE",
            "registration on request: serial=01020304, address=1, type=0x01, model=sht30, \
             master=11223344",
        ),
        (
            "FA 80 12 34 56 78 06 01 F8 77 88 99 11 61 DA",
            "registration accepted: serial=12345678, address=1, master=77889911, master_type=0xF8",
        ),
        ("FA AA 11 22 33 44 04 77 88 99 11 8D 49", "blink: serial=11223344, master=77889911"),
    ] {
        assert_eq!(last_line(&[frame]), line);
    }
}

#[test]
fn registers_are_shown_with_their_units() {
    let sht30 = "18 03 06 02 35 00 EB 00 01 BA F7";
    let cases: [(&[&str], &str); 13] = [
        (
            &["18 03 00 20 00 03 06 08", sht30],
            "register=sht30_readings, humidity=56.5 %, temperature=23.5 °C, light_level=1",
        ),
        (&[sht30], "likely=sht30_readings, humidity=56.5 %, temperature=23.5 °C, light_level=1"),
        (&["18 03 06 02 35 FF FF 00 01 CA E7"], "temperature=-0.1 °C, light_level=1"),
        (
            &["10 03 00 10 00 04 46 8D", "10 03 08 04 B0 02 35 00 EA 00 01 18 01"],
            "co2=1200 ppm, humidity=56.5 %, temperature=23.4 °C, light_level=1",
        ),
        (&["60 06 00 40 01 00 81 FF"], "register=station, power=ON"),
        (&["60 03 00 60 00 01 8C 65", "60 03 02 01 64 05 F7"], "light=ON, brightness=100 %"),
        (&["00 06 10 00 00 01 4D 1B"], "scene=0, active=ON"),
        (&["60 06 10 00 01 64 85 00"], "scene=0, enabled=true, level=100 %"),
        (&["60 03 10 00 00 01 88 BB", "60 03 02 00 01 C4 4C"], "scene=0, active=ON"),
        (
            &["60 10 0F 00 00 04 08 03 01 07 02 32 00 00 00 25 47"],
            "scene=3, area=1, type=7, state=ON, level=50 %",
        ),
        (&["F7 10 00 5F 00 04 E5 4E"], "register=scene_setup"),
        (&["09 03 00 01 00 02 94 83", "09 03 04 01 00 02 00 73 6F"], "firmware=1.0.2.0"),
        (&["09 03 00 03 00 02 35 43", "09 03 04 41 43 4F 00 A2 2B"], "device_name=ACO"),
    ];
    for (frames, end) in cases {
        let line = last_line(frames);
        assert!(line.ends_with(end), "{line}");
    }
}

#[test]
fn three_registers_are_no_readings_if_others_were_asked_for_or_no_sensor_gives_them() {
    let elsewhere = ["18 03 01 00 00 03 06 3E", "18 03 06 02 35 00 EB 00 01 BA F7"];
    assert!(last_line(&elsewhere).ends_with("values=[565 235 1]"));
    assert!(last_line(&["18 03 06 FF FF 00 EB 00 01 37 0A"]).ends_with("values=[65535 235 1]"));
}

#[test]
fn a_reply_that_counts_registers_is_read_with_or_without_its_request() {
    let reply = "02 03 01 12 34 01 33";
    assert!(last_line(&[reply]).ends_with("values=[4660]"));
    assert!(last_line(&["02 03 00 01 00 01 D5 F9", reply]).contains("address=1, values=[4660]"));
}

#[test]
fn a_damaged_frame_of_either_kind_is_blamed_on_its_checksum() {
    for text in ["FA AA 11 22 33 44 04 77 88 99 11 8D 48", "18 03 06 02 35 00 EB 00 01 BA F6"] {
        let parsed = Explainer::default().explain(&hex(text), None);
        assert!(matches!(parsed, Parsed::Invalid(Fault::Checksum { .. })), "{text}: {parsed:?}");
    }
}

#[test]
fn no_write_repeats_a_field_or_causes_a_panic() {
    let address = prop_oneof![0..0x70u16, 0x0F00..0x0F02u16, 0x0FFF..0x1102u16];
    check((0..3u8, address, any::<u16>()), |(unit, address, value)| {
        let mut frame = [[unit, 6], address.to_be_bytes(), (value % 0x300).to_be_bytes()].concat();
        frame.extend(crc(&frame).to_le_bytes());
        let parsed = Explainer::default().explain(&frame, Some(Direction::Sent));
        let fields = parsed.message().unwrap().fields;
        let names: std::collections::HashSet<_> = fields.iter().map(|field| &field.name).collect();
        assert_eq!(names.len(), fields.len());
    });
}
