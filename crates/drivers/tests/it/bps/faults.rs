//! Both roles with devices and lines that misbehave.

use std::time::Duration;

use bus2mqtt_codec::Direction;
use bus2mqtt_codec_bps::{Command, SignalValue};
use bus2mqtt_model::{Change, ErrorCode};
use bus2mqtt_sim::bps::{Appliance, Module};
use bus2mqtt_sim::{Device, Fact, Outbox};
use serde_json::json;
use tokio::time::Instant;

use super::{
    BUS, FAN, LAMP, assert_answers, boiler_config, commands, frame, line, start_appliance,
    start_host,
};
use crate::rig::{Rig, pass, within};

#[tokio::test(start_paused = true)]
async fn a_slow_module_has_one_request_open_and_does_not_hold_the_line() {
    let (rig, line, slow) = start_host(Module::example(1), FAN).await;
    line.attach(Module::example(2));
    within(20_000, || rig.is_online("fan")).await;
    slow.set_delay(Duration::from_millis(4500));
    pass(2000).await;
    line.transcript();
    for round in 0..5 {
        let pending = rig.submit("lamp/signal_0003", &round.to_string());
        let began = tokio::time::Instant::now();
        assert_eq!(rig.set("fan/signal_0003", "1").await, Ok(()));
        assert!(began.elapsed().as_millis() < 400);
        assert_eq!(pending.outcome().await.result, Ok(json!(null)));
        pass(700).await;
    }
    let with_slow =
        line.transcript().into_iter().filter(|frame| [0x01, 0x10].contains(&frame.bytes[3]));
    let directions: Vec<Direction> = with_slow.map(|frame| frame.direction).collect();
    assert!(directions.len() > 10 && directions.windows(2).all(|pair| pair[0] != pair[1]));
}

