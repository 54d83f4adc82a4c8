//! What is refused in a `[control]` table, with file, line and fix.

use crate::fixture::{DEVICES, interlock};
use crate::machine::config;

const OUTPUT: &str = "output = 'pumps/relay_1'";
const SENSOR: &str = "output = 'pumps/relay_1'; sensor = 'tank/level'";

/// The error for some lines, which are separated by semicolons. It must point at the one with `<`.
fn refusal(lines: &str) -> String {
    let marked = format!("{DEVICES}{}", lines.replace("; ", "\n"));
    let line = marked.lines().position(|line| line.ends_with('<')).unwrap() + 1;
    let Err(error) = config(&marked.replace('<', "")) else { panic!("{lines} is accepted") };
    let error = error.to_string();
    assert!(error.starts_with(&format!("/config.toml:{line}:")), "{lines}: {error}");
    error
}

#[test]
fn each_mistake_in_a_control_is_refused_with_its_line_and_its_fix() {
    let cases = [
        (format!("<; {OUTPUT}"), "has no condition; add `sensor`"),
        (format!("<; {SENSOR}; on_above = 5"), "without_reading = \"ON\" (a fan)"),
        (format!("; {SENSOR}; on_above = 5; without_reading = 'keep'<"), "neither ON nor OFF"),
        (format!("; {SENSOR}<; without_reading = 'ON'"), "add `on_above` or `on_below`"),
        (format!("; {SENSOR}; on_above = 5; on_below = 1<"), "remove one"),
        (format!("; {SENSOR}; on_above = 5; hysteresis = -1<"), "cannot be negative"),
        (format!("; {SENSOR}; on_above = 5; off_below = 1<"), "as `hysteresis`"),
        (format!("; {OUTPUT}; on_above = 5<"), "it needs a `sensor`"),
        (format!("; {OUTPUT}; sensor = 'tank/leak'<"), "tank/leak is no number"),
        (format!("; {OUTPUT}; sensor = 'tank/levl'<"), "did you mean `level`?"),
        (format!("; {OUTPUT}; durring = '1'<"), "did you mean `during`?"),
        ("; output = 'pump/relay_1'<".to_owned(), "did you mean `pumps`?"),
        ("; output = 'tank/level'<".to_owned(), "is no switch"),
        (format!("; {OUTPUT}; every = '5min'; for = '3h'<"), "make `for` shorter than `every`"),
        (format!("; {OUTPUT}; every = '5min'; for = '5min'<"), "would never end"),
        (format!("; {OUTPUT}; every = '3h'<"), "for = \"5min\""),
        (format!("; {OUTPUT}; for = '3h'<"), "every = \"3h\""),
        (format!("; {OUTPUT}; every = '2d'<; for = '1h'"), "add days = "),
        (format!("; {OUTPUT}; during = '06:00'<"), "write them as \"06:00-22:00\""),
        (format!("; {OUTPUT}; during = '06:00-25:00'<"), "is not two times of day"),
        (format!("; {OUTPUT}; during = '06:00-06:00'<"), "\"00:00-24:00\""),
        (format!("; {OUTPUT}; during = []<"), "give 1 to 48"),
        (format!("; {OUTPUT}; days = ['mo']<"), "\"mo\" is no day"),
        (format!("; {OUTPUT}; days = []<"), "it has no day"),
    ];
    for (lines, expected) in cases {
        let error = refusal(&format!("[control.c]{lines}"));
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_second_control_on_an_output_is_refused_with_the_line_of_the_first() {
    let first = format!("[control.a]; {OUTPUT}; days = 'mon'");
    let error = refusal(&format!("{first}; [control.b]; output = 'Pumps/Relay_1'<; days = 'tue'"));
    assert!(error.contains("control a at /config.toml:9 switches pumps/relay_1 too"), "{error}");
}

#[test]
fn a_control_cannot_take_the_name_or_a_home_assistant_id_of_a_device() {
    let register = "device.tank.register.main_status = { address = 5 }";
    for name in ["pumps", "bridge", "tank_main"] {
        let error = refusal(&format!("{register}; [control.{name}]<; {OUTPUT}; days = 'mon'"));
        assert!(error.contains("rename the control"), "{error}");
    }
}

#[test]
fn what_will_not_work_as_written_gets_a_warning() {
    let max_on = "device.pumps.entity.relay_1.max_on = '1min'";
    let cases = [
        ("every = '1h'; for = '5min'", "cuts each pulse short"),
        ("during = '22:00-06:00'", "cuts each run short"),
        ("every = '1h'; for = '5s'; min_on = '1s'", "no effect without a `sensor`"),
        ("every = '1h'; for = '5s'; min_off = '1h'", "shortens or skips them"),
    ];
    for (keys, expected) in cases {
        let text = format!("{DEVICES}{max_on}; [control.c]; {OUTPUT}; {keys}");
        let warnings = config(&text.replace("; ", "\n")).unwrap().warnings();
        assert!(warnings.len() == 1 && warnings[0].contains(expected), "{warnings:?}");
    }
}

#[test]
fn an_interlock_that_is_meant_as_a_thermostat_is_pointed_to_controls() {
    let rule = |keys: &str| {
        interlock(&format!(
            "when = 'tank/level', set = 'pumps/relay_1', when_offline = true, {keys}"
        ))
    };
    let cases = [
        rule("above = 28, below = 26, to = 'ON'"),
        rule("above = 28, to = 'ON'") + &rule("below = 26, to = 'OFF'"),
        format!("device.pumps.entity.relay_1.max_on = '1h'\n{}", rule("below = 20, to = 'ON'")),
    ];
    for tables in cases {
        let Err(error) = config(&format!("{DEVICES}{tables}")) else { panic!("{tables}") };
        assert!(error.to_string().contains("use a [control.<name>]"), "{error}");
    }
}
