//! Which requests a map turns into, and when.

use bus2mqtt_sim::Line;
use bus2mqtt_sim::modbus::{Exception, Slave, Table};

use super::{Bench, FOUR, config};
use crate::rig::{Rig, pass, plan};

/// A slave whose first `len` holding registers hold 1, 2, 3 and so on.
fn counting(len: u16) -> Slave {
    Slave::new(1).with(Table::Holding, 0, &(1..=len).collect::<Vec<_>>())
}

async fn first_round(keys: &str, slave: Slave) -> Vec<(u8, u16, u16)> {
    let bench = Bench::start(keys, slave);
    bench.until_online().await;
    bench.requests()
}

#[tokio::test(start_paused = true)]
async fn four_neighbours_are_one_read() {
    let bench = Bench::start(FOUR, counting(4));
    bench.until_online().await;
    assert_eq!(bench.wire(), ["01 03 00 00 00 04 44 09", "01 03 08 00 01 00 02 00 03 00 04 0D 14"]);
    assert_eq!(bench.values("a b c d"), "1 2 3 4");
}

#[tokio::test(start_paused = true)]
async fn each_table_is_read_with_its_own_function() {
    let keys = "[device.dev.register]
        h = { address = 5 }
        i = { address = 5, table = 'input' }
        c = { address = 5, table = 'coil' }
        c2 = { address = 6, table = 'coil' }
        d = { address = 5, table = 'discrete' }";
    let slave = Slave::new(1).with(Table::Holding, 5, &[3]).with(Table::Input, 5, &[4]);
    let bench =
        Bench::start(keys, slave.with(Table::Coil, 5, &[0, 1]).with(Table::Discrete, 5, &[1]));
    bench.until_online().await;
    assert_eq!(bench.requests(), [(1, 5, 2), (2, 5, 1), (3, 5, 1), (4, 5, 1)]);
    assert_eq!(bench.values("h i c c2 d"), "3 4 OFF ON ON");
}

#[tokio::test(start_paused = true)]
async fn a_read_crosses_a_gap_only_as_far_as_max_gap_allows() {
    let map = "register = { c.address = 7, a.address = 0, b.address = 3 }";
    assert_eq!(first_round(map, counting(8)).await, [(3, 0, 1), (3, 3, 1), (3, 7, 1)]);
    let bench = Bench::start(&format!("max_gap = 2\n{map}"), counting(8));
    bench.until_online().await;
    assert_eq!(bench.requests(), [(3, 0, 4), (3, 7, 1)]);
    assert_eq!(bench.values("a b c"), "1 4 8");
}

#[tokio::test(start_paused = true)]
async fn a_read_keeps_to_the_limit_and_never_cuts_a_value() {
    let pair = |at: u16| format!("register.r{at} = {{ address = {}, type = 'u32' }}\n", at * 2);
    let map: String = (0..70).map(pair).collect();
    assert_eq!(first_round(&map, counting(140)).await, [(3, 0, 124), (3, 124, 16)]);
    let limited = first_round(&format!("max_read = 61\n{map}"), counting(140)).await;
    assert_eq!(limited, [(3, 0, 60), (3, 60, 60), (3, 120, 20)]);
}

#[tokio::test(start_paused = true)]
async fn the_last_address_can_be_read() {
    let slave = Slave::new(1).with(Table::Holding, 0xFFFE, &[1, 2]);
    let keys = "register = { a.address = 0xFFFE, b.address = 0xFFFF }";
    assert_eq!(Bench::online(keys, slave).await.values("a b"), "1 2");
}

#[tokio::test(start_paused = true)]
async fn each_register_keeps_its_own_period() {
    let keys = "[device.dev.register]
        fast = { address = 0, poll = '200ms' }
        usual = { address = 1 }
        same = { address = 2, poll = '1s' }
        slow = { address = 3, poll = '5s' }";
    let bench = Bench::start(keys, counting(4));
    pass(9900).await;
    let requests = bench.requests();
    let count = |read| requests.iter().filter(|request| **request == read).count();
    assert_eq!([count((3, 0, 1)), count((3, 1, 2)), count((3, 3, 1))], [50, 10, 2]);
    assert_eq!(requests.len(), 62);
}

