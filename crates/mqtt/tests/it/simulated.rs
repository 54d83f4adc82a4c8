//! The bridge against the simulated broker, on the paused clock.

use std::time::Duration;

use bus2mqtt_model::Json;
use bus2mqtt_sim::{Broker, BrokerMessage};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::Instant;

use crate::rig::{Rig, STATUS};

pub(crate) async fn wait(seconds: u64) {
    tokio::time::sleep(Duration::from_secs(seconds)).await;
}

/// What a subscriber has got since the last call.
pub(crate) fn received(subscriber: &mut UnboundedReceiver<BrokerMessage>) -> Vec<BrokerMessage> {
    std::iter::from_fn(|| subscriber.try_recv().ok()).collect()
}

#[tokio::test(start_paused = true)]
async fn values_commands_and_the_will_pass_through_the_simulated_broker() {
    let broker = Broker::default();
    let mut rig = Rig::without_broker();
    rig.add_pump("pump");
    broker.publish_retained("gw/pump/relay/set", "ON");
    rig.launch_on(&broker);
    wait(1).await;
    assert_eq!(broker.retained(STATUS).unwrap(), "online");
    assert_eq!(broker.retained("gw/pump/relay").unwrap(), "OFF");

    broker.publish("gw/pump/relay/set", "ON");
    wait(1).await;
    assert_eq!(broker.retained("gw/pump/relay").unwrap(), "ON");

    broker.drop_connections();
    assert_eq!(broker.retained(STATUS).unwrap(), "offline");
    wait(1).await;
    assert_eq!(broker.retained(STATUS).unwrap(), "online");
}

/// Goes through an outage and a freeze, and returns when each topic was published.
async fn timeline_of_outages() -> Vec<(Duration, String)> {
    let start = Instant::now();
    let broker = Broker::default();
    let mut subscriber = broker.follow();
    let mut rig = Rig::without_broker();
    let pumps: Vec<_> = (0..20).map(|number| rig.add_pump(&format!("pump_{number}"))).collect();
    rig.launch_on(&broker);
    wait(1).await;

    broker.go_down();
    broker.forget_retained();
    pumps[0].event("alarm", Json::Null);
    wait(10).await;
    assert!(rig.hub.broker().borrow().error.as_ref().unwrap().contains("refused"));
    broker.come_up();
    wait(4).await;
    assert_eq!(broker.retained("gw/pump_7/level").unwrap(), "1");

    broker.set_frozen(true);
    for pump in &pumps {
        pump.set("level", 2);
        pump.event("alarm", Json::Null);
    }
    wait(60).await;
    assert!(!rig.hub.broker().borrow().connected);
    assert_eq!(rig.hub.events().waiting(), 20);
    broker.set_frozen(false);
    wait(20).await;
    assert_eq!(broker.retained("gw/pump_7/level").unwrap(), "2");
    assert_eq!(broker.retained(STATUS).unwrap(), "online");
    assert_eq!(rig.hub.events().waiting(), 0);

    rig.stop().await;
    let messages = received(&mut subscriber);
    messages.into_iter().map(|message| (message.time - start, message.topic)).collect()
}

#[tokio::test(start_paused = true)]
async fn the_same_outages_give_the_same_messages_at_the_same_times() {
    let first = timeline_of_outages().await;
    let second = timeline_of_outages().await;
    assert_eq!(first, second);
}
