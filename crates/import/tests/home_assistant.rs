//! Small files of Home Assistant's, and what becomes of them.

#![cfg(test)]

const HUB: &str = "- name: shed\n  type: tcp\n  host: 127.0.0.1\n  port: 502\n";

/// All that an import of the first file prints.
fn import(files: &[(&str, &str)]) -> String {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let file = folder.path().join(name);
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, text).unwrap();
    }
    let import = bus2mqtt_import::home_assistant(&folder.path().join(files[0].0));
    let warnings: Vec<String> = import.notes.iter().map(ToString::to_string).collect();
    import.toml.unwrap_or_else(|error| format!("{}\nerror: {error}", warnings.join("\n")))
}

/// The import of a hub with these keys, which begin on line 5.
fn import_hub(keys: &str) -> String {
    import(&[("a.yaml", &format!("{HUB}  {keys}"))])
}

#[track_caller]
fn assert_lacks(output: &str, parts: &[&str]) {
    for part in parts {
        assert!(!output.contains(part), "`{part}` is in:\n{output}");
    }
}

#[track_caller]
fn assert_has(output: &str, parts: &[&str]) {
    for part in parts {
        assert!(output.contains(part), "no `{part}` in:\n{output}");
    }
}

#[test]
fn includes_merges_and_octal_numbers_are_read_as_home_assistant_does() {
    let sensors = "- &a {name: Event, address: 010}\n- {<<: *a, name: \"B\\\"\\n\\e[x\"}";
    let output =
        import(&[("a.yaml", &format!("{HUB}  sensors: !include b.yaml")), ("b.yaml", sensors)]);
    assert_has(
        &output,
        &[
            r#"event_value = { name = "Event", address = 8, type = "i16" }"#,
            r#"b_x = { name = "B\"  [x", address = 8,"#,
        ],
    );
}

#[test]
fn only_the_secrets_of_host_port_and_unit_are_printed() {
    let hub = "- {type: tcp, host: !secret h, port: 502, sensors: [{name: !secret p, address: 1, slave: !secret u}]}";
    let output = import(&[("a.yaml", hub), ("secrets.yaml", "h: localhost\nu: 7\np: hunter2")]);
    assert_has(&output, &["tcp://localhost:502", "address = 7", "`name` is a secret"]);
    assert!(!output.contains("hunter2"));
}

#[test]
fn a_missing_unit_keeps_the_bus_off_its_real_port() {
    let hub = "- {type: tcp, host: localhost, port: 502, switches: [{name: A, address: 1, slave: !secret u}]}";
    assert_has(
        &import(&[("a.yaml", hub)]),
        &["a.yaml:1: the secret `u` is missing", "# PLACEHOLDER", "port = \"tcp://127.0.0.1:502\""],
    );
}

#[test]
fn old_forms_come_over_and_write_calls_are_named() {
    let rest = "sensor:\n- {platform: modbus, registers: [{name: A, register: 3, count: 2, reverse_order: on}]}\n\
                script:\n  flush:\n    sequence:\n    - action: modbus.write_coil";
    let output = import(&[("a.yaml", &format!("modbus:\n{HUB}{rest}"))]);
    assert_has(
        &output,
        &[
            r#"address = 3, type = "i32", order = "cdab""#,
            "a.yaml:11: \"flush\" calls modbus.write_coil",
        ],
    );
}

#[test]
fn broken_and_endless_files_are_refused_with_their_line() {
    let level = |n: usize| format!("k{n}: &k{n} [*k{0}, *k{0}, *k{0}]\n", n - 1);
    let bomb = "k0: &k0 x\n".to_owned() + &(1..30).map(level).collect::<String>();
    for (text, cause) in [
        ("a: 1\nb: c: d", "a.yaml:2: this is no valid YAML"),
        ("a: !include a.yaml", "including itself"),
        (&"- ".repeat(100), "a.yaml:1: this is nested over 64"),
        (&bomb, "over 1000000 values"),
    ] {
        assert_has(&import(&[("a.yaml", text)]), &["error: ", cause]);
    }
}

#[test]
fn a_short_file_cannot_ask_for_endless_entities() {
    let sensor = |n| format!("  - {{name: s{n}, slave: {n}, address: 0, virtual_count: 1999}}\n");
    let sensors: String = (1..=11).map(sensor).collect();
    let output = import(&[("a.yaml", &format!("{HUB}  sensors:\n{sensors}"))]);
    assert!(output.contains("sensor \"s11\" is left out: an import takes 20000 entities"));
}

const CLIMATE: &str = "name: C, address: 1, target_temp_register: 2, hvac_onoff_register: 3";

#[test]
fn a_climate_is_on_at_any_number_but_its_off_value() {
    let output = import_hub(&format!("climates: [{{{CLIMATE}}}]"));
    assert_has(&output, &["address = 3, off = 0, writable = true }", "power = \"c_power\""]);
    let output =
        import_hub(&format!("climates: [{{{CLIMATE}, hvac_on_value: 0, hvac_off_value: 1}}]"));
    assert_has(&output, &["address = 3, off = 1, writable = true, write_on = 0 }"]);
}