#[tokio::test(start_paused = true)]
async fn a_period_that_the_line_cannot_keep_leaves_it_no_rest() {
    let bench = Bench::online(&format!("poll = '1ms'\n{FOUR}"), counting(4)).await;
    pass(1000).await;
    let transcript = bench.line.transcript();
    assert!(transcript.len() > 60);
    // The reply takes 13.5 ms and the gap 3.6 ms. The paused clock rounds each up.
    for pair in transcript.windows(2).filter(|pair| pair[0].bytes.len() == 13) {
        assert!((17..20).contains(&(pair[1].at - pair[0].at).as_millis()), "{pair:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_that_is_too_long_for_the_device_is_split_and_stays_so() {
    let mut slave = counting(4);
    slave.quirks.most_read = Some(2);
    let bench = Bench::start(FOUR, slave);
    bench.until_online().await;
    assert_eq!(bench.requests(), [(3, 0, 4), (3, 0, 2), (3, 2, 2)]);
    assert_eq!(bench.values("a b c d"), "1 2 3 4");
    pass(300_000).await;
    assert_eq!(bench.requests(), [(3, 0, 2), (3, 2, 2)].repeat(300));
    assert_eq!(bench.rig.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_read_that_the_device_ignores_for_its_length_is_split_too() {
    let mut slave = counting(4);
    slave.quirks.most_read = Some(2);
    slave.quirks.never_refuses = true;
    let bench = Bench::start(FOUR, slave);
    crate::rig::within(15_000, || bench.rig.is_online("dev")).await;
    assert_eq!(bench.values("a b c d"), "1 2 3 4");
    for _ in 0..1500 {
        pass(1000).await;
        assert!(bench.rig.is_online("dev") && bench.values("a b c d") == "1 2 3 4");
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_across_a_refused_gap_is_split_at_the_gap() {
    let keys =
        "max_gap = 5\nregister = { a.address = 0, b.address = 1, c.address = 2, d.address = 6 }";
    let slave = counting(3).with(Table::Holding, 6, &[7]);
    assert_eq!(first_round(keys, slave).await, [(3, 0, 7), (3, 0, 3), (3, 6, 1)]);
}

#[tokio::test(start_paused = true)]
async fn a_split_ends_with_its_cause() {
    for exception in [Exception::ILLEGAL_ADDRESS, Exception::DEVICE_FAILURE] {
        let bench = Bench::online(FOUR, counting(4)).await;
        bench.slave.with(|slave| slave.quirks.refuses_all = Some(exception));
        pass(2500).await;
        assert_eq!(bench.values("a b c d"), "None None None None");
        assert!(bench.rig.is_online("dev"));
        bench.slave.with(|slave| slave.quirks.refuses_all = None);
        pass(1000).await;
        bench.requests();
        pass(2000).await;
        assert_eq!(bench.requests(), [(3, 0, 4); 2]);
        assert_eq!(bench.values("a b c d"), "1 2 3 4");
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_with_no_registers_is_online_while_it_answers_at_all() {
    let bench = Bench::online("", Slave::new(1)).await;
    bench.slave.set_powered(false);
    pass(10_000).await;
    assert!(!bench.rig.is_online("dev"));
}

#[tokio::test(start_paused = true)]
async fn devices_on_one_line_keep_their_own_values() {
    let line = Line::new(Some(9600));
    line.attach(counting(4));
    line.attach(Slave::new(0x90).with(Table::Holding, 0, &[5, 6, 7, 8]));
    let other = format!("{FOUR}\n[device.other]\nbus = 'line'\naddress = 0x90\n{FOUR}");
    let rig = Rig::start(&config(&other), &line);
    pass(500).await;
    assert_eq!([rig.value("dev/d"), rig.value("other/d")], ["4", "8"]);
    assert_eq!(rig.device("other").description().address, Some(0x90));
}

#[test]
fn the_demand_is_the_wire_time_of_the_merged_reads() {
    let demand = |keys: &str| plan(&config(keys)).unwrap()[0].demand();
    // 8 + 13 bytes and two gaps of 3.5, at 960 bytes a second.
    assert!((demand(FOUR) - 28.0 / 960.0).abs() < 1e-6);
    assert!((demand(&format!("poll = '10ms'\n{FOUR}")) - 2800.0 / 960.0).abs() < 1e-4);
}
