//! A port that does not take the settings that it is given. A pty drops parity, as the mini UART of
//! a Raspberry Pi does.

use std::sync::Arc;

use bus2mqtt_bus::{Actor, LineSettings, Parity, Port};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_model::Hub;
use bus2mqtt_sim::Line;
use bus2mqtt_sim::rly8::Board;
use serde_json::{Value, json};

use crate::harness::{Gateway, Site, until};

async fn start_with(settings: &str) -> (Site, Gateway) {
    let site = Site::new().await;
    let line = Line::new(Some(115_200));
    line.attach(Board::example(1));
    site.plug("shed", &line);
    site.configure(&format!("[bus.shed]\nport = \"./shed\"\nprotocol = \"rly8\"\n{settings}"));
    let gateway = site.start().await;
    site.mqtt.expect("gw/shed/availability", "online").await;
    (site, gateway)
}

fn bus_warnings(gateway: &Gateway) -> Value {
    let health: Value = serde_json::from_str(&gateway.get("/health").1).unwrap();
    health["buses"][0]["warnings"].clone()
}

#[tokio::test]
async fn parity_that_the_port_drops_is_named_in_health_and_the_log_and_the_line_works() {
    for parity in ["even", "odd"] {
        let (site, gateway) = start_with(&format!("parity = \"{parity}\"")).await;
        let warning = format!(
            "runs with 115200 baud, no parity and 1 stop bit, instead of 115200 baud, {parity} \
             parity and 1 stop bit; a pseudo-terminal has no parity"
        );
        assert!(bus_warnings(&gateway)[0].as_str().unwrap().contains(&warning));
        until(|| gateway.log().contains(&warning)).await;
        assert_eq!(site.mqtt.command("gw/shed/relay_1/set", "ON").await["ok"], true);
        assert_eq!(gateway.get("/ready").0, 200);
    }
}

#[tokio::test]
async fn settings_that_the_port_takes_give_no_warning() {
    let (_site, gateway) = start_with("stop_bits = 2").await;
    assert_eq!(bus_warnings(&gateway), json!([]));
}

#[tokio::test]
async fn the_settings_are_read_back_again_after_a_change_of_the_baud_rate() {
    let site = Site::new().await;
    site.plug("shed", &Line::new(None));
    let port = Arc::new(Port::Serial(site.path("shed")));
    let mut settings = LineSettings::new(Some(9600));
    settings.parity = Parity::Even;
    let monitor = Hub::default().add_bus("shed".into(), "shed".into(), String::new());
    let (actor, bus) = Actor::new(port, settings, monitor.clone(), Protocol::explainer_of([]));
    tokio::spawn(actor.run());
    let only_warning_has = |text: &str| match &monitor.status().warnings[..] {
        [warning] => warning.contains(text),
        _ => false,
    };

    until(|| only_warning_has("runs with 9600 baud, no parity")).await;
    bus.set_baud(19_200);
    until(|| only_warning_has("runs with 19200 baud, no parity")).await;
}
