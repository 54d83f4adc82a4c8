//! The roll call, registrations, their events, and other masters.

use bus2mqtt_model::Availability;
use serde_json::json;

use super::*;

const REGISTRATION: &str = "FA 00 00 00 00 00 06 01 01 01 02 03 04";
const ACCEPTED: &str = "FA 80 01 02 03 04 06 09 F7 77 88 99 11";
const OTHER_MASTERS_ROLL_CALL: &str = "FA 7F FF FF FF FF 06 F7 01 11 22 33 44";

#[tokio::test(start_paused = true)]
async fn the_roll_is_called_at_the_start_on_request_and_when_the_port_is_back() {
    let house = House::start("");
    pass(60_000).await;
    let documents = parse_hex("FA 7F FF FF FF FF 06 F7 01 77 88 99 11 7D 2A").unwrap();
    assert_eq!(house.line.sent(), [documents]);
    assert_eq!(house.call("house/roll_call", json!({})).await, Ok(Json::Null));
    pass(100).await;
    assert_eq!(house.sent(), [ROLL_CALL]);

    house.line.set_plugged(false);
    within(1000, || !house.is_online("house")).await;
    assert_eq!(house.call("house/roll_call", json!({})).await, Err(ErrorCode::Offline));
    house.line.set_plugged(true);
    within(2000, || house.is_online("house")).await;
    pass(100).await;
    assert_eq!(house.sent(), [ROLL_CALL]);
}

#[tokio::test(start_paused = true)]
async fn a_port_that_is_missing_at_the_start_gets_its_roll_call_later() {
    let line = Line::new(Some(9600)).recording();
    line.set_plugged(false);
    let house = House::resume("", line, storage_with(EMPTY_TABLE));
    pass(5000).await;
    house.line.set_plugged(true);
    pass(2000).await;
    assert_eq!(house.sent(), [ROLL_CALL]);
}

#[tokio::test(start_paused = true)]
async fn a_registration_is_answered_and_the_device_is_polled_at_once() {
    let house = House::empty("").await;
    house.inject(REGISTRATION).await;
    assert_eq!(house.sent(), [ACCEPTED, "09 03 00 20 00 03"]);
    let details =
        json!({"serial": "01020304", "type": "0x01", "model": "sht30", "address": 9, "new": true});
    assert_eq!(house.events_named("registered"), [("bhm_01020304".to_owned(), details)]);
    assert!(!house.is_online("bhm_01020304"));
}

#[tokio::test(start_paused = true)]
async fn an_acceptance_that_was_lost_is_sent_again_within_seconds() {
    let house = House::empty(DEV).await;
    house.line.set_faults(|faults| faults.lose_request = 1.0);
    let station = house.line.attach(with_newer_firmware(Module::example_station(ID)));
    within(3000, || !house.sent().is_empty()).await;
    pass(100).await;
    house.line.set_faults(|faults| faults.lose_request = 0.0);
    assert!(!station.with(|it| it.is_registered()));
    within(3000, || house.is_online("dev")).await;
    pass(120_000).await;
    assert_eq!(house.sent_except_reads(), ["FA 80 12 34 56 78 06 09 F7 77 88 99 11"]);
}

#[tokio::test(start_paused = true)]
async fn an_acceptance_is_sent_again_three_times_and_then_every_45_s_or_so() {
    let house = House::empty("").await;
    house.inject(REGISTRATION).await;
    pass(40_000).await;
    assert_eq!(house.sent_except_reads(), [ACCEPTED; 4]);
    pass(90_000).await;
    assert_eq!(house.sent_except_reads(), [ACCEPTED; 2]);
}

#[tokio::test(start_paused = true)]
async fn every_form_of_registration_is_answered_unless_it_is_for_another_master() {
    for (head, is_answered) in [
        ("FA 80 77 88 99 11", true),
        ("FA 80 00 00 00 00", true),
        ("FA 01 00 00 00 00", true),
        ("FA 81 00 00 00 00", true),
        ("FA 80 11 22 33 44", false),
    ] {
        let house = House::empty("").await;
        house.inject(&format!("{head} 06 01 01 01 02 03 04")).await;
        assert_eq!(
            house.sent_except_reads(),
            Vec::from_iter(is_answered.then_some(ACCEPTED)),
            "{head}"
        );
        assert_eq!(house.problems(), "");
    }
}

#[tokio::test(start_paused = true)]
async fn the_target_tells_a_device_with_a_masters_type_from_a_master() {
    let house = House::empty("").await;
    house.inject("FA 80 77 88 99 11 06 01 F8 01 02 03 04").await;
    assert_eq!(
        (house.sent_except_reads(), house.problems()),
        (vec![ACCEPTED.to_owned()], String::new())
    );
}

