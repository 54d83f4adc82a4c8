//! Availability, and the connection state.

use bus2mqtt_codec_aquarium::{Command, Connection};
use bus2mqtt_model::{Availability, BrokerStatus};

use super::*;

fn set_broker<D>(tank: &Bench<D>, connection: Result<(), &str>) {
    tank.rig
        .hub
        .set_broker(BrokerStatus::new("mqtt://localhost".into(), connection.map_err(Into::into)));
}

#[tokio::test(start_paused = true)]
async fn the_connection_state_follows_the_broker() {
    let tank = simulated(Controller::example()).await;
    assert_eq!(tank.controller.with(|sim| sim.connection()), Some(Connection::Connecting));
    for connection in [Ok(()), Err("refused"), Err("timed out")] {
        set_broker(&tank, connection);
        pass(5000).await;
    }
    assert_eq!(tank.sent_with_codes(&["05"]), ["55 06 05 03 01 54", "55 06 05 02 01 55"]);
    assert_eq!(tank.controller.with(|sim| sim.time().year), 2026);

    tank.controller.set_powered(false);
    tank.controller.set_powered(true);
    pass(4000).await;
    assert_eq!(tank.sent_with_codes(&["05"]), ["55 06 05 02 01 55"]);
}

#[tokio::test(start_paused = true)]
async fn a_controller_that_only_reports_stays_online_and_is_not_polled() {
    let mut controller = Controller::new(0, 0).already_running();
    controller.quirks.ignores = vec![Command::Status, Command::Connection];
    let tank = simulated(controller).await;
    for _ in 0..600 {
        pass(1000).await;
        assert!(tank.rig.is_online("tank"));
    }
    assert!(tank.all_sent().iter().all(|frame| frame == REPORT_OK));
}

#[tokio::test(start_paused = true)]
async fn a_silent_controller_is_offline_only_once_it_fails_a_probe() {
    let tank = registered("").await;
    pass(120_000).await;
    assert!(tank.rig.is_online("tank"));
    tank.controller.set_powered(false);
    within(15_000, || !tank.rig.is_online("tank")).await;
    let availability = tank.rig.device("tank").availability();
    assert!(matches!(availability, Availability::Offline(reason) if reason.contains("no reports")));
    tank.inject(REPORT).await;
    assert!(tank.rig.is_online("tank"));
}

#[tokio::test(start_paused = true)]
async fn a_lost_port_is_offline_at_once_and_its_return_brings_readings() {
    let tank = simulated(Controller::example()).await;
    tank.line.set_plugged(false);
    within(50, || !tank.rig.is_online("tank")).await;
    tank.controller.with(|sim| sim.readings.humidity = 70);
    pass(30_000).await;
    tank.line.set_plugged(true);
    within(3000, || tank.rig.is_online("tank")).await;
    assert_eq!(tank.value("humidity"), "70");
}

#[tokio::test(start_paused = true)]
async fn a_controller_does_not_return_with_the_readings_from_before_its_outage() {
    let tank = simulated(Controller::example()).await;
    tank.controller.set_powered(false);
    pass(3_600_000).await;
    tank.controller.with(|sim| sim.readings.water_temperature = 190);
    tank.controller.set_powered(true);
    tank.wait_online().await;
    assert_ne!(tank.value("water_temperature"), "25.2");
    within(1500, || tank.value("water_temperature") == "19").await;
}

#[tokio::test(start_paused = true)]
async fn commands_that_keep_putting_reports_off_do_not_freeze_the_readings() {
    let tank = simulated(Controller::example()).await;
    tank.controller.with(|sim| sim.readings.ph = 69);
    for _ in 0..12 {
        tank.set("backlight", "10").await;
        pass(1000).await;
    }
    assert_eq!((&*tank.value("ph"), tank.sent_with_codes(&["29"]).len()), ("6.9", 1));
}

#[tokio::test(start_paused = true)]
async fn on_a_bad_line_every_value_shown_is_one_that_the_controller_had() {
    let tank = Bench::start(Controller::example(), 9600, "");
    tank.line.set_faults(|faults| {
        faults.echo = true;
        faults.stray = 0.3;
        faults.noise = 0.2;
        faults.split = 0.3;
        faults.flip = 0.1;
        faults.truncate = 0.05;
        faults.lose_reply = 0.05;
        faults.lose_request = 0.05;
    });
    pass(30_000).await;
    let mut had = std::collections::HashSet::new();
    for round in 0..600 {
        had.extend(tank.controller.facts().into_iter().map(|fact| (fact.entity, fact.value)));
        tank.line.drift();
        if round % 7 == 0 {
            let _ = tank.rig.set("tank/switch_3", if round % 2 == 0 { "ON" } else { "OFF" }).await;
        }
        pass(1000).await;
        for Fact { entity, value, .. } in tank.controller.facts() {
            let shown = tank.value(&entity);
            let is_true =
                shown == value || shown == "None" || had.contains(&(entity, shown.clone()));
            assert!(is_true, "{shown} in round {round}");
        }
    }
    tank.line.set_faults(|faults| *faults = Default::default());
    pass(10_000).await;
    tank.set("switch_3", "ON").await;
    assert_eq!(tank.controller.facts().len(), 10);
    for fact in tank.controller.facts() {
        assert_eq!(tank.value(&fact.entity), fact.value, "{}", fact.entity);
    }
}
