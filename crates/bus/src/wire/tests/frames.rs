//! What received bytes are taken for.

use super::bench::Bench;

#[test]
fn each_frame_is_classified_once() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.poll("?2a;");
    bench.receive(110, "?2a;xy!1a7;*report;;!2a8;");
    assert_eq!(
        bench.transcript(),
        [
            "0 Sent ?1a;",
            "100 ?1a; fails: Timeout(Silence)",
            "100 Sent ?2a;",
            "110 Echo ?2a;",
            "110 Noise xy",
            "110 Late !1a7;",
            "110 Unasked *report;;",
            "110 Reply !2a8;",
        ]
    );
}

#[test]
fn a_request_takes_only_its_own_reply() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(10, "!2a7;");
    bench.receive(20, "!1b7;");
    bench.run_until(200);
    assert_eq!(
        bench.transcript(),
        ["0 Sent ?1a;", "10 Noise !2a7;", "20 Noise !1b7;", "100 ?1a; fails: Timeout(Noise)"]
    );
    assert_eq!(bench.status().bad_frames, 1, "one run of noise counts once");
}

#[test]
fn silence_does_not_end_a_frame() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(5, "!1a");
    bench.receive(95, "7;");
    assert_eq!(bench.transcript(), ["0 Sent ?1a;", "95 Reply !1a7;"]);
}

#[test]
fn a_reply_that_begins_in_time_may_finish_after_the_timeout() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(95, "!1a");
    bench.receive(140, "7;");
    assert_eq!(bench.transcript(), ["0 Sent ?1a;", "140 Reply !1a7;"]);
}

#[test]
fn a_frame_behind_an_unfinished_one_is_found_after_60_ms_of_silence() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(10, "*cut!1a7;");
    bench.run_until(200);
    assert_eq!(bench.transcript(), ["0 Sent ?1a;", "70 Noise *cut", "70 Reply !1a7;"]);
}

#[test]
fn a_frame_inside_the_payload_of_another_is_not_taken() {
    let mut bench = Bench::new();
    bench.poll("?1a;");
    bench.receive(10, "*log !1a7; ");
    bench.receive(50, "end;;");
    assert_eq!(bench.transcript(), ["0 Sent ?1a;", "50 Unasked *log !1a7; end;;"]);
}

#[test]
fn an_unfinished_frame_becomes_noise_in_the_end() {
    let mut bench = Bench::new();
    bench.receive(0, "*cut");
    bench.run_until(1000);
    assert_eq!(bench.transcript(), ["310 Noise *cut"]);
}
