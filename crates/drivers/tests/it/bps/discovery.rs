//! As host: finding modules.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bps::SignalValue;
use bus2mqtt_model::{MemoryStorage, Storage};
use bus2mqtt_sim::bps::Module;
use serde_json::json;

use super::{BUS, assert_sent, frame, line, start_host};
use crate::rig::{Rig, pass, within};

fn names(rig: &Rig) -> Vec<String> {
    rig.hub.devices().iter().map(|device| device.name().to_string()).collect()
}

#[tokio::test(start_paused = true)]
async fn every_address_is_pinged_for_300_ms_and_then_slowly() {
    let line = line();
    let rig = Rig::start(BUS, &line);
    pass(4400).await;
    let pings: Vec<_> = (1..=14).map(|address| frame(&format!("{address:02X} 00"))).collect();
    assert_eq!(line.sent()[..14], pings);
    pass(60_000).await;
    assert!((30..=41).contains(&line.sent().len()));
    line.attach(Module::example(9));
    within(23_000, || rig.is_online("cloud_9")).await;
    assert_eq!(names(&rig), ["cloud_9"]);
}

#[tokio::test(start_paused = true)]
async fn fourteen_modules_share_a_line() {
    let line = line();
    let modules: Vec<_> = (1..=14).map(|address| line.attach(Module::example(address))).collect();
    let rig = Rig::start(BUS, &line);
    within(5000, || (1..=14).all(|address| rig.is_online(&format!("cloud_{address}")))).await;
    rig.set("cloud_14/signal_0008", "ON").await.unwrap();
    let holds = |at: usize| modules[at].with(|module| module.points[7].value.clone());
    assert_eq!((holds(13), holds(12)), (Some(SignalValue::Bool(true)), None));
}

#[tokio::test(start_paused = true)]
async fn a_slow_module_is_found_whatever_its_delay() {
    for millis in [200, 450, 680, 1000, 3000] {
        let line = line();
        line.attach(Module::example(3)).set_delay(Duration::from_millis(millis));
        let rig = Rig::start(BUS, &line);
        within(40_000, || rig.is_online("cloud_3")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_that_sends_first_is_found_at_once_and_answered() {
    let line = line();
    let rig = Rig::start(BUS, &line);
    pass(10_000).await;
    line.attach(Module::example(12)).with(|module| {
        module.pass_to_host(b"hello");
        module.command(3, SignalValue::U16(7));
    });
    within(1000, || rig.value("cloud_12/signal_0003") == "7").await;
    pass(400).await;
    assert_sent(&line, &["0C 85 00"]);
    assert_eq!(rig.events()[0].details["text"], "hello");
}

#[tokio::test(start_paused = true)]
async fn a_sender_that_answers_no_ping_is_not_made_a_device() {
    let line = line();
    let rig = Rig::start(BUS, &line);
    pass(100).await;
    line.inject(&frame("50 41 01 58"));
    pass(30_000).await;
    assert!(names(&rig).is_empty() && rig.events().is_empty());
    assert_eq!(rig.storage.writes(), 0);
}

#[tokio::test(start_paused = true)]
async fn nothing_is_searched_for_when_a_device_is_configured() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    line.attach(Module::example(2)).with(|module| module.pass_to_host(b"hello"));
    pass(30_000).await;
    assert!(line.sent().iter().all(|frame| frame[3] == 0x01));
    assert_eq!(names(&rig), ["lamp"]);
}

#[tokio::test(start_paused = true)]
async fn a_found_module_exists_with_its_entities_at_the_next_start_until_it_is_forgotten() {
    let line = line();
    let module = line.attach(Module::example(3));
    let rig = Rig::start(BUS, &line);
    within(5000, || rig.is_online("cloud_3")).await;
    let before = rig.device("cloud_3").description();
    module.set_powered(false);
    let rig = Rig::resume(BUS, &line, rig.kill());
    assert_eq!(rig.device("cloud_3").description(), before);
    pass(30_000).await;
    assert_eq!(rig.call("cloud_3/forget", json!({"confirm": true})).await, Ok(json!(null)));
    assert!(names(&rig).is_empty());
    assert!(names(&Rig::resume(BUS, &line, rig.kill())).is_empty());
}

#[tokio::test(start_paused = true)]
async fn the_stored_format_is_read() {
    let storage = Arc::<MemoryStorage>::default();
    let document = r#"{"modules":{"cloud_2":{"class":"C","serial":"AB","firmware":"2.0",
        "signals":[{"id":57345,"type":"float","precision":2}],"unverified":true}}}"#;
    storage.save("bps.cloud", document.to_owned()).await.unwrap();
    let rig = Rig::resume(BUS, &line(), storage);
    let description = rig.device("cloud_2").description();
    assert_eq!(description.entity("signal_e001").unwrap().precision, Some(2));
    assert_eq!((description.serial.as_deref(), description.partial), (Some("AB"), false));
    assert!(super::has_problem(&rig, "not been verified"));
}
