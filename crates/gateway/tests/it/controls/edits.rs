//! Controls through edits of the configuration.

use super::{FIRST_HOUR, control, control_of, recording_site, switch_commands};
use crate::fixture::{DEVICES, Site, Transition, assert_goes_off_in, is_on, pass};

#[tokio::test(start_paused = true)]
async fn a_control_that_is_removed_or_moved_switches_off_what_it_had_on() {
    for edited in [String::new(), control_of("c", "pumps/relay_2", FIRST_HOUR)] {
        for transition in Transition::ALL {
            let site = Site::new();
            let gateway = site.start(&control(FIRST_HOUR)).await;
            let gateway =
                transition.apply(&site, gateway, &format!("{DEVICES}{edited}"), || {}).await;
            assert!(!site.is_on(), "{transition:?}");
            assert_eq!(is_on(&site.board, "relay_2"), !edited.is_empty());
            assert_eq!(gateway.hub.device("c").is_some(), !edited.is_empty());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_control_that_is_removed_leaves_on_what_a_person_has_switched_on() {
    let site = Site::new();
    let mut gateway = site.start(&control("during = '20:00-21:00'")).await;
    gateway.set("ON").await.unwrap();
    gateway.reload("").await;
    pass(5000).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_reload_that_removes_the_device_switches_its_controlled_output_off_first() {
    let site = Site::new();
    let mut gateway = site.start(&control(FIRST_HOUR)).await;
    gateway.reload_with("timezone = 'UTC'").await;
    assert!(!site.is_on());
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn renaming_a_control_and_its_device_switches_nothing_and_keeps_its_settings() {
    for (enabled, commands) in [("ON", 1), ("OFF", 2)] {
        for transition in Transition::ALL {
            let site = recording_site();
            let gateway = site.start(&control(FIRST_HOUR)).await;
            gateway.command("c/enabled", enabled).await.unwrap();
            pass(1000).await;
            let devices = DEVICES.replace("pumps", "board");
            let renamed = format!("{devices}{}", control_of("d", "board/relay_1", FIRST_HOUR));
            let gateway = transition.apply(&site, gateway, &renamed, || {}).await;
            pass(5000).await;
            assert_eq!(gateway.shown("d/enabled"), enabled);
            assert_eq!(switch_commands(&site), commands, "{transition:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_can_take_the_name_of_a_control_in_one_reload() {
    let site = Site::new();
    let mut gateway = site.start(&control(FIRST_HOUR)).await;
    gateway.reload_with(&DEVICES.replace("pumps", "c")).await;
    pass(1000).await;
    assert_eq!(gateway.shown("c/relay_1"), "OFF");
}

#[tokio::test(start_paused = true)]
async fn moving_the_end_of_a_schedule_does_not_undo_a_persons_off() {
    let pulses = "every = '1h'; for = '5min'";
    for (keys, edited) in
        [(FIRST_HOUR, "during = '12:00-14:00'"), (pulses, &pulses.replace('5', "9"))]
    {
        let site = Site::new();
        let mut gateway = site.start(&control(keys)).await;
        gateway.set("OFF").await.unwrap();
        gateway.reload(&control(edited)).await;
        pass(5000).await;
        assert!(!site.is_on(), "{edited}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_edit_can_shorten_a_running_pulse_but_not_lengthen_it() {
    for (edited, seconds) in [("10s", 10), ("90s", 20)] {
        let site = Site::new();
        let mut gateway = site.start(&control("every = '1h'; for = '20s'")).await;
        gateway.reload(&control(&format!("every = '1h'; for = '{edited}'"))).await;
        assert_goes_off_in(&site, seconds).await;
        pass(10_000).await;
        assert!(!site.is_on(), "{edited}");
    }
}
