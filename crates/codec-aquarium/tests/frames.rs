//! The vendor's document gives layouts and example values, from which these frames were built.
#![allow(clippy::unwrap_used)]

use bus2mqtt_codec::testing::{assert_decodes, assert_never_panics, check, encode, hex};
use bus2mqtt_codec::{Explain, Fault, Parsed};
use bus2mqtt_codec_aquarium::*;
use bytes::BytesMut;
use proptest::prelude::*;

const NOON: CalendarTime =
    CalendarTime { year: 2016, month: 7, day: 17, hour: 12, minute: 34, second: 56, weekday: 7 };

fn timers() -> SwitchTimers {
    let at = |hour, minute| TimeOfDay::new(hour, minute).unwrap();
    let morning = Timer { enabled: true, start: at(8, 0), end: at(9, 30) };
    let evening = Timer { enabled: false, start: at(20, 0), end: at(23, 30) };
    SwitchTimers { switch: 2, timers: [morning, evening] }
}

fn record(feature: Feature, index: u8, value: u16) -> Record {
    Record { feature, index, value }
}

fn from_the_controller() -> Vec<(&'static str, ToGateway, &'static str)> {
    use ToGateway::*;
    let attributes = [0x19, 0x21, 0x29, 0x61, 0x41, 0x50, 0x51].map(Attribute).to_vec();
    let readings = vec![
        record(Feature::WaterTemperature, 1, 295),
        record(Feature::Ph, 1, 72),
        record(Feature::Humidity, 1, 60),
        record(Feature::Heater, 1, 1),
    ];
    let ack = |command, ok| Ack { command, ok };
    vec![
        (
            "AA 0F 01 01 02 06 00 19 21 29 61 41 50 51 91",
            Register(Identity { vendor: 1, model: 2, version: 6, binding: 0, attributes }),
            "register: vendor=1, model=2, version=6, binding=0, has=\"water_temperature, ph, \
             backlight, humidity, alarm_low, heater\"",
        ),
        (
            "AA 08 02 0B 00 17 F9 45",
            Restore([0x0B, 0x00, 0x17, 0xF9].map(Wanted).to_vec()),
            "restore: types=\"3 x plain_switch, 0 x mode, 7 x timer_switch, unknown type 31\"",
        ),
        (
            "AA 06 02 0B 00 A5",
            Restore([0x0B, 0x00].map(Wanted).to_vec()),
            "restore: types=\"target_temperature, mode\"",
        ),
        (
            "AA 12 0B 03 01 01 27 04 01 00 48 0C 01 3C 0A 01 01 E1",
            Report(readings),
            "report: water_temperature=29.5 °C, ph=7.2, humidity=60 %, heater=ON",
        ),
        (
            "AA 08 29 03 01 FF FF 89",
            Status(vec![record(Feature::WaterTemperature, 1, 0xFFFF)]),
            "status reply: water_temperature=-0.1 °C",
        ),
        ("AA 05 0C 00 A3", Reset(ResetMode::Restart), "reset: mode=restart"),
        ("AA 05 0C 01 A2", Reset(ResetMode::Network), "reset: mode=network"),
        ("AA 05 0C 02 A1", Reset(ResetMode::Factory), "reset: mode=factory"),
        (
            "AA 0C 21 07 E0 07 11 0C 22 38 07 67",
            Time(NOON),
            "time: date=2016-07-17, time=12:34:56, weekday=7",
        ),
        ("AA 05 22 02 8F", ReadTimers(2), "read timers: switch=2"),
        (
            "AA 0F 23 02 01 08 00 09 1E 00 14 00 17 1E 87",
            WriteTimers(timers()),
            "write timers: switch=2, timer_1=08:00-09:30, timer_2=off",
        ),
        (
            "AA 06 24 03 01 8A",
            SwitchChanged(Switching { switch: 3, on: true }),
            "switch changed: switch=3, state=ON",
        ),
        (
            "AA 06 25 01 00 88",
            TimerSwitchChanged(Switching { switch: 1, on: false }),
            "timer switch changed: switch=1, state=OFF",
        ),
        ("AA 06 26 01 27 AC", TargetChanged(295), "target changed: target=29.5 °C"),
        ("AA 05 28 01 86", CabinetLightChanged(true), "cabinet light changed: state=ON"),
        ("AA 05 05 01 AB", ack(Command::Connection, true), "connection state reply: result=OK"),
        ("AA 05 06 01 A8", ack(Command::SetSwitch, true), "set switch reply: result=OK"),
        (
            "AA 05 07 00 A8",
            ack(Command::SetTimerSwitch, false),
            "set timer switch reply: result=ERROR",
        ),
        (
            "AA 05 08 01 A6",
            ack(Command::SetCabinetLight, true),
            "set cabinet light reply: result=OK",
        ),
        ("AA 05 09 01 A7", ack(Command::SetBacklight, true), "set backlight reply: result=OK"),
        ("AA 05 0A 01 A4", ack(Command::SetTarget, true), "set target reply: result=OK"),
        ("AA 05 27 01 89", ack(Command::TimersChanged, true), "timers changed reply: result=OK"),
    ]
}

