//! `bus2mqtt demo`, with its own broker.

use bus2mqtt_drivers::PROTOCOLS;

use crate::harness::{Gateway, bus2mqtt, eventually, until};
use crate::observer::Observer;

#[tokio::test]
async fn every_protocol_comes_online_readings_move_and_commands_and_controls_switch_things() {
    let mut demo = Gateway::start(bus2mqtt().args(["demo", "--http", "127.0.0.1:0"])).await;
    let broker = eventually(|| {
        let log = demo.log();
        let (_, rest) = log.split_once("Broker         mqtt://")?;
        let (address, _) = rest.split_once('\n')?;
        address.parse().ok()
    })
    .await;
    let mqtt = Observer::connect(broker).await;
    for (device, entity, payload) in [
        ("bhm_2a0057a7", "power", "ON"),
        ("grow_light", "brightness", "35"),
        ("valves", "relay_2", "ON"),
        ("thermostat", "setpoint", "18.5"),
        ("pumps", "relay_1", "ON"),
        ("gas", "mute", "ON"),
        ("tank", "backlight", "17"),
        ("modules_1", "heartbeat", "45"),
        ("boiler", "mode", "comfort"),
    ] {
        mqtt.expect(&format!("demo/{device}/availability"), "online").await;
        let config = format!("homeassistant/device/demo_{device}/config");
        until(|| mqtt.all(&config).concat().contains(&format!("{entity}/set"))).await;
        let result = mqtt.command(&format!("demo/{device}/{entity}/set"), payload).await;
        assert_eq!(result["ok"], true, "{device}: {result}");
        mqtt.expect(&format!("demo/{device}/{entity}"), payload).await;
    }
    // A protocol that the demo's site does not use has a device with the protocol's name.
    let site = include_str!("../../src/demo/config.toml");
    for protocol in PROTOCOLS {
        let name = protocol.name();
        if !site.contains(&format!("protocol = \"{name}\"")) {
            mqtt.expect(&format!("demo/{name}/availability"), "online").await;
        }
    }
    until(|| mqtt.all("demo/air/co2").len() > 1).await;
    // The tent passes 28 °C within seconds.
    until(|| mqtt.all("demo/tent/fan").iter().any(|state| state == "ON")).await;
    until(|| mqtt.all("demo/tent/pump").iter().any(|state| state == "ON")).await;
    // Whether the lights are on yet depends on the second at which the demo started.
    until(|| mqtt.all("demo/lights/status").concat().contains("its schedule")).await;
    mqtt.expect("demo/bridge/greenhouse_port", "ON").await;
    assert_eq!(demo.get("/ready").0, 200);
    assert!(demo.stop().await.success());
}
