//! When a device is offline or a value is blanked, and what the reason says.

use super::{A_AND_B, Bench, IS_230, IS_9999, READ_A, READ_B};
use crate::rig::pass;

#[tokio::test(start_paused = true)]
async fn a_device_is_offline_after_ten_seconds_and_the_reason_names_what_passes_by() {
    let cases: [(&[&str], &str); 6] = [
        (&[], "no traffic at all"),
        (&["02 03 00 00 00 01", "03 03 00 00 00 01"], "reads other addresses (2, 3), but not 1"),
        (&["01 03 00 09 00 01", IS_230], "reads other registers of it"),
        (&[READ_A], "asks for it, but gets no reply"),
        (&[READ_A, "01 83 0B"], "asks for it, but gets no reply"),
        (&[IS_230], "no request to read"),
    ];
    for (frames, cause) in cases {
        let bench = Bench::start(A_AND_B).await;
        bench.frames(&[READ_A, IS_230]).await;
        bench.repeat(9, frames).await;
        assert!(bench.rig.is_online("dev"), "{cause}");
        bench.repeat(2, frames).await;
        bench.assert_offline_because(cause);
    }
}

#[tokio::test(start_paused = true)]
async fn noise_and_late_replies_are_named_too() {
    let bench = Bench::start(A_AND_B).await;
    for _ in 0..11 {
        bench.bytes(&[0x78, 0x60, 0x1E, 0x66, 0x78]).await;
        pass(1000).await;
    }
    bench.assert_offline_because("only noise passes by; set baud and parity");
    for _ in 0..3 {
        bench.frames(&[READ_A]).await;
        pass(800).await;
        bench.frames(&[IS_230]).await;
    }
    bench.assert_offline_because("the reply comes late");
}

#[tokio::test(start_paused = true)]
async fn poll_says_how_long_the_master_may_take() {
    let bench = Bench::start(&format!("poll = '1min'\n{A_AND_B}")).await;
    bench.frames(&[READ_A, IS_230, READ_B, IS_9999]).await;
    pass(179_000).await;
    assert!(bench.rig.is_online("dev"));
    assert_eq!((bench.values("a b"), bench.rig.hub.problems().len()), ("230 9999".into(), 0));
    pass(2000).await;
    bench.assert_offline_because("no traffic at all");
}

#[tokio::test(start_paused = true)]
async fn a_register_that_is_no_longer_read_is_blanked_and_named_until_it_is_read_again() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&[READ_B, IS_9999]).await;
    bench.repeat(24, &[READ_A, IS_230]).await;
    assert_eq!(bench.values("a b"), "230 9999");
    bench.repeat(2, &[READ_A, IS_230]).await;
    assert_eq!(bench.values("a b"), "230 None");
    bench.assert_problem("dev: b has no value: no read of the master covers");

    bench.repeat(62, &[READ_A, IS_230, READ_B, IS_9999]).await;
    assert_eq!((bench.values("a b"), bench.rig.hub.problems().len()), ("230 9999".into(), 0));
}

#[tokio::test(start_paused = true)]
async fn a_register_that_is_always_in_doubt_says_so() {
    let bench = Bench::start("register = { b.address = 50, c = { address = 0, table = 'input' } }");
    let bench = bench.await;
    bench.repeat(27, &["01 04 00 00 00 01", "01 04 02 00 01", READ_A, READ_B, IS_9999]).await;
    assert_eq!(bench.values("b c"), "None 1");
    bench.assert_problem("dev: b has no value: the master leaves a read of the same size");
}

#[tokio::test(start_paused = true)]
async fn a_lost_port_makes_it_offline_at_once_and_no_old_value_returns_with_it() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&[READ_A, IS_230, READ_B, IS_9999]).await;
    bench.line.set_plugged(false);
    pass(50).await;
    bench.assert_offline_because("was lost");
    pass(30_000).await;
    bench.line.set_plugged(true);
    pass(1100).await;
    bench.assert_offline_because("its port is open again");
    bench.frames(&[READ_A, IS_230]).await;
    assert!(bench.rig.is_online("dev"));
    pass(2000).await;
    assert_eq!((bench.values("a b"), bench.rig.hub.problems().len()), ("230 None".into(), 0));
}

#[tokio::test(start_paused = true)]
async fn a_device_with_no_registers_is_online_while_it_answers_any_read() {
    let bench = Bench::start("").await;
    bench.repeat(15, &[READ_B, IS_9999]).await;
    assert!(bench.rig.is_online("dev"));
}
