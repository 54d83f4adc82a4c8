use std::time::Duration;

use bus2mqtt_model::{Json, Secret};
use rumqttc::{ConnectReturnCode, LastWill, Login, Packet, QoS};
use tokio::time::Instant;

use crate::rig::{Rig, STATUS, config_topic, skip, until};

const FULL_PASS: [&str; 6] = [
    "homeassistant/device/gw_bridge/config {…}",
    "homeassistant/device/gw_pump/config {…}",
    "gw/pump/level 7",
    "gw/pump/relay OFF",
    "gw/pump/availability online",
    "gw/bridge/availability online",
];

#[tokio::test]
async fn it_connects_cleanly_with_a_will_and_subscribes_before_it_publishes() {
    let mut rig = Rig::new();
    rig.settings.username = Some("gateway".into());
    rig.settings.password = Some(Secret::new("s3cret"));
    rig.start().await;
    let received = rig.broker.state().received.clone();
    let [Packet::Connect(connect), Packet::Subscribe(_), ..] = &received[..] else {
        panic!("{received:?}")
    };
    assert!(connect.clean_session && connect.client_id == "gw");
    assert_eq!(connect.last_will, Some(LastWill::new(STATUS, "offline", QoS::AtLeastOnce, true)));
    assert_eq!(connect.login, Some(Login::new("gateway", "s3cret")));
    assert!(rig.hub.broker().borrow().connected);
}

#[tokio::test]
async fn refused_credentials_are_named_once_and_never_shown() {
    let mut rig = Rig::new();
    rig.settings.username = Some("gateway".into());
    rig.settings.password = Some(Secret::new("s3cret"));
    rig.broker.state().refusal = Some(ConnectReturnCode::NotAuthorized);
    rig.launch();
    until(|| rig.broker.state().connects.len() >= 3).await;
    rig.fails_with("check username and password").await;
    assert_eq!(rig.log_lines("refuses our credentials").len(), 1);
    assert_eq!(rig.log_lines("s3cret"), [""; 0]);
    rig.broker.state().refusal = None;
    rig.retains(STATUS, "online").await;
}

#[tokio::test]
async fn a_refused_subscription_is_a_problem_and_readings_go_on() {
    let mut rig = Rig::new();
    rig.broker.state().refuses_filters = true;
    rig.start().await;
    assert!(rig.hub.problems()[0].contains("\"gw/+/+/+\" is refused"));
}

#[tokio::test]
async fn a_broker_that_hangs_up_when_discovery_is_read_back_is_not_asked_for_ever() {
    let mut rig = Rig::new();
    rig.broker.state().forbidden_filter = Some(config_topic("bridge"));
    rig.launch();
    until(|| rig.broker.state().connects.len() >= 4).await;
    rig.retains(STATUS, "online").await;
    skip(60).await;
    assert_eq!(rig.broker.state().connects.len(), 4);
    assert_eq!(rig.hub.problems(), [""; 0]);
}

#[tokio::test]
async fn field_fault_19_a_broker_that_is_absent_at_start_gets_only_the_latest() {
    let mut rig = Rig::without_broker();
    let pump = rig.add_pump("pump");
    rig.launch();
    rig.fails_with("refused").await;
    for level in 2..=7 {
        pump.set("level", level);
    }
    rig.broker.listen(None);
    rig.retains(STATUS, "online").await;
    assert_eq!(rig.broker.transcript(), FULL_PASS);
}

#[tokio::test]
async fn field_fault_19_a_broker_that_restarts_empty_gets_everything_and_no_stale_value() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    rig.broker.state().hangs_up = true;
    until(|| !rig.hub.broker().borrow().connected).await;
    rig.broker.state().retained.clear();
    rig.broker.state().received.clear();
    for level in 2..=7 {
        pump.set("level", level);
    }
    rig.retains(STATUS, "online").await;
    assert_eq!(rig.broker.transcript(), FULL_PASS);
    rig.broker.send("gw/pump/relay/set", "ON");
    rig.retains("gw/pump/relay", "ON").await;
}

#[tokio::test]
async fn field_fault_19_a_will_that_comes_late_is_not_the_last_status() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.broker.state().retained.insert(STATUS.into(), "offline".into());
    rig.broker.send(STATUS, "offline");
    rig.retains(STATUS, "online").await;
}

