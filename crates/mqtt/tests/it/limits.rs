//! A broker that limits the size of packets, or retains nothing.

use bus2mqtt_model::{Description, Entity, Json};
use bus2mqtt_sim::Broker;
use serde_json::json;

use crate::rig::{Rig, STATUS, config_topic};
use crate::simulated::{received, wait};

/// A pump, and a meter whose discovery is over 8 KiB.
fn launch_with_meter(broker: &Broker) -> Rig {
    let mut rig = Rig::without_broker();
    rig.add_pump("pump");
    let entities =
        (0..60).map(|number| Entity::sensor(format!("value_{number}").as_str())).collect();
    rig.add("meter", Description::new(entities, [])).set_online();
    rig.launch_on(broker);
    rig
}

fn broker_with_limit(bytes: u32) -> Broker {
    let broker = Broker::default();
    broker.state_limits();
    broker.set_max_packet_size(Some(bytes));
    broker
}

#[tokio::test(start_paused = true)]
async fn a_stated_size_limit_costs_one_connection_and_is_dropped_when_it_is_raised() {
    // With the smaller limit, no discovery fits, nor does a subscription to many values.
    for limit in [8192, 300] {
        let broker = broker_with_limit(limit);
        let rig = launch_with_meter(&broker);
        wait(3600).await;
        broker.publish("gw/pump/relay/set", "ON");
        wait(1).await;
        assert_eq!(broker.retained("gw/pump/relay").unwrap(), "ON");
        let [problem] = &rig.hub.problems()[..] else { panic!("{:?}", rig.hub.problems()) };
        assert!(problem.contains("gw_meter") && problem.contains(&format!("at most {limit}")));
        assert_eq!(rig.log_lines("access list"), [""; 0]);

        broker.set_max_packet_size(None);
        wait(61).await;
        assert!(broker.retained(&config_topic("meter")).is_some());
        assert_eq!(rig.hub.problems(), [""; 0]);
        assert_eq!(rig.log_lines("lost the connection").len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_size_limit_that_is_not_stated_is_tested_seldom_and_after_a_restart() {
    let broker = Broker::default();
    broker.set_max_packet_size(Some(8192));
    let rig = launch_with_meter(&broker);
    wait(3600).await;
    assert!(rig.hub.problems()[0].contains("probably because it is too large"));
    assert_eq!(broker.retained(STATUS).unwrap(), "online");
    // Two to find it, and a test after 1, 4 and 16 minutes.
    assert_eq!(rig.log_lines("lost the connection").len(), 5);

    broker.go_down();
    broker.set_max_packet_size(None);
    broker.come_up();
    wait(5).await;
    assert!(broker.retained(&config_topic("meter")).is_some());
    assert_eq!(rig.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn an_event_or_result_that_is_too_large_arrives_without_its_details() {
    let broker = broker_with_limit(8192);
    let mut subscriber = broker.follow();
    let mut rig = Rig::without_broker();
    let pump = rig.add_pump("pump");
    rig.launch_on(&broker);
    pump.event("data", json!({"bytes": "x".repeat(9000)}));
    pump.event("alarm", json!({"channel": 1}));
    wait(5).await;
    broker.publish("gw/pump/action/records", "");
    wait(5).await;

    let messages = received(&mut subscriber);
    let on = |topic: &str| -> Vec<Json> {
        let found = messages.iter().filter(|message| message.topic == topic);
        found.map(|message| serde_json::from_str(&message.payload).unwrap()).collect()
    };
    let events = on("gw/pump/event");
    assert!(events[0]["event"] == "data" && events[1]["channel"] == 1, "{events:?}");
    let result = &on("gw/pump/result")[0];
    assert!(result["ok"] == true && result["message"].as_str().unwrap().contains("too large"));
    assert_eq!(rig.hub.events().waiting(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_stops_retaining_gets_the_state_every_minute_until_it_retains_again() {
    let broker = Broker::default();
    broker.state_limits();
    let mut rig = Rig::without_broker();
    let pump = rig.add_pump("pump");
    rig.launch_on(&broker);
    wait(20).await;
    broker.set_refuses_retained(true);
    pump.set("level", 2);
    wait(600).await;
    let [problem] = &rig.hub.problems()[..] else { panic!("{:?}", rig.hub.problems()) };
    assert!(problem.contains("retain_available"));

    let mut subscriber = broker.follow();
    wait(60).await;
    let messages = received(&mut subscriber);
    let levels = messages.iter().filter(|message| message.topic == "gw/pump/level");
    assert_eq!(levels.map(|message| &message.payload).collect::<Vec<_>>(), ["2"]);

    broker.set_refuses_retained(false);
    wait(65).await;
    assert_eq!(rig.hub.problems(), [""; 0]);
    assert_eq!(broker.retained("gw/pump/level").unwrap(), "2");
    broker.drop_connections();
    assert_eq!(broker.retained(STATUS).unwrap(), "offline");
}
