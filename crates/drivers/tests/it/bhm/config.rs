//! What a configuration may say, and what is refused.

use serde_json::json;

use super::*;
use crate::rig::{plan, refusal};

const METER: &str = "[device.meter]\nbus = \"house\"\nprotocol = \"modbus\"\naddress = 1";

/// The device `a`, with `keys` from line 6 on.
fn device(keys: &str) -> String {
    format!("[device.a]\nbus = \"house\"\n{keys}")
}

#[test]
fn a_mistake_is_refused_with_its_line_and_cause() {
    let station = "address = 9\nmodel = \"station\"";
    for (rest, line, cause) in [
        (device(""), 4, "`serial` in [device.a]: it is missing"),
        (device("seriall = \"12345678\""), 6, "did you mean `serial`?"),
        (device("serial = \"1234567\""), 6, "8 hex digits"),
        (device("address = 9"), 4, "`model` in [device.a]: it is missing"),
        (device("address = 247\nmodel = \"co2\""), 6, "from 1 to 246"),
        (device("address = 9\nmodel = \"staton\""), 7, "did you mean `station`?"),
        (device(&format!("serial = \"0x12345678\"\n{DEV}")), 9, "a has it too"),
        (device(&format!("address = 1\nmodel = \"co2\"\n{METER}")), 11, "a has the address 1 too"),
        (device(&format!("{station}\nregister.power.address = 1")), 8, "an entity `power`"),
        (
            device(&format!("{station}\nregister.x = {{ address = 64, writable = true }}")),
            8,
            "own output",
        ),
        (device(&format!("{station}\nentity.light.name = \"x\"")), 8, "has no entity `light`"),
        (DEV.replace("dev]", "bhm_00000001]"), 6, "is that of another id"),
        ("daylight_above = -1".to_owned(), 4, "outside 0 to 65535"),
        ("[bus.house.scene.dusk]".to_owned(), 4, "`number` is missing"),
        ("scene.dusk.number = 256".to_owned(), 4, "outside 0 to 255"),
        ("scene.event.number = 1".to_owned(), 4, "cannot be named `event`"),
        (
            format!("scene.dusk.number = 3\n{METER}"),
            4,
            "meter takes as a write to its register 0x1003",
        ),
        ("scene.dusk.number = 3\n[device.house]\nserial = \"12345678\"".to_owned(), 5, "rename"),
        (format!("{DEV}\n[device.house]\nserial = \"00000001\""), 7, "rename"),
    ] {
        let message = refusal(&config(&rest));
        let is_placed = message.starts_with(&format!("config.toml:{line}: "));
        assert!(is_placed && message.contains(cause), "{rest}\n{message}");
    }
}

#[test]
fn scenes_beside_a_modbus_device_can_be_allowed() {
    let plans = plan(&config(&format!("allow_broadcast = true\nscene.dusk.number = 3\n{METER}")));
    assert!(plans.unwrap()[0].outline("house").unwrap().entity("dusk").unwrap().is_some());
}

#[test]
fn the_outline_is_open_where_the_model_is_not_known() {
    let rest = format!("{DEV}\n{}", device("address = 9\nmodel = \"station\""));
    let bus = plan(&config(&rest)).unwrap().remove(0);
    for (name, open) in [
        ("dev", Some(true)),
        ("a", Some(false)),
        ("house", Some(false)),
        ("bhm_00ab12cd", Some(true)),
        ("bhm_12345678", None),
        ("bhm_00AB12CD", None),
        ("bhm_ab12cd", None),
    ] {
        assert_eq!(bus.outline(name).map(|outline| outline.open), open, "{name}");
    }
    assert!(bus.outline("dev").unwrap().entity("power").unwrap().unwrap().writable);
}

#[test]
fn the_demand_counts_the_contact_every_six_seconds() {
    let keys = |poll| device(&format!("address = 9\nmodel = \"sht30\"\npoll = \"{poll}\""));
    let demand = |poll| plan(&config(&keys(poll))).unwrap()[0].demand();
    // 8 + 11 bytes and two gaps of 3.5, at 960 a second.
    assert!((demand("1s") - 26.0 / 960.0).abs() < 1e-6);
    assert!((demand("1h") - 26.0 / 960.0 / 6.0).abs() < 1e-6);
}

#[tokio::test(start_paused = true)]
async fn a_table_under_a_discovered_name_needs_no_serial() {
    let house = House::start("[device.bhm_12345678]\nbus = \"house\"\nentity.power.name = \"Fan\"");
    house.line.attach(Module::example_station(ID));
    within(3000, || house.is_online("bhm_12345678")).await;
    assert_eq!(house.device("bhm_12345678").description().entity("power").unwrap().name, "Fan");
}

#[tokio::test(start_paused = true)]
async fn an_only_device_with_the_buss_name_takes_the_roll_call_too() {
    let house = House::empty("[device.house]\nserial = \"12345678\"").await;
    assert!(!house.is_online("house"));
    house.line.attach(Module::example_station(ID));
    for _ in 0..2 {
        assert_eq!(house.call("house/roll_call", json!({})).await, Ok(Json::Null));
        pass(500).await;
        assert_eq!(
            (house.value("house/power"), &*house.sent_except_reads()[0]),
            ("OFF".to_owned(), ROLL_CALL)
        );
    }
}
