//! `sensor`, with `hysteresis`, `without_reading`, `min_on` and `min_off`.

use super::{
    BY_LEVEL, FIRST_HOUR, control, is_on_at, recording_site, skip_first_hour, status,
    switch_commands, until,
};
use crate::fixture::{DEVICES, Site, Transition, one_poll, pass};

#[tokio::test(start_paused = true)]
async fn an_output_goes_on_beyond_the_threshold_and_off_once_the_value_has_come_back() {
    let above = [(60, false), (61, true), (56, true), (55, false), (60, false)];
    let below = [(60, false), (59, true), (64, true), (65, false), (60, false)];
    for (key, steps) in [("on_above", above), ("on_below", below)] {
        let site = Site::new();
        site.set_level(60);
        let gateway = site.start(&control(&BY_LEVEL.replace("on_above", key))).await;
        for (level, is_on) in steps {
            assert_eq!(is_on_at(&site, level).await, is_on, "{key} at {level}");
        }
        assert_eq!(gateway.events(), [""; 0]);
        assert!(!gateway.hub.problems().iter().any(|problem| problem.starts_with("c:")));
    }
}

#[tokio::test(start_paused = true)]
async fn the_status_says_what_would_switch_the_output() {
    let site = Site::new();
    let gateway = site.start(&control(BY_LEVEL)).await;
    assert_eq!(status(&gateway), ["off: until tank/level is above 60", "None"]);
    is_on_at(&site, 70).await;
    assert_eq!(status(&gateway), ["on: until tank/level falls to 55", "None"]);
}

#[tokio::test(start_paused = true)]
async fn without_reading_is_the_state_while_the_sensor_is_offline_or_none() {
    let devices = DEVICES.replace("level = { address = 0", "level = { address = 0, invalid = 999");
    for (state, is_on, level) in [("ON", true, 50), ("OFF", false, 70)] {
        let site = Site::new();
        let keys = BY_LEVEL.replace("OFF", state);
        let gateway = site.start_with(&format!("{devices}{}", control(&keys))).await;
        assert_eq!(is_on_at(&site, level).await, !is_on);
        assert_eq!(is_on_at(&site, 999).await, is_on);
        let expected = format!("{}: tank/level has no reading", state.to_lowercase());
        assert_eq!(gateway.shown("c/status"), expected);
        assert_eq!(is_on_at(&site, level).await, !is_on);

        site.tank.set_powered(false);
        pass(15_000).await;
        assert_eq!(site.is_on(), is_on);
        site.tank.set_powered(true);
        site.set_level(level);
        pass(7000).await;
        assert_eq!(site.is_on(), !is_on);
    }
}

#[tokio::test(start_paused = true)]
async fn without_reading_does_not_apply_while_the_first_reading_is_on_its_way() {
    let site = recording_site();
    site.tank.set_delay(std::time::Duration::from_millis(150));
    let _gateway = site.start(&control(&BY_LEVEL.replace("OFF", "ON"))).await;
    pass(40_000).await;
    assert_eq!(switch_commands(&site), 0);
}

#[tokio::test(start_paused = true)]
async fn a_value_within_the_hysteresis_keeps_the_output_on_through_a_restart_with_no_write() {
    for transition in Transition::ALL {
        let site = recording_site();
        let configuration = format!("{DEVICES}{}", control(BY_LEVEL));
        let gateway = site.start_with(&configuration).await;
        assert!(is_on_at(&site, 70).await);
        assert!(is_on_at(&site, 58).await);
        let _gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        pass(5000).await;
        assert_eq!((site.is_on(), switch_commands(&site)), (true, 1), "{transition:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn min_on_and_min_off_delay_the_sensor_also_through_a_restart() {
    for transition in Transition::ALL {
        let site = Site::new();
        let keys = format!("{BY_LEVEL}; min_on = '1min'; min_off = '2min'");
        let configuration = format!("{DEVICES}{}", control(&keys));
        let gateway = site.start_with(&configuration).await;
        assert!(is_on_at(&site, 70).await, "min_off does not count from the start");
        assert!(is_on_at(&site, 40).await);
        assert_eq!(status(&gateway), ["on: until min_on has passed", "2026-06-01T12:01:01Z"]);
        pass(20_000).await;
        let _gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        until(&site, "12:01:00").await;
        assert!(site.is_on());
        one_poll().await;
        assert!(!site.is_on());

        site.set_level(70);
        until(&site, "12:03:00").await;
        assert!(!site.is_on());
        one_poll().await;
        assert!(site.is_on());
    }
}

#[tokio::test(start_paused = true)]
async fn min_on_does_not_keep_an_output_on_whose_sensor_has_failed() {
    let site = Site::new();
    let _gateway = site.start(&control(&format!("{BY_LEVEL}; min_on = '1h'"))).await;
    assert!(is_on_at(&site, 70).await);
    site.tank.set_powered(false);
    pass(15_000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn the_output_is_on_only_while_all_conditions_hold_and_min_on_lengthens_no_schedule() {
    let site = Site::new();
    let keys = format!("{}; {FIRST_HOUR}; min_on = '2h'", BY_LEVEL.replace("OFF", "ON"));
    let gateway = site.start(&control(&keys)).await;
    assert!(!site.is_on());
    assert!(is_on_at(&site, 70).await);
    skip_first_hour(&site).await;
    assert!(!site.is_on());
    site.tank.set_powered(false);
    pass(30_000).await;
    assert!(!site.is_on());
    assert_eq!(status(&gateway), ["off: outside its schedule", "2026-06-02T12:00:00Z"]);
}
