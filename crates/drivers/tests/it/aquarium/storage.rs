//! What outlasts a power cut, the controller's and ours.

use std::io;

use bus2mqtt_codec_aquarium::Feature;
use bus2mqtt_drivers::Environment;
use bus2mqtt_model::{Hub, Storage};
use futures_util::future::BoxFuture;

use super::*;

const DOCUMENT: &str = "aquarium.tank";

#[tokio::test(start_paused = true)]
async fn after_a_power_cut_at_both_ends_the_controller_is_as_it_was() {
    for (baud, packed) in [(9600, false), (1200, true)] {
        let mut controller = Controller::new(7, 7);
        controller.quirks.packed_restore = packed;
        controller.press_switch(14, true);
        controller.press_target(265);
        let tank = Bench::start(controller, baud, "");
        pass(15_000).await;
        tank.set("switch_7_timer_2", "11:00-13:00").await;
        within(2000, || tank.value("switch_7") == "ON").await;
        tank.controller.set_powered(false);
        let tank = tank.restart_after(60_000).await;
        tank.controller.set_powered(true);
        pass(15_000).await;
        tank.controller.with(|sim| {
            assert_eq!((1..=14).filter(|switch| sim.is_on(*switch)).collect::<Vec<_>>(), [7, 14]);
            assert_eq!(sim.setting(Feature::TargetTemperature), 265);
            assert_eq!(sim.timers(7).unwrap()[1].to_string(), "11:00-13:00");
        });
        assert_eq!(tank.writes(), NOTHING);
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_14_a_restart_shows_what_is_on_once_the_controller_is_heard() {
    let tank = simulated(Controller::example()).await;
    tank.line.set_plugged(false);
    let tank = tank.restart_after(0).await;
    pass(20_000).await;
    assert!(tank.entities().contains(&"switch_3".to_owned()));
    assert_eq!(tank.value("switch_3"), "");
    tank.line.set_plugged(true);
    tank.wait_online().await;
    assert_eq!([tank.value("switch_3"), tank.value("target_temperature")], ["ON", "25.5"]);
    pass(120_000).await;
    assert_eq!(tank.writes(), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_reports_never_reach_the_disk() {
    let tank = simulated(Controller::example()).await;
    tank.set("switch_1_timer_1", "08:00-20:00").await;
    pass(1000).await;
    let writes = tank.rig.storage.writes();
    for _ in 0..600 {
        tank.line.drift();
        pass(1000).await;
    }
    assert!(tank.sent_with_codes(&["0B"]).len() > 190);
    assert_eq!(tank.rig.storage.writes(), writes);
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_a_full_disk_stops_nothing_and_is_tried_again() {
    let tank = simulated(Controller::example()).await;
    tank.rig.storage.set_full(true);
    tank.set("target_temperature", "27").await;
    assert_eq!(tank.value("target_temperature"), "27");
    tank.rig.storage.set_full(false);
    pass(65_000).await;
    let tank = tank.restart_after(0).await;
    tank.wait_online().await;
    assert_eq!(tank.value("target_temperature"), "27");
}

#[tokio::test(start_paused = true)]
async fn field_fault_27_a_damaged_file_is_set_aside_and_the_controller_is_served() {
    let tank = registered("").await;
    tank.rig.storage.save(DOCUMENT, "{\"values\": [".into()).await.unwrap();
    let tank = tank.restart_after(0).await;
    assert_eq!(tank.rig.storage.load(DOCUMENT), None);
    pass(100).await;
    assert_eq!(tank.inject(REPORT).await, [REPORT_OK]);
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_hangs_does_not_make_the_answer_late() {
    struct Hanging;
    impl Storage for Hanging {
        fn load(&self, _: &str) -> Option<String> {
            None
        }
        fn save(&self, _: &str, _: String) -> BoxFuture<'static, io::Result<()>> {
            Box::pin(std::future::pending())
        }
        fn set_aside(&self, _: &str, _: &str) {}
    }
    let line = Line::new(Some(9600)).recording();
    let environment = Environment::new(
        Hub::default(),
        Arc::new(Hanging),
        TestClock::at("2026-06-01T12:00").wall_clock(),
    );
    let _bus = crate::rig::plan(TANK).unwrap().remove(0).start_on(line.transport(), &environment);
    pass(100).await;
    line.inject(&parse_hex(REGISTER).unwrap());
    pass(250).await;
    assert!(line.sent().contains(&parse_hex("55 05 01 01 50").unwrap()));
}

#[tokio::test(start_paused = true)]
async fn the_stored_format_of_the_first_release_is_read() {
    let sample = r#"{
        "registration": {"vendor": 1, "model": 2, "version": 6, "attributes": [9, 17, 25, 73, 89]},
        "values": {"alarm_high": 280, "switch_1": 0, "switch_2": 1, "target_temperature": 255},
        "unconfirmed": ["switch_2"],
        "timers": {"1": {
            "windows": [{"enabled": true, "start": "08:00:00", "end": "20:00:00"}, null],
            "settled": {"at": "2026-06-01T08:00:00", "on": true}
        }},
        "alarm": "high_alarm"
    }"#;
    let tank = unregistered("").await;
    tank.rig.storage.save(DOCUMENT, sample.into()).await.unwrap();
    let tank = tank.restart_after(0).await;
    pass(100).await;
    assert_eq!(tank.inject(REPORT).await, [REPORT_OK]);
    let shown =
        ["switch_1", "switch_2", "target_temperature", "switch_1_timer_1", "temperature_alarm"];
    assert_eq!(
        shown.map(|entity| tank.value(entity)),
        ["OFF", "None", "25.5", "08:00-20:00", "ON"]
    );
    assert!(tank.rig.events().is_empty());
}