#[tokio::test(start_paused = true)]
async fn the_id_that_means_everyone_gets_no_address() {
    let house = House::empty("").await;
    house.inject("FA 00 00 00 00 00 06 01 01 FF FF FF FF").await;
    assert_eq!(house.sent(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_registration_on_a_saturated_line_is_answered_after_one_exchange_at_most() {
    let house = House::start("poll = \"1ms\"");
    let _busy: Vec<_> = (1..=8).map(|id| house.line.attach(Module::example_co2(id))).collect();
    pass(5000).await;
    house.line.transcript();
    let late = house.line.attach(with_newer_firmware(Module::example_station(ID)));
    within(3000, || house.is_online("bhm_12345678")).await;
    let wire = house.line.transcript();
    let own: Vec<_> = wire.iter().filter(|frame| frame.bytes[0] == 0xFA).collect();
    assert_eq!((own.len(), late.with(|it| it.address())), (2, 17));
    assert!((own[1].at - own[0].at).as_millis() < 60, "{own:?}");
}

#[tokio::test(start_paused = true)]
async fn field_fault_11_a_device_that_was_dead_is_back_at_once_when_it_registers() {
    let (house, station) = House::with(with_newer_firmware(at_0x60(0x44)), "").await;
    for dead_for in [20_000, 21_000, 22_000, 23_000, 24_000] {
        station.set_powered(false);
        pass(dead_for).await;
        assert!(!house.is_online("dev"));
        station.set_powered(true);
        within(3000, || station.with(|it| it.is_registered())).await;
        within(1200, || house.is_online("dev")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_configured_device_is_offline_and_partly_described_until_it_registers() {
    let house = House::empty(DEV).await;
    let device = house.device("dev");
    assert!(matches!(device.availability(), Availability::Offline(it) if it.contains("register")));
    assert!(device.description().partial);
    assert_eq!(house.set("dev/power", "ON").await, Err(ErrorCode::Offline));

    house.line.attach(Module::example_station(ID));
    within(3000, || house.is_online("dev")).await;
    let description = device.description();
    assert_eq!((description.partial, description.address), (false, Some(9)));
    assert_eq!(description.serial.as_deref(), Some("12345678"));
    assert_eq!(description.model.as_deref(), Some("BHC-AST ACO (type 0x41)"));
    assert!(house.hub.device("bhm_12345678").is_none());
}

#[tokio::test(start_paused = true)]
async fn each_press_of_a_button_is_an_event() {
    let (house, station) = House::with(at_0x60(0x41), "").await;
    for _ in 0..2 {
        station.with(Module::hold_button);
        pass(4000).await;
    }
    let press = ("dev".to_owned(), json!({"serial": "12345678"}));
    assert_eq!(house.events_named("button"), [press.clone(), press]);
    assert_eq!(house.events_named("registered").len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_restart_of_a_device_is_an_event_and_a_roll_call_is_none() {
    let (house, station) = House::with(at_0x60(0x41), "").await;
    pass(700_000).await;
    house.call("house/roll_call", json!({})).await.unwrap();
    pass(1000).await;
    station.set_powered(false);
    station.set_powered(true);
    pass(3000).await;
    let new: Vec<_> =
        house.events_named("registered").iter().map(|(_, it)| it["new"].clone()).collect();
    assert_eq!(new, [true, false]);
}

#[tokio::test(start_paused = true)]
async fn a_device_that_registers_in_a_loop_is_always_answered_and_makes_no_endless_events() {
    let (house, _station) = House::with(at_0x60(0x41), "poll = \"1min\"").await;
    let mut totals = Vec::new();
    for _ in 0..2 {
        for _ in 0..30 {
            for (function, code) in [("00", "41"), ("00", "42"), ("81", "43")] {
                house.inject(&format!("FA {function} 00 00 00 00 06 60 {code} 12 34 56 78")).await;
                pass(20_000).await;
            }
        }
        assert_eq!(house.sent_except_reads(), ["FA 80 12 34 56 78 06 60 F7 77 88 99 11"; 90]);
        totals.push((house.events().len(), house.storage.writes()));
    }
    assert_eq!(totals, [(23, 4); 2]);
}

#[tokio::test(start_paused = true)]
async fn a_second_masters_roll_call_gets_our_objection_and_one_warning() {
    let house = House::empty("").await;
    house.inject(OTHER_MASTERS_ROLL_CALL).await;
    house.inject(OTHER_MASTERS_ROLL_CALL).await;
    assert_eq!(house.sent(), ["FA FF 11 22 33 44 06 F7 01 77 88 99 11"; 2]);
    let event = ("house".to_owned(), json!({"master": "11223344"}));
    assert_eq!(house.events_named("second_master"), [event]);
    assert!(house.problems().starts_with("house: a second master (id 11223344) is on the line"));
    house.call("house/roll_call", json!({})).await.unwrap();
    assert_eq!(house.problems(), "");
}

#[tokio::test(start_paused = true)]
async fn any_other_frame_of_a_second_master_is_a_warning_for_an_hour_and_gets_no_answer() {
    for frame in [
        "FA FF 77 88 99 11 06 F7 01 11 22 33 44",
        "FA FF 77 88 99 11 01 00",
        "FA 80 12 34 56 78 06 01 F8 11 22 33 44",
        "FA AA 12 34 56 78 04 11 22 33 44",
    ] {
        let house = House::empty("").await;
        house.inject(frame).await;
        pass(3_590_000).await;
        assert!(house.problems().contains("a second master"), "{frame}");
        assert_eq!((house.sent(), house.hub.devices().len()), (vec![], 1));
        pass(20_000).await;
        assert_eq!(house.problems(), "");
    }
}

#[tokio::test(start_paused = true)]
async fn our_own_echo_is_no_second_master_even_if_the_bus_does_not_expect_it() {
    for echo in ["\"auto\"", "false"] {
        let house = House::start(&format!("echo = {echo}\n{DEV}"));
        house.line.set_faults(|faults| faults.echo = true);
        house.line.attach(Module::example_sht30(ID));
        within(5000, || house.is_online("dev")).await;
        house.set("dev/identify", "").await.unwrap();
        pass(1000).await;
        assert_eq!((house.problems(), house.hub.devices().len()), (String::new(), 2));
        assert_eq!(house.sent_except_reads().len(), 3, "a roll call, an answer and a blink");
    }
}

#[tokio::test(start_paused = true)]
async fn an_unknown_type_that_only_registers_is_online_until_its_polls_fail() {
    let house = House::empty(DEV).await;
    house.inject("FA 00 00 00 00 00 06 01 B1 12 34 56 78").await;
    assert_eq!((house.is_online("dev"), house.values("device_type")), (true, "0xB1".to_owned()));
    within(20_000, || !house.is_online("dev")).await;
}
