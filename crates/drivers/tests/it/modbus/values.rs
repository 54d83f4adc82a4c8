//! Every type and order, read and written.

use bus2mqtt_model::{Category, Kind, Range, Trend};
use bus2mqtt_sim::modbus::{Slave, Table};

use super::{Bench, config};
use crate::rig::{pass, plan};

/// The keys of a register, what it holds, and what that means.
const CASES: &[(&str, &[u16], &str)] = &[
    ("type = 'u16'", &[0xFFFF], "65535"),
    ("type = 'i16'", &[0x8000], "-32768"),
    ("order = 'badc'", &[0x3412], "4660"),
    ("type = 'u32'", &[0x1234, 0x5678], "305419896"),
    ("type = 'u32', order = 'cdab'", &[0x5678, 0x1234], "305419896"),
    ("type = 'u32', order = 'badc'", &[0x3412, 0x7856], "305419896"),
    ("type = 'U32', order = 'DCBA'", &[0x7856, 0x3412], "305419896"),
    ("type = 'i32', order = 'cdab'", &[0xFFFE, 0xFFFF], "-2"),
    ("type = 'u64'", &[0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE], "18446744073709551614"),
    ("type = 'u64', order = 'cdab'", &[0x0708, 0x0506, 0x0304, 0x0102], "72623859790382856"),
    ("type = 'u64', order = 'badc'", &[0x0201, 0x0403, 0x0605, 0x0807], "72623859790382856"),
    ("type = 'u64', order = 'dcba'", &[0x0807, 0x0605, 0x0403, 0x0201], "72623859790382856"),
    ("type = 'i64'", &[0x8000, 0, 0, 1], "-9223372036854775807"),
    ("type = 'f32'", &[0x4366, 0x199A], "230.1"),
    ("type = 'f32', order = 'cdab'", &[0xCCCD, 0xBDCC], "-0.1"),
    ("type = 'f32', scale = 0.001", &[0x4366, 0x199A], "0.2301"),
    ("type = 'f64'", &[0x4009, 0x21FB, 0x5444, 0x2D18], "3.141592653589793"),
    ("type = 'f64', order = 'dcba'", &[0x182D, 0x4454, 0xFB21, 0x0940], "3.141592653589793"),
    ("scale = 0.1", &[3], "0.3"),
    ("scale = 0.1", &[200], "20"),
    ("scale = 0.1, offset = -40", &[635], "23.5"),
    ("scale = -0.5, offset = 0.25", &[3], "-1.25"),
    ("type = 'string', length = 3", &[0x4865, 0x6C6C, 0x6F00], "Hello"),
    ("type = 'string', length = 2, order = 'badc'", &[0x6548, 0x0079], "Hey"),
    ("type = 'bool'", &[1], "ON"),
    ("bit = 15", &[0x8000], "ON"),
    ("type = 'u32', order = 'cdab', bit = 17", &[0, 2], "ON"),
    ("options = { 0 = 'off', 2 = 'eco' }", &[2], "eco"),
    ("type = 'i16', options = { -1 = 'fault', 0 = 'fine' }", &[0xFFFF], "fault"),
    ("bit = 2, options = { 0 = 'heat', 1 = 'cool' }", &[4], "cool"),
];

#[tokio::test(start_paused = true)]
async fn every_type_and_order_is_read() {
    for (keys, words, payload) in CASES {
        let keys = format!("register.x = {{ address = 10, table = 'input', {keys} }}");
        let bench = Bench::online(&keys, Slave::new(1).with(Table::Input, 10, words)).await;
        assert_eq!(bench.values("x"), *payload, "{keys}");
    }
}

#[tokio::test(start_paused = true)]
async fn every_type_and_order_is_written() {
    for (keys, words, payload) in CASES {
        let keys = format!("register.x = {{ address = 10, writable = true, {keys} }}");
        let slave = Slave::new(1).with(Table::Holding, 10, &vec![0; words.len()]);
        let bench = Bench::online(&keys, slave).await;
        assert_eq!(bench.rig.set("dev/x", payload).await, Ok(()), "{keys}");
        let held = bench.slave.with(|slave| slave.get(Table::Holding, 10, words.len() as u16));
        assert_eq!(held.unwrap(), *words, "{keys}");
        assert_eq!(bench.values("x"), *payload, "{keys}");
    }
}

#[tokio::test(start_paused = true)]
async fn field_fault_17_all_ones_in_signed_tenths_is_minus_a_tenth() {
    let keys = "register.x = { address = 0, type = 'i16', scale = 0.1 }";
    let bench = Bench::online(keys, Slave::new(1).with(Table::Holding, 0, &[0xFFFF])).await;
    assert_eq!(bench.values("x"), "-0.1");
}

