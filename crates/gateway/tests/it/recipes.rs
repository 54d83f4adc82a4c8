//! The recipes of docs/controls.md, as they stand there, with the broker away throughout.
//!
//! The simulated clock starts at 14:00 in the recipes' time zone.

use std::time::Duration;

use bus2mqtt_model::ErrorCode;
use bus2mqtt_sim::aquarium::Controller;
use bus2mqtt_sim::modbus::{Slave, Table};
use bus2mqtt_sim::{Attached, Line};
use tokio::time::{Instant, sleep, sleep_until};

use crate::fixture::{Running, Site, is_on, one_poll, pass};

const FAN: &str = "A fan above 28 °C";
const LIGHTS: &str = "Lights from 06:00 to 22:00";
const IRRIGATION: &str = "Five minutes of water every three hours";
const DRY_SOIL: &str = "Watering on dry soil";
const HEATER: &str = "An aquarium heater";

const FIRST_PORT: &str = "/dev/ttyUSB0";
const SECOND_PORT: &str = "/dev/ttyUSB1";
const MINUTE: Duration = Duration::from_secs(60);
/// In minutes.
const HOUR: u32 = 60;
const FIRST_MINUTE_OF_DAY: u32 = 14 * HOUR;

/// It is read when a test runs, since a packaged crate does not have it.
fn page() -> String {
    std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/controls.md")).unwrap()
}

/// The configuration under a heading.
fn recipe(heading: &str) -> String {
    let page = page();
    let (_, section) = page.split_once(&format!("### {heading}\n")).unwrap();
    let (_, block) = section.split_once("```toml\n").unwrap();
    block.split_once("```").unwrap().0.to_owned()
}

/// A poll of the relays each second would make a simulated day slow.
fn with_rare_polls(recipe: &str) -> String {
    recipe.replace("protocol = \"rly8\"", "protocol = \"rly8\"\npoll = \"1min\"")
}

/// A site whose relay board is on the recipes' first port.
fn site_with_relays() -> Site {
    let site = Site::new();
    site.machine.plug(FIRST_PORT, site.lines[0].transport());
    site
}

fn plug_probe(site: &Site, baud: u32, probe: Slave) -> Attached<Slave> {
    let line = Line::new(Some(baud));
    site.machine.plug(SECOND_PORT, line.transport());
    line.attach(probe)
}

/// Watches a relay of the board. Make it together with the site, whose clock starts then.
struct RelayWatch<'a> {
    site: &'a Site,
    relay: &'static str,
    began: Instant,
    minutes_watched: u32,
    was_on: bool,
}

impl<'a> RelayWatch<'a> {
    fn new(site: &'a Site, relay: &'static str) -> Self {
        Self { site, relay, began: Instant::now(), minutes_watched: 0, was_on: false }
    }

    /// The changes in the next minutes, such as `22:00 off`. Each must come within two seconds after
    /// a full minute.
    async fn changes_in(&mut self, minutes: u32) -> Vec<String> {
        let mut changes = Vec::new();
        for _ in 0..minutes {
            let minute_starts = self.began + MINUTE * self.minutes_watched;
            let minute_of_day = FIRST_MINUTE_OF_DAY + self.minutes_watched;
            let time = format!("{:02}:{:02}", minute_of_day / 60 % 24, minute_of_day % 60);

            sleep_until(minute_starts + Duration::from_secs(2)).await;
            let is_on_now = is_on(&self.site.board, self.relay);
            if is_on_now != self.was_on {
                changes.push(format!("{time} {}", if is_on_now { "on" } else { "off" }));
            }
            sleep_until(minute_starts + Duration::from_secs(59)).await;
            assert_eq!(is_on(&self.site.board, self.relay), is_on_now, "it changed during {time}");
            self.was_on = is_on_now;
            self.minutes_watched += 1;
        }
        changes
    }
}

