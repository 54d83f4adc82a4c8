//! People, interlocks and `max_on` against a control.

use std::time::Duration;

use bus2mqtt_model::ErrorCode;

use super::{
    BY_LEVEL, FIRST_HOUR, control, is_on_at, recording_site, status, switch_commands, until,
};
use crate::fixture::{
    DEVICES, FOR_10S, MAX_ON, Running, Site, Transition, on_leak, one_poll, pass,
};

/// Switches the first relay by a command, or at the device.
async fn switch(site: &Site, gateway: &Running, is_on: bool, is_by_hand: bool) {
    if is_by_hand {
        site.switch_by_hand(is_on);
        one_poll().await;
    } else {
        gateway.set(if is_on { "ON" } else { "OFF" }).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_person_stands_until_the_control_changes_its_mind() {
    for is_by_hand in [false, true] {
        let site = Site::new();
        let gateway = site.start(&control(BY_LEVEL)).await;
        switch(&site, &gateway, true, is_by_hand).await;
        assert!(is_on_at(&site, 40).await);
        assert_eq!(gateway.shown("c/status"), "manual: a person switched it on");
        assert!(is_on_at(&site, 70).await);
        assert!(!is_on_at(&site, 40).await);

        assert!(is_on_at(&site, 70).await);
        switch(&site, &gateway, false, is_by_hand).await;
        assert!(!is_on_at(&site, 80).await);
        pass(60_000).await;
        assert_eq!(gateway.shown("c/status"), "manual: a person switched it off");
        assert!(!is_on_at(&site, 40).await);
        assert!(is_on_at(&site, 70).await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_person_who_switches_back_returns_the_output_to_the_control() {
    for is_by_hand in [false, true] {
        let site = Site::new();
        let gateway = site.start(&control(FIRST_HOUR)).await;
        switch(&site, &gateway, false, is_by_hand).await;
        switch(&site, &gateway, true, is_by_hand).await;
        pass(100).await;
        assert_eq!(status(&gateway), ["on: within its schedule", "2026-06-01T13:00:00Z"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_person_stands_through_a_restart_unless_the_schedule_has_changed_meanwhile() {
    for transition in Transition::ALL {
        let site = Site::new();
        let configuration = format!("{DEVICES}{}", control(FIRST_HOUR));
        let gateway = site.start_with(&configuration).await;
        gateway.set("OFF").await.unwrap();
        pass(100).await;
        let gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        pass(5000).await;
        assert!(!site.is_on(), "{transition:?}");
        assert_eq!(status(&gateway), ["manual: a person switched it off", "2026-06-01T13:00:00Z"]);

        site.machine.set_time("2026-06-02T12:30Z".parse().unwrap());
        let _gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        assert!(site.is_on(), "{transition:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_persons_timed_run_ends_as_they_asked_and_the_output_then_stays_off() {
    for level in [40, 70] {
        let site = recording_site();
        site.set_level(level);
        let gateway = site.start(&control(BY_LEVEL)).await;
        gateway.set(FOR_10S).await.unwrap();
        pass(100).await;
        assert_eq!(status(&gateway), ["manual: a person switched it on", "2026-06-01T12:00:10Z"]);
        pass(10_500).await;
        assert!(switch_commands(&site) >= 2);
        pass(60_000).await;
        assert_eq!((site.is_on(), switch_commands(&site)), (false, 0), "at {level}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_control_that_changes_its_mind_takes_a_persons_timed_run_over() {
    let site = Site::new();
    let gateway = site.start(&control(BY_LEVEL)).await;
    gateway.set(FOR_10S).await.unwrap();
    assert!(is_on_at(&site, 70).await);
    pass(20_000).await;
    assert!(site.is_on());
    assert_eq!(gateway.events(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn an_interlock_wins_and_the_output_then_goes_straight_to_what_the_control_wants() {
    for (level, to, release) in [(70, "OFF", "OFF"), (40, "ON", "ON"), (70, "ON", "OFF")] {
        let site = recording_site();
        site.set_level(level);
        let rule = on_leak(&format!("to = '{to}', release = '{release}', when_offline = false"));
        let gateway = site.start(&format!("{}{rule}", control(BY_LEVEL))).await;
        let is_wanted = site.is_on();
        assert_eq!(switch_commands(&site), usize::from(is_wanted));
        site.set_leak(true);
        pass(30_000).await;
        assert_eq!(site.is_on(), to == "ON");
        assert!(gateway.shown("c/status").starts_with("held: an interlock holds pumps/relay_1"));
        site.set_leak(false);
        pass(10_000).await;
        assert_eq!(site.is_on(), is_wanted);
        let expected = if is_wanted == (to == "ON") { 0 } else { 2 };
        assert_eq!(switch_commands(&site), expected, "{to} at {level}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_control_sends_nothing_against_a_hold_and_does_not_take_it_for_a_person() {
    let site = recording_site();
    site.set_leak(true);
    let rule = on_leak("to = 'OFF', when_offline = true");
    let gateway = site.start(&format!("{}{rule}", control(BY_LEVEL))).await;
    assert!(!is_on_at(&site, 70).await);
    assert_eq!(gateway.set("ON").await, Err(ErrorCode::Interlock));
    assert_eq!(switch_commands(&site), 0);
    site.set_leak(false);
    one_poll().await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn what_max_on_has_ended_stays_off_until_the_control_has_wanted_it_off() {
    for transition in Transition::ALL {
        let site = Site::new();
        site.set_level(70);
        let configuration = format!("{DEVICES}{MAX_ON}{}", control(BY_LEVEL));
        let gateway = site.start_with(&configuration).await;
        assert_eq!(gateway.shown("c/next_change"), "2026-06-01T12:01:00Z");
        until(&site, "12:01:30").await;
        assert_eq!(gateway.events(), ["switched_off max_on"]);
        let gateway = transition.apply(&site, gateway, &configuration, || {}).await;
        site.board.set_powered(false);
        pass(20_000).await;
        site.board.set_powered(true);
        pass(20_000).await;
        assert!(!site.is_on(), "{transition:?}");
        assert_eq!(gateway.shown("c/status"), "off: max_on has ended this run");
        assert!(!is_on_at(&site, 40).await);
        assert!(is_on_at(&site, 70).await);
    }
}

#[tokio::test(start_paused = true)]
async fn what_max_on_has_ended_goes_on_again_with_the_next_pulse() {
    let site = Site::new();
    let _gateway =
        site.start(&format!("{MAX_ON}{}", control("every = '10min'; for = '5min'"))).await;
    until(&site, "12:01:01").await;
    assert!(!site.is_on());
    until(&site, "12:09:59").await;
    assert!(!site.is_on());
    pass(1000).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_max_on_that_runs_out_while_the_gateway_is_down_ends_the_run_too() {
    let site = Site::new();
    let tables = format!("{MAX_ON}{}", control(FIRST_HOUR));
    drop(site.start(&tables).await);
    pass(90_000).await;
    let _gateway = site.start(&tables).await;
    pass(10_000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_run_that_only_a_stop_or_a_reboot_has_ended_starts_again() {
    for is_reboot in [false, true] {
        let site = Site::new();
        site.set_level(70);
        let tables = format!("{MAX_ON}{}", control(BY_LEVEL));
        let gateway = site.start(&tables).await;
        pass(10_000).await;
        if is_reboot {
            drop(gateway);
            site.machine.reboot();
        } else {
            gateway.stop().await;
            assert!(!site.is_on());
        }
        let _gateway = site.start(&tables).await;
        pass(5000).await;
        assert!(site.is_on(), "reboot: {is_reboot}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_on_that_shows_after_its_command_has_failed_is_not_taken_for_a_person() {
    let site = Site::new();
    let _gateway = site.start(&control(BY_LEVEL)).await;
    site.board.with(|board| board.quirks.switch_delay = Duration::from_secs(6));
    is_on_at(&site, 70).await;
    site.board.with(|board| board.quirks.switch_delay = Duration::ZERO);
    site.set_level(40);
    pass(15_000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_sensor_that_drops_out_does_not_restart_what_a_person_or_max_on_has_ended() {
    for is_by_person in [false, true] {
        let site = Site::new();
        site.set_level(70);
        let gateway = site.start(&format!("{MAX_ON}{}", control(BY_LEVEL))).await;
        if is_by_person {
            gateway.set("OFF").await.unwrap();
        }
        pass(61_000).await;
        site.tank.set_powered(false);
        pass(15_000).await;
        site.tank.set_powered(true);
        site.set_level(70);
        pass(15_000).await;
        assert!(!site.is_on(), "by a person: {is_by_person}");
        assert!(!is_on_at(&site, 40).await);
        assert!(is_on_at(&site, 70).await);
    }
}

#[tokio::test(start_paused = true)]
async fn min_off_counts_from_an_off_by_an_interlock_or_a_person_too() {
    let site = Site::new();
    let rule = on_leak("to = 'OFF', when_offline = false");
    let keys = format!("{BY_LEVEL}; min_off = '20s'");
    let gateway = site.start(&format!("{}{rule}", control(&keys))).await;
    gateway.set("ON").await.unwrap();
    gateway.set("OFF").await.unwrap();
    assert!(!is_on_at(&site, 70).await);
    assert_eq!(status(&gateway), ["off: until min_off has passed", "2026-06-01T12:00:20Z"]);
    until(&site, "12:00:21").await;
    assert!(site.is_on());

    site.set_leak(true);
    one_poll().await;
    site.set_leak(false);
    pass(18_000).await;
    assert!(!site.is_on());
    pass(2000).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_person_can_switch_an_ended_run_on_again_while_its_sensor_is_offline() {
    let site = Site::new();
    site.set_level(70);
    let gateway = site.start(&control(BY_LEVEL)).await;
    gateway.set("OFF").await.unwrap();
    site.tank.set_powered(false);
    pass(15_000).await;
    gateway.set("ON").await.unwrap();
    pass(15_000).await;
    assert!(site.is_on());
}
