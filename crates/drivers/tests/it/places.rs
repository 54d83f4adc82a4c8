//! Where entities physically are, from the configuration alone.

use bus2mqtt_bus::Port;
use bus2mqtt_drivers::{BusPlan, Place};

use crate::rig::plan;

/// The bus `line`, with `more` after its port and protocol.
fn bus(protocol: &str, more: &str) -> BusPlan {
    let toml = format!("[bus.line]\nport = 'tcp://127.0.0.1:1'\nprotocol = '{protocol}'\n{more}");
    plan(&toml).unwrap_or_else(|error| panic!("{error}")).remove(0)
}

/// The bus `line` with the device `tested`.
fn bus_with_device(protocol: &str, keys: &str) -> BusPlan {
    bus(protocol, &format!("[device.tested]\nbus = 'line'\n{keys}"))
}

fn place(protocol: &str, device: &str, point: &str) -> Place {
    Place { protocol: protocol.into(), device: device.into(), point: point.into() }
}

fn switch_at(plan: &BusPlan, place: &Place) -> Option<String> {
    plan.places().switch_at(place).map(|(device, entity)| format!("{device}/{entity}"))
}

#[test]
fn each_protocol_spells_the_place_of_a_switch_and_finds_the_switch_there() {
    let coil = "address = 7\nregister.pump = { table = 'coil', address = 3, writable = true }";
    let flag = "serial = '2a0057a7'\nregister.pump = { address = 80, bit = 2, writable = true }";
    let signal = "address = 2\nsignal.pump = { id = 0x1A, type = 'bool', writable = true }";
    for (protocol, keys, entity, device, point) in [
        ("modbus", coil, "pump", "address 7", "coil 3"),
        ("bhm", flag, "pump", "serial 2A0057A7", "holding 80 bit 2"),
        ("bhm", "serial = '2a0057a7'\naddress = 9", "power", "serial 2A0057A7", "power"),
        ("bhm", "address = 9\nmodel = 'light'", "light", "address 9", "light"),
        ("rly8", "", "relay_1", "address 1", "relay_1"),
        ("rly8-json", "", "relay_8", "", "relay_8"),
        ("bh4p", "", "mute", "", "mute"),
        ("aquarium", "", "switch_14", "", "switch_14"),
        ("bps", signal, "pump", "address 2", "signal 0x001A"),
        ("bps", signal, "signal_0008", "address 2", "signal 0x0008"),
        ("bps", signal, "pairing", "address 2", "pairing"),
        ("bps-module", signal, "pump", "", "signal 0x001A"),
    ] {
        let plan = bus_with_device(protocol, keys);
        let expected = place(protocol, device, point);
        assert_eq!(plan.places().device_place("tested"), Some((protocol, device.to_owned())));
        assert_eq!(plan.places().place_of("tested", entity), Some(expected.clone()));
        assert_eq!(switch_at(&plan, &expected), Some(format!("tested/{entity}")));
        assert_eq!(plan.places().place_of("tested", "nothing"), None, "{protocol}");
        assert_eq!(plan.places().place_of("other", entity), None, "{protocol}");
        assert_eq!(switch_at(&plan, &place(protocol, "address 13", point)), None, "{protocol}");
        assert_eq!(switch_at(&plan, &place("other", device, point)), None, "{protocol}");
    }
}

#[test]
fn what_is_no_switch_has_a_place_and_cannot_be_switched_there() {
    let registers = "address = 1\n\
        register.level = { table = 'input', address = 4, type = 'f32' }\n\
        register.door = { table = 'discrete', address = 4 }\n\
        register.shown = { table = 'coil', address = 4 }\n\
        register.target = { address = 4, writable = true }";
    let signals = "address = 1\n\
        signal.locked = { id = 1, type = 'bool', writable = false }\n\
        signal.target = { id = 2, type = 'u16', writable = true }";
    for (protocol, keys, entity, point) in [
        ("modbus", registers, "level", "input 4"),
        ("modbus", registers, "door", "discrete 4"),
        ("modbus", registers, "shown", "coil 4"),
        ("modbus", registers, "target", "holding 4"),
        ("bhm", "serial = '00000001'", "temperature", "temperature"),
        ("rly8", "", "board_name", "board_name"),
        ("bh4p", "", "channel_2_alarm", "channel_2_alarm"),
        ("aquarium", "", "target_temperature", "target_temperature"),
        ("bps", signals, "locked", "signal 0x0001"),
        ("bps", signals, "target", "signal 0x0002"),
        ("bps-module", signals, "signal_0009", "signal 0x0009"),
    ] {
        let plan = bus_with_device(protocol, keys);
        let place = plan.places().place_of("tested", entity).unwrap();
        assert_eq!(place.point, point);
        assert_eq!(switch_at(&plan, &place), None, "{place:?}");
    }
}

