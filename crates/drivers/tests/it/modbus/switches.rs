//! Switches with their own words, registers that are written elsewhere or never read, and buttons.

use bus2mqtt_model::ErrorCode;
use bus2mqtt_sim::modbus::{Slave, Table};
use serde_json::json;

use super::Bench;
use crate::rig::pass;

fn holding(words: &[u16]) -> Slave {
    Slave::new(1).with(Table::Holding, 0, words)
}

#[tokio::test(start_paused = true)]
async fn a_relay_takes_its_own_words_and_reads_1_or_0() {
    let keys =
        "register.relay = { address = 1, writable = true, write_on = 0x0100, write_off = 0x0200 }";
    let mut slave = holding(&[0, 0]);
    slave.quirks.stores_as = vec![(0x0100, 1), (0x0200, 0)];
    let bench = Bench::online(keys, slave).await;
    // The frames are from the manual of the R421A08.
    for (state, frame) in [("ON", "01 06 00 01 01 00 D9 9A"), ("OFF", "01 06 00 01 02 00 D9 6A")] {
        assert_eq!(bench.rig.set("dev/relay", state).await, Ok(()));
        assert_eq!((bench.wire()[0].as_str(), bench.values("relay").as_str()), (frame, state));
    }
}

#[tokio::test(start_paused = true)]
async fn on_and_off_are_the_only_states_and_are_what_is_written() {
    let keys = "register.x = { address = 0, writable = true, on = [1, 5], off = 2 }";
    let bench = Bench::online(keys, holding(&[2])).await;
    assert_eq!(bench.values("x"), "OFF");
    assert_eq!(bench.rig.set("dev/x", "ON").await, Ok(()));
    assert_eq!(bench.rig.set("dev/x", "OFF").await, Ok(()));
    assert_eq!(bench.requests(), [(6, 0, 1), (3, 0, 1), (6, 0, 2), (3, 0, 1)]);
    for (word, shown) in [(5, "ON"), (0, "None")] {
        bench.slave.with(|slave| slave.set(Table::Holding, 0, &[word]));
        pass(1100).await;
        assert_eq!(bench.values("x"), shown);
    }
    assert!(bench.rig.hub.problems()[0].contains("it reads 0, which is neither"));
}

#[tokio::test(start_paused = true)]
async fn with_only_off_any_other_number_is_on() {
    let keys = "register.x = { address = 0, writable = true, off = 2, write_on = 7 }
        register.y = { address = 0, off = [0, 1] }";
    let bench = Bench::online(keys, holding(&[2])).await;
    assert_eq!(bench.values("x y"), "OFF ON");
    assert_eq!(bench.rig.set("dev/x", "ON").await, Ok(()));
    assert_eq!(bench.rig.set("dev/x", "OFF").await, Ok(()));
    assert_eq!(bench.requests(), [(6, 0, 7), (3, 0, 1), (6, 0, 2), (3, 0, 1)]);
    for (word, shown) in [(0, "ON OFF"), (1, "ON OFF"), (900, "ON ON")] {
        bench.slave.with(|slave| slave.set(Table::Holding, 0, &[word]));
        pass(1100).await;
        assert_eq!(bench.values("x y"), shown);
    }
}

#[tokio::test(start_paused = true)]
async fn invert_turns_a_coil_a_flag_and_a_bool_around() {
    for (keys, written) in
        [("table = 'coil'", (5, 0, 0)), ("bit = 1", (6, 0, 0xFFFD)), ("type = 'bool'", (6, 0, 0))]
    {
        let keys =
            format!("register.x = {{ address = 0, writable = true, invert = true, {keys} }}");
        let bench = Bench::online(&keys, holding(&[0xFFFF]).with(Table::Coil, 0, &[1])).await;
        assert_eq!(bench.values("x"), "OFF");
        assert_eq!(bench.rig.set("dev/x", "ON").await, Ok(()));
        assert!(bench.requests().contains(&written), "{keys}");
        assert_eq!(bench.values("x"), "ON");
    }
}

