//! Sensors, unknown types, added registers, and staying in touch.

use std::time::Duration;

use bus2mqtt_sim::bhm::{Climate, Model};
use serde_json::json;

use super::*;

const CLIMATE: &str = "humidity temperature light_level daylight";
const FIXED: &str = "[device.dev]\nbus = \"house\"\naddress = 0x18\nmodel = \"SHT30\"";

fn climate(temperature: i16, light: u16) -> Climate {
    Climate { co2: None, humidity: 565, temperature, light }
}

#[tokio::test(start_paused = true)]
async fn a_sensor_with_a_fixed_address_is_read_as_the_document_shows() {
    let house = House::start(FIXED);
    pass(200).await;
    assert_eq!(house.line.sent()[1], parse_hex("18 03 00 20 00 03 06 08").unwrap());
    house.line.inject(&parse_hex("18 03 06 02 35 00 EB 00 01 BA F7").unwrap());
    within(100, || house.is_online("dev")).await;
    assert_eq!(house.values(CLIMATE), "56.5 23.5 1 ON");
    let forgotten = house.call("dev/forget", json!({"confirm": true})).await;
    assert_eq!(forgotten, Err(ErrorCode::Refused));
}

#[tokio::test(start_paused = true)]
async fn a_co2_sensor_gives_four_readings_its_version_and_its_name() {
    let (house, _sensor) = House::with(Module::example_co2(ID), "").await;
    assert_eq!(house.values(&format!("co2 {CLIMATE}")), "1200 56.5 23.4 1 ON");
    assert_eq!(house.values("firmware device_name"), "1.0.2.0 SIM");
    assert_eq!(house.device("dev").description().firmware.as_deref(), Some("1.0.2.0"));
    pass(10_000).await;
    assert_eq!(house.sent(), ["09 03 00 10 00 04"; 10]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_17_a_temperature_of_ffff_is_minus_a_tenth() {
    let (house, sensor) = House::with(Module::example_sht30(ID), "").await;
    sensor.with(|it| it.set_registers(0x0021, &[0xFFFF]));
    within(1100, || house.values("temperature") == "-0.1").await;
}

#[tokio::test(start_paused = true)]
async fn daylight_is_on_above_a_level_that_the_bus_may_give() {
    let rest = format!("daylight_above = 200\n{DEV}");
    let (house, sensor) = House::named(Module::example_sht30(ID), &rest).await;
    for (light, shown) in [(200, "200 OFF"), (201, "201 ON")] {
        sensor.with(|it| it.set_climate(climate(235, light)));
        within(1100, || house.values("light_level daylight") == shown).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_counts_registers_is_accepted() {
    let sensor = Module::example_sht30(ID).with_quirks(|it| it.counts_registers = true);
    let (house, _sensor) = House::with(sensor, "").await;
    assert_eq!(house.values("temperature firmware"), "23.5 1.0.2.0");
}

#[tokio::test(start_paused = true)]
async fn every_device_is_addressed_every_six_seconds_whatever_poll_says() {
    for (code, read) in [(0x01, "00 20 00 03"), (0x41, "00 40 00 01"), (0xB1, "00 01 00 01")] {
        let (house, module) =
            House::with(with_newer_firmware(at_0x60(code)), "poll = \"1h\"").await;
        pass(120_000).await;
        let (times, frames): (Vec<_>, Vec<_>) = house.sent_at().into_iter().unzip();
        assert_eq!(frames, vec![format!("60 03 {read}"); 20]);
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] == Duration::from_secs(6)));
        assert_eq!(module.with(|it| it.blinks()), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn an_unknown_type_shows_its_type_and_lives_though_it_refuses_every_read() {
    let mut module = Module::example_unknown(ID);
    (1..=4).for_each(|register| module.remove_register(register));
    let (house, _module) = House::with(module, "").await;
    pass(60_000).await;
    assert_eq!(house.values("device_type firmware"), "0xB1 None");
    assert_eq!((house.is_online("dev"), house.problems()), (true, String::new()));
}

#[tokio::test(start_paused = true)]
async fn a_device_that_ignores_the_read_of_its_version_is_asked_three_times() {
    let mut sensor = Module::example_sht30(ID).with_quirks(|it| it.never_refuses = true);
    sensor.remove_register(1);
    let (house, _sensor) = House::with(sensor, "").await;
    pass(300_000).await;
    assert_eq!(house.sent().iter().filter(|it| *it == "09 03 00 01 00 02").count(), 2);
    assert_eq!((house.is_online("dev"), house.values("firmware")), (true, "None".to_owned()));
}

#[tokio::test(start_paused = true)]
async fn identify_blinks_the_documents_types_and_reads_register_0_of_the_others() {
    let reused = || with_newer_firmware(at_0x60(0x02).with_model(Model::Sht30));
    for (module, keys, frame) in [
        (at_0x60(0x41), "", "FA AA 12 34 56 78 04 77 88 99 11"),
        (with_newer_firmware(at_0x60(0x44)), "", "60 03 00 00 00 01"),
        (reused(), "model = \"sht30\"", "60 03 00 00 00 01"),
    ] {
        let (house, module) = House::with(module, keys).await;
        assert_eq!(house.set("dev/identify", "PRESS").await, Ok(()));
        pass(50).await;
        assert_eq!((house.sent(), module.with(|it| it.blinks())), (vec![frame.to_owned()], 1));
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_a_refusal_gives_no_value_and_names_the_setting_to_change() {
    let (house, probe) = House::with(Module::example_co2(ID), "").await;
    probe.with(|it| it.remove_register(0x0010));
    within(3500, || house.values("co2 temperature") == "None None").await;
    assert!(house.is_online("dev") && house.problems().ends_with("set its `model`"));
    probe.with(|it| it.set_registers(0x0010, &[800]));
    within(1100, || house.values("co2") == "800").await;
    assert_eq!(house.problems(), "");
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_a_flipped_bit_gives_no_value() {
    let (house, sensor) = House::with(Module::example_sht30(ID), "").await;
    house.line.set_faults(|faults| faults.flip = 1.0);
    sensor.with(|it| it.set_climate(climate(100, 0)));
    within(20_000, || !house.is_online("dev")).await;
    assert_eq!(house.values(CLIMATE), "56.5 23.5 1 ON");
}

#[tokio::test(start_paused = true)]
async fn field_fault_06_a_header_with_nothing_behind_it_costs_no_poll() {
    let (house, sensor) = House::with(Module::example_sht30(ID), "").await;
    house.line.inject(&parse_hex("FA FF 00 00 00 00 37").unwrap());
    sensor.with(|it| it.set_climate(climate(100, 0)));
    within(1100, || house.values("temperature") == "10").await;
    assert_eq!((house.status().timeouts, house.problems()), (0, String::new()));
}

#[tokio::test(start_paused = true)]
async fn field_fault_07_a_late_version_is_not_taken_for_the_name() {
    let house = House::start(DEV);
    let sensor = house.line.attach(Module::example_sht30(ID));
    while !house.is_online("dev") {
        pass(1).await;
    }
    sensor.set_delay(Duration::from_millis(700));
    pass(100).await;
    sensor.set_delay(Duration::ZERO);
    within(35_000, || !["", "None"].contains(&house.values("device_name").as_str())).await;
    assert_eq!(house.values("firmware device_name"), "1.0.2.0 SIM");
    assert_eq!(house.status().late_replies, 1);
}

#[tokio::test(start_paused = true)]
async fn a_device_that_was_away_is_read_in_full() {
    let (house, sensor) = House::with(Module::example_sht30(ID), "").await;
    house.line.set_faults(|faults| faults.lose_request = 1.0);
    within(10_000, || !house.is_online("dev")).await;
    sensor.with(|it| it.set_registers(0x0001, &[0x0200, 0x0000]));
    house.line.set_faults(|faults| faults.lose_request = 0.0);
    within(15_000, || house.values("firmware") == "2.0.0.0").await;
}

#[tokio::test(start_paused = true)]
async fn a_reused_type_is_read_through_the_registers_that_the_user_adds() {
    let mut probe = with_newer_firmware(at_0x60(0x02).with_model(Model::Unknown));
    probe.set_registers(0x0010, &[612, 215]);
    let keys = "model = \"unknown\"
        register.ph = { address = 0x10, scale = 0.01 }
        register.temperature = { address = 0x11, scale = 0.1, writable = true }";
    let (house, probe) = House::with(probe, keys).await;
    assert_eq!(house.values("ph temperature device_type"), "6.12 21.5 0x02");
    pass(10_000).await;
    assert_eq!(house.sent(), ["60 03 00 10 00 02"; 10]);
    house.set("dev/temperature", "22").await.unwrap();
    assert_eq!(probe.with(|it| it.register(0x0011)), Some(220));
}

#[tokio::test(start_paused = true)]
async fn an_added_register_has_its_own_period_and_cannot_take_the_device_offline() {
    let mut sensor = Module::example_sht30(ID).with_quirks(|it| it.never_refuses = true);
    sensor.set_registers(0x0100, &[7]);
    let (house, sensor) =
        House::with(sensor, "register.extra = { address = 256, poll = \"10s\" }").await;
    pass(30_000).await;
    assert_eq!(house.sent().iter().filter(|it| *it == "09 03 01 00 00 01").count(), 3);
    sensor.with(|it| it.remove_register(0x0100));
    within(30_000, || {
        assert!(house.is_online("dev"));
        house.values("extra") == "None"
    })
    .await;
    assert!(house.problems().contains("does not answer for the registers that were added"));
    sensor.with(|it| it.set_registers(0x0100, &[8]));
    within(35_000, || house.values("extra") == "8").await;
    assert_eq!(house.problems(), "");
}

#[tokio::test(start_paused = true)]
async fn added_registers_that_clash_with_the_type_that_registers_are_left_out() {
    let (house, _station) = House::with(at_0x60(0x41), "register.power.address = 5").await;
    assert_eq!(house.values("power"), "OFF");
    assert!(
        house
            .problems()
            .starts_with("dev: it is a station, so its registers are left out: config.toml:7")
    );
}

#[tokio::test(start_paused = true)]
async fn the_configuration_registers_are_read_and_written_by_number() {
    let (house, _sensor) = House::with(at_0x60(0x01), "").await;
    for address in [0x0005, 0x0021] {
        let write = json!({"address": address, "values": [2], "confirm": true});
        assert_eq!(house.call("dev/write_registers", write).await, Ok(Json::Null));
        let read = house.call("dev/read_registers", json!({"address": address})).await;
        assert_eq!(read.unwrap()["values"], json!([2]));
    }
    assert_eq!(house.sent_except_reads(), ["60 06 00 05 00 02", "60 06 00 21 00 02"]);
}

#[tokio::test(start_paused = true)]
async fn devices_that_ignore_the_read_of_their_version_do_not_hold_up_the_line() {
    let house = House::start("");
    let attach = |id| {
        let mut sensor = Module::example_sht30(id).with_quirks(|it| it.never_refuses = true);
        sensor.remove_register(1);
        house.line.attach(sensor)
    };
    let sensors: Vec<_> = (1..=12).map(attach).collect();
    let all_show = |house: &House, temperature: &str| {
        (1..=12).all(|id| house.value(&format!("bhm_{id:08x}/temperature")) == temperature)
    };
    sensors.iter().for_each(|sensor| sensor.with(|it| it.set_registers(0x0021, &[200])));
    within(200_000, || all_show(&house, "20")).await;
    let house = house.restart("");
    within(2000, || all_show(&house, "20")).await;
    sensors.iter().for_each(|sensor| sensor.with(|it| it.set_registers(0x0021, &[300])));
    within(2000, || all_show(&house, "30")).await;
}