#[test]
fn a_flag_is_placed_at_its_bit_on_the_wire() {
    for (keys, point) in [
        ("bit = 2", "holding 64 bit 2"),
        ("bit = 2, order = 'badc'", "holding 64 bit 10"),
        ("bit = 2, type = 'u32'", "holding 65 bit 2"),
        ("bit = 2, type = 'u32', order = 'cdab'", "holding 64 bit 2"),
        ("bit = 26, type = 'u32', order = 'dcba'", "holding 65 bit 2"),
    ] {
        let keys = format!("address = 1\nregister.flag = {{ address = 64, {keys} }}");
        let plan = bus_with_device("modbus", &keys);
        assert_eq!(plan.places().place_of("tested", "flag").unwrap().point, point, "{keys}");
    }
}

#[test]
fn a_bhm_output_is_found_whether_its_device_is_configured_or_discovered() {
    let discovering = bus("bhm", "scene.night.number = 3");
    let station = discovering.places().place_of("bhm_2a0057a7", "power").unwrap();
    assert_eq!(station, place("bhm", "serial 2A0057A7", "power"));
    assert_eq!(switch_at(&discovering, &station).unwrap(), "bhm_2a0057a7/power");
    assert_eq!(discovering.places().place_of("line", "night"), Some(place("bhm", "", "scene 3")));

    let named = bus_with_device("bhm", "serial = '2a0057a7'");
    assert_eq!(switch_at(&named, &station).unwrap(), "tested/power");
    assert_eq!(named.places().device_place("bhm_2a0057a7"), None);

    let as_light = bus_with_device("bhm", "serial = '2a0057a7'\nmodel = 'light'");
    assert_eq!(switch_at(&as_light, &station), None);
    let same_name =
        "serial = '2a0057a7'\nregister.power = { address = 5, bit = 0, writable = true }";
    assert_eq!(switch_at(&bus_with_device("bhm", same_name), &station), None);
}

#[test]
fn a_bps_signal_is_found_after_it_and_its_module_were_given_names() {
    let signal = bus("bps", "").places().place_of("line_3", "signal_0008").unwrap();
    assert_eq!(signal, place("bps", "address 3", "signal 0x0008"));
    assert_eq!(switch_at(&bus("bps", ""), &signal).unwrap(), "line_3/signal_0008");

    let named = bus_with_device("bps", "address = 3\nsignal.pump.id = 8");
    assert_eq!(switch_at(&named, &signal).unwrap(), "tested/pump");
    assert_eq!(named.places().place_of("tested", "signal_0008"), None);
}

#[test]
fn devices_of_two_protocols_at_one_address_have_different_places() {
    let plan = bus(
        "modbus",
        "baud = 9600\n[device]\n\
         meter = { bus = 'line', address = 1 }\n\
         board = { bus = 'line', address = 1, protocol = 'rly8' }",
    );
    assert_eq!(plan.places().device_place("meter"), Some(("modbus", "address 1".to_owned())));
    assert_eq!(plan.places().device_place("board"), Some(("rly8", "address 1".to_owned())));
}

#[test]
fn the_stored_form_of_a_place_stays_as_it_is() {
    let stored = r#"{"protocol":"modbus","device":"address 1","point":"coil 3"}"#;
    let place = place("modbus", "address 1", "coil 3");
    assert_eq!(serde_json::to_string(&place).unwrap(), stored);
    assert_eq!(serde_json::from_str::<Place>(stored).unwrap(), place);
}

#[test]
fn the_real_port_is_where_a_symlink_led_when_the_plan_was_made() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("adapter");
    let toml = format!("[bus.line]\nport = '{}'\nprotocol = 'rly8'", link.display());
    assert_eq!(*plan(&toml).unwrap()[0].real_port(), Port::Serial(link.clone()));

    std::os::unix::fs::symlink("/dev/null", &link).unwrap();
    let plans = plan(&toml).unwrap();
    std::fs::remove_file(&link).unwrap();
    assert_eq!(*plans[0].real_port(), Port::Serial("/dev/null".into()));
    assert_eq!(*plans[0].port(), Port::Serial(link));
}

#[test]
fn a_bus_knows_its_own_stored_documents() {
    let documents = [
        ("bhm", "serial = '00000001'", "bhm.line"),
        ("bps", "address = 1", "bps.line"),
        ("bps-module", "", "bps-module.tested"),
        ("aquarium", "", "aquarium.tested"),
        ("bh4p", "", "bh4p.tested"),
    ];
    for (protocol, keys, own) in documents {
        let plan = bus_with_device(protocol, keys);
        for (_, _, document) in documents {
            assert_eq!(plan.places().stores(document), document == own, "{protocol}: {document}");
        }
        assert!(!plan.places().stores(&format!("{protocol}.other")));
        assert!(!plan.places().stores("events"));
    }
}
