//! Gaps between frames, and how long the kernel may hold one.

use super::bench::Bench;
use crate::Lane;

/// A character takes 1 ms, so the gap is 3.5 ms.
const BAUD: Option<u32> = Some(10_000);

#[test]
fn the_gap_is_timed_from_the_last_byte_received() {
    let mut bench = Bench::with(|line| line.baud = BAUD);
    bench.run_until(10);
    bench.poll("?1a;");
    bench.poll("?2a;");
    bench.receive(30, "!1a7;");
    bench.receive(32, "x");
    bench.run_until(50);
    assert_eq!(bench.sent(), ["10 Sent ?1a;", "35.5 Sent ?2a;"]);
}

#[test]
fn the_gap_and_the_timeout_start_when_the_last_bit_has_left() {
    let mut bench = Bench::with(|line| line.baud = BAUD);
    bench.run_until(10);
    bench.tell(Lane::Answer, "ten bytes.", 0);
    bench.poll("?1a;");
    bench.run_until(200);
    assert_eq!(
        bench.transcript(),
        ["10 Sent ten bytes.", "23.5 Sent ?1a;", "127.5 ?1a; fails: Timeout(Silence)"]
    );
}

#[test]
fn a_device_that_never_pauses_keeps_us_from_sending_for_one_timeout() {
    let mut bench = Bench::with(|line| line.baud = BAUD);
    bench.receive(10, "x");
    bench.poll("?1a;");
    for millis in 11..150 {
        bench.receive(millis, "x");
    }
    assert_eq!(bench.sent(), ["110 Sent ?1a;"]);
}

#[test]
fn a_command_must_have_left_the_kernel_by_its_timeout() {
    let mut bench = Bench::new();
    bench.command("=1w;", 5000);
    assert_eq!(bench.send_deadline(), 100);
}

#[test]
fn polls_and_frames_with_no_reply_get_500_ms_to_leave_the_kernel() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    assert_eq!(bench.send_deadline(), 500);

    let mut bench = Bench::new();
    bench.tell(Lane::Answer, "answer", 0);
    assert_eq!(bench.send_deadline(), 500);
}

#[test]
fn a_request_that_loses_its_connection_is_sent_again_once_the_next_has_settled() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.run_until(10);
    bench.wire.closed(bench.time(10));
    bench.wire.opened(bench.time(10));
    bench.run_until(50);
    assert_eq!(bench.transcript(), ["0 Sent ?1a;", "30 Sent ?1a;"]);
}