#[tokio::test(start_paused = true)]
async fn a_command_outlasts_a_poll_whose_reply_was_lost() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    line.set_faults(|faults| faults.lose_reply = 1.0);
    within(1100, || !line.sent().is_empty()).await;
    pass(50).await;
    line.set_faults(|faults| faults.lose_reply = 0.0);
    assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn damage_never_becomes_a_value_and_all_recovers() {
    let (rig, line, appliance) = start_appliance(Appliance::example()).await;
    line.set_faults(|faults| {
        faults.flip = 0.3;
        faults.truncate = 0.1;
        faults.noise = 0.3;
        faults.split = 0.3;
        faults.stray = 0.3;
    });
    for count in 1205..1505 {
        appliance.with(|sim| sim.report(5, SignalValue::U32(count)));
        pass(500).await;
        assert!((1204..=count).contains(&rig.value("boiler/burner_starts").parse().unwrap()));
    }
    assert_eq!(rig.device("boiler").description().entities.len(), 5);
    line.set_faults(|faults| *faults = Default::default());
    appliance.with(|sim| sim.report(5, SignalValue::U32(7)));
    within(500, || rig.value("boiler/burner_starts") == "7").await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_06_a_bps_header_that_promises_a_long_frame_does_not_stop_the_next() {
    for header in ["BB CC 00 10 0F FF 41", "BB CC 00 10 FF FF 83"] {
        let (rig, line, _) = start_host(Module::example(1), "").await;
        line.inject(&frame(header));
        pass(20).await;
        assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
    }
    let (_rig, line, _) = start_appliance(Appliance::example()).await;
    line.inject(&frame("BB CC 00 01 0F FF 82"));
    assert_answers(&line, "01 00", "10 01 43").await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_07_a_late_bps_reply_confirms_no_other_signal() {
    let (rig, _, module) = start_host(Module::example(1), "").await;
    module.with(|sim| sim.quirks.slow = vec![(Command::Report, Duration::from_millis(5500))]);
    assert_eq!(rig.set("lamp/signal_0001", "1").await, Err(ErrorCode::Timeout));
    module.with(|sim| sim.quirks.ignores = vec![Command::Report]);
    assert_eq!(rig.set("lamp/signal_0002", "2").await, Err(ErrorCode::Timeout));
    assert_eq!(rig.value("lamp/signal_0002"), "None");
    module.with(|sim| sim.quirks = Default::default());
    assert_eq!(rig.set("lamp/signal_0002", "2").await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn field_fault_08_an_implausible_bps_value_is_not_published_and_spares_its_neighbours() {
    let (rig, line, _) = start_appliance(Appliance::example()).await;
    let value = |entity: &str| rig.value(&format!("boiler/{entity}"));
    assert_answers(&line, "01 82 02 00 01 00 00 00 00 17 00 04 07 00", "10 83 04 00 01").await;
    assert_eq!([value("flow_temperature"), value("hot_water")], ["48.5", "OFF"]);
    assert_answers(&line, "01 82 02 00 04 07 01 00 09 06 03 41 42", "10 83 02").await;
    assert_eq!(value("hot_water"), "OFF");
    for bits in ["7F C0 00 00", "00 00 00 17"] {
        assert_answers(&line, "01 82 01 00 01 05 41 BC 00 00", "10 83 00").await;
        assert_eq!(value("flow_temperature"), "23.5");
        assert_answers(&line, &format!("01 82 01 00 01 05 {bits}"), "10 83 00").await;
        assert_eq!(value("flow_temperature"), "None");
    }
    // Once it may be a damaged frame; twice, the old value no longer holds.
    for (target, mode) in [("55", "eco"), ("None", "None")] {
        assert_answers(&line, "01 82 02 00 02 05 42 C8 00 00 00 03 04 00 09", "10 83 04 00 02")
            .await;
        assert_eq!([value("target_temperature"), value("mode")], [target, mode]);
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_13_a_bps_appliance_that_applies_a_command_late_does_not_flicker() {
    let mut slow = Appliance::example();
    slow.apply_after = Duration::from_millis(300);
    let (rig, ..) = start_appliance(slow).await;
    let (mut watcher, pending) = (rig.hub.watch(), rig.submit("boiler/hot_water", "OFF"));
    let mut states = Vec::new();
    while let Ok(change) = tokio::time::timeout(Duration::from_secs(10), watcher.next()).await {
        assert!(matches!(change, Change::Value { .. }));
        states.push(rig.value("boiler/hot_water"));
    }
    assert_eq!((states, pending.outcome().await.result), (vec!["OFF".into()], Ok(json!(null))));
}

#[tokio::test(start_paused = true)]
async fn field_fault_14_a_restart_writes_nothing_to_a_bps_device() {
    let (rig, line, _) = start_appliance(Appliance::example()).await;
    let rig = Rig::resume(&boiler_config(), &line, rig.kill());
    within(1000, || rig.is_online("boiler")).await;
    assert_eq!(rig.value("boiler/hot_water"), "ON");
    assert!(commands(&line).iter().all(|command| *command == 0x86));

    let (rig, line, _) = start_host(Module::example(1), "").await;
    rig.set("lamp/pairing", "ON").await.unwrap();
    rig.set("lamp/signal_0008", "ON").await.unwrap();
    line.transcript();
    let rig = Rig::resume(&format!("{BUS}{LAMP}"), &line, rig.kill());
    pass(900).await;
    assert_eq!(rig.value("lamp/pairing"), "ON");
    assert_eq!(commands(&line), [0x00, 0x02, 0x80, 0x8C, 0x90]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_15_a_command_for_a_dead_bps_module_fails_and_is_never_sent_later() {
    let (rig, line, module) = start_host(Module::example(1), "").await;
    module.set_powered(false);
    pass(2000).await;
    assert_eq!(rig.set("lamp/signal_0008", "ON").await, Err(ErrorCode::Timeout));
    within(14_000, || !rig.is_online("lamp")).await;
    assert_eq!(rig.set("lamp/signal_0008", "ON").await, Err(ErrorCode::Offline));
    pass(60_000).await;
    line.transcript();
    module.with(|module| module.heartbeat = 30);
    module.set_powered(true);
    within(11_000, || rig.is_online("lamp")).await;
    assert_eq!(rig.value("lamp/heartbeat"), "30");
    pass(10_000).await;
    assert!(!commands(&line).contains(&0x82));
}

#[tokio::test(start_paused = true)]
async fn a_dead_module_is_offline_within_18_seconds() {
    let (rig, _, module) = start_host(Module::example(1), "").await;
    module.set_powered(false);
    within(18_000, || !rig.is_online("lamp")).await;
}

#[tokio::test(start_paused = true)]
async fn field_fault_17_ffff_in_a_signed_bps_signal_is_minus_one() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    assert_answers(&line, "10 84 01 00 04 03 FF FF", "01 85 00").await;
    assert_eq!(rig.value("lamp/signal_0004"), "-1");
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_bps_writes_nothing_in_steady_state_and_runs_on_a_full_disk() {
    let (rig, _, module) = start_host(Module::example(1), "").await;
    let (other, line, _) = start_appliance(Appliance::example()).await;
    // Until each of the appliance's signals was read once.
    pass(5000).await;
    let writes = [rig.storage.writes(), other.storage.writes()];
    for round in 0..70 {
        module.with(|module| module.command(3, SignalValue::U16(round)));
        line.drift();
        pass(10_000).await;
    }
    assert_eq!([rig.storage.writes(), other.storage.writes()], writes);

    let line = self::line();
    line.attach(Module::example(1));
    let rig = Rig::start(BUS, &line);
    rig.storage.set_full(true);
    within(3000, || rig.is_online("cloud_1")).await;
}

#[tokio::test(start_paused = true)]
async fn reads_that_a_module_ignores_delay_neither_its_arrival_nor_its_commands() {
    let (line, mut module) = (line(), Module::example(1));
    module.quirks.ignores = vec![Command::NetworkState, Command::Heartbeat, Command::Info];
    let _module = line.attach(module);
    let rig = Rig::start(&format!("{BUS}{LAMP}"), &line);
    within(1000, || rig.is_online("lamp")).await;
    for round in 0..200 {
        let began = Instant::now();
        assert_eq!(rig.set("lamp/signal_0003", &round.to_string()).await, Ok(()));
        assert!(began.elapsed() < Duration::from_secs(1), "round {round}");
        pass(310).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_that_is_quick_only_at_pings_is_still_read() {
    struct SlowAtReads(Duration);

    impl Device for SlowAtReads {
        fn hear(&mut self, bytes: &[u8], _: Instant, out: &mut Outbox) {
            match bytes[6] {
                0x00 => out.send_bytes(Duration::ZERO, frame("10 01 43")),
                0x80 => out.send_bytes(self.0, frame("10 81 0000")),
                0x8C => out.send_bytes(self.0, frame("10 8D 00")),
                0x90 => out.send_bytes(self.0, frame("10 91 0010")),
                _ => {}
            }
        }

        fn facts(&self) -> Vec<Fact> {
            Vec::new()
        }
    }

    for millis in (100..5000).step_by(150) {
        let line = line();
        let _module = line.attach(SlowAtReads(Duration::from_millis(millis)));
        let rig = Rig::start(&format!("{BUS}{LAMP}"), &line);
        let values = || [rig.value("lamp/network_state"), rig.value("lamp/heartbeat")];
        within(60_000, || values() == ["connected", "16"]).await;
    }
}