fn from_the_gateway() -> Vec<(&'static str, ToController, &'static str)> {
    use ToController::{
        Ack, Restore, SetBacklight, SetCabinetLight, SetSwitch, SetTarget, SetTimerSwitch, Status,
        Time, Timers, TimersChanged,
    };
    let stored = vec![
        record(Feature::TargetTemperature, 1, 295),
        record(Feature::TimerSwitch, 1, 1),
        record(Feature::TimerSwitch, 2, 0),
        record(Feature::Backlight, 1, 255),
    ];
    let connection = |state, production| ToController::Connection { state, production };
    let ack = |command, ok| Ack { command, ok };
    vec![
        (
            "55 06 05 03 01 54",
            connection(Connection::Connected, true),
            "connection state: state=connected, environment=production",
        ),
        (
            "55 06 05 00 00 56",
            connection(Connection::Unpaired, false),
            "connection state: state=unpaired, environment=test",
        ),
        (
            "55 06 06 07 01 53",
            SetSwitch(Switching { switch: 7, on: true }),
            "set switch: switch=7, state=ON",
        ),
        (
            "55 06 07 01 00 55",
            SetTimerSwitch(Switching { switch: 1, on: false }),
            "set timer switch: switch=1, state=OFF",
        ),
        ("55 05 08 01 59", SetCabinetLight(true), "set cabinet light: state=ON"),
        ("55 05 09 FF A6", SetBacklight(255), "set backlight: level=255"),
        ("55 06 0A 01 27 7F", SetTarget(295), "set target: target=29.5 °C"),
        (
            "55 0F 27 02 01 08 00 09 1E 00 14 00 17 1E 7C",
            TimersChanged(timers()),
            "timers changed: switch=2, timer_1=08:00-09:30, timer_2=off",
        ),
        ("55 04 29 78", Status, "status"),
        (
            "55 11 02 0B 01 01 27 02 01 01 02 02 00 05 01 FF 93",
            Restore(stored),
            "restore reply: target_temperature=29.5 °C, timer_switch_1=ON, timer_switch_2=OFF, \
             backlight=255",
        ),
        (
            "55 0C 21 07 E0 07 11 0C 22 38 07 98",
            Time(NOON),
            "time reply: date=2016-07-17, time=12:34:56, weekday=7",
        ),
        (
            "55 0F 22 02 01 08 00 09 1E 00 14 00 17 1E 79",
            Timers(timers()),
            "read timers reply: switch=2, timer_1=08:00-09:30, timer_2=off",
        ),
        ("55 05 01 01 50", ack(Command::Register, true), "register reply: result=OK"),
        ("55 05 0B 00 5B", ack(Command::Report, false), "report reply: result=ERROR"),
        ("55 05 0C 01 5D", ack(Command::Reset, true), "reset reply: result=OK"),
        ("55 05 23 01 72", ack(Command::WriteTimers, true), "write timers reply: result=OK"),
        ("55 05 24 01 75", ack(Command::SwitchChanged, true), "switch changed reply: result=OK"),
        (
            "55 05 25 01 74",
            ack(Command::TimerSwitchChanged, true),
            "timer switch changed reply: result=OK",
        ),
        ("55 05 26 01 77", ack(Command::TargetChanged, true), "target changed reply: result=OK"),
        (
            "55 05 28 01 79",
            ack(Command::CabinetLightChanged, true),
            "cabinet light changed reply: result=OK",
        ),
    ]
}

