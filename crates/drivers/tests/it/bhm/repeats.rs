//! `repeat_writes`.

use bus2mqtt_sim::bhm::Output;

use super::*;

const ON: &str = "60 06 00 40 01 00";
const OFF: &str = "60 06 00 40 00 00";

/// A station that a user has just switched on.
async fn switched_on(keys: &str) -> (House, Attached<Module>) {
    let rest = format!("repeat_writes = true\n[bus.house.scene.any]\nnumber = 1\n{DEV}\n{keys}");
    let (house, station) = House::named(at_0x60(0x41), &rest).await;
    pass(10_000).await;
    house.set("dev/power", "ON").await.unwrap();
    assert_eq!(house.sent_except_reads(), [ON]);
    (house, station)
}

#[tokio::test(start_paused = true)]
async fn a_users_last_write_is_repeated_every_four_seconds_if_that_is_asked_for() {
    for (keys, repeats) in [("", 10), ("poll = \"1h\"", 10), ("repeat_writes = false", 0)] {
        let (house, _station) = switched_on(keys).await;
        pass(41_000).await;
        assert_eq!(house.sent_except_reads(), vec![ON; repeats], "{keys}");
    }
}

#[tokio::test(start_paused = true)]
async fn what_was_switched_off_at_the_device_is_not_switched_on_again() {
    let (house, station) = switched_on("poll = \"1h\"").await;
    pass(3900).await;
    station.with(|it| it.set_output(Output { on: false, level: 0 }));
    pass(10_000).await;
    station.with(|it| it.set_output(Output { on: true, level: 0 }));
    pass(10_000).await;
    assert_eq!(house.sent_except_reads(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_state_that_a_rule_ended_is_never_repeated_whenever_the_rule_comes() {
    for origin in [Origin::TimeLimit, Origin::Interlock] {
        for millis in (3980..4080).step_by(5) {
            let (house, _station) = switched_on("").await;
            pass(millis).await;
            house.set_by_rule("power", "OFF", origin).await.unwrap();
            pass(20_000).await;
            let sent = house.sent_except_reads();
            assert!(sent == [OFF] || sent == [ON, OFF], "after {millis} ms: {sent:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_fails_to_switch_off_ends_the_repeats_all_the_same() {
    let (house, station) = switched_on("").await;
    station.with(|it| it.quirks.ignores_writes = true);
    assert_eq!(house.set_by_rule("power", "OFF", Origin::TimeLimit).await, Err(ErrorCode::Refused));
    pass(20_000).await;
    assert_eq!(house.sent_except_reads(), [OFF]);
}

#[tokio::test(start_paused = true)]
async fn a_scene_or_an_outage_ends_the_repeats() {
    let (house, _station) = switched_on("").await;
    house.set("house/any", "ON").await.unwrap();
    pass(20_000).await;
    assert_eq!(house.sent_except_reads(), ["00 06 10 01 00 01"]);

    let (house, _station) = switched_on("").await;
    house.line.set_faults(|faults| faults.lose_request = 1.0);
    within(10_000, || !house.is_online("dev")).await;
    house.line.set_faults(|faults| faults.lose_request = 0.0);
    pass(30_000).await;
    assert_eq!((house.is_online("dev"), house.sent_except_reads()), (true, vec![]));
}
