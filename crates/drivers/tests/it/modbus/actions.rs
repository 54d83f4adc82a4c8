//! `read_registers` and `write_registers`.

use std::sync::Arc;

use bus2mqtt_model::{ErrorCode, Failure, Guard, Json, Value, Write};
use bus2mqtt_sim::modbus::{Slave, Table};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::json;

use super::Bench;
use super::writes::FLAGS;

fn slave() -> Slave {
    Slave::new(1).with(Table::Holding, 0, &[1, 2, 3]).with(Table::Coil, 0, &[0, 1, 0])
}

async fn write(bench: &Bench, mut arguments: Json) -> Result<Json, ErrorCode> {
    arguments["confirm"] = true.into();
    bench.rig.call("dev/write_registers", arguments).await
}

/// Rules that record each write, and keep `fan` off.
#[derive(Default)]
struct Rules(Mutex<Vec<String>>);

impl Guard for Rules {
    fn prepare<'a>(&'a self, write: &'a Write) -> BoxFuture<'a, Result<(), Failure>> {
        self.0.lock().push(format!("{} {}", write.entity, write.value));
        let is_held = write.entity == "fan" && write.value == Value::ON;
        let verdict =
            if is_held { Err(Failure::new(ErrorCode::Interlock, "held")) } else { Ok(()) };
        Box::pin(async { verdict })
    }

    fn finish(&self, _: &Write, _: Option<&Failure>) {}
}

#[tokio::test(start_paused = true)]
async fn any_address_can_be_read() {
    let bench = Bench::online("", slave()).await;
    let read = |arguments| bench.rig.call("dev/read_registers", arguments);
    let mut data = read(json!({"address": "0x1", "count": 2})).await.unwrap();
    data.as_object_mut().unwrap().remove("readings");
    assert_eq!(data, json!({"table": "holding", "address": 1, "values": [2, 3]}));
    assert_eq!(
        read(json!({"address": 1, "table": "coil"})).await,
        Ok(json!({"table": "coil", "address": 1, "values": [1]}))
    );
    assert_eq!(read(json!({"address": 0, "table": "input"})).await, Err(ErrorCode::Refused));
    bench.requests();
    assert_eq!(read(json!({"address": 0, "count": 126})).await, Err(ErrorCode::Invalid));
    assert_eq!(read(json!({"address": 65535, "count": 2})).await, Err(ErrorCode::Invalid));
    assert_eq!(bench.requests(), []);
}

/// The `readings` of registers that hold `words`, from address 65400 on.
async fn readings_of(words: &[u16]) -> Vec<Json> {
    let bench = Bench::online("", slave().with(Table::Input, 65_400, words)).await;
    let arguments = json!({"address": 65_400, "count": words.len(), "table": "input"});
    let data = bench.rig.call("dev/read_registers", arguments).await.unwrap();
    assert_eq!(data["values"], json!(words));
    assert!(data.to_string().len() < 32_000, "{}", data.to_string().len());
    data["readings"].as_array().unwrap().clone()
}

#[tokio::test(start_paused = true)]
async fn words_are_read_as_each_type_in_each_order() {
    let readings = readings_of(&[0x4367, 0x6666, 0xFFFF, 0xFFFE]).await;
    for expected in [
        json!({"address": 65_400, "type": "u16", "value": 17_255}),
        json!({"address": 65_400, "type": "f32", "order": "abcd", "value": 231.4}),
        json!({"address": 65_400, "type": "u32", "order": "cdab", "value": 0x6666_4367}),
        json!({"address": 65_400, "type": "u32", "order": "badc", "value": 0x6743_6666}),
        json!({"address": 65_400, "type": "u32", "order": "dcba", "value": 0x6666_6743}),
        json!({"address": 65_402, "type": "i32", "order": "abcd", "value": -2}),
        json!({"address": 65_403, "type": "i16", "value": -2}),
    ] {
        assert!(readings.contains(&expected), "{expected}: {readings:?}");
    }
    let count_at = |address: u16| readings.iter().filter(|it| it["address"] == address).count();
    // FFFF FFFE is no number in three of the orders, and the last word has no second.
    assert_eq!([65_400, 65_402, 65_403].map(count_at), [14, 11, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_long_read_has_readings_for_its_first_32_addresses() {
    let readings = readings_of(&[0xC3E7; 125]).await;
    assert_eq!(readings.len(), 32 * 14);
    assert_eq!(readings.last().unwrap()["address"], 65_431);
}

#[tokio::test(start_paused = true)]
async fn registers_and_coils_are_written_with_the_fitting_function() {
    let bench = Bench::online("", slave()).await;
    for (arguments, frame) in [
        (json!({"address": 0, "values": [7, 8]}), "01 10 00 00 00 02 04 00 07 00 08 43 A8"),
        (json!({"address": 0, "values": 1, "table": "coil"}), "01 05 00 00 FF 00 8C 3A"),
        (
            json!({"address": 0, "values": "1,0,1", "table": "coil"}),
            "01 0F 00 00 00 03 01 05 4F 54",
        ),
    ] {
        assert_eq!(write(&bench, arguments).await, Ok(Json::Null));
        let wire = bench.wire();
        assert_eq!((wire[0].as_str(), wire.len()), (frame, 2));
    }
    assert_eq!(write(&bench, json!({"address": 9, "values": [5]})).await, Err(ErrorCode::Refused));
    assert_eq!(bench.requests(), [(6, 9, 5)]);
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_unconfirmed_or_invalid_is_not_sent() {
    let keys = "register.wide = { address = 0, type = 'u32', writable = true }";
    let bench = Bench::online(keys, slave()).await;
    let unconfirmed = bench.rig.call("dev/write_registers", json!({"address": 2, "values": [1]}));
    assert_eq!(unconfirmed.await, Err(ErrorCode::Forbidden));
    for arguments in [
        json!({"address": 2, "values": vec![0; 124]}),
        json!({"address": 65535, "values": [1, 2]}),
        json!({"address": 0, "values": [2], "table": "coil"}),
        json!({"address": 0, "values": [1], "table": "input"}),
        json!({"address": 1, "values": [1, 2]}),
    ] {
        assert_eq!(write(&bench, arguments.clone()).await, Err(ErrorCode::Invalid), "{arguments}");
    }
    assert_eq!(bench.requests(), []);
}

#[tokio::test(start_paused = true)]
async fn a_raw_write_checks_the_rules_of_each_output_that_it_touches() {
    let keys = format!("{FLAGS}\nlevel = {{ address = 2, scale = 0.5, writable = true }}");
    let bench = Bench::online(&keys, slave()).await;
    let rules = Arc::new(Rules::default());
    bench.rig.hub.set_guard(&rules);
    assert_eq!(
        write(&bench, json!({"address": 0, "values": [8]})).await,
        Err(ErrorCode::Interlock)
    );
    assert_eq!(bench.requests(), []);
    rules.0.lock().clear();
    assert_eq!(write(&bench, json!({"address": 0, "values": [0, 0, 9]})).await, Ok(Json::Null));
    assert_eq!(*rules.0.lock(), ["pump OFF", "fan OFF", "level 4.5"]);
    assert_eq!(bench.values("word pump fan level"), "0 OFF OFF 4.5");
}

#[tokio::test(start_paused = true)]
async fn a_raw_write_is_never_repeated() {
    let bench = Bench::online("poll = '1h'", slave()).await;
    bench.slave.set_powered(false);
    assert_eq!(write(&bench, json!({"address": 2, "values": [5]})).await, Err(ErrorCode::Timeout));
    assert_eq!(bench.requests(), [(6, 2, 5)]);
}
