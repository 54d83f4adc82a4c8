//! What cannot go with `listen_only`.

use super::{BUS, config};
use crate::rig::{plan, refusal};

#[test]
fn another_protocol_is_refused_at_the_key() {
    let board = "baud = 9600\n[device.pumps]\nbus = 'line'\nprotocol = 'rly8'";
    for (toml, cause) in [
        (BUS.replace("modbus", "bhm"), "this bus has bhm"),
        (BUS.replace("modbus", "bh4p"), "line has bh4p"),
        (format!("{BUS}{board}"), "pumps has rly8"),
    ] {
        let message = refusal(&toml);
        assert!(message.starts_with("config.toml:4: ") && message.contains(cause), "{message}");
        assert!(message.contains("remove listen_only"), "{message}");
    }
}

#[test]
fn a_time_limit_is_refused_at_its_line() {
    let pump = "register.pump = { address = 0, table = 'coil', writable = true }";
    let message = refusal(&config(&format!("{pump}\nentity.pump.max_on = '1min'")));
    assert!(message.starts_with("config.toml:9: "), "{message}");
    assert!(message.contains("could never switch the output off; remove one"), "{message}");
}

#[test]
fn listening_needs_none_of_the_lines_time() {
    let toml = config("template = 'sdm630'\npoll = '10ms'");
    assert!(plan(&toml).unwrap()[0].demand() < f64::EPSILON);
    assert!(plan(&toml.replace("= true", "= false")).unwrap()[0].demand() > 1.0);
}