fn explained(frame: &[u8]) -> Parsed<String> {
    Explainer.explain(frame, None).map(|line| line.to_string())
}

#[test]
fn every_frame_of_the_controller_is_decoded_encoded_and_explained() {
    for (frame, message, words) in from_the_controller() {
        assert_decodes(&GatewayCodec, &hex(frame), &Ok(message.clone()));
        assert_eq!(encode(ControllerCodec, message), hex(frame));
        assert_eq!(explained(&hex(frame)).message().unwrap(), words);
    }
}

#[test]
fn every_frame_of_the_gateway_is_decoded_encoded_and_explained() {
    for (frame, message, words) in from_the_gateway() {
        assert_decodes(&ControllerCodec, &hex(frame), &Ok(message.clone()));
        assert_eq!(encode(GatewayCodec, message), hex(frame));
        assert_eq!(explained(&hex(frame)).message().unwrap(), words);
    }
}

#[test]
fn attributes_are_those_of_appendix_1() {
    let bytes = [0x01, 0x0F, 0x17, 0x19, 0x21, 0x29, 0x31, 0x39, 0x41, 0x49, 0x51, 0x59, 0x61];
    for (code, byte) in (0..).zip(bytes) {
        let feature = Feature::from_code(code).unwrap();
        let count = if feature.is_switch() { 7 } else { 1 };
        assert_eq!(Attribute::new(feature, count), Attribute(byte));
        assert_eq!((Attribute(byte).feature(), Attribute(byte).count()), (Some(feature), count));
        assert_eq!(feature.is_stored(), ![3, 4, 10, 12].contains(&code));
    }
}

#[test]
fn a_restore_request_is_bare_up_to_0x0c_and_packed_above() {
    let meaning = |byte| (Wanted(byte).feature(), Wanted(byte).count());
    assert_eq!(meaning(0x0C), (Some(Feature::Humidity), None));
    assert_eq!(meaning(0x0D), (Some(Feature::PlainSwitch), Some(5)));
}

#[test]
fn invalid_bytes_are_rejected_as_early_as_possible() {
    for (bytes, fault) in [
        ("00", Fault::Start),
        ("AA 03", Fault::Malformed("the length is not 4 to 128")),
        ("AA 81", Fault::Malformed("the length is not 4 to 128")),
        ("55 0C 04", Fault::Malformed("the command is retired")),
        ("AA 05 30", Fault::Malformed("the command is unknown")),
        ("AA 05 28 01 87", Fault::Checksum { found: 0x87, computed: 0x86 }),
    ] {
        assert_eq!(explained(&hex(bytes)), Parsed::Invalid(fault), "{bytes}");
    }
}

#[test]
fn a_malformed_frame_keeps_its_command_and_names_the_cause() {
    for (frame, cause) in [
        ("AA 07 01 01 02 06 A9", "the description is cut short"),
        ("AA 07 0B 03 01 01 A5", "a record is cut short"),
        ("AA 07 0B 0D 01 01 AB", "a record has an unknown type"),
        ("AA 07 0B 0C 00 3C 96", "the index of a record is not 1 to 7"),
        ("AA 05 0C 03 A0", "the reset mode is not 0 to 2"),
        ("AA 0F 23 01 01 18 00 09 1E 00 00 00 00 00 89", "a timer's time is not 00:00 to 23:59"),
        ("AA 06 24 00 01 89", "a switch is not 1 to 14"),
        ("AA 06 25 01 02 8A", "a flag is neither 0 nor 1"),
        ("AA 05 26 01 88", "the length does not fit the command"),
    ] {
        let frame = hex(frame);
        let malformed = ToGateway::parse(&frame).message().unwrap().unwrap_err();
        assert_eq!((malformed.command.code(), malformed.cause), (frame[2], cause));
        assert_eq!(explained(&frame), Parsed::Invalid(Fault::Malformed(cause)));
    }
}