#[tokio::test]
async fn field_fault_20_updates_do_not_queue_for_a_broker_that_stops_reading() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    rig.broker.state().is_deaf = true;
    for level in 2..=100_000 {
        pump.set("level", level);
        tokio::task::yield_now().await;
    }
    pump.event("alarm", Json::Null);
    rig.broker.send("gw/pump/relay/set", "ON");
    until(|| *rig.wire.lock() == ["relay ON"]).await;
    rig.broker.state().is_deaf = false;
    rig.retains("gw/pump/level", "100000").await;
    assert_eq!(rig.json("gw/pump/event", 1).await[0]["event"], "alarm");
    // Only what fitted in the sockets' buffers was kept.
    assert!(rig.broker.payloads("gw/pump/level").len() < 20_000);
}

#[tokio::test]
async fn field_fault_20_a_broker_that_stops_reading_is_noticed() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.broker.state().is_deaf = true;
    skip(31).await;
    rig.fails_with("stopped answering").await;
    rig.broker.state().is_deaf = false;
    until(|| rig.hub.broker().borrow().connected).await;
}

#[tokio::test]
async fn idle_it_sends_only_pings_and_writes_nothing() {
    let mut rig = Rig::new();
    rig.add_pump("pump");
    rig.start().await;
    skip(1).await;
    rig.broker.state().received.clear();
    let writes = rig.storage.writes();
    skip(60).await;
    let received = rig.broker.state().received.clone();
    assert!(
        (3..=5).contains(&received.len())
            && received.iter().all(|packet| *packet == Packet::PingReq)
    );
    assert_eq!(rig.storage.writes(), writes);
}

#[tokio::test]
async fn field_fault_26_an_hour_without_the_broker_is_one_line_and_it_is_back_in_seconds() {
    let mut rig = Rig::without_broker();
    rig.launch();
    skip(3600).await;
    let lines = rig.log_lines("");
    assert!(lines.len() == 1 && lines[0].contains("check that the broker runs"), "{lines:?}");
    rig.broker.listen(None);
    skip(5).await;
    assert!(rig.hub.broker().borrow().connected);
}

#[tokio::test]
async fn field_fault_28_a_client_with_the_same_id_is_named_in_few_lines() {
    let mut rig = Rig::new();
    rig.start().await;
    tokio::time::pause();
    for _ in 0..50 {
        rig.reconnect().await;
    }
    tokio::time::resume();
    assert!(rig.hub.problems()[0].contains("uses the same id, \"gw\""));
    assert!(rig.log_lines("").len() <= 7, "{:?}", rig.log_lines(""));
    skip(20).await;
    assert_eq!(rig.hub.problems(), [""; 0]);
}

#[tokio::test]
async fn a_stop_sends_pending_results_and_events_then_offline_and_disconnects() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    rig.broker.send("gw/pump/action/wait", "");
    until(|| !rig.wire.lock().is_empty()).await;
    rig.broker.state().received.clear();
    pump.event("alarm", Json::Null);
    pump.set_offline("the gateway is stopping");
    rig.stop().await;
    until(|| rig.broker.state().received.last() == Some(&Packet::Disconnect)).await;
    let mut topics: Vec<_> =
        rig.broker.published().into_iter().map(|publish| publish.topic).collect();
    assert_eq!(topics.pop().unwrap(), STATUS);
    topics.sort();
    let expected = ["availability", "event", "result", "result/last_error"];
    assert_eq!(topics, expected.map(|topic| format!("gw/pump/{topic}")));
    assert_eq!(rig.broker.payloads(STATUS), ["offline"]);
    assert_eq!(pump.hub().events().waiting(), 0);
}

#[tokio::test]
async fn a_stop_takes_at_most_two_seconds_with_a_broker_that_hangs() {
    for hangs_at_once in [false, true] {
        let mut rig = Rig::new();
        let pump = rig.add_pump("pump");
        rig.broker.state().is_deaf = hangs_at_once;
        rig.launch();
        until(|| hangs_at_once || rig.broker.retained(STATUS).is_some()).await;
        rig.broker.state().is_deaf = true;
        pump.event("alarm", Json::Null);
        skip(1).await;
        tokio::time::pause();
        let began = Instant::now();
        rig.stop().await;
        assert!(began.elapsed() <= Duration::from_secs(2));
        assert_eq!(pump.hub().events().waiting(), 1);
        tokio::time::resume();
    }
}
