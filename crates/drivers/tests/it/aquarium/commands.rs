//! What users ask.

use bus2mqtt_codec_aquarium::{Command, Feature};
use bus2mqtt_model::ErrorCode;
use serde_json::json;

use super::*;

#[tokio::test(start_paused = true)]
async fn each_output_has_its_command() {
    let tank = registered("").await;
    for (entity, value, frame) in [
        ("switch_2", "ON", "55 06 07 02 01 57"),
        ("switch_3", "OFF", "55 06 06 03 00 56"),
        ("cabinet_light", "ON", "55 05 08 01 59"),
        ("backlight", "255", "55 05 09 FF A6"),
        ("target_temperature", "29.5", "55 06 0A 01 27 7F"),
    ] {
        tank.set(entity, value).await;
        assert_eq!((tank.writes(), &*tank.value(entity)), (vec![frame.to_owned()], value));
    }
    for (entity, value) in [("mode", "2"), ("alarm_enabled", "ON"), ("alarm_low", "20.1")] {
        tank.set(entity, value).await;
        assert_eq!((tank.writes(), &*tank.value(entity)), (vec![], value));
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_out_of_range_is_refused_before_a_byte_is_sent() {
    let tank = registered("").await;
    for (entity, value) in [
        ("target_temperature", "50.1"),
        ("target_temperature", "25.55"),
        ("backlight", "256"),
        ("heater", "ON"),
    ] {
        assert_eq!(tank.rig.set(&format!("tank/{entity}"), value).await, Err(ErrorCode::Invalid));
    }
    assert_eq!(tank.rig.set("tank/switch_5", "ON").await, Err(ErrorCode::Unknown));
    assert_eq!(tank.all_sent(), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn an_error_from_the_controller_is_a_refusal() {
    let tank = simulated(Controller::example()).await;
    tank.controller.with(|sim| sim.quirks.refuses = vec![Command::SetSwitch]);
    assert_eq!(tank.rig.set("tank/switch_4", "ON").await, Err(ErrorCode::Refused));
    assert_eq!((tank.writes().len(), &*tank.value("switch_4")), (1, "OFF"));
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_command_is_repeated_three_times_a_second_after_each_timeout() {
    let tank = simulated(Controller::example()).await;
    tank.controller.with(|sim| sim.quirks.ignores = vec![Command::SetSwitch]);
    assert_eq!(tank.rig.set("tank/switch_3", "OFF").await, Err(ErrorCode::Timeout));
    let tries: Vec<_> =
        tank.line.transcript().into_iter().filter(|it| it.bytes[2] == 0x06).collect();
    assert_eq!(tries.len(), 4);
    assert!(
        tries.windows(2).all(|pair| (1500..1600).contains(&(pair[1].at - pair[0].at).as_millis()))
    );

    // It may have been applied, until a boot gives the controller the last confirmed state again.
    assert_eq!(tank.value("switch_3"), "None");
    tank.controller.set_powered(false);
    tank.controller.set_powered(true);
    within(4000, || tank.value("switch_3") == "ON" && tank.controller.with(|sim| sim.is_on(3)))
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_command_that_crosses_a_restore_is_sent_again() {
    let tank = registered("").await;
    tank.set("cabinet_light", "OFF").await;
    tank.controller.set_delay(Duration::from_millis(300));
    pass(100).await;
    let pending = tank.rig.submit("tank/cabinet_light", "ON");
    pass(20).await;
    assert_eq!(tank.inject("AA 05 02 06 AB").await, ["55 07 02 06 01 00 57", "55 05 08 01 59"]);
    assert!(pending.outcome().await.result.is_ok());
}

#[tokio::test(start_paused = true)]
async fn refresh_returns_the_readings() {
    let tank = simulated(Controller::example()).await;
    tank.controller.with(|sim| sim.readings.water_temperature = 261);
    let readings = json!({"water_temperature": 26.1, "ph": 7.2, "humidity": 58, "heater": false});
    assert_eq!(tank.rig.call("tank/refresh", json!({})).await, Ok(readings));
    assert_eq!(tank.sent_with_codes(&["29"]), ["55 04 29 78"]);
    assert_eq!(tank.value("water_temperature"), "26.1");

    tank.controller.with(|sim| sim.quirks.ignores = vec![Command::Status]);
    assert_eq!(tank.rig.call("tank/refresh", json!({})).await, Err(ErrorCode::Timeout));
    assert_eq!((tank.sent_with_codes(&["29"]).len(), tank.rig.is_online("tank")), (1, true));
}

#[tokio::test(start_paused = true)]
async fn requests_that_the_controller_ignores_do_not_hold_up_commands() {
    let mut controller = Controller::new(2, 2);
    controller.quirks.ignores = vec![Command::Status, Command::Connection, Command::TimersChanged];
    let tank = Bench::start(controller, 9600, "");
    tank.wait_online().await;
    for level in 0..60 {
        let began = Instant::now();
        tank.set("switch_1_timer_2", "off").await;
        tank.set("backlight", &level.to_string()).await;
        assert!(began.elapsed() < Duration::from_millis(400), "{:?}", began.elapsed());
        assert_eq!(tank.controller.with(|sim| sim.setting(Feature::Backlight)), level);
        pass(230).await;
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_07_a_late_ok_is_not_taken_for_that_of_another_switch() {
    let tank = registered("").await;
    tank.controller.set_delay(Duration::from_millis(900));
    let first = tank.rig.submit("tank/switch_3", "ON");
    pass(50).await;
    let second = tank.rig.submit("tank/switch_4", "ON");
    pass(50).await;
    tank.controller.set_powered(false);
    assert!(second.outcome().await.result.is_err());
    first.outcome().await;
    assert_eq!((&*tank.value("switch_4"), tank.rig.status().late_replies), ("None", 1));
}

#[tokio::test(start_paused = true)]
async fn field_fault_15_a_command_for_an_offline_controller_is_never_sent() {
    let tank = simulated(Controller::example()).await;
    tank.controller.set_powered(false);
    within(15_000, || !tank.rig.is_online("tank")).await;
    assert_eq!(tank.rig.set("tank/switch_4", "ON").await, Err(ErrorCode::Offline));
    pass(60_000).await;
    tank.controller.set_powered(true);
    pass(10_000).await;
    assert_eq!((tank.writes(), &*tank.value("switch_4")), (vec![], "OFF"));
    assert!(tank.rig.is_online("tank") && !tank.controller.with(|sim| sim.is_on(4)));
}
