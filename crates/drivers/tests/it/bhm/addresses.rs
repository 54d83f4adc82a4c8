//! The address table: what is stored, what is lost, and a table that is full.

use std::io;

use bus2mqtt_drivers::Environment;
use futures_util::future::BoxFuture;
use serde_json::json;

use super::*;
use crate::rig::plan;

const STATION_AT_9: &str =
    r#"{"master":"77889911","devices":[{"serial":"12345678","type":65,"address":9}]}"#;

fn address(module: &Attached<Module>) -> u8 {
    module.with(|it| it.address())
}

async fn forget(house: &House, device: &str) -> Result<Json, ErrorCode> {
    house.call(&format!("{device}/forget"), json!({"confirm": true})).await
}

#[tokio::test(start_paused = true)]
async fn our_id_is_random_and_stays_the_same_after_a_restart() {
    let mut calls = Vec::new();
    for _ in 0..2 {
        let house = House::resume("", Line::new(Some(9600)).recording(), Arc::default());
        pass(500).await;
        let house = house.restart("");
        pass(500).await;
        calls.extend(house.sent());
    }
    assert!(calls[0] == calls[1] && calls[2] == calls[3] && calls[0] != calls[2], "{calls:?}");
}

/// Takes so many milliseconds for each save.
struct SlowDisk(u64);

impl Storage for SlowDisk {
    fn load(&self, _: &str) -> Option<String> {
        Some(EMPTY_TABLE.to_owned())
    }

    fn save(&self, _: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        let millis = if json == EMPTY_TABLE { 0 } else { self.0 };
        Box::pin(async move {
            pass(millis).await;
            Ok(())
        })
    }

    fn set_aside(&self, _: &str, _: &str) {}
}

#[tokio::test(start_paused = true)]
async fn an_address_is_used_only_once_it_is_stored_but_a_disk_that_hangs_is_given_up_on() {
    for (disk, unanswered_for) in [(800, 800), (3_600_000, 2000)] {
        let (line, hub) = (Line::new(Some(9600)), bus2mqtt_model::Hub::default());
        let station = line.attach(Module::example_station(ID));
        let clock = Arc::new(jiff::ZonedDateTime::now);
        let environment = Environment::new(hub.clone(), Arc::new(SlowDisk(disk)), clock);
        let _bus = plan(&config("")).unwrap().remove(0).start_on(line.transport(), &environment);
        pass(unanswered_for).await;
        assert_eq!(address(&station), 5);
        within(200, || station.with(|it| it.is_registered())).await;
        assert_eq!(hub.problems().len(), usize::from(disk > 2000));
    }
}

#[tokio::test(start_paused = true)]
async fn a_stored_device_is_there_at_the_start_and_needs_no_registration() {
    let (house, _station) = House::with(with_newer_firmware(Module::example_station(ID)), "").await;
    assert_eq!(house.storage.load(TABLE_DOCUMENT).unwrap(), STATION_AT_9);
    let house = house.restart("");
    assert!(house.device("bhm_12345678").description().entity("power").is_some());
    within(500, || house.is_online("bhm_12345678")).await;
    assert_eq!(house.sent_except_reads(), [ROLL_CALL]);
}

#[tokio::test(start_paused = true)]
async fn a_known_device_gets_its_address_back_whatever_it_announces() {
    let line = Line::new(Some(9600));
    let station = line.attach(at_0x60(0x41));
    let house = House::resume(DEV, line, storage_with(STATION_AT_9));
    within(3000, || house.is_online("dev")).await;
    assert_eq!(address(&station), 9);
}

#[tokio::test(start_paused = true)]
async fn a_serial_with_an_address_is_given_that_address() {
    let (_house, station) = House::with(Module::example_station(ID), "address = 3").await;
    assert_eq!(address(&station), 3);
}