#[tokio::test(start_paused = true)]
async fn a_string_loses_its_padding_and_its_control_characters() {
    let keys = "register.x = { address = 0, type = 'string', length = 3 }";
    for (words, text) in [
        ([0x2041, 0x4220, 0x2020], "AB"),
        ([0x4142, 0x0043, 0x4445], "AB"),
        ([0x4142, 0xFFFF, 0xFFFF], "AB"),
        ([0x411B, 0xC3A4, 0xC300], "A\u{fffd}ä\u{fffd}"),
    ] {
        let bench = Bench::online(keys, Slave::new(1).with(Table::Holding, 0, &words)).await;
        assert_eq!(bench.values("x"), text);
    }
}

#[tokio::test(start_paused = true)]
async fn a_number_that_has_no_name_is_no_value_and_is_reported() {
    let keys = "register.mode = { address = 0, options = { 0 = 'off', 1 = 'eco' } }";
    let bench = Bench::online(keys, Slave::new(1).with(Table::Holding, 0, &[1])).await;
    bench.slave.with(|slave| slave.set(Table::Holding, 0, &[7]));
    pass(1100).await;
    assert_eq!(bench.values("mode"), "None");
    let problem = "dev: mode has no value: it reads 7, so add a name for that to its options";
    assert_eq!(bench.rig.hub.problems(), [problem]);
    bench.slave.with(|slave| slave.set(Table::Holding, 0, &[0]));
    pass(62_000).await;
    assert_eq!((bench.values("mode"), bench.rig.hub.problems()), ("off".into(), vec![]));
}

fn entity(keys: &str) -> bus2mqtt_model::Entity {
    let plans = plan(&config(&format!("register.x = {{ address = 0, {keys} }}"))).unwrap();
    plans[0].outline("dev").unwrap().entities.remove(0)
}

#[test]
fn the_state_class_fits_what_is_measured() {
    for (keys, trend) in [
        ("unit = 'W', class = 'power'", Some(Trend::Measurement)),
        ("unit = 'kWh', class = 'Energy'", Some(Trend::TotalIncreasing)),
        ("unit = 'kWh'", Some(Trend::TotalIncreasing)),
        ("unit = 'kWh', class = 'energy_storage'", Some(Trend::Measurement)),
        ("unit = 'm³', class = 'water'", Some(Trend::TotalIncreasing)),
        ("class = 'energy', state_class = 'total'", Some(Trend::Total)),
        ("state_class = 'none'", None),
        ("writable = true", None),
        ("bit = 0", None),
    ] {
        assert_eq!(entity(keys).trend, trend, "{keys}");
    }
}

#[test]
fn the_precision_follows_the_scale_unless_it_is_given() {
    assert_eq!(entity("scale = 0.01").precision, Some(2));
    assert_eq!(entity("scale = 10").precision, Some(0));
    assert_eq!(entity("type = 'f32'").precision, None);
    let named = entity("scale = 0.01, precision = 1, name = 'Rücklauf', category = 'diagnostic'");
    assert_eq!((named.precision, named.category), (Some(1), Category::Diagnostic));
    assert_eq!(named.name, "Rücklauf");
}

#[test]
fn the_range_is_what_the_limits_leave_of_the_type() {
    for (keys, min, max, step) in [
        ("type = 'i16', scale = 0.1", -3276.8, 3276.7, 0.1),
        ("scale = 0.5, min = 5, max = 30", 5.0, 30.0, 0.5),
        ("scale = 0.5, min = 5.1, max = 29.9", 5.5, 29.5, 0.5),
        ("scale = -0.5, min = -5.4, max = 100", -5.0, 0.0, 0.5),
        ("max = 100000", 0.0, 65535.0, 1.0),
        ("type = 'f32', min = -1.5, max = 1.5", -1.5, 1.5, 0.0),
    ] {
        assert_eq!(entity(keys).kind, Kind::Number(Range { min, max, step }), "{keys}");
    }
}

#[tokio::test(start_paused = true)]
async fn what_follows_a_zero_byte_is_no_part_of_a_text() {
    let keys = "register.x = { address = 0, type = 'string', length = 3 }";
    let slave = Slave::new(1).with(Table::Holding, 0, &[0x4142, 0x0043, 0x4400]);
    let bench = Bench::online(keys, slave).await;
    assert_eq!(bench.values("x"), "AB");
}
