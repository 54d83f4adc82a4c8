//! How the end of a timed run is shown.

use std::time::Duration;

use bus2mqtt_model::{Description, Entity, Json, TimedRun};
use jiff::Timestamp;
use serde_json::json;
use tokio::time::Instant;

use crate::rig::Rig;

/// Gives an output of `pumps` a run that ends in so many seconds, or none.
pub(crate) fn set_run(rig: &Rig, entity: &str, seconds: Option<u64>) {
    let run = seconds.map(|seconds| TimedRun::until(Instant::now() + Duration::from_secs(seconds)));
    rig.hub.set_timed_run(&"pumps".into(), &entity.into(), run);
}

fn seconds_until_ends_at(shown: &Json) -> i64 {
    let ends_at: Timestamp = shown["ends_at"].as_str().unwrap().parse().unwrap();
    ends_at.as_second() - Timestamp::now().as_second()
}

/// Allows a slow machine half a minute.
#[track_caller]
fn assert_ends_in(shown: &Json, seconds: i64) {
    let ends_in = shown["ends_in_seconds"].as_f64().unwrap() as i64;
    assert!((seconds - 30..=seconds).contains(&ends_in), "{shown}");
    assert!((seconds - 30..=seconds + 1).contains(&seconds_until_ends_at(shown)), "{shown}");
}

#[test]
fn a_run_shows_wherever_its_entity_does_and_only_while_it_lasts() {
    let rig = Rig::new();
    set_run(&rig, "relay_1", Some(600));
    assert_ends_in(&rig.get("/api/devices/pumps").json()["entities"][0], 600);
    assert_ends_in(&rig.get("/api/devices").json()["devices"][0]["entities"][0], 600);
    let mut events = rig.events("?snapshot=true&only=changes");
    assert_ends_in(&events.find("device")["entities"][0], 600);
    rig.pumps.device.set("relay_1", true);
    assert_ends_in(&events.find("value"), 600);

    set_run(&rig, "relay_1", None);
    assert!(!rig.get("/api/devices").text.contains("ends_"));
}

#[test]
fn the_stream_tells_when_a_run_starts_changes_and_ends_though_the_output_has_no_value() {
    let rig = Rig::new();
    rig.pumps.device.describe(Description::new(vec![Entity::switch("valve")], []));
    let mut events = rig.events("?only=changes");
    for seconds in [600, 60] {
        set_run(&rig, "valve", Some(seconds));
        let (name, run) = events.next().unwrap();
        assert_eq!((name.as_str(), &run["entity"]), ("run", &json!("valve")));
        assert_ends_in(&run, seconds as i64);
    }
    set_run(&rig, "valve", None);
    assert_eq!(events.find("run"), json!({"device": "pumps", "entity": "valve"}));
}

#[test]
fn an_overdue_run_has_no_time_left_and_keeps_the_time_at_which_it_was_due() {
    let rig = Rig::new();
    let overdue = TimedRun::until(Instant::now() - Duration::from_secs(5));
    rig.hub.set_timed_run(&"pumps".into(), &"relay_1".into(), Some(overdue));
    rig.pumps.device.set_offline("it is silent");
    let relay = &rig.get("/api/devices/pumps").json()["entities"][0];
    assert_eq!(relay["ends_in_seconds"], 0.0);
    assert!((-35..=-4).contains(&seconds_until_ends_at(relay)), "{relay}");
}
