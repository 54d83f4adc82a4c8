//! `during` and `days`, daylight saving, and a clock that is wrong.

use std::time::Duration;

use bus2mqtt_model::{Change, Value};
use jiff::{SignedDuration, Timestamp};
use tokio::time::{Instant, timeout_at};

use super::{BY_LEVEL, FIRST_HOUR, control, status, until};
use crate::fixture::{DEVICES, Site, pass};

/// Runs a control in Berlin from `start` for so many hours. Returns each time at which its relay
/// switched, as `29 04:00 ON` in UTC.
async fn switchings(keys: &str, start: &str, hours: u64) -> Vec<String> {
    let site = Site::new();
    site.machine.set_time(start.parse().unwrap());
    // A week of attempts to connect would take most of this test's time.
    site.machine.broker.come_up();
    let end = Instant::now() + Duration::from_secs(hours * 3600);
    let devices = "bus.pumps = { port = '/relays', protocol = 'rly8', poll = '1h' }\n";
    let control = control(keys).replace("UTC", "Europe/Berlin");
    let gateway = site.start_with(&format!("{devices}{control}")).await;
    let mut changes = gateway.hub.watch();
    let mut switchings = Vec::new();
    while let Ok(change) = timeout_at(end, changes.next()).await {
        if matches!(change, Change::Value { entity, .. } if entity == *"relay_1") {
            let now = site.machine.time();
            let late = now.as_millisecond() % 60_000;
            assert!(late < 200, "it switched {late} ms after the minute, at {now}");
            switchings.push(format!("{} {}", now.strftime("%d %H:%M"), Value::Bool(site.is_on())));
        }
    }
    switchings
}

/// Turns `27 05:00-21:00` into the two switchings of that run.
fn runs(runs: &[&str]) -> Vec<String> {
    let mut switchings = Vec::new();
    for run in runs {
        let (start, end) = run.split_once('-').unwrap();
        let end = if end.contains(' ') { end.to_owned() } else { format!("{} {end}", &start[..2]) };
        switchings.extend([format!("{start} ON"), format!("{end} OFF")]);
    }
    switchings
}

// In 2026, Berlin goes from UTC+1 to UTC+2 on 29 March at 01:00 UTC, and back on 25 October at
// 01:00 UTC.

#[tokio::test(start_paused = true)]
async fn a_week_of_lights_follows_local_time_into_daylight_saving() {
    let found = switchings("during = '06:00-22:00'", "2026-03-25T00:00Z", 7 * 24).await;
    let expected = [
        "25 05:00-21:00",
        "26 05:00-21:00",
        "27 05:00-21:00",
        "28 05:00-21:00",
        "29 04:00-20:00",
        "30 04:00-20:00",
        "31 04:00-20:00",
    ];
    assert_eq!(found, runs(&expected));
}

#[tokio::test(start_paused = true)]
async fn nights_belong_to_the_days_on_which_they_start_also_when_daylight_saving_ends() {
    let keys = "during = '22:00-06:00'; days = ['Thursday', 'sat-sun']";
    let found = switchings(keys, "2026-10-22T18:00Z", 102).await;
    assert_eq!(found, runs(&["22 20:00-23 04:00", "24 20:00-25 05:00", "25 21:00-26 05:00"]));
}

#[tokio::test(start_paused = true)]
async fn a_time_that_is_skipped_comes_at_the_jump_and_one_that_repeats_counts_once() {
    let keys = "during = ['02:10-02:20', '02:30-04:00']";
    let spring = switchings(keys, "2026-03-28T23:00Z", 6).await;
    assert_eq!(spring, runs(&["29 01:00-02:00"]));
    let autumn = switchings(keys, "2026-10-24T23:00Z", 6).await;
    assert_eq!(autumn, runs(&["25 00:10-00:20", "25 00:30-03:00"]));
}

#[tokio::test(start_paused = true)]
async fn pulses_hours_apart_keep_their_times_of_day_when_the_clocks_change() {
    let keys = "every = '12h'; for = '5min'";
    let spring = switchings(keys, "2026-03-28T22:00Z", 25).await;
    assert_eq!(spring, runs(&["28 23:00-23:05", "29 10:00-10:05", "29 22:00-22:05"]));
    let autumn = switchings(keys, "2026-10-24T21:00Z", 27).await;
    assert_eq!(autumn, runs(&["24 22:00-22:05", "25 11:00-11:05", "25 23:00-23:05"]));
}

