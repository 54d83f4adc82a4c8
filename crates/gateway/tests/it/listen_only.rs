//! A bus with `listen_only`, beside the rules.

use crate::fixture::{Site, pass};
use crate::machine::config;

/// A meter on the port `/spare`, which another master reads.
const METER: &str = r#"
    bus.inverter = { port = "/spare", protocol = "modbus", listen_only = true }
    device.meter = { bus = "inverter", address = 1, register.power.address = 50 }
"#;

#[tokio::test(start_paused = true)]
async fn an_overheard_value_trips_an_interlock_on_another_bus() {
    let site = Site::new();
    let rule = "[[interlock]]\nwhen = 'meter/power'\nabove = 5000\nset = 'pumps/relay_1'\n\
                to = 'ON'\nwhen_offline = false";
    let _running = site.start(&format!("{METER}{rule}")).await;
    assert!(!site.is_on());
    site.lines[2].inject(&[0x01, 0x03, 0x00, 0x32, 0x00, 0x01, 0x25, 0xC5]);
    site.lines[2].inject(&[0x01, 0x03, 0x02, 0x27, 0x0F, 0xE3, 0xB0]);
    pass(500).await;
    assert!(site.is_on());
}

#[test]
fn an_interlock_cannot_have_its_output_there() {
    let text = "bus.line = { port = '/line', protocol = 'modbus', listen_only = true }\n\
                [device.boiler]\nbus = 'line'\naddress = 1\nregister.flow.address = 0\n\
                register.pump = { address = 0, table = 'coil', writable = true }\n\
                [[interlock]]\nwhen = 'boiler/flow'\nabove = 80\nset = 'boiler/pump'\n\
                to = 'OFF'\nwhen_offline = true";
    let message = config(text).err().unwrap().to_string();
    assert!(message.starts_with("/config.toml:10: "), "{message}");
    assert!(message.contains("listen_only = true and so can switch nothing"), "{message}");
}
