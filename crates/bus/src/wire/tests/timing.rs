//! Gaps between frames, and how long the kernel may hold one.

use std::time::Duration;

use bus2mqtt_model::Ticket;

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

#[test]
fn polls_leave_a_silence_after_nine_times_its_length_and_commands_do_not_wait_for_it() {
    let mut bench = Bench::new();
    bench.wire.leave_silences(Duration::from_millis(50), bench.time(0));
    for _ in 0..16 {
        bench.tell(Lane::Poll, "poll", 30);
    }
    bench.run_until(460);
    bench.tell(Lane::Command(&Ticket::new(None)), "command", 0);
    bench.run_until(600);
    assert_eq!(bench.sent()[14..], ["420 Sent poll", "460 Sent command", "470 Sent poll"]);
}

#[test]
fn a_port_that_is_only_listened_to_is_opened_again_after_20_s_of_silence_and_then_every_30_s() {
    let mut bench = Bench::with(|line| line.listen_only = true);
    bench.receive(15_000, "*;;");
    bench.run_until(100_000);
    assert_eq!(bench.transcript()[1..], ["35000 reopen", "65000 reopen", "95000 reopen"]);
}
