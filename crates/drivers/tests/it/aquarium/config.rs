//! The configuration.

use super::*;
use crate::rig::{plan, refusal};

#[test]
fn a_wrong_setting_is_refused_with_its_line_and_cause() {
    for (extra_toml, line, cause) in [
        ("ph_scale = 0.5", 4, "it is 1, 0.1, 0.01 or 0.001"),
        ("switch_numbering = \"own\"", 4, "separate"),
        ("[device.tank]\nalarm_hysteresis = -1", 5, "it is 0 to 5 °C"),
        ("[device.tank]\naddress = 1", 5, "an aquarium controller has none"),
        ("[device.tank.entity.target_temperature]\ninitial = 255", 5, "255 is outside 0 to 50"),
        ("[device.tank.entity.switch_1_timer_1]\ninitial = \"8-9\"", 4, "08:00-09:30"),
        ("[device.tank.entity.switch_15]\nname = \"Pump\"", 4, "has no entity `switch_15`"),
        ("[device.a]\nbus = \"tank\"\n[device.b]\nbus = \"tank\"", 7, "one device to a line"),
    ] {
        let message = refusal(&format!("{TANK}{extra_toml}"));
        assert!(
            message.contains(&format!("config.toml:{line}")) && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn the_outline_has_all_that_any_controller_could() {
    let outline = plan(TANK).unwrap()[0].outline("tank").unwrap();
    for key in ["switch_14", "switch_7_timer_2", "temperature_alarm", "mode", "humidity"] {
        assert!(outline.entity(key).unwrap().is_some(), "{key}");
    }
    assert!(outline.entity("switch_8_timer_1").is_err());
}
