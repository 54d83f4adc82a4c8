use bus2mqtt_model::{Description, Entity, Json, Storage};
use serde_json::json;

use crate::rig::{Rig, config_topic, skip, until};

const MANIFEST: &str = r#"{"groups":[{"devices":["bridge"],"states":[],"prefix":"homeassistant","components":{"event":"device_automation"}},{"devices":["old","pump"],"states":["level","relay"],"prefix":"homeassistant","components":{"event":"device_automation","level":"sensor","relay":"switch","result.last_error":"sensor"}}]}"#;

/// A first run with `old` and `pump` has ended.
async fn after_a_run() -> Rig {
    let mut rig = Rig::new();
    rig.add_pump("old");
    rig.add_pump("pump");
    rig.start().await;
    rig.stop().await;
    rig
}

fn topics_of(rig: &Rig, device: &str) -> Vec<String> {
    rig.broker.state().retained.keys().filter(|topic| topic.contains(device)).cloned().collect()
}

fn keys(discovery: &Json) -> Vec<&String> {
    discovery["components"].as_object().unwrap().keys().collect()
}

#[tokio::test]
async fn the_manifest_keeps_its_format_and_is_written_only_on_change() {
    let mut rig = after_a_run().await;
    assert_eq!(rig.storage.load("published-gw").unwrap(), MANIFEST);
    let writes = rig.storage.writes();
    rig.add_pump("old");
    rig.add_pump("pump");
    rig.start().await;
    rig.reconnect().await;
    rig.stop().await;
    assert_eq!(rig.storage.writes(), writes);
}

#[tokio::test]
async fn the_manifest_is_saved_without_waiting_for_a_stop() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.add_pump("old");
    rig.add_pump("pump");
    until(|| rig.storage.load("published-gw").as_deref() == Some(MANIFEST)).await;
}

#[tokio::test]
async fn field_fault_23_a_device_removed_while_stopped_is_cleared_once() {
    let mut rig = after_a_run().await;
    for clearings in [1, 0] {
        rig.add_pump("pump");
        rig.start().await;
        assert_eq!(topics_of(&rig, "old"), [""; 0]);
        assert_eq!(topics_of(&rig, "pump").len(), 4);
        assert_eq!(rig.broker.payloads(&config_topic("old")).len(), clearings);
        rig.stop().await;
    }
}

#[tokio::test]
async fn field_fault_23_a_removed_entity_is_sent_once_with_only_its_platform() {
    let mut rig = after_a_run().await;
    rig.add("pump", Description::new(vec![Entity::switch("relay")], []));
    rig.start().await;
    let sent = rig.json(&config_topic("pump"), 2).await;
    assert_eq!(sent[0]["components"]["level"], json!({"platform": "sensor"}));
    assert_eq!(sent[0]["components"]["relay"], sent[1]["components"]["relay"]);
    assert_eq!(keys(&rig.discovery("pump")), ["relay", "result.last_error", "event"]);
    assert_eq!(rig.broker.retained("gw/pump/level"), None);
}

#[tokio::test]
async fn field_fault_23_an_entity_that_changes_platform_is_removed_from_the_old_one() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    pump.describe(Description::new(vec![Entity::binary("relay"), Entity::sensor("level")], []));
    let sent = rig.json(&config_topic("pump"), 3).await;
    assert_eq!(sent[1]["components"]["relay"], json!({"platform": "switch"}));
    assert_eq!(sent[2]["components"]["relay"]["platform"], "binary_sensor");
    assert_eq!(rig.broker.payloads("gw/pump/relay"), ["OFF"]);
}

#[tokio::test]
async fn field_fault_23_another_prefix_or_none_clears_the_old_announcements() {
    for (prefix, left) in [(Some("home/ha"), vec!["home/ha/device/gw_pump/config"]), (None, vec![])]
    {
        let mut rig = after_a_run().await;
        rig.settings.discovery_prefix = prefix.map(str::to_owned);
        rig.add_pump("pump");
        rig.add("old", Description::default().partial());
        rig.start().await;
        assert_eq!(topics_of(&rig, "homeassistant"), [""; 0]);
        assert_eq!(topics_of(&rig, "gw_pump"), left);
        assert_eq!(rig.broker.retained("gw/pump/level").unwrap(), "1");
    }
}

#[tokio::test]
async fn a_clearing_that_was_not_acknowledged_is_repeated_by_the_next_run() {
    let mut rig = after_a_run().await;
    for withholds_acks in [true, false] {
        rig.broker.state().withholds_acks = withholds_acks;
        rig.start().await;
        assert_eq!(rig.broker.payloads(&config_topic("old")), [""]);
        rig.stop().await;
        rig.retains("gw/bridge/availability", "offline").await;
    }
}

#[tokio::test]
async fn a_partial_description_removes_nothing_until_it_is_whole() {
    let mut rig = after_a_run().await;
    let whole = rig.discovery("pump");
    rig.add("old", Description::default().partial());
    let part = Description::new(vec![Entity::switch("relay")], []);
    let pump = rig.add("pump", part.clone().partial());
    rig.start().await;
    skip(10).await;
    assert_eq!(topics_of(&rig, "old").len(), 4);
    assert_eq!(rig.discovery("pump"), whole);

    pump.set_online();
    assert_eq!(
        keys(&rig.json(&config_topic("pump"), 1).await[0]),
        ["relay", "result.last_error", "event"]
    );
    rig.retains("gw/pump/level", "None").await;

    pump.describe(part);
    let sent = rig.json(&config_topic("pump"), 3).await;
    assert_eq!(sent[1]["components"]["level"], json!({"platform": "sensor"}));
    until(|| rig.broker.retained("gw/pump/level").is_none()).await;
}

#[tokio::test]
async fn a_device_removed_at_run_time_is_offline_and_then_cleared() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    pump.remove();
    rig.settle().await;
    skip(3).await;
    until(|| topics_of(&rig, "pump").is_empty()).await;
    assert_eq!(rig.broker.payloads("gw/pump/availability"), ["online", "offline", ""]);
}

#[tokio::test]
async fn a_device_that_a_reload_takes_out_and_puts_back_never_vanishes() {
    for is_seen_missing in [false, true] {
        let mut rig = Rig::new();
        let pump = rig.add_pump("pump");
        rig.start().await;
        tokio::time::pause();
        pump.remove();
        if is_seen_missing {
            rig.retains("gw/pump/availability", "offline").await;
        }
        rig.add_pump("pump").set("level", 2);
        tokio::time::resume();
        skip(10).await;
        assert!(rig.broker.published().iter().all(|publish| !publish.payload.is_empty()));
        assert_eq!(rig.broker.retained("gw/pump/level").unwrap(), "2");
        assert_eq!(rig.broker.retained("gw/pump/availability").unwrap(), "online");
    }
}

#[tokio::test]
async fn a_copied_state_folder_with_another_id_leaves_the_first_gateway_alone() {
    let mut rig = after_a_run().await;
    rig.settings.id = "other".into();
    rig.launch();
    rig.retains("other/bridge/availability", "online").await;
    assert_eq!(topics_of(&rig, "pump").len(), 4);
}
