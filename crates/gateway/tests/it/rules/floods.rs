//! Very many rules, and a rule that keeps tripping.

use std::fmt::Write;
use std::time::Duration;

use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_sim::rly8::Board;
use tokio::time::Instant;

use crate::fixture::{Site, interlock, on_leak, pass};

#[tokio::test(start_paused = true)]
async fn while_a_thousand_rules_trip_a_command_and_a_time_limit_on_their_line_do_not_wait() {
    let site = Site::new();
    let boards: Vec<_> =
        (2..127).map(|address| site.lines[0].attach(Board::example(address))).collect();
    let mut devices = String::new();
    let mut rules = String::new();
    for address in 2..127 {
        writeln!(
            devices,
            "device.b{address} = {{ bus = \"relays\", address = {address}, poll = \"1min\" }}"
        )
        .unwrap();
        for relay in 1..=8 {
            let keys = "when = \"tank/leak\", to = \"ON\", when_offline = false";
            rules += &interlock(&format!("set = \"b{address}/relay_{relay}\", {keys}"));
        }
    }
    let gateway = site.start(&(devices + &rules)).await;
    pass(10_000).await;
    gateway.set(r#"{"value":"ON","for":"2s"}"#).await.unwrap();
    site.set_leak(true);
    pass(1500).await;

    let asked = Instant::now();
    gateway.command("pumps/relay_2", "ON").await.unwrap();
    assert!(asked.elapsed() < Duration::from_millis(300), "{:?}", asked.elapsed());
    pass(700).await;
    let all_are_on =
        || boards.iter().all(|board| board.with(|board| board.relays == Relays::from_bits(0xFF)));
    assert!(!site.is_on() && !all_are_on());
    pass(20_000).await;
    assert!(all_are_on());
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_keeps_tripping_is_stored_about_once_a_second() {
    let site = Site::new();
    let rule = on_leak("to = \"ON\", when_offline = false, release = \"OFF\"");
    let gateway = site.start(&format!("device.tank.poll = \"50ms\"\n{rule}")).await;
    for change in 0..600 {
        site.set_leak(change % 2 == 0);
        pass(100).await;
    }
    pass(2000).await;
    assert_eq!(gateway.all_events().len(), 600);
    assert!(site.machine.disk.writes_of("rules.json") <= 75);
    assert!(site.machine.disk.file("rules.json").unwrap().contains(r#""interlocks":[]"#));
}
