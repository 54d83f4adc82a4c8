use bus2mqtt_model::Json;
use rumqttc::QoS;
use serde_json::json;

use crate::rig::{Rig, STATUS, until};

const EVENT: &str = "gw/pump/event";

fn numbers(events: &[Json]) -> Vec<u64> {
    events.iter().map(|event| event["seq"].as_u64().unwrap()).collect()
}

#[tokio::test]
async fn field_fault_20_events_of_an_outage_arrive_in_order_once_the_gateway_is_online() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    for _ in 0..500 {
        pump.event("alarm", json!({"channel": 2}));
    }
    rig.start().await;
    let events = rig.json(EVENT, 500).await;
    assert_eq!(numbers(&events), Vec::from_iter(1..=500));
    assert_eq!((&events[0]["event"], &events[0]["channel"]), (&json!("alarm"), &json!(2)));
    let published = rig.broker.published();
    let after_online = published.rsplit(|publish| publish.topic == STATUS).next().unwrap();
    assert_eq!(after_online.len(), 500);
    assert!(after_online.iter().all(|publish| publish.qos == QoS::AtLeastOnce && !publish.retain));
    until(|| rig.hub.events().waiting() == 0).await;
}

#[tokio::test]
async fn an_event_is_kept_and_sent_again_until_the_broker_acknowledges_it() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    pump.event("alarm", Json::Null);
    until(|| rig.hub.events().waiting() == 0).await;
    rig.broker.state().withholds_acks = true;
    pump.event("alarm_cleared", Json::Null);
    rig.json(EVENT, 2).await;
    rig.settle().await;
    assert_eq!(rig.hub.events().waiting(), 1);
    rig.broker.state().withholds_acks = false;
    rig.reconnect().await;
    until(|| rig.hub.events().waiting() == 0).await;
    assert_eq!(numbers(&rig.json(EVENT, 3).await), [1, 2, 2]);
}

#[tokio::test]
async fn field_fault_22_home_assistants_birth_brings_everything_again_but_events() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    let first_pass = rig.broker.transcript();
    pump.event("alarm", Json::Null);
    rig.json(EVENT, 1).await;
    rig.broker.state().received.clear();
    rig.broker.send("homeassistant/status", "offline");
    rig.settle().await;
    assert_eq!(rig.broker.transcript(), [""; 0]);
    rig.broker.send("homeassistant/status", "online");
    until(|| !rig.broker.payloads(STATUS).is_empty()).await;
    rig.settle().await;
    assert_eq!(rig.broker.transcript(), first_pass);
}
