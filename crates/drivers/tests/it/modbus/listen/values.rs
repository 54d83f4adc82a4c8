//! Which values a passing read gives, and what else a user sees.

use bus2mqtt_model::{Category, ErrorCode, Origin, Request};
use bus2mqtt_sim::Line;

use super::{A_AND_B, BUS, Bench, IS_230, IS_9999, READ_A, READ_B};
use crate::rig::pass;

#[tokio::test(start_paused = true)]
async fn the_standards_examples_of_all_four_reads_give_their_values() {
    let bench = Bench::start(
        "[device.dev.register]
         coil_20 = { address = 19, table = 'coil' }
         coil_21 = { address = 20, table = 'coil' }
         coil_38 = { address = 37, table = 'coil' }
         input_197 = { address = 196, table = 'discrete' }
         input_218 = { address = 217, table = 'discrete' }
         first = { address = 107 }
         last = { address = 108, type = 'u32' }
         measured = { address = 8, table = 'input', scale = 0.1 }",
    )
    .await;
    bench.frames(&["01 01 00 13 00 13", "01 01 03 CD 6B 05"]).await;
    bench.frames(&["01 02 00 C4 00 16", "01 02 03 AC DB 35"]).await;
    bench.frames(&["01 03 00 6B 00 03", "01 03 06 02 2B 00 00 00 64"]).await;
    bench.frames(&["01 04 00 08 00 01", "01 04 02 00 0A"]).await;
    assert_eq!(bench.values("coil_20 coil_21 coil_38 input_197 input_218"), "ON OFF ON OFF ON");
    assert_eq!(bench.values("first last measured"), "555 100 1");
    assert!(bench.rig.is_online("dev"));
    assert_eq!((bench.rig.status().exchanges, bench.rig.status().bad_frames), (4, 0));
}

#[tokio::test(start_paused = true)]
async fn a_value_is_never_put_together_from_two_reads() {
    let bench =
        Bench::start("register = { a.address = 0, b = { address = 1, type = 'u32' } }").await;
    let halves = ["01 03 00 00 00 02", "01 03 04 00 07 00 01", "01 03 00 02 00 01", IS_230];
    bench.repeat(20, &halves).await;
    assert_eq!(bench.values("a b"), "7 -");
    bench.repeat(7, &halves).await;
    assert_eq!(bench.values("a b"), "7 None");
    bench.assert_problem("dev: b has no value: no read of the master covers all of it");
}

#[tokio::test(start_paused = true)]
async fn each_device_gets_only_the_reads_of_its_own_unit_and_table() {
    let other = "[device.other]\nbus = 'line'\naddress = 2\nregister.a.address = 0";
    let bench = Bench::start(&format!("{A_AND_B}\n{other}")).await;
    bench.frames(&[READ_A, IS_230, "02 03 00 00 00 01", "02 03 02 00 05"]).await;
    bench.frames(&["03 03 00 00 00 01", "03 03 02 00 06"]).await;
    bench.frames(&["01 04 00 00 00 01", "01 04 02 00 07"]).await;
    assert_eq!((bench.values("a b"), bench.rig.value("other/a")), ("230 -".into(), "5".into()));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_passes_by_is_no_reading() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&[READ_A, IS_230, "01 06 00 00 00 03", "01 06 00 00 00 03"]).await;
    bench.frames(&["01 10 00 32 00 01 02 00 0A", "01 10 00 32 00 01", "00 06 00 00 00 04"]).await;
    assert_eq!(bench.values("a b"), "230 -");
    bench.frames(&[READ_B, IS_9999]).await;
    assert_eq!(bench.values("a b"), "230 9999");
    assert_eq!((bench.rig.status().timeouts, bench.rig.status().bad_frames), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn an_exception_blanks_only_what_that_read_gave() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&[READ_A, IS_230, READ_B, IS_9999]).await;
    bench.frames(&["01 03 00 00 00 40", "01 83 02", READ_A, "01 83 06"]).await;
    assert_eq!(bench.values("a b"), "230 9999");
    bench.frames(&[READ_B, "01 83 02"]).await;
    assert_eq!(bench.values("a b"), "230 None");
    bench.assert_problem("dev: b has no value: the device refuses it");
}

#[tokio::test(start_paused = true)]
async fn nothing_can_be_set_or_called_and_nothing_is_ever_sent() {
    let keys = "register.a = { address = 0, writable = true, category = 'config' }";
    let bench = Bench::start(keys).await;
    let description = bench.rig.device("dev").description();
    assert!(!description.entities[0].writable && description.actions.is_empty());
    assert_eq!(description.entities[0].category, Category::Diagnostic);

    bench.frames(&[READ_A, IS_230]).await;
    let set = Request::set_from_payload("dev", "a", b"1", Origin::Http);
    let call = Request::call_from_payload("dev", "read_registers", b"{}", Origin::Http);
    for request in [set, call] {
        let failure = bench.rig.hub.submit(request).outcome().await.result.unwrap_err();
        assert_eq!(failure.code, ErrorCode::Refused);
        assert!(failure.to_string().contains("listen_only = true"), "{failure}");
    }
    pass(120_000).await;
    bench.rig.bus.stop().await;
    pass(1000).await;
    assert_eq!(bench.line.sent(), Vec::<Vec<u8>>::new());
}

#[tokio::test(start_paused = true)]
async fn the_log_says_what_is_read_how_often_and_what_it_feeds() {
    let bench = Bench::start(A_AND_B).await;
    bench.repeat(5, &["07 04 00 10 00 02", READ_B, IS_9999]).await;
    let [fed, silent] = &bench.reads()[..] else { panic!("{:?}", bench.reads()) };
    assert_eq!((fed.range.unit, fed.range.table, fed.range.address), (1, "holding", 50));
    assert_eq!((fed.requests, fed.replies, &fed.words[..]), (5, 5, &[9999][..]));
    assert_eq!((fed.device.as_deref(), &fed.entities[..]), (Some("dev"), &["b".into()][..]));
    assert!((990..1010).contains(&fed.period.unwrap().as_millis()), "{:?}", fed.period);
    assert_eq!((silent.replies, silent.failure, &silent.device), (0, Some("no reply"), &None));
}

#[tokio::test(start_paused = true)]
async fn with_no_device_the_log_fills_up_to_its_bound_and_old_reads_make_room() {
    let bench = Bench::start_on(BUS, Line::new(Some(9600))).await;
    for address in 0x1000..0x1000 + 300 {
        bench.frames(&[&format!("01 03 {address:04X} 00 01"), IS_230]).await;
    }
    assert_eq!(bench.reads().len(), 256);
    assert_eq!(bench.rig.hub.read_log("line").unwrap().unlisted_requests(), 44);
    pass(600_000).await;
    bench.frames(&["01 01 00 00 07 D0", &format!("01 01 FA {}", "FF ".repeat(250))]).await;
    let [bits] = &bench.reads()[..] else { panic!("{} reads", bench.reads().len()) };
    assert_eq!(bits.words, [1; 128]);
}
