//! The timers, which the gateway runs.

use bus2mqtt_codec_aquarium::Command;
use bus2mqtt_model::{ErrorCode, Failure, Guard, Origin, Write};
use futures_util::future::BoxFuture;

use super::*;

const ON: &str = "55 06 07 01 01 54";
const OFF: &str = "55 06 07 01 00 55";
const MINUTE: u64 = 60_000;

/// Sets the clock to `time`, gives switch 1 this timer, and clears the write that follows.
async fn with_timer(time: &str, window: &str) -> Bench<Controller> {
    let tank = simulated(Controller::example()).await;
    tank.clock.set(time);
    tank.set("switch_1_timer_1", window).await;
    pass(1000).await;
    assert_eq!(tank.writes().len(), 1);
    tank
}

async fn writes_in<D: Device>(tank: &Bench<D>, minutes: u64) -> Vec<String> {
    pass(minutes * MINUTE).await;
    tank.writes()
}

#[tokio::test(start_paused = true)]
async fn a_timer_from_a_user_is_sent_to_the_controller_and_applied() {
    let tank = registered("").await;
    tank.set("switch_2_timer_1", "08:00-09:30").await;
    pass(1000).await;
    let mut sent = tank.sent_with_codes(&["07", "27"]);
    sent.sort();
    assert_eq!(sent, ["55 06 07 02 00 56", "55 0F 27 02 01 08 00 09 1E 00 00 00 00 00 61"]);
    assert_eq!(
        tank.inject("AA 05 22 02 8F").await,
        ["55 0F 22 02 01 08 00 09 1E 00 00 00 00 00 64"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_timer_from_the_panel_is_answered_first_and_then_applied_once() {
    let tank = registered("").await;
    let edit = "AA 0F 23 01 01 0B 00 0D 00 00 14 00 17 1E 9D";
    assert_eq!(tank.inject(edit).await, ["55 05 23 01 72", ON]);
    assert_eq!(tank.inject(edit).await, ["55 05 23 01 72"]);
    assert_eq!(
        [tank.value("switch_1_timer_1"), tank.value("switch_1_timer_2")],
        ["11:00-13:00", "off"]
    );
    assert_eq!(
        tank.inject("AA 05 22 01 8C").await,
        ["55 0F 22 01 01 0B 00 0D 00 00 14 00 17 1E 63"]
    );
}

#[tokio::test(start_paused = true)]
async fn usual_spellings_are_taken_and_the_rest_is_refused_before_a_byte_is_sent() {
    let tank = registered("").await;
    for typed in [
        "",
        "08:00",
        "8-9",
        "25:00-26:00",
        "08:60-09:00",
        "08:00-08:00",
        "24:00-01:00",
        "8:0-9:0",
        "+8:00-9:00",
        "08:00:30-09:00",
        "13pm-2am",
        "é1é-0900",
        "ON",
    ] {
        assert_eq!(
            tank.rig.set("tank/switch_1_timer_1", typed).await,
            Err(ErrorCode::Invalid),
            "{typed}"
        );
    }
    assert_eq!(tank.all_sent(), NOTHING);
    for (typed, shown) in [
        (" 8:00 - 9:30 ", "08:00-09:30"),
        ("08.00–09.30", "08:00-09:30"),
        ("0800-0930", "08:00-09:30"),
        ("08:00:00 to 09:30:00", "08:00-09:30"),
        ("12:15 AM ~ 9pm", "00:15-21:00"),
        ("22h00-24:00", "22:00-00:00"),
        ("OFF", "off"),
    ] {
        tank.set("switch_1_timer_1", typed).await;
        assert_eq!(tank.value("switch_1_timer_1"), shown);
    }
}

#[tokio::test(start_paused = true)]
async fn a_window_opens_and_closes_on_the_minute_also_across_midnight() {
    let tank = with_timer("2026-06-01T23:57:29", "23:59-00:02").await;
    pass(89_900).await;
    assert_eq!(tank.writes(), NOTHING);
    pass(400).await;
    assert_eq!((tank.writes(), &*tank.value("switch_1")), (vec![ON.to_owned()], "ON"));
    pass(179_600).await;
    assert_eq!(tank.writes(), NOTHING);
    pass(400).await;
    assert_eq!(tank.writes(), [OFF]);
}

#[tokio::test(start_paused = true)]
async fn a_window_that_closes_inside_the_other_switches_nothing() {
    let tank = with_timer("2026-06-01T12:00:30", "12:01-12:03").await;
    tank.set("switch_1_timer_2", "12:02-12:05").await;
    assert_eq!(writes_in(&tank, 2).await, [OFF, ON, ON]);
    assert_eq!(writes_in(&tank, 2).await, NOTHING);
    assert_eq!(writes_in(&tank, 1).await, [OFF]);
}

#[tokio::test(start_paused = true)]
async fn a_switch_whose_timers_are_off_is_never_touched() {
    let tank = with_timer("2026-06-01T12:00:30", "12:00-12:02").await;
    tank.set("switch_1_timer_1", "off").await;
    tank.clock.set("2027-06-01T12:00");
    assert_eq!((writes_in(&tank, 5).await, &*tank.value("switch_1")), (vec![], "ON"));
}

#[tokio::test(start_paused = true)]
async fn an_initial_timer_runs_until_another_is_set() {
    let tank =
        unregistered("[device.tank.entity.switch_1_timer_2]\ninitial = \"11:00-13:00\"").await;
    tank.inject(REGISTER).await;
    assert_eq!(writes_in(&tank, 1).await, [ON]);
    tank.set("switch_1_timer_2", "off").await;
    assert_eq!(tank.restart_after(0).await.value("switch_1_timer_2"), "off");
}

#[tokio::test(start_paused = true)]
async fn a_restart_leaves_an_override_alone_unless_an_edge_was_missed() {
    let tank = with_timer("2026-06-01T12:00:30", "12:00-12:10").await;
    tank.controller.with(|sim| sim.press_switch(1, false));
    pass(1000).await;
    let tank = tank.restart_after(MINUTE).await;
    assert_eq!((writes_in(&tank, 2).await, &*tank.value("switch_1")), (vec![], "OFF"));
    tank.set("switch_1", "ON").await;
    let tank = tank.restart_after(10 * MINUTE).await;
    assert_eq!(writes_in(&tank, 2).await, [OFF]);
}

#[tokio::test(start_paused = true)]
async fn an_edge_that_fell_in_a_power_cut_follows_the_restore() {
    let tank = with_timer("2026-06-01T12:00:30", "12:02-13:00").await;
    tank.controller.set_powered(false);
    assert_eq!(writes_in(&tank, 5).await, NOTHING);
    tank.controller.set_powered(true);
    pass(4000).await;
    let commands: Vec<_> =
        tank.sent_with_codes(&["02", "07"]).iter().map(|it| it[6..8].to_owned()).collect();
    assert_eq!(commands, ["02", "07"]);
    assert!(tank.controller.with(|sim| sim.is_on(1)));
}

#[tokio::test(start_paused = true)]
async fn a_refused_edge_is_tried_again_until_it_is_taken_or_overruled() {
    let tank = with_timer("2026-06-01T12:00:30", "12:01-12:10").await;
    let refuse =
        |commands: &[Command]| tank.controller.with(|sim| sim.quirks.refuses = commands.to_vec());
    refuse(&[Command::SetTimerSwitch]);
    assert_eq!(writes_in(&tank, 5).await, [ON; 8]);
    assert!(tank.problem("could not set switch_1 to ON").is_some());
    refuse(&[]);
    assert_eq!(writes_in(&tank, 2).await, [ON]);
    assert_eq!(tank.problem("could not set"), None);

    refuse(&[Command::SetTimerSwitch]);
    assert!(writes_in(&tank, 4).await.contains(&OFF.to_owned()));
    refuse(&[]);
    tank.set("switch_1", "ON").await;
    assert_eq!(writes_in(&tank, 5).await, [ON]);
}

#[tokio::test(start_paused = true)]
async fn an_edge_passes_the_rules_and_is_dropped_if_an_interlock_forbids_it() {
    #[derive(Default)]
    struct Interlock(Mutex<Vec<Origin>>);
    impl Guard for Interlock {
        fn prepare<'a>(&'a self, write: &'a Write) -> BoxFuture<'a, Result<(), Failure>> {
            self.0.lock().push(write.origin);
            Box::pin(async { Err(Failure::new(ErrorCode::Interlock, "the floor is wet")) })
        }
        fn finish(&self, _: &Write, _: Option<&Failure>) {}
    }
    let tank = with_timer("2026-06-01T12:00:30", "12:01-13:00").await;
    let interlock = Arc::<Interlock>::default();
    tank.rig.hub.set_guard(&interlock);
    assert_eq!(writes_in(&tank, 3).await, NOTHING);
    assert_eq!(*interlock.0.lock(), [Origin::Schedule]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_25_timers_follow_a_clock_that_jumps_a_year_either_way() {
    let tank = with_timer("2026-06-01T07:00", "08:00-09:30").await;
    for (time, writes) in [
        ("2027-06-01T08:30", &[ON][..]),
        ("2026-06-01T08:30", &[]),
        ("2025-06-01T07:00", &[OFF]),
        ("2025-06-01T07:59:30", &[ON]),
    ] {
        tank.clock.set(time);
        assert_eq!(writes_in(&tank, 1).await, writes, "{time}");
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_25_daylight_saving_neither_loses_an_edge_nor_repeats_one() {
    let tank = with_timer("2026-03-29T01:58:30", "02:30-03:02").await;
    assert_eq!(writes_in(&tank, 2).await, [ON]);
    assert_eq!(writes_in(&tank, 2).await, [OFF]);

    let tank = with_timer("2026-10-25T02:20:30", "02:30-02:45").await;
    tank.set("switch_1_timer_2", "03:00-04:00").await;
    assert_eq!(writes_in(&tank, 99).await, [OFF, ON, OFF]);
    assert_eq!(writes_in(&tank, 1).await, [ON]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_25_timers_wait_for_a_plausible_clock_or_take_the_controllers() {
    let tank = registered("").await;
    tank.clock.set("1970-01-01T12:30");
    tank.set("switch_1_timer_1", "12:00-12:36").await;
    assert_eq!(writes_in(&tank, 2).await, NOTHING);
    assert!(tank.problem("clock is not set").is_some());
    // Its clock is not set either, and then it is.
    assert_eq!(
        tank.inject("AA 0C 21 07 D0 01 01 0C 05 00 06 5F").await,
        ["55 0C 21 07 D0 01 01 0C 05 00 06 A0"]
    );
    assert_eq!(
        tank.inject("AA 0C 21 07 E0 07 11 0C 22 38 07 67").await,
        ["55 0C 21 07 E0 07 11 0C 22 38 07 98", ON]
    );
    assert_eq!(tank.problem("clock is not set"), None);
    assert_eq!(writes_in(&tank, 2).await, [OFF]);
    tank.clock.set("2026-06-01T12:10");
    assert_eq!(writes_in(&tank, 1).await, [ON]);
}

#[tokio::test(start_paused = true)]
async fn an_edit_is_sent_at_once_though_the_last_is_still_unanswered() {
    let bench = registered("").await;
    bench.controller.set_powered(false);
    for (timer, window, frame) in [
        ("switch_1_timer_1", "08:00-09:30", "55 0F 27 01 01 08 00 09 1E 00 00 00 00 00 62"),
        ("switch_1_timer_2", "20:00-23:30", "55 0F 27 01 01 08 00 09 1E 01 14 00 17 1E 7E"),
        ("switch_2_timer_1", "22:00-06:00", "55 0F 27 02 01 16 00 06 00 00 00 00 00 00 6E"),
    ] {
        bench.set(timer, window).await;
        within(1500, || bench.all_sent().iter().any(|sent| sent == frame)).await;
    }
}