#[test]
fn off_is_a_mode_where_the_mode_has_the_on_off_register() {
    for off in ["", "state_off: 0, ", "state_off: 9, "] {
        let mode = format!("{{address: 3, values: {{{off}state_heat: 2, state_cool: 4}}}}");
        let output = import_hub(&format!("climates: [{{{CLIMATE}, hvac_mode_register: {mode}}}]"));
        let options = r#"options = { 0 = "off", 2 = "heat", 4 = "cool" }, writable = true"#;
        assert_has(&output, &[options, "mode = \"c_mode\"", "a.yaml:5: climate \"C\": its mode"]);
        assert_lacks(&output, &["c_power"]);
        assert_eq!(output.contains("`state_off` is left out"), off.contains('9'));
    }
}

#[test]
fn a_climate_shares_a_switch_on_its_register_and_the_difference_is_named() {
    let switches = "switches: [{name: Run, address: 3, verify: }]";
    let output = import_hub(&format!("{switches}\n  climates: [{{{CLIMATE}}}]"));
    assert_has(&output, &["power = \"run\"", "a.yaml:6: climate \"C\" is switched by `run`"]);
}

#[test]
fn a_bit_verifies_a_switch_if_one_of_its_states_is_0_or_1() {
    for (keys, state) in [
        ("command_on: 5, verify: {input_type: coil}", "table = \"coil\" }"),
        ("command_off: 2, verify: {input_type: discrete_input}", "table = \"discrete\" }"),
        ("command_on: 5, verify: {input_type: coil, state_off: 1}", "invert = true }"),
        ("command_on: 5, write_type: coil, verify: {input_type: input}", "on = 5, off = 0 }"),
    ] {
        let output = import_hub(&format!("switches: [{{name: A, address: 1, {keys}}}]"));
        assert_has(&output, &["a_state = ", state]);
    }
    let keys = "command_on: 5, command_off: 6, verify: {input_type: coil}";
    let output = import_hub(&format!("switches: [{{name: A, address: 1, {keys}}}]"));
    assert_has(&output, &["a.yaml:5: switch \"A\": `verify` is left out"]);
}

#[test]
fn hubs_on_one_port_take_the_larger_of_each_time() {
    let first = "timeout: 9\n  delay: 1\n";
    let output = import_hub(&format!("{first}{HUB}  delay: 4\n  message_wait_milliseconds: 50"));
    let times = "timeout = \"9s\"\npause = \"50ms\"\nconnect_pause = \"4s\"";
    assert_has(&output, &[times, "a.yaml:10: hub \"shed\": it shares", "takes the larger"]);
}

#[test]
fn a_second_baud_rate_on_one_port_is_named() {
    let hub = |baud| format!("- {{type: serial, port: /dev/ttyUSB0, baudrate: {baud}}}\n");
    let output = import(&[("a.yaml", &(hub(4800) + &hub(19200)))]);
    assert_has(&output, &["baud = 4800", "a.yaml:2: this hub", "its own baud rate"]);
}

#[test]
fn a_secret_in_place_of_keys_is_named_as_that() {
    let secrets = "s: {type: tcp, host: localhost, port: 502, name: hunter2, address: 7}";
    for text in [
        "- !secret s".to_owned(),
        "modbus: !secret s".to_owned(),
        format!("{HUB}- !secret s"),
        format!("{HUB}  sensors: !secret s"),
        format!("{HUB}  switches: [{{name: A, address: 1, verify: !secret s}}]"),
        format!("{HUB}  climates: [{{{CLIMATE}, hvac_mode_register: !secret s}}]"),
    ] {
        let output = import(&[("a.yaml", &text), ("secrets.yaml", secrets)]);
        assert_has(&output, &["is left out: a secret stands in place of its keys"]);
        assert_lacks(&output, &["is missing", "hunter2"]);
    }
}

#[test]
fn a_unit_that_is_given_twice_must_be_the_same() {
    let with = |keys| import_hub(&format!("sensors: [{{name: A, address: 1, {keys}}}]"));
    for keys in ["slave: 7, device_address: 7", "slave: , device_address: 7"] {
        assert_has(&with(keys), &["address = 7\n", "a = { name"]);
        assert_lacks(&with(keys), &["left out"]);
    }
    let cause = "a.yaml:5: sensor \"A\" is left out: `slave` and `device_address`";
    assert_has(&with("slave: 7, device_address: 8"), &[cause]);
}

#[test]
fn of_two_spellings_of_a_key_the_one_that_is_taken_is_named() {
    let output = import_hub("sensors: [{name: A, address: 1, register: 2}]");
    assert_has(&output, &["`register` is left out, since `address` takes its place"]);
}

const OUTPUTS_AT_UNIT_0: &str = "
  switches:
  - {name: A, slave: 0, address: 11}
  - {name: B, slave: 0, address: 12, verify: }
  - {name: Rival, device_address: 0, address: 12, command_on: 2}
  lights: [{name: L, slave: 0, address: 13, write_type: coil, brightness_address: 14}]
  climates: [{name: C, slave: 0, address: 1, target_temp_register: 2, hvac_onoff_register: 3}]
  covers: [{name: Vent, slave: 0, address: 15}]
  fans: [{name: Broken, slave: 0}]";