#[test]
fn a_timer_that_is_off_may_have_blank_times() {
    let frame = hex("AA 0F 23 01 00 FF FF FF FF 00 00 00 00 00 87");
    let blank = SwitchTimers { switch: 1, timers: [Timer::default(); 2] };
    assert_decodes(&GatewayCodec, &frame, &Ok(ToGateway::WriteTimers(blank)));
}

#[test]
fn a_message_that_cannot_be_encoded_writes_nothing() {
    for message in [
        ToController::SetSwitch(Switching { switch: 15, on: true }),
        ToController::Restore(vec![record(Feature::Backlight, 1, 256)]),
        ToController::Restore(vec![record(Feature::Mode, 1, 0); 42]),
        ToController::Ack { command: Command::ReadTimers, ok: false },
        ToController::Ack { command: Command::SetCabinetLight, ok: true },
    ] {
        let mut out = BytesMut::new();
        assert!(message.encode(&mut out).is_err() && out.is_empty(), "{message:?}");
    }
}

#[test]
fn any_records_and_timers_survive_the_round_trip() {
    let any_record = (0..13u8, 1..8u8, any::<u16>()).prop_map(|(code, index, value)| {
        let is_wide = [3, 4, 8, 9, 11].contains(&code);
        record(Feature::from_code(code).unwrap(), index, if is_wide { value } else { value >> 8 })
    });
    let time =
        || (0..24u8, 0..60u8).prop_map(|(hour, minute)| TimeOfDay::new(hour, minute).unwrap());
    let timer = (any::<bool>(), time(), time()).prop_map(|(enabled, start, end)| Timer {
        enabled,
        start,
        end,
    });
    let case =
        (prop::collection::vec(any_record, 0..30), 1..=MAX_SWITCH, prop::array::uniform2(timer));
    check(case, |(records, switch, timers)| {
        let timers = SwitchTimers { switch, timers };
        for message in [ToGateway::Report(records.clone()), ToGateway::WriteTimers(timers)] {
            let frame = encode(ControllerCodec, message.clone());
            assert_eq!(
                ToGateway::parse(&frame),
                Parsed::Frame { len: frame.len(), message: Ok(message) }
            );
        }
        for message in [ToController::Restore(records), ToController::Timers(timers)] {
            let frame = encode(GatewayCodec, message.clone());
            assert_eq!(ToController::parse(&frame).message(), Some(Ok(message)));
        }
    });
}

#[test]
fn any_data_behind_a_right_checksum_is_explained_or_called_malformed() {
    let codes = (0..=u8::MAX).filter(|code| Command::from_code(*code).is_some());
    let head =
        (prop::sample::select(vec![0xAA, 0x55]), prop::sample::select(codes.collect::<Vec<_>>()));
    check((head, prop::collection::vec(0..16u8, 0..13)), |((to, code), data)| {
        let mut frame = [&[to, data.len() as u8 + 4, code], &data[..]].concat();
        frame.push(frame.iter().fold(0, |sum, byte| sum ^ byte));
        let parsed = explained(&frame);
        assert!(
            matches!(parsed, Parsed::Frame { .. } | Parsed::Invalid(Fault::Malformed(_))),
            "{parsed:?}"
        );
    });
}

#[test]
fn no_bytes_cause_a_panic() {
    let from_controller: Vec<_> =
        from_the_controller().iter().map(|(frame, ..)| hex(frame)).collect();
    let from_gateway: Vec<_> = from_the_gateway().iter().map(|(frame, ..)| hex(frame)).collect();
    assert_never_panics(&GatewayCodec, &from_controller);
    assert_never_panics(&ControllerCodec, &from_gateway);
}