#[tokio::test(start_paused = true)]
async fn frequent_pulses_go_on_evenly_through_the_hour_that_repeats() {
    let found = switchings("every = '30min'; for = '1min'", "2026-10-25T00:15Z", 2).await;
    let expected = ["25 00:30-00:31", "25 01:00-01:01", "25 01:30-01:31", "25 02:00-02:01"];
    assert_eq!(found, runs(&expected));
}

#[tokio::test(start_paused = true)]
async fn pulses_count_from_the_start_of_their_window_and_end_with_it() {
    let keys = "during = '07:10-13:12'; every = '3h'; for = '5min'";
    let found = switchings(keys, "2026-06-01T04:00Z", 11).await;
    assert_eq!(found, runs(&["01 05:10-05:15", "01 08:10-08:15", "01 11:10-11:12"]));
}

#[tokio::test(start_paused = true)]
async fn windows_and_pulses_that_touch_make_one_run() {
    let keys = "during = ['06:00-12:00', '12:00-14:00', '08:00-09:00']";
    assert_eq!(switchings(keys, "2026-06-01T03:00Z", 10).await, runs(&["01 04:00-12:00"]));
    let whole_days = switchings("days = ['tue', 'wed']", "2026-06-01T21:00Z", 50).await;
    assert_eq!(whole_days, runs(&["01 22:00-03 22:00"]));
    let at_midnight = switchings("every = '7h'; for = '4h'", "2026-06-01T17:00Z", 10).await;
    assert_eq!(at_midnight, runs(&["01 19:00-02 02:00"]));
}

#[tokio::test(start_paused = true)]
async fn a_schedule_for_the_whole_of_every_day_has_no_next_change() {
    let site = Site::new();
    let gateway = site.start(&control("during = '00:00-24:00'")).await;
    assert!(site.is_on());
    assert_eq!(status(&gateway), ["on: within its schedule", "None"]);
}

#[tokio::test(start_paused = true)]
async fn a_schedule_holds_its_output_off_and_says_so_until_the_clock_is_set() {
    let site = Site::new();
    site.switch_by_hand(true);
    let noon = site.machine.time();
    site.machine.set_time(Timestamp::UNIX_EPOCH + SignedDuration::from_hours(12));
    let gateway = site.start(&control(FIRST_HOUR)).await;
    assert!(!site.is_on());
    assert_eq!(status(&gateway), ["off: the clock is not set", "None"]);
    assert!(gateway.problem().contains("clock is not set"));

    site.machine.set_time(noon);
    pass(16_000).await;
    assert!(site.is_on());
    assert_eq!(status(&gateway), ["on: within its schedule", "2026-06-01T13:00:00Z"]);
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_control_with_only_a_sensor_needs_no_clock() {
    let site = Site::new();
    site.machine.set_time(Timestamp::UNIX_EPOCH);
    site.set_level(70);
    let gateway = site.start(&control(BY_LEVEL)).await;
    assert!(site.is_on());
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_schedule_follows_a_clock_that_is_set_and_a_time_zone_that_is_reloaded() {
    let site = Site::new();
    let mut gateway = site.start(&control(FIRST_HOUR)).await;
    site.machine.set_time("2026-06-01T12:59Z".parse().unwrap());
    until(&site, "13:00").await;
    assert!(!site.is_on());
    gateway.reload(&control(FIRST_HOUR).replace("UTC", "Atlantic/Cape_Verde")).await;
    pass(500).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn with_nothing_due_a_control_causes_no_review_and_no_write_to_the_disk() {
    let site = Site::new();
    site.set_level(70);
    let keys = format!("{BY_LEVEL}; during = '12:00-18:00'; min_on = '1s'");
    let pulses = "control.d = { output = 'pumps/relay_2', every = '3h', for = '5s' }\n";
    let _gateway = site.start_with(&format!("{DEVICES}{}{pulses}", control(&keys))).await;
    until(&site, "12:01:05").await;
    let (reads, writes) = (site.machine.clock_reads(), site.machine.disk.writes());
    pass(600_000).await;
    // Every review reads the clock. So does the update of the buses' figures, every 15 s.
    assert_eq!(site.machine.clock_reads() - reads, 600 / 15);
    assert_eq!(site.machine.disk.writes(), writes);
}
