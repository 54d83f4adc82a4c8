//! Names, areas, icons, `as` and `offset`, and the trace that a failed command leaves.

use bus2mqtt_model::{ErrorCode, ShownAs, Value};

use crate::fixture::{DEVICES, FOR_10S, Site, assert_goes_off_in, one_poll, rule};
use crate::machine::config;

const DRESSED: &str = r#"
    device.pumps.name = "Pump house"
    device.pumps.area = "Shed"
    device.pumps.entity.relay_1 = { name = "Mist", icon = "water", as = "Valve" }
"#;

#[tokio::test(start_paused = true)]
async fn a_reload_changes_how_a_device_is_shown_while_it_stays_online_and_its_run_goes_on() {
    let site = Site::new();
    let mut running = site.start("").await;
    let pumps = running.hub.device("pumps").unwrap();
    let plain = pumps.description();
    running.set(FOR_10S).await.unwrap();

    running.reload(DRESSED).await;
    // A bus that restarts gets new devices, so the old one would not have changed.
    let dressed = pumps.description();
    assert_eq!((dressed.display_name(), dressed.area()), (Some("Pump house"), Some("Shed")));
    let relay = dressed.entity("relay_1").unwrap();
    assert_eq!((&*relay.name, relay.icon.as_deref()), ("Mist", Some("mdi:water")));
    assert_eq!(relay.shown_as, Some(ShownAs::Valve));
    assert!(running.hub.device("pumps").unwrap().is_online());

    running.reload("").await;
    assert_eq!(pumps.description().entities, plain.entities);
    assert_eq!(pumps.description().display_name(), None);
    assert_goes_off_in(&site, 10).await;
}

#[tokio::test(start_paused = true)]
async fn a_control_has_a_name_and_an_area() {
    let control = r#"control.mist = { name = "Misting", area = "Shed", output = "pumps/relay_1", during = "06:00-07:00" }"#;
    let site = Site::new();
    let running = site.start(control).await;
    let description = running.hub.device("mist").unwrap().description();
    assert_eq!((description.display_name(), description.area()), (Some("Misting"), Some("Shed")));
}

#[tokio::test(start_paused = true)]
async fn an_offset_counts_for_what_is_shown_and_for_the_rules() {
    let tables = |offset| {
        let interlock =
            rule("when = \"tank/level\", above = 50, to = \"ON\", when_offline = false");
        format!("device.tank.entity.level.offset = {offset}\n{interlock}")
    };
    let site = Site::new();
    let mut running = site.start(&tables("-49.9")).await;
    one_poll().await;
    assert_eq!(running.hub.device("tank").unwrap().value("level"), Some(Value::from(0.1)));
    assert!(!site.is_on());

    running.reload(&tables("0.5")).await;
    one_poll().await;
    assert_eq!(running.hub.device("tank").unwrap().value("level"), Some(Value::from(50.5)));
    assert!(site.is_on());
}

#[test]
fn a_key_that_does_not_suit_its_entity_is_refused_with_the_cause() {
    let target = "device.tank.register.target = { address = 1, writable = true }";
    for (keys, cause) in [
        ("pumps.entity.relay_1.offset = 1", "it is for a measured number"),
        ("tank.entity.target.offset = 1", "the number can be set"),
        ("tank.entity.level.offset = nan", "`offset`"),
        ("tank.entity.leak.as = \"fan\"", "it is for a switch"),
        ("pumps.entity.relay_1.as = \"cover\"", "valve"),
        ("pumps.entity.relay_1.icon = \"a pump\"", "is no icon"),
        ("pumps.name = \"a\\nb\"", "write one line"),
        ("pumps.area = \" \"", "write one line"),
    ] {
        let error = config(&format!("{DEVICES}{target}\ndevice.{keys}")).err().unwrap().to_string();
        assert!(error.contains(cause), "{keys}: {error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_with_no_reply_is_the_last_error_and_is_not_called_acknowledged() {
    // With `echo = false`, the adapter's echo of a write passes for its reply.
    for is_echo_taken_for_reply in [false, true] {
        let site = Site::new();
        let target = "device.tank.register.target = { address = 0, writable = true }";
        let devices = DEVICES.replace("\"modbus\"", "\"modbus\", echo = false");
        let running = site.start_with(&format!("{devices}{target}")).await;
        site.tank.set_powered(false);
        site.lines[1].set_faults(|faults| faults.echo = is_echo_taken_for_reply);
        assert_eq!(running.command("tank/target", "7").await, Err(ErrorCode::Timeout));
        let error = running.hub.device("tank").unwrap().last_error().unwrap();
        assert_eq!((error.command.as_str(), error.code), ("target", ErrorCode::Timeout));
        assert_eq!(error.message.contains("it was sent"), is_echo_taken_for_reply, "{error:?}");
        assert!(!error.message.contains("acknowledged"), "{error:?}");
    }
}
