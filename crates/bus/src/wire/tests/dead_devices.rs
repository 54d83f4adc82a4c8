//! Devices that do not answer.

use super::bench::Bench;
use crate::Lane;

/// A bench at 1000 ms, on which device 1 has missed one poll and was never heard.
fn with_a_dead_device() -> Bench {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.run_until(1000);
    bench.transcript();
    bench
}

#[test]
fn after_a_miss_the_line_is_kept_for_30_ms_more_than_twice_the_last_delay() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(10, "!1a7;");
    bench.poll("?1a;");
    bench.run_until(1000);
    bench.poll("?1a;");
    bench.poll("?2a;");
    bench.run_until(1060);
    assert_eq!(bench.sent()[2..], ["1000 Sent ?1a;", "1050 Sent ?2a;"]);
}

#[test]
fn the_request_stays_open_so_a_slow_reply_counts() {
    let mut bench = with_a_dead_device();
    bench.poll("?1a;");
    bench.poll("?2a;");
    bench.receive(1040, "!2a8;");
    bench.receive(1090, "!1a7;");
    assert_eq!(
        bench.transcript(),
        ["1000 Sent ?1a;", "1030 Sent ?2a;", "1040 Reply !2a8;", "1090 Reply !1a7;"]
    );
}

#[test]
fn once_a_minute_a_dead_device_has_the_line_for_the_whole_timeout() {
    let mut bench = with_a_dead_device();
    bench.run_until(60_000);
    bench.poll("?1a;");
    bench.poll("?2a;");
    bench.run_until(60_100);
    assert_eq!(bench.sent(), ["60000 Sent ?1a;", "60100 Sent ?2a;"]);
}

#[test]
fn a_command_always_has_the_line_for_the_whole_timeout() {
    let mut bench = with_a_dead_device();
    bench.command("=1w;", 5000);
    bench.poll("?2a;");
    bench.run_until(1100);
    assert_eq!(bench.sent(), ["1000 Sent =1w;", "1100 Sent ?2a;"]);
}

#[test]
fn the_poll_of_a_dead_device_is_not_retried() {
    let mut bench = with_a_dead_device();
    bench.wire.line.retries = 2;
    bench.poll("?1a;");
    bench.run_until(2000);
    assert_eq!(bench.transcript(), ["1000 Sent ?1a;", "1100 ?1a; fails: Timeout(Silence)"]);
}

#[test]
fn on_a_full_line_dead_devices_get_a_fifth_of_the_time() {
    let mut bench = with_a_dead_device();
    for request in ["?1a;", "?1b;", "?1c;"] {
        bench.poll(request);
    }
    for _ in 0..50 {
        bench.tell(Lane::Poll, "living", 10);
    }
    bench.run_until(1400);
    let mut sent = bench.sent();
    sent.retain(|line| !line.ends_with("living"));
    // Each takes 30 ms.
    assert_eq!(sent, ["1000 Sent ?1a;", "1150 Sent ?1b;", "1300 Sent ?1c;"]);
}

#[test]
fn three_timeouts_with_no_byte_between_them_suggest_a_dead_connection() {
    let mut bench = Bench::new();
    for request in ["?1a;", "?2a;", "?3a;"] {
        bench.poll(request);
    }
    bench.run_until(1000);
    assert_eq!(bench.transcript()[5..], ["300 ?3a; fails: Timeout(Silence)", "300 long silence"]);
}
