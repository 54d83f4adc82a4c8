//! Adapters that repeat what we send.

use super::bench::Bench;
use crate::EchoMode;

/// A bench that has seen one read, whose bytes came back like this.
fn after_a_read(received: &str) -> Bench {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(5, received);
    bench.transcript();
    bench
}

#[test]
fn once_a_read_was_echoed_the_second_copy_of_a_write_is_its_reply() {
    let mut bench = after_a_read("?1a;!1a7;");
    bench.command("=1w;", 5000);
    bench.receive(10, "=1w;");
    bench.receive(20, "=1w;");
    assert_eq!(bench.transcript(), ["5 Sent =1w;", "10 Echo =1w;", "20 Reply =1w;"]);
}

#[test]
fn once_a_read_was_not_echoed_the_first_copy_of_a_write_is_its_reply() {
    let mut bench = after_a_read("!1a7;");
    bench.command("=1w;", 5000);
    bench.receive(10, "=1w;");
    assert_eq!(bench.transcript(), ["5 Sent =1w;", "10 Reply =1w;"]);
}

#[test]
fn while_nothing_is_known_one_copy_of_a_write_confirms_nothing_and_teaches_nothing() {
    let mut bench = Bench::new();
    bench.command("=1w;", 5000);
    bench.receive(10, "=1w;");
    bench.run_until(200);
    assert_eq!(
        bench.transcript(),
        ["0 Sent =1w;", "10 Echo =1w;", "100 =1w; fails: Timeout(Echo)"]
    );
    assert!(!bench.status().echo);
}

#[test]
fn an_echo_has_stopped_when_it_is_missing_three_times_in_a_row() {
    let mut bench = after_a_read("?1a;!1a7;");
    for (millis, is_still_expected) in [(10, true), (20, true), (30, false)] {
        bench.poll("?1a;");
        bench.receive(millis, "!1a7;");
        assert_eq!(bench.status().echo, is_still_expected, "at {millis} ms");
    }
}

#[test]
fn a_configured_mode_needs_no_learning() {
    for (mode, first_copy) in
        [(EchoMode::Never, "10 Reply =1w;"), (EchoMode::Always, "10 Echo =1w;")]
    {
        let mut bench = Bench::with(|line| line.echo = mode);
        bench.command("=1w;", 5000);
        bench.receive(10, "=1w;");
        assert_eq!(bench.transcript(), ["0 Sent =1w;", first_copy]);
    }
}
