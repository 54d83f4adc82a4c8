//! The two kinds of switch, and their numbers on the wire.

use bus2mqtt_model::ErrorCode;

use super::*;

const SEPARATE: &str = "switch_numbering = \"separate\"";
/// One plain switch and one timer switch.
const REGISTER_ONE_OF_EACH: &str = "AA 0A 01 01 02 06 00 09 11 BC";
const PLAIN_1_OFF: &str = "AA 06 24 01 00 89";
const PLAIN_OK: &str = "55 05 24 01 75";
const PLAIN_ERROR: &str = "55 05 24 00 74";

/// A controller with the timer switch `switch_1` and the plain `switch_2`, both on.
async fn one_of_each(extra_toml: &str) -> Bench<AlwaysOk> {
    let tank = unregistered(extra_toml).await;
    tank.inject(REGISTER_ONE_OF_EACH).await;
    tank.set("switch_1", "ON").await;
    tank.set("switch_2", "ON").await;
    tank
}

fn switches(tank: &Bench<AlwaysOk>) -> [String; 2] {
    [tank.value("switch_1"), tank.value("switch_2")]
}

#[tokio::test(start_paused = true)]
async fn a_report_of_a_plain_switch_never_changes_a_timer_switch_and_the_mismatch_is_named() {
    let tank = one_of_each("").await;
    assert_eq!(tank.inject(PLAIN_1_OFF).await, [PLAIN_ERROR]);
    assert_eq!(switches(&tank), ["ON", "None"]);
    let problem = tank.problem(SEPARATE).unwrap();
    assert!(problem.contains("switch_1 is a timer switch"), "{problem}");

    assert_eq!(tank.inject("AA 06 24 02 00 8A").await, [PLAIN_OK]);
    assert_eq!(switches(&tank), ["ON", "OFF"]);
    assert_eq!(tank.problem("switch_numbering"), None);
}

#[tokio::test(start_paused = true)]
async fn a_report_of_a_timer_switch_never_changes_a_plain_switch() {
    for setting in ["", SEPARATE] {
        let tank = one_of_each(setting).await;
        assert_eq!(tank.inject("AA 06 25 02 00 8B").await, ["55 05 25 00 75"]);
        assert_eq!(switches(&tank), ["ON", "ON"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_switch_that_was_only_inferred_is_not_changed_either() {
    let tank = unregistered("").await;
    tank.inject("AA 06 25 01 01 89").await;
    assert_eq!(tank.inject(PLAIN_1_OFF).await, [PLAIN_ERROR]);
    assert_eq!(tank.value("switch_1"), "ON");
    assert!(tank.problem(SEPARATE).is_some());
}

#[tokio::test(start_paused = true)]
async fn with_separate_numbering_each_kind_counts_from_1_on_the_wire() {
    let tank = one_of_each(SEPARATE).await;
    assert_eq!(tank.writes(), ["55 06 07 01 01 54", "55 06 06 01 01 55"]);
    assert_eq!(tank.inject(PLAIN_1_OFF).await, [PLAIN_OK]);
    assert_eq!(switches(&tank), ["ON", "OFF"]);
    assert_eq!(tank.problem("switch_numbering"), None);
    assert_eq!(tank.inject("AA 06 02 09 11 B6").await, ["55 0A 02 01 01 00 02 01 01 5F"]);
}

#[tokio::test(start_paused = true)]
async fn separate_numbering_for_a_controller_that_shares_its_numbers_is_named_too() {
    let tank = one_of_each(SEPARATE).await;
    assert_eq!(tank.inject("AA 06 24 02 00 8A").await, [PLAIN_ERROR]);
    assert_eq!(switches(&tank), ["ON", "None"]);
    assert!(tank.problem("switch_numbering = \"shared\"").is_some());
}

#[tokio::test(start_paused = true)]
async fn with_separate_numbering_plain_switches_wait_for_the_description() {
    let tank = unregistered(SEPARATE).await;
    assert_eq!(tank.inject(PLAIN_1_OFF).await, [PLAIN_ERROR]);
    assert_eq!(tank.entities(), NOTHING);
    tank.inject("AA 06 02 09 11 B6").await;
    assert_eq!(tank.rig.set("tank/switch_2", "ON").await, Err(ErrorCode::Refused));
    assert_eq!(tank.writes(), NOTHING);
}
