use std::time::Duration;

use bus2mqtt_codec::{Hex, parse_hex};
use tokio::time::Instant;

use super::*;
use crate::{Device, Outbox};

const ROLL_CALL: &str = "FA 7F FF FF FF FF 06 F7 01 11 22 33 44 FD 1D";
const REGISTRATION: &str = "FA 00 00 00 00 00 06 01 01 01 02 03 04 A0 0E";

/// What it sends at `at`, having heard `frame`.
fn sent_by(module: &mut Module, at: Instant, frame: &str) -> String {
    let mut out = Outbox::default();
    module.hear(&parse_hex(frame).unwrap(), at, &mut out);
    module.tick(at, &mut out);
    out.frames.iter().map(|frame| Hex(&frame.bytes).to_string()).collect()
}

fn seconds() -> impl Fn(u64) -> Instant {
    let start = Instant::now();
    move |seconds| start + Duration::from_secs(seconds)
}

#[test]
fn it_registers_until_it_is_answered_and_again_after_a_minute_of_silence() {
    let mut sensor = Module::new(0x0102_0304, 0x01, 1);
    let at = seconds();
    for (second, heard, said) in [
        (0, "", ""),
        (2, "", REGISTRATION),
        (61, "", ""),
        (62, "", REGISTRATION),
        (63, ROLL_CALL, "FA 80 11 22 33 44 06 01 01 01 02 03 04 17 DE"),
        (64, "FA 80 01 02 03 04 06 01 F7 11 22 33 44 CA AA", ""),
        (123, "", ""),
        (124, "", REGISTRATION),
        (125, "FA 80 01 02 03 04 01 FF 36 BC", ""),
        (999, ROLL_CALL, ""),
    ] {
        assert_eq!(sent_by(&mut sensor, at(second), heard), said, "at {second} s");
    }
}

#[test]
fn a_sensor_answers_as_the_document_shows() {
    let mut sensor = Module::example_sht30(1);
    sensor.set_registers(0x0006, &[0x18]);
    let reply = sent_by(&mut sensor, Instant::now(), "18 03 00 20 00 03 06 08");
    assert_eq!(reply, "18 03 06 02 35 00 EB 00 01 BA F7");
}

#[test]
fn a_newer_device_ignores_modbus_until_it_is_answered_and_may_count_registers() {
    let mut sensor = Module::new(0x0102_0304, 0xB1, 2).with_quirks(|quirks| {
        quirks.newer_firmware = true;
        quirks.counts_registers = true;
    });
    sensor.set_registers(0x0001, &[0x1234]);
    let read = "02 03 00 01 00 01 D5 F9";
    let now = Instant::now();
    assert_eq!(sent_by(&mut sensor, now, ROLL_CALL) + &sent_by(&mut sensor, now, read), "");
    sent_by(&mut sensor, now, "FA 80 01 02 03 04 06 02 F7 11 22 33 44 CA 99");
    assert_eq!(sent_by(&mut sensor, now, read), "02 03 01 12 34 01 33");
}

#[test]
fn a_light_follows_a_scene_that_it_was_given() {
    let mut light = Module::new(1, 0x21, 0x60);
    let now = Instant::now();
    assert_eq!(sent_by(&mut light, now, "60 06 10 00 01 64 85 00"), "60 06 10 00 01 64 85 00");
    assert_eq!(light.register(0x0060), Some(0x0000));
    assert_eq!(sent_by(&mut light, now, "00 06 10 00 00 01 4D 1B"), "");
    assert_eq!(sent_by(&mut light, now, "60 03 00 60 00 01 8C 65"), "60 03 02 01 64 05 F7");
    assert_eq!(sent_by(&mut light, now, "60 03 10 00 00 01 88 BB"), "60 03 02 00 01 C4 4C");
}

#[test]
fn readings_drift_and_outputs_do_not() {
    let mut random = fastrand::Rng::with_seed(1);
    for (mut module, drifts) in [(Module::example_co2(1), true), (Module::example_light(2), false)]
    {
        let before = module.facts();
        for _ in 0..20 {
            module.drift(&mut random);
        }
        assert_eq!(module.facts() != before, drifts);
    }
}
