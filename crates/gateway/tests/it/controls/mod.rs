//! Controls, with the broker down. The clock starts at 12:00 UTC on Monday, 1 June 2026.

mod config;
mod edits;
mod outputs;
mod overruling;
mod pulses;
mod schedules;
mod settings;
mod thresholds;

use crate::fixture::{Running, Site, one_poll, pass};

/// On above 60, and off again at 55.
const BY_LEVEL: &str =
    "sensor = 'tank/level'; on_above = 60; hysteresis = 5; without_reading = 'OFF'";
/// On for the first hour after the start.
const FIRST_HOUR: &str = "during = '12:00-13:00'";

/// The control `c` on the first relay, with these keys, which are separated by semicolons.
fn control(keys: &str) -> String {
    control_of("c", "pumps/relay_1", keys)
}

fn control_of(name: &str, output: &str, keys: &str) -> String {
    let keys = keys.replace(';', ",");
    format!("timezone = 'UTC'\ncontrol.{name} = {{ output = '{output}', {keys} }}\n")
}

/// Sets the tank's level, and returns whether the first relay is on once that was read.
async fn is_on_at(site: &Site, level: u16) -> bool {
    site.set_level(level);
    one_poll().await;
    site.is_on()
}

/// Waits until the clock shows this time of its present day, and half a second more.
async fn until(site: &Site, time: &str) {
    let now = site.machine.time();
    let date = now.to_string()[..10].to_owned();
    let wait = now.duration_until(format!("{date}T{time}Z").parse().unwrap());
    assert!(wait.is_positive(), "it is {now} already");
    pass(wait.as_millis() as u64 + 500).await;
}

/// Sets the clock to just before 13:00, and waits until [`FIRST_HOUR`] has ended.
async fn skip_first_hour(site: &Site) {
    site.machine.set_time("2026-06-01T12:59:40Z".parse().unwrap());
    until(site, "13:00").await;
}

/// The `status` and the `next_change` of the control `c`.
fn status(gateway: &Running) -> [String; 2] {
    [gateway.shown("c/status"), gateway.shown("c/next_change")]
}

/// How many frames have told the relay board to switch, since the last call.
fn switch_commands(site: &Site) -> usize {
    // The RLY-8 document: 55 AA, address, length, and command 00 to set the relays.
    site.lines[0].sent().iter().filter(|frame| frame.get(4) == Some(&0x00)).count()
}

/// A site that keeps every frame of the relay board's line.
fn recording_site() -> Site {
    let site = Site::new();
    drop(site.lines[0].clone().recording());
    site
}
