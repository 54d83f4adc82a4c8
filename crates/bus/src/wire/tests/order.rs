//! Which request goes next.

use bus2mqtt_model::{ErrorCode, Failure, Ticket};

use super::bench::Bench;
use crate::Lane;

#[test]
fn answers_go_first_then_commands_then_read_backs_then_polls() {
    let mut bench = Bench::new();
    let ticket = Ticket::new(None);
    bench.tell(Lane::Poll, "poll", 10);
    bench.tell(Lane::Confirm, "read-back", 10);
    bench.tell(Lane::Command(&ticket), "command", 10);
    bench.tell(Lane::Answer, "answer", 10);
    bench.run_until(100);
    assert_eq!(
        bench.transcript(),
        ["0 Sent answer", "10 Sent command", "20 Sent read-back", "30 Sent poll"]
    );
}

#[test]
fn a_poll_has_its_turn_after_six_commands_and_read_backs() {
    let mut bench = Bench::new();
    let ticket = Ticket::new(None);
    bench.tell(Lane::Poll, "poll", 10);
    for _ in 0..4 {
        bench.tell(Lane::Command(&ticket), "command", 10);
        bench.tell(Lane::Confirm, "read-back", 10);
    }
    bench.run_until(100);
    assert_eq!(
        bench.transcript()[5..8],
        ["50 Sent read-back", "60 Sent poll", "70 Sent read-back"]
    );
}

#[test]
fn the_count_of_commands_starts_again_when_the_line_is_idle() {
    let mut bench = Bench::new();
    let ticket = Ticket::new(None);
    for _ in 0..6 {
        bench.tell(Lane::Command(&ticket), "command", 20);
    }
    bench.run_until(1000);
    bench.tell(Lane::Poll, "poll", 10);
    bench.tell(Lane::Command(&ticket), "command", 10);
    bench.run_until(1100);
    assert_eq!(bench.transcript()[6..], ["1000 Sent command", "1010 Sent poll"]);
}

#[test]
fn a_write_that_keeps_an_output_safe_goes_ahead_of_other_commands() {
    let mut bench = Bench::new();
    bench.command("=1w;", 5000);
    bench.ask(Lane::Command(&Ticket::new(None)), "=2w;");
    bench.run_until(1);
    assert_eq!(bench.transcript(), ["0 Sent =2w;"]);
}

#[test]
fn a_command_whose_ticket_ends_while_it_waits_is_never_sent() {
    let mut bench = Bench::new();
    bench.tell(Lane::Answer, "answer", 80);
    bench.command("=1w;", 50);
    let cancelled = bench.command("=2w;", 5000);
    bench.run_until(10);
    cancelled.cancel(Failure::new(ErrorCode::Busy, "superseded"));
    bench.run_until(500);
    assert_eq!(
        bench.transcript(),
        ["0 Sent answer", "10 =2w; is withdrawn", "80 =1w; is withdrawn"]
    );
}

#[test]
fn a_command_that_expires_before_its_retry_times_out_since_it_may_have_been_applied() {
    let mut bench = Bench::with(|line| line.retries = 2);
    bench.command("=1w;", 50);
    bench.run_until(500);
    assert_eq!(bench.transcript(), ["0 Sent =1w;", "100 =1w; fails: Timeout(Silence)"]);
}

#[test]
fn a_request_that_nobody_waits_for_is_not_sent() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.stop_waiting();
    bench.poll("?2a;");
    bench.run_until(1);
    assert_eq!(bench.transcript(), ["0 Sent ?2a;"]);
}
