//! `enabled` and `threshold`, and how they are stored.

use std::time::Duration;

use bus2mqtt_model::ErrorCode;

use super::{BY_LEVEL, FIRST_HOUR, control, is_on_at, recording_site, status, switch_commands};
use crate::fixture::{DEVICES, FOR_10S, Site, Transition, one_poll, pass};
use crate::machine::serve;

#[tokio::test(start_paused = true)]
async fn disabling_turns_off_what_the_control_had_on_and_then_leaves_the_output_alone() {
    for transition in Transition::ALL {
        let site = Site::new();
        site.set_level(70);
        let configuration = format!("{DEVICES}{}", control(&format!("{BY_LEVEL}; min_on = '1h'")));
        let gateway = site.start_with(&configuration).await;
        gateway.command("c/enabled", "OFF").await.unwrap();
        let gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        assert!(!site.is_on(), "{transition:?}");
        assert_eq!(gateway.shown("c/enabled"), "OFF");
        assert_eq!(status(&gateway), ["disabled", "None"]);

        site.switch_by_hand(true);
        assert!(is_on_at(&site, 40).await);
        gateway.command("c/enabled", "OFF").await.unwrap();
        let gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        assert!(site.is_on(), "{transition:?}");
        gateway.command("c/enabled", "ON").await.unwrap();
        one_poll().await;
        assert!(!site.is_on(), "{transition:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn disabling_leaves_on_what_a_person_has_switched_on() {
    let site = Site::new();
    let gateway = site.start(&control(BY_LEVEL)).await;
    gateway.set("ON").await.unwrap();
    gateway.command("c/enabled", "OFF").await.unwrap();
    pass(5000).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn the_off_of_a_disabled_control_reaches_a_device_that_returns_after_a_restart() {
    let site = Site::new();
    let gateway = site.start(&control(FIRST_HOUR)).await;
    site.lines[0].set_plugged(false);
    pass(5000).await;
    gateway.command("c/enabled", "OFF").await.unwrap();
    drop(gateway);
    let _gateway = site.start(&control(FIRST_HOUR)).await;
    site.lines[0].set_plugged(true);
    pass(10_000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_threshold_that_is_set_is_stored_until_the_one_in_the_file_changes() {
    for transition in Transition::ALL {
        let site = Site::new();
        let with = |keys: &str| format!("{DEVICES}{}", control(keys));
        let gateway = site.start_with(&with(BY_LEVEL)).await;
        assert_eq!(gateway.shown("c/threshold"), "60");
        gateway.command("c/threshold", "45.5").await.unwrap();
        let other_edit = BY_LEVEL.replace("hysteresis = 5", "hysteresis = 9");
        let gateway = transition.apply(&site, gateway, &with(&other_edit), || {}).await;
        assert_eq!((gateway.shown("c/threshold").as_str(), site.is_on()), ("45.5", true));

        let gateway =
            transition.apply(&site, gateway, &with(&BY_LEVEL.replace("60", "52")), || {}).await;
        assert_eq!((gateway.shown("c/threshold").as_str(), site.is_on()), ("52", false));
        let gateway = transition.apply(&site, gateway, &with(BY_LEVEL), || {}).await;
        assert_eq!(gateway.shown("c/threshold"), "60", "{transition:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_threshold_keeps_the_hysteresis_and_goes_with_its_kind_of_sensor() {
    let site = Site::new();
    site.tank.with(|tank| tank.set(bus2mqtt_sim::modbus::Table::Holding, 1, &[0]));
    let mut gateway = site.start(&control(BY_LEVEL)).await;
    assert!(is_on_at(&site, 70).await);
    assert!(is_on_at(&site, 57).await);
    gateway.command("c/threshold", "58").await.unwrap();
    assert!(is_on_at(&site, 54).await);
    assert!(!is_on_at(&site, 53).await);

    let humidity = "device.tank.register.humidity = { address = 1 }\n";
    gateway.reload(&format!("{humidity}{}", control(&BY_LEVEL.replace("level", "humidity")))).await;
    assert_eq!(gateway.shown("c/threshold"), "60");
}

#[tokio::test(start_paused = true)]
async fn a_control_refuses_what_it_cannot_take() {
    let site = Site::new();
    let gateway = site.start(&control(FIRST_HOUR)).await;
    assert_eq!(gateway.command("c/threshold", "5").await, Err(ErrorCode::Unknown));
    assert_eq!(gateway.command("c/status", "on").await, Err(ErrorCode::Invalid));
    assert_eq!(gateway.command("c/enabled", FOR_10S).await, Err(ErrorCode::Invalid));
}

#[tokio::test(start_paused = true)]
async fn the_threshold_has_the_unit_of_its_sensor() {
    let site = Site::new();
    let devices = DEVICES.replace("level = { address = 0", "level = { address = 0, unit = 'cm'");
    let gateway = site.start_with(&format!("{devices}{}", control(BY_LEVEL))).await;
    let description = gateway.hub.device("c").unwrap().description();
    assert_eq!(description.entity("threshold").unwrap().unit.as_deref(), Some("cm"));
}

#[tokio::test(start_paused = true)]
async fn a_disabled_control_waits_for_a_state_file_that_is_slow_but_not_for_ever() {
    for (unreadable_seconds, commands) in [(10, 0), (40, 2)] {
        let site = Site::new();
        let gateway = site.start(&control(FIRST_HOUR)).await;
        gateway.command("c/enabled", "OFF").await.unwrap();
        pass(1000).await;
        gateway.stop().await;

        drop(site.lines[0].clone().recording());
        site.machine.disk.set_readable("controls.json", false);
        let mut gateway = site.start(&control(FIRST_HOUR)).await;
        assert_eq!(gateway.shown("c/status"), "waiting: its stored settings cannot be read yet");
        serve(&mut gateway.gateway, Duration::from_secs(unreadable_seconds)).await;
        site.machine.disk.set_readable("controls.json", true);
        serve(&mut gateway.gateway, Duration::from_secs(60)).await;
        assert_eq!((site.is_on(), switch_commands(&site)), (false, commands));
        assert_eq!(gateway.shown("c/enabled"), "OFF");
    }
}

#[tokio::test(start_paused = true)]
async fn a_gateway_with_no_control_stores_no_file_for_them() {
    let site = Site::new();
    let gateway = site.start("").await;
    gateway.set(FOR_10S).await.unwrap();
    gateway.stop().await;
    assert_eq!(site.machine.disk.file("controls.json"), None);
}

/// Later releases must still open this.
const VERSION_1: &str = r#"{"version":1,"data":{"boot":"boot 1","controls":[
    {"name":"c","output":{"device":"pumps","entity":"relay_1"},
     "location":{"port":"/relays","protocol":"rly8","device":"address 1","point":"relay_1"},
     "enabled":true,"sensor_key":"level","threshold_in_file":{"on_above":60.0},"threshold":45.0,"sensor_holds":true,
     "decision":{"is_on":true,"until":"2026-06-01T12:01:00Z"},"overruled":"off_by_person",
     "may_have_on":false,"minimum_time_ends":110000,"stays_off_until":null,
     "last_pulse":{"scheduled_end":"2026-06-01T12:01:00Z","deadline":160000},
     "has_earlier_timer":false,"unsettled_until":null},
    {"name":"d","output":{"device":"pumps","entity":"relay_2"},"location":null,
     "enabled":false,"threshold_in_file":null,"threshold":null,"sensor_holds":false,
     "decision":null,"overruled":null,"may_have_on":false,"minimum_time_ends":null,
     "last_pulse":null,"has_earlier_timer":false,"unsettled_until":105000}]}}"#;

#[tokio::test(start_paused = true)]
async fn version_1_of_the_stored_format_opens_whole() {
    let site = recording_site();
    site.machine.disk.put("controls.json", VERSION_1);
    let first = control(&format!("{BY_LEVEL}; every = '10min'; for = '1min'"));
    let second = "control.d = { output = 'pumps/relay_2', during = '12:00-13:00' }\n";
    let gateway = site.start(&format!("{first}{second}")).await;
    assert_eq!(gateway.shown("c/threshold"), "45");
    assert_eq!(status(&gateway), ["manual: a person switched it off", "2026-06-01T12:01:00Z"]);
    assert_eq!(gateway.shown("d/enabled"), "OFF");
    assert_eq!(switch_commands(&site), 0);
}
