//! The end of each timed run, as the rules give it to the API.

use std::iter::from_fn;

use bus2mqtt_model::Change;

use crate::fixture::{DEVICES, FOR_10S, MAX_ON, Running, Site, Transition, one_poll, pass};

/// The time left for the first relay of a device, to the nearest second.
fn seconds_left(gateway: &Running, device: &str) -> Option<u64> {
    let run = gateway.hub.timed_run(&device.into(), &"relay_1".into())?;
    Some(run.time_left().as_secs_f64().round() as u64)
}

#[tokio::test(start_paused = true)]
async fn a_run_shows_the_earlier_of_for_and_max_on_until_it_is_over() {
    let site = Site::new();
    let gateway = site.start(MAX_ON).await;
    assert_eq!(seconds_left(&gateway, "pumps"), None);
    gateway.set(FOR_10S).await.unwrap();
    pass(4000).await;
    assert_eq!(seconds_left(&gateway, "pumps"), Some(6));
    gateway.set(r#"{"value":"ON","for":"1h"}"#).await.unwrap();
    assert_eq!(seconds_left(&gateway, "pumps"), Some(56));
    pass(57_000).await;
    assert_eq!(seconds_left(&gateway, "pumps"), None);
}

#[tokio::test(start_paused = true)]
async fn a_hand_on_the_device_starts_and_ends_the_run_of_max_on() {
    let site = Site::new();
    let gateway = site.start(MAX_ON).await;
    site.switch_by_hand(true);
    one_poll().await;
    assert!(matches!(seconds_left(&gateway, "pumps"), Some(59 | 60)));
    site.switch_by_hand(false);
    one_poll().await;
    assert_eq!(seconds_left(&gateway, "pumps"), None);
}

#[tokio::test(start_paused = true)]
async fn a_new_deadline_is_one_change_and_the_countdown_is_none() {
    let site = Site::new();
    let gateway = site.start("").await;
    gateway.set("ON").await.unwrap();
    let mut changes = gateway.hub.watch();
    let expected = Change::TimedRun { device: "pumps".into(), entity: "relay_1".into() };
    let mut count_changes = || from_fn(|| changes.try_next()).filter(|it| *it == expected).count();
    gateway.set(FOR_10S).await.unwrap();
    assert_eq!(count_changes(), 1);
    gateway.set("ON").await.unwrap();
    pass(9000).await;
    assert_eq!(count_changes(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_pulse_is_a_timed_run() {
    let site = Site::new();
    // The simulated machine starts at noon, when a pulse is due in any time zone.
    let control = "control.water = { output = 'pumps/relay_1', every = '15min', for = '5min' }";
    let gateway = site.start(control).await;
    pass(59_500).await;
    assert_eq!(seconds_left(&gateway, "pumps"), Some(240));
    pass(241_000).await;
    assert_eq!(seconds_left(&gateway, "pumps"), None);
}

#[tokio::test(start_paused = true)]
async fn an_overdue_run_shows_no_time_left_until_its_device_is_back() {
    let site = Site::new();
    let gateway = site.start("").await;
    gateway.set(FOR_10S).await.unwrap();
    site.lines[0].set_plugged(false);
    pass(60_000).await;
    assert_eq!(seconds_left(&gateway, "pumps"), Some(0));
    site.lines[0].set_plugged(true);
    pass(60_000).await;
    assert_eq!(seconds_left(&gateway, "pumps"), None);
}

#[tokio::test(start_paused = true)]
async fn a_run_follows_its_output_to_a_new_name() {
    for transition in [Transition::Reload, Transition::Kill] {
        let site = Site::new();
        let gateway = site.start("").await;
        gateway.set(FOR_10S).await.unwrap();
        let renamed = DEVICES.replace("pumps", "valves");
        let gateway = transition.apply(&site, gateway, &renamed, || {}).await;
        assert_eq!(seconds_left(&gateway, "pumps"), None, "{transition:?}");
        assert!(matches!(seconds_left(&gateway, "valves"), Some(8..=10)), "{transition:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reload_that_takes_max_on_away_ends_the_run() {
    let site = Site::new();
    let mut gateway = site.start(MAX_ON).await;
    gateway.set("ON").await.unwrap();
    gateway.reload("").await;
    assert_eq!(seconds_left(&gateway, "pumps"), None);
}
