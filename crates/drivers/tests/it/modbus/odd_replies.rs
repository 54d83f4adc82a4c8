//! Devices and converters that bend the standard, and what the user is told about them.

use std::time::Duration;

use bus2mqtt_codec::{Hex, parse_hex};
use bus2mqtt_model::Availability;
use bus2mqtt_sim::modbus::{Slave, Table};
use bus2mqtt_sim::{Device, Fact, Line, Outbox};
use tokio::time::Instant;

use super::config;
use crate::rig::{Rig, pass, within};

/// Answers every request with the same bytes.
struct FixedReply(&'static str);

impl Device for FixedReply {
    fn hear(&mut self, _: &[u8], _: Instant, out: &mut Outbox) {
        out.send_bytes(Duration::ZERO, parse_hex(self.0).unwrap());
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}

/// A slave, with a function that decides what becomes of each request.
struct Altered<F>(Slave, F);

impl<F> Device for Altered<F>
where
    F: FnMut(&mut Slave, &[u8], Instant, &mut Outbox) + Send + 'static,
{
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        (self.1)(&mut self.0, bytes, now, out);
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}

async fn reason_for_offline(keys: &str, line: &Line) -> String {
    let rig = Rig::start(&config(keys), line);
    pass(20_000).await;
    assert_eq!(rig.value("dev/a"), "");
    match rig.device("dev").availability() {
        Availability::Offline(reason) => reason.to_string(),
        other => panic!("it is {other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn the_reason_for_offline_names_what_came_in_place_of_the_reply() {
    let two_holding = "register.a = { address = 0, type = 'u32' }";
    let one_input = "register.a = { address = 0, table = 'input' }";
    for (keys, reply, expected) in [
        (two_holding, "01 03 04 00 0B 02 00 91 8A", "CRC swapped"),
        (two_holding, "00 01 03 04 00 0B 02 00 91 8A FF", "CRC swapped"),
        (one_input, "01 04 04 00 01 E2 40 E3 14", "more bytes than the registers"),
        (two_holding, "01 03 02 27 0F E3 B0", "fewer bytes than the registers"),
        (one_input, "01 03 02 27 0F E3 B0", "another function"),
        (two_holding, "02 03 02 00 00 FC 44", "another address"),
        (two_holding, "01 03 04 00 0B 02 00 91 8B", "only noise"),
    ] {
        let line = Line::new(Some(9600));
        line.attach(FixedReply(reply));
        let reason = reason_for_offline(keys, &line).await;
        assert!(reason.contains(expected), "{reply}: {reason}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_converter_that_expects_modbus_tcp_is_named() {
    let keys = "register.a.address = 0";
    let answers = Line::new(Some(9600)).over_tcp();
    answers.attach(FixedReply("01 03 00 00 00 03 84 8A 01"));
    assert!(reason_for_offline(keys, &answers).await.contains("it replies in Modbus TCP"));

    let silent = Line::new(Some(9600)).over_tcp();
    assert!(reason_for_offline(keys, &silent).await.contains("may expect Modbus TCP"));

    let serial = Line::new(Some(9600));
    assert!(!reason_for_offline(keys, &serial).await.contains("Modbus TCP"));
}

#[tokio::test(start_paused = true)]
async fn a_device_that_ignores_every_third_request_is_named_until_it_stops() {
    let mut requests = 0;
    let ignoring = move |slave: &mut Slave, bytes: &[u8], now, out: &mut Outbox| {
        requests += 1;
        if requests % 3 != 0 || requests > 40 {
            slave.hear(bytes, now, out);
        }
    };
    let line = Line::new(Some(9600));
    line.attach(Altered(Slave::new(1).with(Table::Holding, 0, &[7]), ignoring));
    let rig = Rig::start(&config("poll = '1s'\nregister.a.address = 0"), &line);
    pass(15_000).await;
    assert!(rig.is_online("dev"));
    let problems = rig.hub.problems().concat();
    assert!(problems.contains("device at address 1 has ignored 5 of its last 16"), "{problems}");
    within(30_000, || rig.hub.problems().is_empty()).await;
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_repeats_a_whole_write_of_function_16_confirms_it() {
    let write = "01 10 00 00 00 01 02 00 2A 27 8F";
    for has_echo in [false, true] {
        let repeating = |slave: &mut Slave, bytes: &[u8], now, out: &mut Outbox| {
            if bytes[1] == 16 {
                slave.set(Table::Holding, 0, &[u16::from_be_bytes([bytes[7], bytes[8]])]);
                out.send_bytes(Duration::ZERO, bytes);
            } else {
                slave.hear(bytes, now, out);
            }
        };
        let line = Line::new(Some(9600)).recording();
        line.set_faults(|faults| faults.echo = has_echo);
        line.attach(Altered(Slave::new(1).with(Table::Holding, 0, &[7]), repeating));
        let keys = "write_function = 16\nregister.a = { address = 0, writable = true }";
        let rig = Rig::start(&config(keys), &line);
        within(1000, || rig.is_online("dev")).await;
        line.transcript();

        assert_eq!(rig.set("dev/a", "42").await, Ok(()));
        let sent: Vec<_> = line.sent().iter().map(|frame| Hex(frame).to_string()).collect();
        assert_eq!(sent, [write, "01 03 00 00 00 01 84 0A"]);
        assert_eq!(rig.value("dev/a"), "42");
        assert_eq!(rig.status().echo, has_echo);
        assert_eq!(rig.hub.problems(), [""; 0]);
    }
}
