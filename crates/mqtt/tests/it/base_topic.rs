//! A base topic in place of the id.

use bus2mqtt_model::Storage;
use bus2mqtt_sim::Broker;

use crate::rig::Rig;
use crate::simulated::{received, wait};

const MOVING_MANIFEST: &str =
    r#"{"groups":[],"base_topic":"a/b","former_bases":{"old":{"pump":["level"]}}}"#;

async fn run_under(base: &str, devices: &[&str], rig: &mut Rig, broker: &Broker) {
    rig.settings.base_topic = Some(base.to_owned());
    for device in devices {
        rig.add_pump(device);
    }
    rig.launch_on(broker);
    wait(20).await;
    assert_eq!(rig.hub.problems(), [""; 0]);
    rig.stop().await;
}

fn own_topics(broker: &Broker) -> Vec<String> {
    let topics = broker.retained_topics().into_iter();
    topics.filter(|topic| !topic.starts_with("homeassistant/")).collect()
}

fn pump_topics(base: &str) -> [String; 4] {
    ["bridge/availability", "pump/availability", "pump/level", "pump/relay"]
        .map(|topic| format!("{base}/{topic}"))
}

#[tokio::test(start_paused = true)]
async fn topics_that_could_not_be_deleted_go_after_further_changes() {
    for last_base in ["a/b", "e"] {
        let broker = Broker::default();
        let mut rig = Rig::without_broker();
        run_under("a/b", &["pump", "removed"], &mut rig, &broker).await;
        broker.deny_publishing("a/#");
        run_under("c", &["pump"], &mut rig, &broker).await;
        assert!(broker.retained("a/b/removed/level").is_some());
        broker.allow_everything();
        run_under(last_base, &["pump"], &mut rig, &broker).await;
        assert_eq!(own_topics(&broker), pump_topics(last_base));
        assert!(!rig.storage.load("published-gw").unwrap().contains("former_bases"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_stored_former_base_keeps_its_format() {
    let broker = Broker::default();
    let mut rig = Rig::without_broker();
    rig.storage.save("published-gw", MOVING_MANIFEST.to_owned()).await.unwrap();
    broker.publish_retained("old/pump/level", "1");
    broker.publish_retained("old/pump/availability", "online");
    run_under("a/b", &["pump"], &mut rig, &broker).await;
    assert_eq!(own_topics(&broker), pump_topics("a/b"));
}

#[tokio::test(start_paused = true)]
async fn two_gateways_with_one_base_topic_are_named_and_can_part_without_loss() {
    let broker = Broker::default();
    let mut rigs = [Rig::without_broker(), Rig::without_broker()];
    for (rig, id) in rigs.iter_mut().zip(["first", "second"]) {
        rig.settings.id = id.to_owned();
        rig.settings.base_topic = Some("farm".to_owned());
        rig.add_pump("pump");
        rig.launch_on(&broker);
        wait(30).await;
    }
    let mut subscriber = broker.follow();
    wait(600).await;
    assert_eq!(received(&mut subscriber), []);
    for rig in &rigs {
        assert!(rig.hub.problems()[0].contains("the same base topic, \"farm\""));
    }

    let [first, second] = &mut rigs;
    second.stop().await;
    run_under("shed", &["pump"], second, &broker).await;
    assert_eq!(first.hub.problems(), [""; 0]);
    assert_eq!(own_topics(&broker), [pump_topics("farm"), pump_topics("shed")].concat());
}