#[tokio::test(start_paused = true)]
async fn a_setting_is_written_at_one_address_and_confirmed_at_another() {
    let keys =
        "register.x = { address = 0x8B, table = 'input', write_address = 0x1F, writable = true }";
    let mut slave = Slave::new(1).with(Table::Input, 0x8B, &[0]).with(Table::Holding, 0x1F, &[0]);
    slave.quirks.shows_at = vec![(0x1F, Table::Input, 0x8B)];
    let bench = Bench::online(keys, slave).await;
    assert_eq!(bench.rig.set("dev/x", "3").await, Ok(()));
    assert_eq!(bench.requests(), [(6, 0x1F, 3), (4, 0x8B, 1)]);
    assert_eq!(bench.values("x"), "3");
}

#[tokio::test(start_paused = true)]
async fn own_words_fill_the_register_at_write_address_though_the_state_is_a_flag() {
    let keys = "[device.dev.register.x]
        address = 0\nbit = 15\nwritable = true\nwrite_address = 1\nwrite_on = 1\nwrite_off = 0";
    let bench = Bench::online(keys, holding(&[0x8002, 0])).await;
    assert_eq!(bench.rig.set("dev/x", "ON").await, Ok(()));
    assert_eq!(bench.requests(), [(6, 1, 1), (3, 0, 1)]);
}

#[tokio::test(start_paused = true)]
async fn an_unreadable_register_is_never_read_and_has_no_state() {
    for (others, reads) in [
        ("", vec![(3, 1, 1)]),
        ("max_gap = 5\nregister.a.address = 1\nregister.b.address = 3", vec![(3, 1, 1), (3, 3, 1)]),
    ] {
        let keys = format!(
            "{others}\nregister.x = {{ address = 0, writable = true, readable = false }}
             register.y = {{ address = 2, writable = true, readable = false, type = 'bool' }}"
        );
        let bench = Bench::online(&keys, holding(&[0; 4])).await;
        assert_eq!(bench.rig.set("dev/x", "7").await, Ok(()));
        assert_eq!(bench.rig.set("dev/y", "ON").await, Ok(()));
        assert_eq!(bench.rig.set("dev/y", "TOGGLE").await, Err(ErrorCode::Refused));
        assert_eq!(bench.requests(), [(6, 0, 7), (6, 2, 1)]);
        pass(1000).await;
        assert_eq!(bench.requests(), reads);
        assert_eq!(bench.values("x y"), " ");
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_write_to_an_unreadable_switch_must_be_one_of_its_words() {
    let keys = "register.x = { address = 1, writable = true, readable = false, write_on = 256, write_off = 512 }";
    let bench = Bench::online(keys, holding(&[0, 0])).await;
    for (word, result) in [(256, Ok(())), (768, Err(ErrorCode::Invalid))] {
        let arguments = json!({ "address": 1, "values": [word], "confirm": true });
        assert_eq!(bench.rig.call("dev/write_registers", arguments).await.map(drop), result);
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_write_to_where_a_switch_is_only_read_is_refused() {
    let keys = "register.x = { address = 0, write_address = 1, type = 'bool', writable = true }";
    let bench = Bench::online(keys, holding(&[0, 0])).await;
    let arguments = json!({ "address": 0, "values": [1], "confirm": true });
    assert_eq!(bench.rig.call("dev/write_registers", arguments).await, Err(ErrorCode::Invalid));
    assert_eq!(bench.requests(), []);
}

#[tokio::test(start_paused = true)]
async fn a_button_writes_its_number_once_and_reads_nothing_back() {
    let keys = "[device.dev.register]
        level = { address = 0 }
        start = { address = 1, press = 0x55AA }
        reset = { address = 0, table = 'coil', press = 1 }";
    let bench = Bench::online(keys, holding(&[0, 0]).with(Table::Coil, 0, &[0])).await;
    assert_eq!(bench.rig.set("dev/start", "PRESS").await, Ok(()));
    assert_eq!(bench.rig.set("dev/reset", "").await, Ok(()));
    assert_eq!(bench.requests(), [(6, 1, 0x55AA), (5, 0, 0xFF00)]);

    bench.slave.set_powered(false);
    assert_eq!(bench.rig.set("dev/start", "PRESS").await, Err(ErrorCode::Timeout));
    assert_eq!(bench.requests().iter().filter(|request| request.0 == 6).count(), 1);
}