#[test]
fn nothing_writes_to_unit_0_with_rtu() {
    for port in [
        "type: serial\n  port: /dev/ttyUSB0",
        "type: serial\n  port: socket://127.0.0.1:502",
        "type: rtuovertcp\n  host: 127.0.0.1\n  port: 502",
    ] {
        let output = import(&[("a.yaml", &format!("- {port}{OUTPUTS_AT_UNIT_0}"))]);
        assert_has(&output, &["\"A\" is left out, since a write to unit 0", "\"B\" is read-only"]);
        assert_lacks(&output, &["writable", "press =", "\nallow_broadcast", ".climate."]);
    }
}

#[test]
fn each_output_that_writes_to_unit_0_with_modbus_tcp_gets_a_warning() {
    let output = import_hub(OUTPUTS_AT_UNIT_0);
    assert_has(&output, &["a.yaml:7: switch \"A\": it writes to unit 0", "writable = true"]);
    assert_eq!(output.matches("a converter may pass on").count(), 5, "{output}");
    assert_lacks(&output, &["allow_broadcast"]);
}

#[test]
fn a_folder_gives_a_list_in_the_order_of_its_yaml_files() {
    for (form, open, close) in [("list", "", ""), ("merge_list", "[", "]")] {
        let sensor = |name| format!("{open}{{name: {name}, address: 1}}{close}");
        let output = import(&[
            ("a.yaml", &format!("{HUB}  sensors: !include_dir_{form} all")),
            ("all/2/deep.yaml", &sensor("Second")),
            ("all/1.yaml", &sensor("First")),
            ("all/empty.yaml", ""),
            ("all/.hidden.yaml", &sensor("Skipped")),
            ("all/other.yml", &sensor("Skipped")),
            ("all/secrets.yaml", &sensor("Skipped")),
        ]);
        assert_has(&output, &["first = { name = \"First\", address = 1, type = \"i16\" }\nsecond"]);
        assert_lacks(&output, &["Skipped", "left out"]);
    }
}

#[test]
fn a_folder_gives_packages_by_their_file_names_or_by_their_keys() {
    for (form, open, close) in [("named", "", ""), ("merge_named", "{shed: ", "}")] {
        let package =
            |port| format!("{open}{{modbus: {{type: tcp, host: localhost, port: {port}}}}}{close}");
        let output = import(&[
            ("a.yaml", &format!("homeassistant:\n  packages: !include_dir_{form} all")),
            ("all/1/shed.yaml", &package(501)),
            ("all/2/shed.yaml", &package(502)),
        ]);
        assert_has(&output, &["localhost:502", "1/shed.yaml:1: this is left out, since"]);
        assert_lacks(&output, &["localhost:501"]);
    }
}

#[test]
fn a_missing_folder_and_a_file_of_the_wrong_form_are_named() {
    let keys = "sensors: !include_dir_merge_list all\n  switches: !include_dir_list gone";
    let output = import(&[("a.yaml", &format!("{HUB}  {keys}")), ("all/b.yaml", "name: A")]);
    assert_has(&output, &["b.yaml:1: this file is left out", "a.yaml:6: `gone` is missing"]);
    assert_lacks(&output, &["`address` is missing"]);
}

#[test]
fn a_variable_that_is_not_set_takes_its_default_or_is_named() {
    let with = |host| {
        let hub = format!("- type: tcp\n  host: !env_var {host}\n  port: 502");
        import(&[("a.yaml", &hub)])
    };
    assert_has(&with("BUS2MQTT_UNSET localhost"), &["tcp://localhost:502"]);
    let missing = "a.yaml:2: the variable `BUS2MQTT_UNSET` is missing";
    assert_has(&with("BUS2MQTT_UNSET"), &[missing, "# PLACEHOLDER"]);
}

#[test]
fn lights_and_fans_stay_what_they_are_so_that_they_can_keep_their_ids() {
    let output = import_hub("lights: [{name: L, address: 1}]\n  fans: [{name: F, address: 2}]");
    assert_has(&output, &["entity.l]\nas = \"light\"", "entity.f]\nas = \"fan\""]);
    let hub =
        "- {type: serial, port: /dev/ttyUSB0, fans: [{name: F, slave: 0, address: 1, verify: }]}";
    let read_only = import(&[("a.yaml", hub)]);
    assert_has(&read_only, &["\"F\" is read-only"]);
    assert_lacks(&read_only, &["\nas = "]);
}

#[test]
fn a_device_has_the_name_of_its_hub() {
    let hub = "- {name: Süd, type: tcp, host: localhost, port: 502, sensors: \
               [{name: A, address: 1, slave: 1}, {name: B, address: 1, slave: 2}]}";
    assert_has(&import(&[("a.yaml", hub)]), &["[device.sud_2]\nname = \"Süd 2\""]);
}
