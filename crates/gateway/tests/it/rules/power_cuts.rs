//! An aquarium controller asks for its old state when it boots.

use bus2mqtt_codec_aquarium::Command;
use bus2mqtt_sim::Attached;
use bus2mqtt_sim::aquarium::Controller;

use crate::fixture::{AQUARIUM, Running, Site, pass};

/// Switches the first switch on with `payload`, and cuts the controller's power.
async fn lose_power(site: &Site, tables: &str, payload: &str) -> (Running, Attached<Controller>) {
    let controller = site.lines[2].attach(Controller::example());
    let gateway = site.start(&format!("{AQUARIUM}{tables}")).await;
    pass(5000).await;
    gateway.command("fish_tank/switch_1", payload).await.unwrap();
    controller.set_powered(false);
    (gateway, controller)
}

/// Whether the switch is on, once the power is back.
async fn comes_on(controller: &Attached<Controller>) -> bool {
    pass(60_000).await;
    // An OFF command that it accepted while booting would hide the value that is restored.
    controller.with(|controller| controller.quirks.ignores = vec![Command::SetTimerSwitch]);
    controller.set_powered(true);
    pass(10_000).await;
    controller.with(|controller| controller.is_on(1))
}

#[tokio::test(start_paused = true)]
async fn field_fault_16_an_output_is_restored_only_while_its_time_runs() {
    for (time, is_restored) in [("10s", false), ("1h", true)] {
        let site = Site::new();
        let payload = format!(r#"{{"value":"ON","for":"{time}"}}"#);
        let (_gateway, controller) = lose_power(&site, "", &payload).await;
        assert_eq!(comes_on(&controller).await, is_restored);
    }
}

#[tokio::test(start_paused = true)]
async fn an_output_that_an_interlock_holds_off_is_not_restored() {
    let rule = r#"interlock = [{ when = "tank/leak", set = "fish_tank/switch_1", to = "OFF", when_offline = false }]"#;
    let site = Site::new();
    let (_gateway, controller) = lose_power(&site, rule, "ON").await;
    site.set_leak(true);
    assert!(!comes_on(&controller).await);
}
