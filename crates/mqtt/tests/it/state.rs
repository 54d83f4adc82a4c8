use bus2mqtt_model::{Description, Entity, GATEWAY};
use rumqttc::QoS;

use crate::rig::{Rig, STATUS};

async fn start_without_discovery(rig: &mut Rig) {
    rig.settings.discovery_prefix = None;
    rig.start().await;
}

#[tokio::test]
async fn a_value_is_retained_at_qos_0_on_change_and_availability_at_qos_1() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    for level in [23.5, 23.5, f64::NAN] {
        pump.set("level", level);
        rig.settle().await;
    }
    assert_eq!(rig.broker.payloads("gw/pump/level"), ["1", "23.5", "None"]);
    for publish in rig.broker.published() {
        let is_state = ["gw/pump/level", "gw/pump/relay"].contains(&publish.topic.as_str());
        assert!(publish.retain && (publish.qos == QoS::AtMostOnce) == is_state, "{publish:?}");
    }
}

#[tokio::test]
async fn values_precede_online_even_if_the_watcher_has_the_availability_first() {
    let mut rig = Rig::new();
    let tank = rig.add("tank", Description::new(vec![Entity::sensor("level")], []));
    start_without_discovery(&mut rig).await;
    tank.set_offline("no reply");
    tank.set("level", 5);
    tank.set_online();
    rig.settle().await;
    let expected = [
        "gw/tank/availability offline",
        "gw/bridge/availability online",
        "gw/tank/level 5",
        "gw/tank/availability online",
    ];
    assert_eq!(rig.broker.transcript(), expected);
}

#[tokio::test]
async fn an_offline_device_publishes_no_value_and_says_offline_once() {
    let mut rig = Rig::new();
    let pump = rig.add_pump("pump");
    rig.start().await;
    rig.broker.state().received.clear();
    for reason in ["no reply", "the port is gone"] {
        pump.set("level", reason.len() as u32);
        pump.set_offline(reason);
        rig.settle().await;
    }
    assert_eq!(rig.broker.transcript(), ["gw/pump/availability offline"]);
}

#[tokio::test]
async fn what_an_earlier_run_left_never_shows_as_current() {
    let mut rig = Rig::new();
    rig.add_pump("pump");
    start_without_discovery(&mut rig).await;
    rig.stop().await;
    let entities = vec![Entity::switch("relay"), Entity::sensor("level")];
    let pump = rig.add("pump", Description::new(entities, []));
    rig.start().await;
    pump.set("relay", true);
    pump.set_online();
    rig.settle().await;
    let expected = [
        "gw/pump/availability offline",
        "gw/bridge/availability online",
        "gw/pump/level None",
        "gw/pump/relay ON",
        "gw/pump/availability online",
    ];
    assert_eq!(rig.broker.transcript(), expected);
}

#[tokio::test]
async fn empty_text_is_a_space_so_that_it_stays_retained() {
    let mut rig = Rig::new();
    let board = rig.add("board", Description::new(vec![Entity::text("name")], []));
    board.set("name", "");
    board.set_online();
    rig.start().await;
    assert_eq!(rig.broker.retained("gw/board/name").unwrap(), " ");
}

#[tokio::test]
async fn the_gateways_own_values_are_published_and_its_availability_is_the_will() {
    let mut rig = Rig::new();
    let gateway = rig.add(GATEWAY, Description::new(vec![Entity::sensor("load")], []));
    rig.start().await;
    gateway.set("load", 40);
    gateway.set_online();
    rig.retains("gw/bridge/load", "40").await;
    rig.settle().await;
    assert_eq!(rig.broker.payloads(STATUS), ["online"]);
}

#[tokio::test]
async fn thousands_of_devices_all_arrive_and_other_tasks_run_meanwhile() {
    let mut rig = Rig::new();
    for number in 0..3840 {
        rig.add_pump(&format!("pump_{number}"));
    }
    rig.launch();
    let mut turns_during_the_pass = 0;
    while rig.broker.retained(STATUS).is_none() {
        turns_during_the_pass += usize::from(!rig.broker.state().retained.is_empty());
        tokio::task::yield_now().await;
    }
    assert_eq!(rig.broker.state().retained.len(), 3840 * 4 + 2);
    assert!(turns_during_the_pass > 1000, "{turns_during_the_pass}");
}
