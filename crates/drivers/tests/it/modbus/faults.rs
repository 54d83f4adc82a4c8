//! What goes wrong in the field.

use std::time::Duration;

use bus2mqtt_model::{Availability, ErrorCode};
use bus2mqtt_sim::modbus::{Exception, Slave, Table};

use super::writes::SETPOINT;
use super::{Bench, FOUR};
use crate::rig::{pass, within};

const APART: &str = "register = { a.address = 0, b.address = 10 }";
const RELAYS: &str = "template = 'waveshare-relay-8'";

fn four() -> Slave {
    Slave::new(1).with(Table::Holding, 0, &[1, 2, 3, 4])
}

fn apart() -> Slave {
    Slave::new(1).with(Table::Holding, 0, &[1]).with(Table::Holding, 10, &[2])
}

/// Each different payload that the entities have in the next so many milliseconds.
async fn payloads_seen(bench: &Bench, entities: &str, millis: u64) -> Vec<String> {
    let mut seen = Vec::new();
    for _ in 0..millis / 2 {
        seen.push(bench.values(entities));
        seen.dedup();
        pass(2).await;
    }
    seen
}

#[tokio::test(start_paused = true)]
async fn field_fault_06_a_header_that_promises_a_long_reply_does_not_spoil_the_next() {
    for header in [[0x01, 0x03, 0xFA], [0x01, 0x03, 0x08]] {
        let bench = Bench::online(FOUR, four()).await;
        bench.slave.set_powered(false);
        within(1100, || !bench.requests().is_empty()).await;
        bench.line.inject(&header);
        bench.slave.with(|slave| slave.set(Table::Holding, 0, &[9]));
        bench.slave.set_powered(true);
        within(1000, || bench.values("a") == "9").await;
        assert_eq!(bench.requests(), [(3, 0, 4)]);
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_07_a_late_reply_is_not_taken_for_another_register() {
    for retries in [0, 2] {
        for late in [510, 700, 990] {
            let line = bus2mqtt_sim::Line::new(Some(9600)).recording();
            let slave = line.attach(apart());
            let toml = super::config(&format!("poll = '100ms'\n{APART}"))
                .replace("[device.dev]", &format!("retries = {retries}\n[device.dev]"));
            let bench = Bench { rig: crate::rig::Rig::start(&toml, &line), line, slave };
            bench.until_online().await;
            bench.slave.set_delay(Duration::from_millis(late));
            bench.requests();
            within(200, || !bench.requests().is_empty()).await;
            bench.slave.set_delay(Duration::ZERO);
            assert_eq!(payloads_seen(&bench, "a b", 2000).await, ["1 2"]);
            bench.slave.with(|slave| slave.set(Table::Holding, 10, &[3]));
            within(200, || bench.values("a b") == "1 3").await;
            assert_eq!(bench.rig.status().late_replies, 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_a_flipped_bit_gives_no_value() {
    let bench = Bench::online(&format!("poll = '50ms'\n{FOUR}"), four()).await;
    bench.line.set_faults(|faults| faults.flip = 0.3);
    assert_eq!(payloads_seen(&bench, "a b c d", 30_000).await, ["1 2 3 4"]);
    assert!(bench.rig.status().bad_frames > 10);
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_a_refused_register_does_not_take_its_neighbours_along() {
    let bench = Bench::online(FOUR, four()).await;
    bench.slave.with(|slave| slave.remove(Table::Holding, 2));
    assert_eq!(payloads_seen(&bench, "a b c d", 3000).await, ["1 2 3 4", "1 2 None 4"]);
    assert!(bench.rig.is_online("dev"));
    let problem = "dev: c has no value: the device refuses it with exception 2 (illegal data \
                   address); check its address, table and type";
    assert_eq!(bench.rig.hub.problems(), [problem]);
    bench.slave.with(|slave| slave.set(Table::Holding, 0, &[5, 6, 7, 8]));
    within(1100, || bench.values("a b c d") == "5 6 7 8").await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_nan_and_infinity_blank_the_value() {
    let keys = "register = { x = { address = 0, type = 'f32' }, y.address = 2 }";
    for high in [0x7FC0, 0xFFFF, 0x7F80] {
        let bench =
            Bench::online(keys, Slave::new(1).with(Table::Holding, 0, &[0x3FC0, 0, 1])).await;
        assert_eq!(bench.values("x y"), "1.5 1");
        bench.slave.with(|slave| slave.set(Table::Holding, 0, &[high, 0, 2]));
        within(1100, || bench.values("x y") == "None 2").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_device_keeps_its_values_for_25_seconds_and_its_reads_whole() {
    let bench = Bench::online(FOUR, four()).await;
    bench.slave.with(|slave| slave.quirks.refuses_all = Some(Exception::BUSY));
    assert_eq!(payloads_seen(&bench, "a b c d", 23_000).await, ["1 2 3 4"]);
    within(5000, || bench.values("a d") == "None None").await;
    bench.slave.with(|slave| slave.quirks.refuses_all = None);
    within(1100, || bench.values("a b c d") == "1 2 3 4").await;
    assert!(bench.requests().iter().all(|request| *request == (3, 0, 4)));
}

#[tokio::test(start_paused = true)]
async fn a_device_that_comes_back_busy_shows_no_old_value() {
    let bench = Bench::online(FOUR, four()).await;
    bench.slave.set_powered(false);
    within(10_000, || !bench.rig.is_online("dev")).await;
    bench.slave.with(|slave| slave.quirks.refuses_all = Some(Exception::BUSY));
    bench.slave.set_powered(true);
    bench.until_online().await;
    assert_eq!(bench.values("a d"), "None None");
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_cannot_reach_the_device_is_no_answer() {
    for exception in [Exception::GATEWAY_PATH, Exception::GATEWAY_TARGET] {
        let bench = Bench::online(SETPOINT, Slave::example_thermostat(1)).await;
        bench.slave.with(|slave| slave.quirks.refuses_all = Some(exception));
        assert_eq!(bench.rig.set("dev/setpoint", "25").await, Err(ErrorCode::Timeout));
        within(3500, || !bench.rig.is_online("dev")).await;
        assert_eq!(bench.values("setpoint"), "21");
    }
}

#[tokio::test(start_paused = true)]
async fn a_register_that_the_device_ignores_does_not_make_it_offline() {
    let keys = "[device.dev.register]
        x.address = 2\ny.address = 4\nz.address = 6\nb = { address = 10, poll = '1min' }";
    let mut slave = apart();
    slave.quirks.never_refuses = true;
    let bench = Bench::start(keys, slave);
    within(90_000, || bench.rig.is_online("dev")).await;
    assert_eq!(bench.values("x y z b"), "None None None 2");
    for _ in 0..3000 {
        pass(100).await;
        assert_eq!(bench.rig.device("dev").availability(), Availability::Online);
    }
    bench.slave.with(|slave| slave.set(Table::Holding, 4, &[5]));
    within(60_000, || bench.values("y") == "5").await;
}

#[tokio::test(start_paused = true)]
async fn a_dead_device_costs_one_read_a_probe_and_returns_with_fresh_values() {
    let keys = "register = { a.address = 0, b = { address = 10, poll = '1h' } }";
    let bench = Bench::online(keys, apart()).await;
    bench.slave.set_powered(false);
    within(10_000, || !bench.rig.is_online("dev")).await;
    bench.requests();
    pass(60_000).await;
    assert!((10..=12).contains(&bench.requests().len()));
    assert_eq!(bench.values("a b"), "1 2");
    bench.slave.with(|slave| slave.set(Table::Holding, 10, &[3]));
    bench.slave.set_powered(true);
    within(7000, || bench.rig.is_online("dev")).await;
    assert_eq!(bench.values("a b"), "1 3");
}

#[tokio::test(start_paused = true)]
async fn a_lost_port_is_noticed_between_slow_polls() {
    let bench = Bench::online(&format!("poll = '1h'\n{FOUR}"), four()).await;
    bench.line.set_plugged(false);
    within(3000, || !bench.rig.is_online("dev")).await;
    bench.slave.with(|slave| slave.set(Table::Holding, 0, &[9]));
    bench.line.set_plugged(true);
    within(3000, || bench.rig.is_online("dev")).await;
    assert_eq!(bench.values("a"), "9");
}

#[tokio::test(start_paused = true)]
async fn field_fault_13_a_write_that_is_applied_late_does_not_flicker() {
    let mut slave = Slave::example_relays(1);
    slave.quirks.write_delay = Duration::from_millis(300);
    let bench = Bench::online(&format!("poll = '50ms'\n{RELAYS}"), slave).await;
    let (result, seen) =
        tokio::join!(bench.rig.set("dev/relay_1", "ON"), payloads_seen(&bench, "relay_1", 2000));
    assert_eq!(result, Ok(()));
    assert_eq!(seen, ["OFF", "ON"]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_14_a_start_publishes_the_relays_and_writes_nothing() {
    let bench = Bench::start(RELAYS, Slave::example_relays(1).with(Table::Coil, 1, &[1]));
    pass(4500).await;
    assert_eq!(bench.values("relay_1 relay_2"), "OFF ON");
    assert_eq!(bench.requests(), [(1, 0, 8); 5]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_15_a_command_for_an_offline_device_is_not_kept() {
    let bench = Bench::online(RELAYS, Slave::example_relays(1)).await;
    bench.slave.set_powered(false);
    assert_eq!(bench.rig.set("dev/relay_1", "ON").await, Err(ErrorCode::Timeout));
    within(15_000, || !bench.rig.is_online("dev")).await;
    assert_eq!(bench.rig.set("dev/relay_2", "ON").await, Err(ErrorCode::Offline));
    pass(60_000).await;
    bench.slave.set_powered(true);
    pass(20_000).await;
    assert!(bench.rig.is_online("dev"));
    assert!(bench.slave.facts().iter().all(|fact| fact.value == "OFF"));
}
