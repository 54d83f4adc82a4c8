//! Reports, and the temperature alarm.

use serde_json::json;

use super::*;

const AT_19_9: &str = "AA 08 0B 03 01 00 C7 6C";
const AT_27_5: &str = "AA 08 0B 03 01 01 13 B9";
const AT_28: &str = "AA 08 0B 03 01 01 18 B2";

fn readings<D: Device>(tank: &Bench<D>) -> [String; 4] {
    ["water_temperature", "ph", "humidity", "heater"].map(|entity| tank.value(entity))
}

async fn with_alarm(extra_toml: &str) -> Bench<AlwaysOk> {
    let tank = registered(extra_toml).await;
    for (entity, value) in [("alarm_low", "20"), ("alarm_high", "28"), ("alarm_enabled", "ON")] {
        tank.set(entity, value).await;
    }
    tank
}

#[tokio::test(start_paused = true)]
async fn a_report_is_acknowledged_and_shown() {
    let tank = registered("").await;
    assert_eq!(tank.inject(REPORT).await, [REPORT_OK]);
    assert_eq!(readings(&tank), ["29.5", "7.2", "60", "ON"]);
    assert_eq!(tank.inject("AA 0A 29 0C 01 3D 01 02 01 BB").await, NOTHING);
    assert_eq!([tank.value("humidity"), tank.value("switch_4")], ["61", "ON"]);
}

#[tokio::test(start_paused = true)]
async fn ph_scale_says_what_a_count_is_worth() {
    for scale in ["0.01", "100"] {
        let tank = registered(&format!("ph_scale = {scale}")).await;
        tank.inject("AA 08 0B 04 01 02 D5 7B").await;
        assert_eq!(tank.value("ph"), "7.25");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reading_that_drops_out_of_the_reports_is_not_shown_for_good() {
    let tank = registered("").await;
    tank.inject(REPORT).await;
    for _ in 0..21 {
        pass(2500).await;
        tank.inject(AT_28).await;
    }
    assert_eq!(readings(&tank), ["28", "None", "None", "None"]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_06_a_frame_is_found_behind_a_header_that_promises_more() {
    let tank = registered("").await;
    assert_eq!(tank.inject(&format!("AA 70 0B {REPORT}")).await, [REPORT_OK]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_damage_that_passes_the_checksum_is_not_shown() {
    let tank = registered("").await;
    // The top bit of two bytes is flipped: the humidity is impossible, the temperature only wrong.
    for damaged in [
        "AA 12 0B 03 01 01 A7 04 01 00 48 0C 01 BC 0A 01 01 E1",
        "AA 08 0B 03 01 41 27 CD",
        "AA 07 0B 0A 01 02 AF",
    ] {
        tank.inject(REPORT).await;
        assert_eq!(tank.inject(damaged).await, [REPORT_ERROR]);
        assert_eq!(readings(&tank), ["29.5", "7.2", "60", "ON"]);
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_a_broken_sensor_does_not_take_its_neighbours_along() {
    let tank = registered("").await;
    tank.inject(REPORT).await;
    for _ in 0..2 {
        tank.inject("AA 0C 0B 03 01 01 18 04 01 FF FF B3").await;
    }
    assert_eq!(readings(&tank), ["28", "None", "60", "ON"]);
    assert!(tank.problem("ph_scale").is_some());
    tank.inject(REPORT).await;
    assert_eq!((&*tank.value("ph"), tank.problem("ph_scale")), ("7.2", None));
}

#[tokio::test(start_paused = true)]
async fn field_fault_17_the_water_temperature_is_signed() {
    let tank = registered("").await;
    tank.inject("AA 08 0B 03 01 FF FF AB").await;
    assert_eq!(tank.value("water_temperature"), "-0.1");
}

#[tokio::test(start_paused = true)]
async fn the_alarm_follows_the_limits() {
    let tank = with_alarm("").await;
    assert_eq!(tank.value("temperature_alarm"), "None");
    for (report, state) in
        [(AT_28, "OFF"), (REPORT, "ON"), (REPORT, "ON"), (AT_28, "OFF"), (AT_19_9, "ON")]
    {
        tank.inject(report).await;
        assert_eq!(tank.value("temperature_alarm"), state);
    }
    tank.set("alarm_enabled", "OFF").await;
    assert_eq!(tank.value("temperature_alarm"), "OFF");
    let channel = "water_temperature";
    assert_eq!(
        tank.events("alarm"),
        [
            json!({"channel": channel, "status": "high_alarm", "value": 29.5, "limit": 28}),
            json!({"channel": channel, "status": "low_alarm", "value": 19.9, "limit": 20}),
        ]
    );
    let cleared = [json!(28), json!(19.9)]
        .map(|value| json!({"channel": channel, "status": "normal", "value": value}));
    assert_eq!(tank.events("alarm_cleared"), cleared);
}

#[tokio::test(start_paused = true)]
async fn the_alarm_goes_by_the_calibrated_temperature() {
    let tank = with_alarm("[device.tank.entity]\nwater_temperature.offset = 0.3").await;
    tank.inject(AT_28).await;
    assert_eq!([tank.value("water_temperature"), tank.value("temperature_alarm")], ["28.3", "ON"]);
    assert_eq!(tank.events("alarm")[0]["value"], 28.3);
}

#[tokio::test(start_paused = true)]
async fn an_alarm_outlasts_a_restart_and_clears_only_past_the_hysteresis() {
    let tank = with_alarm("alarm_hysteresis = 0.5").await;
    tank.inject(REPORT).await;
    let tank = tank.restart_after(1000).await;
    tank.wait_online().await;
    tank.inject(AT_28).await;
    assert_eq!((&*tank.value("temperature_alarm"), tank.rig.events().len()), ("ON", 0));
    tank.inject(AT_27_5).await;
    assert_eq!((&*tank.value("temperature_alarm"), tank.events("alarm_cleared").len()), ("OFF", 1));
}

#[tokio::test(start_paused = true)]
async fn a_controller_with_a_heater_target_has_a_thermostat() {
    let tank = unregistered("").await;
    assert_eq!(tank.rig.device("tank").description().working_thermostats().count(), 0);
    tank.inject(REGISTER).await;
    let description = tank.rig.device("tank").description();
    let controls = description.working_thermostats().next().unwrap();
    let keys: Vec<&str> = controls.thermostat.references().map(|(_, key)| key.as_str()).collect();
    assert_eq!(keys, ["target_temperature", "water_temperature", "heater"]);
}