#[tokio::test(start_paused = true)]
async fn a_device_moves_when_the_configuration_claims_its_address() {
    let (house, station) = House::with(with_newer_firmware(Module::example_station(ID)), "").await;
    station.set_powered(false);
    let meter = "[device.meter]\nbus = \"house\"\nprotocol = \"modbus\"\naddress = 9";
    let house = house.restart(&format!("{DEV}\n{meter}"));
    pass(2000).await;
    assert!(house.problems().contains("keep the address 9, so it now has 10"));
    assert_eq!(house.storage.load(TABLE_DOCUMENT).unwrap(), STATION_AT_9.replace(":9", ":10"));
    // It ignores the roll call, so it is told without asking.
    assert_eq!(house.sent_except_reads(), [ROLL_CALL, "FA 80 12 34 56 78 06 0A F7 77 88 99 11"]);
    station.set_powered(true);
    within(5000, || house.is_online("dev")).await;
    assert_eq!((address(&station), house.problems()), (10, String::new()));
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_nothing_is_written_in_steady_state_or_by_a_restart() {
    let (house, _station) = House::with(at_0x60(0x41), "").await;
    let writes = house.storage.writes();
    house.set("dev/power", "ON").await.unwrap();
    pass(600_000).await;
    let house = house.restart(DEV);
    pass(5000).await;
    assert_eq!((house.storage.writes(), house.events().len()), (writes, 0));
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_with_a_full_disk_we_run_on_say_so_and_store_later() {
    let house = House::empty(DEV).await;
    house.storage.set_full(true);
    let station = house.line.attach(Module::example_station(ID));
    within(3000, || house.is_online("dev")).await;
    assert!(house.problems().contains("addresses of its BHM devices cannot be stored"));
    assert_eq!(forget(&house, "dev").await, Ok(Json::Null), "the disk has no trace of it");
    station.with(Module::hold_button);
    within(3000, || house.is_online("dev")).await;
    house.storage.set_full(false);
    within(31_000, || house.problems().is_empty()).await;
    let stored = STATION_AT_9.replace(":9", &format!(":{}", address(&station)));
    assert_eq!(house.storage.load(TABLE_DOCUMENT).unwrap(), stored);
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_an_address_that_was_never_stored_does_not_go_to_the_next_device() {
    let house = House::empty("").await;
    house.storage.set_full(true);
    let first = house.line.attach(with_newer_firmware(Module::example_station(1)));
    within(3000, || house.is_online("bhm_00000001")).await;
    let given = address(&first);
    let house = house.restart("");
    house.storage.set_full(false);
    let second = house.line.attach(Module::example_station(2));
    within(35_000, || house.is_online("bhm_00000001") && house.is_online("bhm_00000002")).await;
    assert_eq!((address(&first), address(&second)), (given, 9));
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_after_damage_devices_keep_their_addresses_though_a_new_one_comes_first() {
    let house = House::start("");
    let old = [1, 2, 3].map(|id| house.line.attach(with_newer_firmware(Module::example_sht30(id))));
    pass(5000).await;
    let before = old.each_ref().map(address);
    let new = house.line.attach(Module::example_station(4));
    drop(house.storage.save(TABLE_DOCUMENT, "{\"master\":\"778".to_owned()));
    let house = house.restart("");
    within(35_000, || (1..=4).all(|id| house.is_online(&format!("bhm_0000000{id}")))).await;
    assert!(house.storage.was_set_aside(TABLE_DOCUMENT));
    assert_eq!(old.each_ref().map(address), before);
    assert!(!before.contains(&address(&new)));
}

#[tokio::test(start_paused = true)]
async fn a_full_table_turns_away_the_documents_types_only_until_a_device_is_forgotten() {
    let house = House::empty("timeout = \"20ms\"").await;
    for id in 1..=225 {
        house.inject(&format!("FA 00 00 00 00 00 06 01 01 {id:08X}")).await;
    }
    pass(1000).await;
    let accepted = std::collections::HashSet::<String>::from_iter(house.sent_except_reads());
    assert_eq!((accepted.len(), house.hub.devices().len()), (225, 226));
    // None of them answers its polls, so their acceptances are sent again and again.
    let sent_to_newcomers = || {
        let mut sent = house.sent_except_reads();
        sent.retain(|frame| !accepted.contains(frame));
        sent
    };
    pass(120_000).await;
    house.sent();
    let writes = house.storage.writes();

    house.inject("FA 00 00 00 00 00 06 01 41 12 34 56 78").await;
    for id in 0x1000..0x1040 {
        house.inject(&format!("FA 00 00 00 00 00 06 01 44 {id:08X}")).await;
    }
    assert_eq!(sent_to_newcomers(), ["FA 80 12 34 56 78 01 FF"]);
    let events = house.events_named("table_full");
    assert_eq!(events[0], ("house".to_owned(), json!({"serial": "12345678", "type": "0x41"})));
    assert_eq!(
        (events.len(), house.hub.devices().len(), house.storage.writes()),
        (16, 226, writes)
    );
    assert!(house.problems().contains("no address is left"));

    forget(&house, "bhm_00000002").await.unwrap();
    house.inject("FA 00 00 00 00 00 06 01 41 12 34 56 78").await;
    pass(200).await;
    let mut accepted = sent_to_newcomers();
    accepted.dedup();
    assert_eq!(accepted, ["FA 80 12 34 56 78 06 0A F7 77 88 99 11"]);
    assert_eq!(house.problems(), "");
}

#[tokio::test(start_paused = true)]
async fn a_forgotten_device_is_gone_for_good_and_no_longer_polled() {
    let house = House::resume("", Line::new(Some(9600)).recording(), storage_with(STATION_AT_9));
    pass(20_000).await;
    assert_eq!(house.call("bhm_12345678/forget", json!({})).await, Err(ErrorCode::Forbidden));
    house.storage.set_full(true);
    assert_eq!(forget(&house, "bhm_12345678").await, Err(ErrorCode::Refused));
    house.storage.set_full(false);
    assert_eq!(forget(&house, "bhm_12345678").await, Ok(Json::Null));
    house.sent();
    pass(20_000).await;
    assert!(house.hub.device("bhm_12345678").is_none());
    assert_eq!(
        (house.sent(), house.storage.load(TABLE_DOCUMENT).unwrap()),
        (vec![], EMPTY_TABLE.to_owned())
    );
}

#[tokio::test(start_paused = true)]
async fn a_configured_device_that_is_forgotten_waits_to_register_again() {
    let (house, station) = House::with(Module::example_station(ID), "").await;
    forget(&house, "dev").await.unwrap();
    assert!(!house.is_online("dev") && house.device("dev").description().partial);
    within(65_000, || house.is_online("dev")).await;
    assert_eq!((address(&station), house.values("power")), (9, "OFF".to_owned()));
}
