use bus2mqtt_model::{FrameKind, Origin, Request};
use serde_json::json;

use crate::rig::{Rig, eventually, status_line};

fn is_traffic_decoded(rig: &Rig) -> bool {
    let mut asked = false;
    rig.bus.show(FrameKind::Sent, || {
        asked = true;
        (vec![0x01, 0xAB], "read".to_owned())
    });
    asked
}

#[test]
fn changes_events_and_status_arrive() {
    let rig = Rig::new();
    let mut events = rig.events("");
    assert_eq!(events.find("status")["buses"][0]["name"], "shed");
    rig.pumps.device.set("water", 24.5);
    assert_eq!(events.find("value"), json!({"device": "pumps", "entity": "water", "value": 24.5}));
    rig.pumps.device.event("alarm", json!({"note": "a\n\nevent: value"}));
    let event = events.find("event");
    assert_eq!((&event["event"], &event["note"]), (&json!("alarm"), &json!("a\n\nevent: value")));
    rig.pumps.device.set_offline("it is silent");
    assert_eq!(
        events.find("availability"),
        json!({"device": "pumps", "availability": "offline", "reason": "it is silent"})
    );
    rig.pumps.device.remove();
    assert_eq!(events.find("removed"), json!({"device": "pumps"}));
}

#[test]
fn a_snapshot_comes_first_and_a_returning_device_brings_its_values_ahead_of_it() {
    let rig = Rig::new();
    rig.pumps.device.set_offline("it is silent");
    let mut events = rig.events("?snapshot=true&only=changes");
    let (name, device) = events.next().unwrap();
    assert_eq!((name.as_str(), &device["name"]), ("device", &json!("pumps")));
    assert_eq!(events.next().unwrap().0, "synced");
    rig.pumps.device.set_online();
    let names = [(); 3].map(|()| events.next().unwrap().0);
    assert_eq!(names, ["value", "value", "availability"]);
}

#[tokio::test]
async fn a_result_never_carries_its_data() {
    let rig = Rig::new();
    let mut events = rig.events("?only=results");
    rig.request("POST", "/api/devices/pumps/actions/get_key", &[], r#"{"id": 1}"#);
    let over_mqtt = Origin::Mqtt { allow_maintenance: true };
    let request = Request::call_from_payload("pumps", "get_key", br#"{"id": 2}"#, over_mqtt);
    assert_eq!(rig.hub.submit(request).outcome().await.result.unwrap()["key"], "hunter2");
    for id in [1, 2] {
        let expected = json!({"device": "pumps", "command": "get_key", "ok": true, "id": id});
        assert_eq!(events.find("result"), expected);
    }
}

#[test]
fn traffic_is_decoded_only_while_someone_asks_for_it() {
    let rig = Rig::new();
    let other = rig.hub.add_bus("attic".into(), "/dev/ttyUSB1".into(), "bps".into());
    let _plain = rig.events("");
    assert!(!is_traffic_decoded(&rig));

    let mut events = rig.events("?traffic=true&bus=shed");
    other.show(FrameKind::Sent, || (vec![2], "elsewhere".to_owned()));
    assert!(is_traffic_decoded(&rig));
    rig.bus.show(FrameKind::Reply, || (Vec::new(), "key=hidden".to_owned()));
    let mut frame = events.find("traffic");
    assert!(frame["time"].take().as_str().unwrap().ends_with('Z'));
    let expected =
        json!({"bus": "shed", "time": null, "kind": "sent", "hex": "01 AB", "text": "read"});
    assert_eq!(frame, expected);
    assert_eq!(events.find("traffic")["hex"], json!(null));

    drop(events);
    eventually(|| !is_traffic_decoded(&rig));
}

#[test]
fn a_client_that_falls_behind_is_told_what_it_lost_and_gets_the_latest_value() {
    let rig = Rig::new();
    let mut events = rig.events("?only=traffic");
    let mut changes = rig.events("?only=changes");
    // More than the sockets can hold.
    for number in 1..=20_000 {
        rig.bus.show(FrameKind::Noise, || (Vec::new(), "x".repeat(1000)));
        rig.pumps.device.set("water", number);
    }
    let lost = events.find("lost");
    assert!(lost["topic"] == "traffic" && lost["count"].as_u64().unwrap() > 0, "{lost}");
    while changes.find("value")["value"] != 20_000 {}
}

#[test]
fn the_seventeenth_stream_is_refused_until_one_closes() {
    let rig = Rig::new();
    let mut streams: Vec<_> = (0..16).map(|_| rig.events("")).collect();
    rig.get("/api/events").assert_refused(429, "busy");
    assert_eq!(rig.get("/health").status, 200);
    streams.pop();
    let request = "GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n";
    eventually(|| status_line(&rig.raw(request)) == "HTTP/1.1 200 OK");
}

#[test]
fn a_wrong_query_is_refused() {
    let rig = Rig::new();
    rig.get("/api/events?only=gossip").assert_refused(400, "invalid");
    rig.get("/api/events?traffic=maybe").assert_refused(400, "invalid");
    rig.get("/api/events?bus=a&bus=b").assert_refused(400, "invalid");
    rig.get("/api/events?bus=attic").assert_refused(404, "unknown");
}
