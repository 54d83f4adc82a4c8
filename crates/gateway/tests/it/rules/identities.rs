//! Another device answers in a device's place.

use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_sim::Attached;
use bus2mqtt_sim::rly8::Board;

use crate::fixture::{DEVICES, FOR_10S, Site, Transition, assert_goes_off_in, is_on, pass};

const LIGHTS: &str = "bus.lights = { port = \"/spare\", protocol = \"rly8\" }\n";

/// Gives the boards on `/relays` and `/spare` their names. The second has its first relay on.
fn second_board(site: &Site) -> Attached<Board> {
    site.board.with(|board| board.name = "Pumps".into());
    let mut board = Board::example(1);
    board.name = "Lights".into();
    board.relays = Relays::from_bits(1);
    site.lines[2].attach(board)
}

fn swap_adapters(site: &Site) {
    site.machine.plug("/relays", site.lines[2].transport());
    site.machine.plug("/spare", site.lines[0].transport());
}

#[tokio::test(start_paused = true)]
async fn when_two_adapters_swap_both_are_named_and_a_run_ends_on_its_own_board() {
    let site = Site::new();
    let lights = second_board(&site);
    let gateway = site.start(LIGHTS).await;
    gateway.set(FOR_10S).await.unwrap();
    let configuration = format!("{DEVICES}{LIGHTS}");
    let gateway =
        Transition::Kill.apply(&site, gateway, &configuration, || swap_adapters(&site)).await;

    let problems = gateway.hub.problems();
    assert_eq!(problems.len(), 2, "{problems:?}");
    assert!(problems[1].starts_with("pumps is not the device that it was"));
    assert!(problems[1].contains(r#"from "Pumps" to "Lights""#));
    assert_eq!(gateway.events(), ["identity_changed"; 2]);
    assert_goes_off_in(&site, 9).await;
    assert!(is_on(&lights, "relay_1"));
}

#[tokio::test(start_paused = true)]
async fn a_run_on_a_board_that_another_replaces_stays_in_health_until_it_is_dismissed() {
    let site = Site::new();
    let gateway = site.start("").await;
    gateway.set(FOR_10S).await.unwrap();
    site.lines[0].set_plugged(false);
    pass(2000).await;
    site.board.with(|board| {
        board.name = "Other".into();
        board.relays = Relays::from_bits(0);
    });
    site.lines[0].set_plugged(true);
    pass(60_000).await;
    let gateway = Transition::CleanStop.apply(&site, gateway, DEVICES, || ()).await;

    let problems = gateway.hub.problems();
    assert!(
        problems[0].contains("its identity has changed") && problems[1].contains("may still be on")
    );
    assert_eq!(gateway.events(), ["identity_changed"]);
    let dismissed = serde_json::json!({ "timers": ["pumps/relay_1"], "identities": ["pumps"] });
    assert_eq!(gateway.dismiss().await, dismissed);
    let gateway = Transition::CleanStop.apply(&site, gateway, DEVICES, || ()).await;
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn the_problem_ends_when_the_right_device_is_back_or_the_configuration_follows_it() {
    let configuration = format!("{DEVICES}{LIGHTS}");
    let followed =
        configuration.replace("/relays", "/x").replace("/spare", "/relays").replace("/x", "/spare");
    for swaps_back in [true, false] {
        let site = Site::new();
        let _lights = second_board(&site);
        let gateway = site.start(LIGHTS).await;
        let gateway =
            Transition::Kill.apply(&site, gateway, &configuration, || swap_adapters(&site)).await;
        let gateway = if swaps_back {
            site.machine.plug("/relays", site.lines[0].transport());
            site.machine.plug("/spare", site.lines[2].transport());
            Transition::Kill.apply(&site, gateway, &configuration, || ()).await
        } else {
            Transition::Reload.apply(&site, gateway, &followed, || ()).await
        };
        assert_eq!(gateway.hub.problems(), [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_name_that_we_set_is_no_other_device() {
    let site = Site::new();
    let gateway = site.start("").await;
    gateway.set(FOR_10S).await.unwrap();
    gateway.call("pumps", "set_name", r#"{"name":"Cellar","confirm":true}"#).await.unwrap();
    pass(100).await;
    let gateway = Transition::Kill.apply(&site, gateway, DEVICES, || ()).await;
    pass(10_000).await;
    assert!(!site.is_on());
    assert_eq!(gateway.shown("pumps/board_name"), "Cellar");
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_swap_is_noticed_and_followed_though_the_device_is_renamed_at_the_same_time() {
    let site = Site::new();
    let lights = second_board(&site);
    let gateway = site.start(LIGHTS).await;
    gateway.set(FOR_10S).await.unwrap();
    let renamed = format!("{DEVICES}{LIGHTS}").replace("pumps", "water");
    let gateway = Transition::Kill.apply(&site, gateway, &renamed, || swap_adapters(&site)).await;
    assert!(gateway.hub.problems()[1].starts_with("water is not the device that it was"));
    assert_goes_off_in(&site, 9).await;
    assert!(is_on(&lights, "relay_1"));
}
