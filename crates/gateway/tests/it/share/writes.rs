//! Writes, which are commands like any other.

use bus2mqtt_sim::modbus::Table;

use super::{Bench, until};
use crate::fixture::interlock;

const WRITABLE: &str = "bus.line.share_writes = true\n";
const PUMP_ON: [u8; 6] = [1, 5, 0, 0, 0xFF, 0];

#[tokio::test]
async fn it_is_read_only_unless_told_otherwise() {
    let bench = Bench::start("").await;
    assert_eq!(bench.client().await.ask(&PUMP_ON).await, [1, 0x85, 1]);
    assert!(bench.writes().is_empty());
}

#[tokio::test]
async fn a_write_keeps_its_function() {
    let bench = Bench::start(WRITABLE).await;
    let mut client = bench.client().await;
    let writes: [&[u8]; 4] =
        [&PUMP_ON, &[1, 6, 0, 1, 0, 3], &[1, 15, 0, 0, 0, 1, 1, 0], &[1, 16, 0, 1, 0, 1, 2, 0, 10]];
    for write in writes {
        assert_eq!(client.ask(write).await, write[..6]);
        assert_eq!(bench.writes(), [write]);
    }
    assert_eq!(bench.running.shown("tank/target"), "10");
}

#[tokio::test]
async fn a_value_over_the_limit_or_a_unit_that_is_not_configured_is_refused() {
    let bench = Bench::start(WRITABLE).await;
    let mut client = bench.client().await;
    assert_eq!(client.ask(&[1, 6, 0, 1, 0, 101]).await, [1, 0x86, 3]);
    assert_eq!(client.ask(&[1, 16, 0, 1, 0, 2, 4, 0, 101, 0, 0]).await, [1, 0x90, 3]);
    assert_eq!(client.ask(&[7, 6, 0, 0, 0, 1]).await, [7, 0x86, 10]);
    assert!(bench.writes().is_empty());
}

#[tokio::test]
async fn the_exception_of_the_device_is_passed_on() {
    let bench = Bench::start(WRITABLE).await;
    let mut client = bench.client().await;
    assert_eq!(client.ask(&[1, 6, 0, 99, 0, 1]).await, [1, 0x86, 2]);
    bench.tank.with(|tank| tank.quirks.no_single_writes = true);
    assert_eq!(client.ask(&[1, 6, 0, 1, 0, 1]).await, [1, 0x86, 1]);
}

#[tokio::test]
async fn an_interlock_holds() {
    let rule = "when = 'tank/leak', set = 'tank/pump', to = 'OFF', when_offline = false";
    let bench = Bench::start(&format!("{WRITABLE}{}", interlock(rule))).await;
    bench.tank.with(|tank| tank.set(Table::Discrete, 0, &[1]));
    until("the interlock trips", || !bench.running.events().is_empty()).await;
    assert_eq!(bench.client().await.ask(&PUMP_ON).await, [1, 0x85, 4]);
    assert!(!bench.writes().contains(&PUMP_ON.to_vec()));
}

#[tokio::test]
async fn max_on_ends_what_a_client_has_switched_on() {
    let bench = Bench::start(&format!("{WRITABLE}device.tank.entity.pump.max_on = '1s'")).await;
    assert_eq!(bench.client().await.ask(&PUMP_ON).await, PUMP_ON);
    until("it is switched off", || bench.running.events() == ["switched_off max_on"]).await;
    assert_eq!(bench.tank.with(|tank| tank.get(Table::Coil, 0, 1)), Some(vec![0]));
}

const MAX_ON: &str = "device.tank.entity.pump.max_on = '1h'\n";

#[tokio::test]
async fn a_device_with_a_guarded_output_takes_no_write_to_what_is_not_described() {
    let clear_rule =
        interlock("when = 'tank/leak', set = 'tank/pump', to = 'OFF', when_offline = false");
    // A free register, a read-only one, a free coil, and writes that run past an entity.
    let writes: [&[u8]; 5] = [
        &[1, 6, 0, 2, 0, 1],
        &[1, 6, 0, 0, 0, 1],
        &[1, 5, 0, 1, 0xFF, 0],
        &[1, 15, 0, 0, 0, 2, 1, 0b10],
        &[1, 16, 0, 1, 0, 2, 4, 0, 3, 0, 1],
    ];
    for rule in [MAX_ON, &clear_rule] {
        let bench = Bench::start(&format!("{WRITABLE}{rule}")).await;
        let mut client = bench.client().await;
        for write in writes {
            assert_eq!(client.ask(write).await, [1, write[1] | 0x80, 4], "{write:?}");
        }
        assert!(bench.writes().is_empty());
        assert_eq!(client.ask(&[1, 6, 0, 1, 0, 3]).await, [1, 6, 0, 1, 0, 3]);
        assert_eq!(client.ask(&PUMP_ON).await, PUMP_ON);
    }

    // The rules of another device, and being the source of one, restrict nothing.
    let meter = "device.meter = { bus = 'line', address = 7, entity.fan.max_on = '1h', \
                 register.fan = { address = 0, type = 'bool', writable = true } }\n";
    let rule = interlock("when = 'tank/leak', set = 'meter/fan', to = 'OFF', when_offline = false");
    let bench = Bench::start(&format!("{WRITABLE}{meter}{rule}")).await;
    let mut client = bench.client().await;
    for write in writes {
        assert_eq!(client.ask(write).await, write[..6]);
    }
}

#[tokio::test]
async fn a_device_with_a_guarded_output_takes_only_the_words_of_its_commands() {
    for (keys, refused, taken) in [
        ("type = 'bool', writable = true", 0x0300_u16, 1_u16),
        ("press = 0x55AA", 0x0700, 0x55AA),
        ("bit = 0, writable = true", 0x8001, 1),
    ] {
        let register = format!("device.tank.register.extra = {{ address = 2, {keys} }}");
        let bench = Bench::start(&format!("{WRITABLE}{MAX_ON}{register}")).await;
        let mut client = bench.client().await;
        let write = |word: u16| [&[1, 6, 0, 2], &word.to_be_bytes()[..]].concat();
        assert_eq!(client.ask(&write(refused)).await, [1, 0x86, 4], "{keys}");
        assert_eq!(client.ask(&write(taken)).await, write(taken), "{keys}");
        assert_eq!(bench.writes(), [write(taken)], "{keys}");
    }
}

#[tokio::test]
async fn the_other_bits_of_a_guarded_flag_must_stay_as_they_are() {
    let flag = "device.tank.register.fan = { address = 2, bit = 0, writable = true }\n\
                device.tank.entity.fan.max_on = '1h'";
    let bench = Bench::start(&format!("{WRITABLE}{flag}")).await;
    bench.tank.with(|tank| tank.set(Table::Holding, 2, &[0x8000]));
    let mut client = bench.client().await;
    assert_eq!(client.ask(&[1, 6, 0, 2, 0, 1]).await, [1, 0x86, 4]);
    assert_eq!(client.ask(&[1, 6, 0, 2, 0x80, 1]).await, [1, 6, 0, 2, 0x80, 1]);
}
