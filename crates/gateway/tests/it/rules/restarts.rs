//! Each rule keeps its own state through restarts and edits.

use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_model::ErrorCode;

use crate::fixture::{DEVICES, Running, Site, Transition, interlock, on_leak, pass, rule};
use crate::machine::config;

/// Holds the first relay off while the level is too high, and leaves it off.
fn too_high() -> String {
    rule("when = \"tank/level\", above = 80, to = \"OFF\", when_offline = false")
}

/// Holds it off while the level is too low, and then switches it on.
fn too_low() -> String {
    rule("when = \"tank/level\", below = 5, to = \"OFF\", when_offline = false, release = \"ON\"")
}

/// Trips a rule with `level`, and applies `after` while the level returns to normal.
async fn trip_and_edit(
    site: &Site,
    transition: Transition,
    level: u16,
    before: &str,
    after: &str,
) -> Running {
    site.set_level(level);
    let gateway = site.start_with(before).await;
    let gateway = transition.apply(site, gateway, after, || site.set_level(50)).await;
    pass(3000).await;
    gateway
}

#[tokio::test(start_paused = true)]
async fn of_two_rules_on_one_source_and_output_only_the_tripped_one_clears() {
    let before = format!("{DEVICES}{}{}", too_high(), too_low());
    let reordered = format!("{DEVICES}{}{}", too_low(), too_high());
    let renamed = reordered.replace("pumps", "board").replace("level", "depth");
    let retuned = reordered.replace("80", "85").replace("= 5", "= 6");
    for transition in Transition::ALL {
        for after in [&before, &reordered, &renamed, &retuned] {
            for (level, is_released) in [(90, false), (1, true)] {
                let site = Site::new();
                let gateway = trip_and_edit(&site, transition, level, &before, after).await;
                assert_eq!(site.is_on(), is_released, "{transition:?} at {level}:\n{after}");
                assert_eq!(gateway.events(), ["interlock condition", "interlock_cleared"]);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_stays_does_not_inherit_the_trip_of_one_that_goes() {
    let far_too_high = too_low().replace("below = 5", "above = 95");
    let before = format!("{DEVICES}{}{far_too_high}", too_high());
    for transition in Transition::ALL {
        let site = Site::new();
        let after = format!("{DEVICES}{far_too_high}");
        let gateway = trip_and_edit(&site, transition, 90, &before, &after).await;
        assert!(!site.is_on());
        assert_eq!(gateway.events(), ["interlock condition", "interlock_removed"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_tripped_rule_that_is_removed_leaves_its_output_as_it_is_and_says_so() {
    let fan = on_leak("to = \"ON\", when_offline = false, release = \"OFF\"");
    for transition in Transition::ALL {
        let site = Site::new();
        site.set_leak(true);
        let gateway = site.start(&fan).await;
        let gateway = transition.apply(&site, gateway, DEVICES, || site.set_leak(false)).await;
        pass(5000).await;
        assert!(site.is_on());
        let event = gateway.all_events().pop().unwrap();
        assert_eq!((event.event.as_str(), event.device.as_str()), ("interlock_removed", "pumps"));
        assert_eq!(event.details["set"], "pumps/relay_1");
        gateway.set("OFF").await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_with_an_id_keeps_its_entity_and_its_state_whatever_else_changes() {
    let other = interlock(
        "when = \"tank/leak\", set = \"pumps/relay_2\", to = \"OFF\", when_offline = false",
    );
    let before = format!("{DEVICES}{}id = \"Dry-Run\"\n", too_low());
    let after = format!(
        "{DEVICES}{other}{}id = \"dry-run\"\n",
        on_leak("to = \"OFF\", when_offline = false")
    );
    for transition in Transition::ALL {
        let site = Site::new();
        site.set_level(1);
        let gateway = site.start_with(&before).await;
        assert_eq!(gateway.all_events()[0].details["interlock"], "interlock_dry-run");
        site.tank.set_powered(false);
        pass(10_000).await;
        let gateway = transition.apply(&site, gateway, &after, || ()).await;
        pass(60_000).await;
        assert_eq!(gateway.shown("bridge/interlock_dry-run"), "ON");
        assert_eq!(gateway.shown("bridge/interlock_1"), "OFF");
        assert_eq!(gateway.set("ON").await, Err(ErrorCode::Interlock));
    }
}

#[tokio::test(start_paused = true)]
async fn a_tripped_rule_that_gets_another_output_holds_it_but_owes_it_no_release() {
    let site = Site::new();
    site.set_level(1);
    let rule = too_low() + "id = \"dry\"\n";
    let mut gateway = site.start(&rule).await;
    site.tank.set_powered(false);
    pass(10_000).await;
    gateway.reload(&rule.replace("relay_1", "relay_2")).await;
    assert_eq!(gateway.command("pumps/relay_2", "ON").await, Err(ErrorCode::Interlock));
    site.set_level(50);
    site.tank.set_powered(true);
    pass(10_000).await;
    assert_eq!(site.board.with(|board| board.relays), Relays::from_bits(0));
    assert_eq!(gateway.events(), ["interlock condition", "interlock_removed", "interlock_cleared"]);
}

#[test]
fn an_id_that_is_unfit_or_taken_is_refused_at_its_line() {
    for (first, second, cause) in [
        ("", "id = \"dry run\"", "must be 1 to 54 of a-z, 0-9, _ and -"),
        ("id = \"a\"", "id = \"A\"", "has the entity interlock_a too"),
        ("", "id = 1", "has the entity interlock_1 too"),
    ] {
        let text = format!("{DEVICES}{}{first}\n{}{second}", too_high(), too_low());
        let error = config(&text).err().unwrap().to_string();
        let place = format!("/config.toml:{}:", text.lines().count());
        assert!(error.starts_with(&place) && error.contains(cause), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_with_another_limit_and_release_does_not_release_for_one_that_is_gone() {
    let far_too_high = too_low().replace("below = 5", "above = 95");
    let retuned = far_too_high.replace("95", "96");
    for (before, after, event) in [
        (too_high() + "id = 'warm'", far_too_high.clone() + "id = 'hot'", "interlock_removed"),
        (too_high() + &far_too_high, retuned.clone(), "interlock_removed"),
        (too_high(), retuned, "interlock_cleared"),
    ] {
        let site = Site::new();
        let before = format!("{DEVICES}{before}");
        let after = format!("{DEVICES}{after}");
        let gateway = trip_and_edit(&site, Transition::Reload, 90, &before, &after).await;
        assert!(!site.is_on(), "{after}");
        assert_eq!(gateway.events(), ["interlock condition", event]);
    }
}
