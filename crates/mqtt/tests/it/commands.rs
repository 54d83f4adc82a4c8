use std::collections::BTreeSet;

use bus2mqtt_model::{Description, Entity, Kind, Origin, Request};
use rumqttc::QoS;
use serde_json::json;

use crate::rig::{Rig, until};

const RESULT: &str = "gw/pump/result";

async fn pump_rig() -> Rig {
    let mut rig = Rig::new();
    rig.add_pump("pump");
    rig.start().await;
    rig.broker.state().received.clear();
    rig
}

#[tokio::test]
async fn a_command_gives_the_new_state_and_then_one_result() {
    let rig = pump_rig().await;
    rig.broker.send("gw/pump/relay/set", r#"{"value":"on","id":"a"}"#);
    rig.json(RESULT, 1).await;
    rig.settle().await;
    let result = r#"gw/pump/result {"command":"relay","ok":true,"id":"a"}"#;
    assert_eq!(rig.broker.transcript(), ["gw/pump/relay ON", result]);
    let published = &rig.broker.published()[1];
    assert!(published.qos == QoS::AtLeastOnce && !published.retain);
}

#[tokio::test]
async fn a_wrong_command_gets_its_error_and_nothing_reaches_the_device() {
    let rig = pump_rig().await;
    rig.broker.send("gw/pump/relay/set", "maybe");
    rig.broker.send("gw/pump/relay/set", [0xFF, 0xFE]);
    rig.broker.send("gw/pump/valve/set", "ON");
    rig.broker.send("gw/pump/action/set", "");
    rig.broker.send("gw/pump/relay/get", "ON");
    rig.broker.send("gw/pump/action/reboot", r#"{"confirm":true}"#);
    let errors: Vec<_> =
        rig.json(RESULT, 5).await.iter().map(|result| result["error"].clone()).collect();
    assert_eq!(errors, ["invalid", "invalid", "unknown", "unknown", "forbidden"]);
    assert_eq!(*rig.wire.lock(), [""; 0]);
}

#[tokio::test]
async fn maintenance_works_where_it_is_allowed() {
    let mut rig = Rig::new();
    rig.settings.allow_maintenance = true;
    rig.add_pump("pump");
    rig.start().await;
    rig.broker.send("gw/pump/action/reboot", r#"{"confirm":true}"#);
    assert_eq!(rig.json(RESULT, 1).await, [json!({"command": "reboot", "ok": true})]);
}

#[tokio::test]
async fn a_wrong_device_name_never_reshapes_a_topic() {
    let rig = pump_rig().await;
    rig.broker.send("gw/Küche/relay/set", "ON");
    rig.broker.send("gw//relay/set", "ON");
    rig.broker.send(&format!("gw/{}/x/set", "a".repeat(65_526)), "ON");
    rig.hub.submit(Request::set_from_payload("a/#", "relay", b"ON", Origin::Http));
    assert_eq!(rig.json("gw/Küche/result", 1).await[0]["error"], "unknown");
    assert!(
        rig.json("gw/bridge/result", 3).await.iter().all(|result| result["error"] == "unknown")
    );
    assert_eq!(rig.broker.published().len(), 4);
}

#[tokio::test]
async fn a_command_over_http_has_its_result_published_without_data() {
    let rig = pump_rig().await;
    rig.hub.submit(Request::call_from_payload("pump", "records", b"", Origin::Http));
    assert_eq!(rig.json(RESULT, 1).await, [json!({"command": "records", "ok": true})]);
}

#[tokio::test]
async fn a_result_of_megabytes_arrives_whole() {
    let rig = pump_rig().await;
    rig.broker.send("gw/pump/action/records", "");
    assert_eq!(rig.json(RESULT, 1).await[0]["data"].as_str().unwrap().len(), 5_000_000);
}

#[tokio::test]
async fn a_flood_is_taken_in_order_with_one_result_each() {
    let rig = pump_rig().await;
    let dial = Entity::number("dial", 0.0, 1e6, 1.0);
    rig.add("oven", Description::new(vec![dial], [])).set_online();
    for id in 0..5000 {
        rig.broker.send("gw/oven/dial/set", json!({"value": id, "id": id}).to_string());
    }
    rig.json("gw/oven/result", 5000).await;
    rig.settle().await;
    let results = rig.json("gw/oven/result", 5000).await;
    let ids: BTreeSet<_> = results.iter().map(|result| result["id"].as_u64().unwrap()).collect();
    assert_eq!((results.len(), ids.len()), (5000, 5000));
    let wire = rig.wire.lock().clone();
    assert!(wire.iter().map(|line| line["dial ".len()..].parse::<u32>().unwrap()).is_sorted());
    assert_eq!(rig.broker.retained("gw/oven/dial").unwrap(), "4999");
}

#[tokio::test]
async fn thousands_of_commands_that_end_at_once_during_an_outage_all_get_their_result() {
    let mut rig = Rig::new();
    let pumps: Vec<_> = (0..60).map(|number| rig.add_pump(&format!("pump_{number}"))).collect();
    rig.start().await;
    for number in 0..3000 {
        rig.broker.send(&format!("gw/pump_{}/action/wait", number % 60), "");
    }
    rig.settle().await;
    rig.broker.state().hangs_up = true;
    until(|| !rig.hub.broker().borrow().connected).await;
    for pump in &pumps {
        pump.set_offline("no reply");
    }
    let results = || {
        rig.broker.published().iter().filter(|publish| publish.topic.ends_with("result")).count()
    };
    until(|| results() >= 3000).await;
    rig.settle().await;
    assert_eq!(results(), 3000);
}

#[tokio::test]
async fn field_fault_18_a_retained_command_is_ignored_with_one_warning_over_reconnects() {
    let mut rig = Rig::new();
    rig.add_pump("pump");
    rig.broker.state().retained.insert("gw/pump/relay/set".into(), "ON".into());
    rig.start().await;
    rig.reconnect().await;
    rig.settle().await;
    assert_eq!(*rig.wire.lock(), [""; 0]);
    assert_eq!(rig.broker.payloads(RESULT), [""; 0]);
    assert_eq!(rig.log_lines("retained command on \"gw/pump/relay/set\"").len(), 1);
    rig.broker.send("gw/pump/relay/set", "ON");
    rig.retains("gw/pump/relay", "ON").await;
}

#[tokio::test]
async fn field_fault_18_deleting_a_retained_command_presses_no_button() {
    let mut rig = Rig::new();
    rig.add("door", Description::new(vec![Entity::new("open", Kind::Button)], [])).set_online();
    rig.broker.state().retained.insert("gw/door/open/set".into(), "PRESS".into());
    rig.start().await;
    rig.broker.send("gw/door/open/set", "");
    assert_eq!(rig.json("gw/door/result", 1).await[0]["error"], "invalid");
    assert_eq!(*rig.wire.lock(), [""; 0]);
    rig.broker.send("gw/door/open/set", "");
    until(|| *rig.wire.lock() == ["open ON"]).await;
}

#[tokio::test]
async fn field_fault_21_huge_messages_on_a_command_topic_cost_no_connection() {
    let mut rig = Rig::new();
    rig.add_pump("pump");
    let padded_on = |size: usize| format!("ON{}", " ".repeat(size));
    rig.broker.state().retained.insert("gw/pump/relay/set".into(), padded_on(1 << 20));
    rig.start().await;
    rig.broker.send("gw/pump/relay/set", padded_on(32 << 20));
    rig.broker.send("gw/pump/relay/set", "OFF");
    let results = rig.json(RESULT, 2).await;
    assert_eq!(results[0]["message"], "the payload is over 16384 bytes");
    assert_eq!(*rig.wire.lock(), ["relay OFF"]);
    assert_eq!(rig.broker.state().connects.len(), 1);
}
