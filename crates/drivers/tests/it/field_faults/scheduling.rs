//! Dead devices, full lines and floods of commands. The scheduler knows no protocol, so Modbus
//! represents them all.

use bus2mqtt_codec::Direction;
use bus2mqtt_model::ErrorCode;
use bus2mqtt_sim::modbus::Table;
use futures_util::future::join_all;
use tokio::time::Instant;

use super::lines::for_each_line;
use super::setup::slaves;
use crate::rig::{Rig, pass, within};

/// How many reads the slaves answer in so many seconds.
async fn replies(rig: &Rig, seconds: u64) -> u64 {
    let before = rig.status().exchanges;
    pass(seconds * 1000).await;
    rig.status().exchanges - before
}

#[tokio::test(start_paused = true)]
async fn field_fault_11_the_living_keep_their_period_when_a_quarter_is_dead() {
    for_each_line(async |kind| {
        let (toml, line, slaves) = slaves(kind, 16, "poll = \"2s\"");
        let rig = Rig::start(&toml, &line);
        pass(5000).await;
        for slave in &slaves[12..] {
            slave.set_powered(false);
        }
        let answered = replies(&rig, 120).await;
        assert!((12 * 2 * 59..=12 * 2 * 61).contains(&answered), "{answered}");
        assert!(!rig.is_online("s16"));

        line.transcript();
        pass(60_000).await;
        let probes = line.sent().iter().filter(|frame| frame[0] == 16).count();
        assert!((8..=14).contains(&probes), "{probes}");
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_11_on_a_full_line_the_dead_take_under_a_tenth_and_return_in_time() {
    for_each_line(async |kind| {
        let (toml, line, slaves) = slaves(kind, 16, "poll = \"1ms\"");
        let rig = Rig::start(&toml, &line);
        let ceiling = replies(&rig, 60).await;
        for slave in &slaves[12..] {
            slave.set_powered(false);
        }
        pass(30_000).await;
        assert!(replies(&rig, 120).await > 2 * ceiling * 9 / 10);

        slaves[15].set_powered(true);
        within(15_000, || rig.is_online("s16")).await;
        slaves[14].set_delay(std::time::Duration::from_millis(400));
        slaves[14].set_powered(true);
        within(75_000, || rig.is_online("s15")).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_12_on_a_full_line_a_command_waits_for_one_exchange_at_most() {
    for_each_line(async |kind| {
        let (toml, line, _slaves) = slaves(kind, 16, "poll = \"1ms\"");
        let rig = Rig::start(&toml, &line);
        for round in 0..50 {
            pass(1000 + round).await;
            line.transcript();
            let asked = Instant::now();
            rig.set(&format!("s{}/a", round % 16 + 1), &round.to_string()).await.unwrap();
            let sent =
                line.transcript().into_iter().filter(|frame| frame.direction == Direction::Sent);
            let ahead =
                sent.take_while(|frame| frame.bytes[1] != 6).filter(|frame| frame.at > asked);
            assert_eq!(ahead.count(), 0);
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_12_a_flood_of_commands_starves_no_poll_and_ends_on_the_last_value() {
    for_each_line(async |kind| {
        let (toml, line, slaves) = slaves(kind, 16, "");
        let rig = Rig::start(&toml, &line);
        pass(2000).await;
        slaves[0].with(|slave| slave.set(Table::Holding, 100, &[77]));
        let mut pending = Vec::new();
        for value in 0..1000 {
            for unit in 1..=16 {
                pending.push(rig.submit(&format!("s{unit}/a"), &value.to_string()).outcome());
            }
            pass(10).await;
        }
        assert_eq!(rig.value("s1/b"), "77");
        let outcomes = join_all(pending).await;
        let mut failures = outcomes.iter().filter_map(|outcome| outcome.result.as_ref().err());
        assert!(failures.all(|failure| failure.code == ErrorCode::Superseded));
        assert!((1..=16).all(|unit| rig.value(&format!("s{unit}/a")) == "999"));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_command_that_cannot_get_on_the_wire_in_five_seconds_is_never_sent() {
    for_each_line(async |kind| {
        let (toml, line, slaves) = slaves(kind, 2, "timeout = \"20s\"");
        let rig = Rig::start(&toml, &line);
        pass(500).await;
        slaves[1].set_powered(false);
        pass(1000).await;
        let asked = Instant::now();
        assert_eq!(rig.set("s1/a", "9").await, Err(ErrorCode::Busy));
        assert_eq!(asked.elapsed().as_secs(), 5);
        pass(120_000).await;
        assert!(line.sent().iter().all(|frame| frame[1] == 3));
    })
    .await;
}
