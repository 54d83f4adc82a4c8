//! A pulse is a timed run.

use super::{BY_LEVEL, control, is_on_at, recording_site, status, switch_commands, until};
use crate::disk::DiskFault;
use crate::fixture::{DEVICES, Site, Transition, pass};

/// The first pulse starts with the gateway.
const PULSES: &str = "every = '10min'; for = '1min'";

#[tokio::test(start_paused = true)]
async fn a_pulse_takes_two_commands_and_raises_no_event() {
    let site = recording_site();
    let gateway = site.start(&control(PULSES)).await;
    assert_eq!(status(&gateway), ["on: a pulse is running", "2026-06-01T12:01:00Z"]);
    until(&site, "12:01").await;
    assert!(!site.is_on());
    assert_eq!(status(&gateway), ["off: until the next pulse", "2026-06-01T12:10:00Z"]);
    until(&site, "12:15").await;
    assert_eq!(switch_commands(&site), 4);
    assert_eq!(gateway.events(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_restart_neither_repeats_nor_lengthens_a_pulse() {
    for transition in Transition::ALL {
        let site = recording_site();
        let configuration = format!("{DEVICES}{}", control(PULSES));
        let gateway = site.start_with(&configuration).await;
        until(&site, "12:00:30").await;
        let gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        until(&site, "12:00:59").await;
        assert!(site.is_on(), "{transition:?}");
        pass(1000).await;
        assert!(!site.is_on(), "{transition:?}");
        let _gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        until(&site, "12:09:59").await;
        // A clean stop switches a timed run off, and the start then runs the rest of it.
        let expected = if transition == Transition::CleanStop { 4 } else { 2 };
        assert_eq!(switch_commands(&site), expected, "{transition:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_pulse_ends_on_time_after_a_kill_even_if_its_sensor_is_not_heard() {
    let site = Site::new();
    site.set_level(70);
    let control = control(&format!("{BY_LEVEL}; {PULSES}").replace("'OFF'", "'ON'"));
    let gateway = site.start(&control).await;
    until(&site, "12:00:58").await;
    drop(gateway);
    site.tank.set_powered(false);
    let _gateway = site.start(&control).await;
    assert!(site.is_on());
    until(&site, "12:01").await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_reboot_ends_a_pulse_and_a_clock_that_comes_back_behind_does_not_repeat_it() {
    let site = Site::new();
    let gateway = site.start(&control(PULSES)).await;
    until(&site, "12:00:30").await;
    drop(gateway);
    site.machine.reboot();
    // A Pi with no clock battery starts at the time that it last saved.
    site.machine.set_time("2026-06-01T11:59Z".parse().unwrap());
    let _gateway = site.start(&control(PULSES)).await;
    assert!(!site.is_on());
    until(&site, "12:00:10").await;
    assert!(!site.is_on());
    until(&site, "12:10").await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn setting_the_clock_back_does_not_lengthen_a_pulse() {
    let site = Site::new();
    let _gateway = site.start(&control(PULSES)).await;
    until(&site, "12:00:40").await;
    site.machine.set_time("2026-06-01T12:00:05Z".parse().unwrap());
    pass(19_000).await;
    assert!(site.is_on());
    pass(1000).await;
    assert!(!site.is_on());
    pass(20_000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_device_that_returns_within_a_pulse_gets_the_rest_of_it() {
    let site = Site::new();
    let _gateway = site.start(&control(PULSES)).await;
    site.board.set_powered(false);
    until(&site, "12:00:30").await;
    site.board.set_powered(true);
    until(&site, "12:00:59").await;
    assert!(site.is_on());
    pass(1000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_pulse_that_its_device_has_missed_is_not_made_up_for() {
    let site = recording_site();
    site.board.set_powered(false);
    let gateway = site.start(&control(PULSES)).await;
    until(&site, "12:00:30").await;
    let waiting = "waiting: pumps/relay_1 should be ON, but pumps is offline";
    assert_eq!(gateway.shown("c/status"), waiting);
    until(&site, "12:01").await;
    site.board.set_powered(true);
    until(&site, "12:09").await;
    assert_eq!(switch_commands(&site), 0);
}

#[tokio::test(start_paused = true)]
async fn a_pulse_on_dry_soil_ends_when_the_soil_is_wet() {
    let site = Site::new();
    let _gateway = site.start(&control(&format!("{BY_LEVEL}; {PULSES}"))).await;
    assert!(!site.is_on());
    assert!(is_on_at(&site, 70).await);
    assert!(!is_on_at(&site, 50).await);
    until(&site, "12:02").await;
    assert!(!is_on_at(&site, 70).await);
    until(&site, "12:10").await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_pulse_whose_end_cannot_be_stored_does_not_start() {
    let site = Site::new();
    site.machine.disk.set_fault(DiskFault::ReadOnly);
    let gateway = site.start(&control(PULSES)).await;
    pass(10_000).await;
    assert!(!site.is_on());
    assert!(gateway.shown("c/status").contains("its deadline cannot be stored"));
}

#[tokio::test(start_paused = true)]
async fn a_pulse_limits_an_output_that_a_person_had_switched_on() {
    let site = Site::new();
    let gateway = site.start(&control(PULSES)).await;
    until(&site, "12:05").await;
    gateway.set("ON").await.unwrap();
    until(&site, "12:10:30").await;
    drop(gateway);
    // With no control left, only the pulse's stored deadline knows of this run.
    site.machine.disk.put("controls.json", r#"{"version":1,"data":{"boot":null,"controls":[]}}"#);
    let _gateway = site.start("").await;
    assert!(site.is_on());
    until(&site, "12:11").await;
    assert!(!site.is_on());
}
