//! A sample of each format that the rules have stored. Later releases must still open them.

use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_model::ErrorCode;

use crate::fixture::{DEVICES, MAX_ON, Site, assert_goes_off_in, one_poll, pass, rule};

const VERSION_1: &str = r#"{"version":1,"data":{"boot":"boot 1",
    "timers":[{"output":{"device":"pumps","entity":"relay_1"},"max_on_until":130000,"for_until":120000}],
    "tripped":[{"source":{"device":"tank","entity":"leak"},"output":{"device":"pumps","entity":"relay_2"},"to":"ON"}],
    "releases":[{"output":{"device":"pumps","entity":"relay_3"},"to":"ON"}]}}"#;

/// The same state, from before the devices were renamed.
const VERSION_2: &str = r#"{"version":2,"data":{"boot":"boot 1",
    "timers":[{"output":{"device":"board","entity":"relay_1"},
        "location":{"port":"/relays","protocol":"rly8","device":"address 1","point":"relay_1"},
        "identity":null,"has_max_on":true,"max_on_until":130000,"for_until":120000}],
    "interlocks":[{"state":"tripped","key":"interlock_1","id":null,"name":null,
        "source":{"device":"cistern","entity":"wet"},
        "source_location":{"port":"/sensors","protocol":"modbus","device":"address 1","point":"discrete 0"},
        "condition":"on","output":{"device":"board","entity":"relay_2"},
        "output_location":{"port":"/relays","protocol":"rly8","device":"address 1","point":"relay_2"},"to":"ON"},
      {"state":"unconfirmed","key":"interlock_high","id":"high","name":"High",
        "source":{"device":"cistern","entity":"level"},"source_location":null,
        "condition":{"above":{"limit":80.0,"hysteresis":5.0}},"output":{"device":"board","entity":"relay_4"},
        "output_location":null,"to":"OFF"}],
    "releases":[{"output":{"device":"board","entity":"relay_3"},
        "location":{"port":"/relays","protocol":"rly8","device":"address 1","point":"relay_3"},"to":"ON"}]}}"#;

const IDENTITIES: &str = r#"{"version":1,"data":{"pumps":{
    "location":{"port":"/relays","protocol":"rly8","address":"address 1"},"expected":"Old","current":"Old"}}}"#;

fn tripped_in_version_1(source: &str) -> String {
    format!(
        r#"{{"version":1,"data":{{"boot":null,"timers":[],"releases":[],"tripped":[
        {{"source":{{"device":"tank","entity":"{source}"}},"output":{{"device":"pumps","entity":"relay_1"}},"to":"OFF"}}]}}}}"#
    )
}

#[tokio::test(start_paused = true)]
async fn each_stored_format_opens_with_its_timer_its_tripped_rule_and_its_release() {
    for sample in [VERSION_1, VERSION_2] {
        let site = Site::new();
        site.machine.disk.put("rules.json", sample);
        site.switch_by_hand(true);
        site.tank.set_powered(false);
        let rules = r#"interlock = [
            { when = "tank/leak", set = "pumps/relay_2", to = "ON", when_offline = false },
            { when = "tank/leak", set = "pumps/relay_3", to = "OFF", when_offline = false, release = "ON" }]"#;
        let _gateway = site.start(&format!("{MAX_ON}{rules}")).await;
        assert_eq!(site.board.with(|board| board.relays), Relays::from_bits(0b111));
        assert!(site.machine.disk.file("rules.json").unwrap().starts_with(r#"{"version":2,"#));
        assert_goes_off_in(&site, 20).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_trip_of_version_1_is_released_only_if_it_names_one_rule() {
    let low = rule(
        "when = \"tank/level\", below = 5, to = \"OFF\", when_offline = false, release = \"ON\"",
    );
    let high = rule("when = \"tank/level\", above = 80, to = \"OFF\", when_offline = false");
    for (rules, is_released) in [(low.clone(), true), (high + &low, false)] {
        let site = Site::new();
        site.machine.disk.put("rules.json", &tripped_in_version_1("level"));
        site.tank.set_powered(false);
        let gateway = site.start(&rules).await;
        assert_eq!(gateway.set("ON").await, Err(ErrorCode::Interlock));
        site.tank.set_powered(true);
        pass(10_000).await;
        assert_eq!(site.is_on(), is_released);
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_of_version_1_whose_device_is_gone_is_reported_and_ends_when_it_is_back() {
    let site = Site::new();
    site.machine.disk.put("rules.json", VERSION_1);
    site.switch_by_hand(true);
    let mut gateway = site.start_with(&DEVICES.replace("pumps", "board")).await;
    pass(60_000).await;
    assert!(gateway.problem().starts_with("pumps/relay_1 may still be on"));
    gateway.reload("").await;
    one_poll().await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn the_stored_identities_open() {
    let site = Site::new();
    site.machine.disk.put("identities.json", IDENTITIES);
    assert!(site.start("").await.problem().contains(r#"changed from "Old" to"#));
}