#[track_caller]
fn assert_raised_no_alarm(gateway: &Running) {
    assert_eq!(gateway.events(), [""; 0]);
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[test]
fn the_page_has_no_recipe_but_those_tested_here() {
    let page = page();
    let headings: Vec<&str> = page.lines().filter_map(|line| line.strip_prefix("### ")).collect();
    assert_eq!(headings, [FAN, LIGHTS, IRRIGATION, DRY_SOIL, HEATER]);
    assert_eq!(page.matches("```toml").count(), headings.len());
}

#[tokio::test(start_paused = true)]
async fn the_fan_runs_from_above_28_down_to_26_and_while_its_sensor_is_dead() {
    let site = site_with_relays();
    let air = plug_probe(&site, 9600, Slave::example_sensor(1));
    let set_tenths = |tenths| air.with(|air| air.set(Table::Input, 1, &[tenths]));
    let is_fan_on = || is_on(&site.board, "relay_8");
    let gateway = site.start_with(&recipe(FAN)).await;

    for (tenths, should_run) in [(280, false), (281, true), (261, true), (260, false)] {
        set_tenths(tenths);
        sleep(MINUTE * 2).await;
        assert_eq!(is_fan_on(), should_run, "at {tenths} tenths");
    }
    assert_eq!(gateway.shown("fan/status"), "off: until air/temperature is above 28");
    assert_raised_no_alarm(&gateway);

    // A short gust of warm air runs it for `min_on`.
    set_tenths(290);
    one_poll().await;
    assert_eq!(gateway.shown("fan/status"), "on: until air/temperature falls to 26");
    set_tenths(250);
    pass(55_000).await;
    assert_eq!(gateway.shown("fan/status"), "on: until min_on has passed");
    assert!(is_fan_on());
    pass(10_000).await;
    assert!(!is_fan_on());

    assert_eq!(gateway.command("fan/threshold", "30").await, Ok(()));
    set_tenths(290);
    sleep(MINUTE).await;
    assert!(!is_fan_on());

    air.set_powered(false);
    pass(15_000).await;
    assert!(is_fan_on());
    assert_eq!(gateway.shown("fan/status"), "on: air/temperature has no reading");
}

#[tokio::test(start_paused = true)]
async fn the_lights_burn_from_six_to_ten_and_stay_off_for_the_evening_if_a_person_says_so() {
    let site = site_with_relays();
    let mut lights = RelayWatch::new(&site, "relay_2");
    let gateway = site.start_with(&with_rare_polls(&recipe(LIGHTS))).await;
    assert_eq!(lights.changes_in(30 * HOUR).await, ["14:00 on", "22:00 off", "06:00 on"]);
    assert_eq!(gateway.shown("lights/status"), "on: within its schedule");
    assert_eq!(gateway.shown("lights/next_change"), "2026-06-02T20:00:00Z");

    assert_eq!(gateway.command("shed/relay_2", "OFF").await, Ok(()));
    assert_eq!(lights.changes_in(11 * HOUR).await, ["20:00 off", "06:00 on"]);
    assert_raised_no_alarm(&gateway);
}

#[tokio::test(start_paused = true)]
async fn the_pump_runs_five_minutes_every_three_hours_and_a_forgotten_run_ends() {
    let site = site_with_relays();
    let mut pump = RelayWatch::new(&site, "relay_1");
    let gateway = site.start_with(&with_rare_polls(&recipe(IRRIGATION))).await;
    let hours = [15, 18, 21, 0, 3, 6, 9, 12];
    let pulses = hours.map(|hour| [format!("{hour:02}:00 on"), format!("{hour:02}:05 off")]);
    assert_eq!(pump.changes_in(24 * HOUR).await, pulses.concat());
    assert_raised_no_alarm(&gateway);

    pass(1000).await;
    assert_eq!(gateway.command("shed/relay_1", "ON").await, Ok(()));
    assert_eq!(pump.changes_in(2 * HOUR).await, ["14:00 on", "14:20 off", "15:00 on", "15:05 off"]);
}

#[tokio::test(start_paused = true)]
async fn dry_soil_is_watered_in_pulses_by_day_until_it_is_wet_and_never_without_its_probe() {
    let site = site_with_relays();
    let mut pump = RelayWatch::new(&site, "relay_1");
    let soil = plug_probe(&site, 4800, Slave::new(1).with(Table::Holding, 0, &[300, 210, 1000]));
    let set_tenths = |tenths| soil.with(|soil| soil.set(Table::Holding, 0, &[tenths]));
    let gateway = site.start_with(&with_rare_polls(&recipe(DRY_SOIL))).await;
    // From here on the soil changes at a quarter past, between two pulses.
    assert_eq!(pump.changes_in(15).await, [""; 0]);

    set_tenths(299);
    assert_eq!(pump.changes_in(HOUR).await, ["14:30 on", "14:32 off", "15:00 on", "15:02 off"]);
    set_tenths(349);
    assert_eq!(pump.changes_in(HOUR).await, ["15:30 on", "15:32 off", "16:00 on", "16:02 off"]);
    set_tenths(350);
    assert_eq!(pump.changes_in(HOUR).await, [""; 0]);
    assert_raised_no_alarm(&gateway);

    set_tenths(100);
    assert_eq!(pump.changes_in(HOUR).await, ["17:30 on", "17:32 off", "18:00 on", "18:02 off"]);
    soil.set_powered(false);
    assert_eq!(pump.changes_in(HOUR).await, [""; 0]);
    soil.set_powered(true);
    let around_the_night = ["19:30 on", "19:32 off", "06:00 on", "06:02 off"];
    assert_eq!(pump.changes_in(11 * HOUR).await, around_the_night);
}

/// A site whose aquarium controller is on the recipes' first port.
fn site_with_aquarium() -> (Site, Attached<Controller>) {
    let site = Site::new();
    site.machine.plug(FIRST_PORT, site.lines[2].transport());
    let tank = site.lines[2].attach(Controller::example());
    (site, tank)
}

/// Gives the water a temperature, and waits for the controller to report it.
async fn is_heated_at(tank: &Attached<Controller>, tenths: i16) -> bool {
    tank.with(|tank| tank.readings.water_temperature = tenths);
    sleep(MINUTE).await;
    tank.with(|tank| tank.is_on(4))
}

#[tokio::test(start_paused = true)]
async fn the_heater_keeps_25_degrees_and_no_mistake_heats_beyond_28() {
    let (site, tank) = site_with_aquarium();
    let gateway = site.start_with(&recipe(HEATER)).await;
    for (tenths, should_heat) in [(250, false), (249, true), (254, true), (255, false)] {
        assert_eq!(is_heated_at(&tank, tenths).await, should_heat, "at {tenths} tenths");
    }

    assert_eq!(gateway.command("heating/threshold", "52").await, Ok(()));
    assert!(is_heated_at(&tank, 280).await);
    assert!(!is_heated_at(&tank, 281).await);
    assert_eq!(gateway.command("tank/switch_4", "ON").await, Err(ErrorCode::Interlock));
    assert!(gateway.shown("heating/status").starts_with("held: an interlock holds "));
}

#[tokio::test(start_paused = true)]
async fn the_heater_stays_off_after_six_hours_until_it_is_enabled_anew() {
    let (site, tank) = site_with_aquarium();
    let gateway = site.start_with(&recipe(HEATER)).await;
    assert!(!is_heated_at(&tank, 250).await);
    assert!(is_heated_at(&tank, 220).await);
    sleep(MINUTE * (6 * HOUR - 3)).await;
    assert!(is_heated_at(&tank, 220).await);
    sleep(MINUTE).await;
    assert!(!is_heated_at(&tank, 220).await);
    sleep(MINUTE * HOUR).await;
    assert!(!is_heated_at(&tank, 220).await);
    assert_eq!(gateway.shown("heating/status"), "off: max_on has ended this run");
    assert_eq!(gateway.events().last().unwrap(), "switched_off max_on");

    assert_eq!(gateway.command("heating/enabled", "OFF").await, Ok(()));
    assert_eq!(gateway.command("heating/enabled", "ON").await, Ok(()));
    assert!(is_heated_at(&tank, 220).await);
}
