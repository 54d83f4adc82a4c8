//! Replies that come after their timeout.

use super::bench::Bench;

#[test]
fn after_a_timeout_a_request_with_a_similar_reply_waits_one_more_timeout() {
    let mut bench = Bench::new();
    bench.poll("?1a1;");
    bench.poll("?1a2;");
    bench.run_until(300);
    assert_eq!(bench.sent(), ["0 Sent ?1a1;", "260 Sent ?1a2;"]);
}

#[test]
fn a_request_with_another_kind_of_reply_does_not_wait() {
    let mut bench = Bench::new();
    bench.poll("?1a1;");
    bench.poll("?1a2;");
    bench.poll("?1b;");
    bench.run_until(150);
    assert_eq!(bench.sent(), ["0 Sent ?1a1;", "100 Sent ?1b;"]);
}

#[test]
fn a_late_reply_answers_nothing_and_ends_the_wait() {
    let mut bench = Bench::new();
    bench.poll("?1a1;");
    bench.poll("?1a2;");
    bench.receive(150, "!1a7;");
    bench.receive(160, "!1a8;");
    assert_eq!(
        bench.transcript(),
        [
            "0 Sent ?1a1;",
            "100 ?1a1; fails: Timeout(Silence)",
            "150 Late !1a7;",
            "150 Sent ?1a2;",
            "160 Reply !1a8;",
        ]
    );
}

#[test]
fn a_retry_goes_at_once_and_the_second_of_its_two_replies_is_late() {
    let mut bench = Bench::with(|line| line.retries = 1);
    bench.poll("?1a1;");
    bench.receive(120, "!1a7;");
    bench.poll("?1a2;");
    bench.receive(300, "!1a7;");
    bench.run_until(301);
    assert_eq!(
        bench.transcript(),
        ["0 Sent ?1a1;", "100 Sent ?1a1;", "120 Reply !1a7;", "300 Late !1a7;", "300 Sent ?1a2;"]
    );
}
