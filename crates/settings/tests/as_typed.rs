//! Files as people type and save them.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use bus2mqtt_settings::{ConfigTable, Period};
use serde::Deserialize;

#[derive(Debug, PartialEq, Deserialize)]
struct Bus {
    name: String,
    baud: u32,
    protocol: Protocol,
    timeout: Period,
    scale: f64,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Protocol {
    Bhm,
    Rly8Json,
}

const CLEAN: &str = "[bus]\nname = \"Gewächshaus\"\nbaud = 9600\nprotocol = \"rly8-json\"\ntimeout = \"1s\"\nscale = 0.1\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Bus, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.toml");
    std::fs::write(&path, bytes).unwrap();
    let bus = ConfigTable::read(&path).and_then(|mut root| {
        let mut table = root.take_table("bus")?;
        let bus = table.take()?;
        table.finish().map(|()| bus)
    });
    bus.map_err(|error| error.to_string().replace(path.to_str().unwrap(), "a.toml"))
}

#[test]
fn every_encoding_and_spelling_gives_the_clean_result() {
    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 8] = [
        CLEAN.into(),
        windows.clone().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace("9600", "\" 9600\"").replace("0.1", "\"0.1\"").replace("1s", "1 S").into(),
        CLEAN.replace("9600", "0x2580").replace("rly8-json", "RLY8_Json").into(),
    ];
    for variant in variants {
        let name = "Gewächshaus".into();
        let timeout = Period(Duration::from_secs(1));
        assert_eq!(
            read(variant),
            Ok(Bus { name, baud: 9600, protocol: Protocol::Rly8Json, timeout, scale: 0.1 })
        );
    }
}

#[test]
fn a_mistake_names_file_line_cause_and_fix() {
    for (typed, wrong, start, fix) in [
        ("baud", "buad", "a.toml:3: unknown key `buad` in [bus]", "did you mean `baud`?"),
        ("baud = 9600\n", "", "a.toml:1: `baud` is missing", "[bus]"),
        ("9600", "-1", "a.toml:3: `baud` in [bus]", "outside 0 to"),
        ("9600", "9.600", "a.toml:3: `baud` in [bus]", "not a whole number"),
        ("9600", "[9600]", "a.toml:3: `baud` in [bus]", "not a list"),
        ("rly8-json", "bmh", "a.toml:4: `protocol` in [bus]", "did you mean `bhm`?"),
        ("\"1s\"", "1", "a.toml:5: `timeout` in [bus]", "has no unit"),
        ("\"1s\"", "1s", "a.toml:5:", "go in quotes"),
        ("\"1s\"", "“1s”", "a.toml:5:", "typographic quotes"),
        ("0.1", "0,1", "a.toml:6:", "decimals with a point"),
        ("0.1", "\"0,1\"", "a.toml:6: `scale` in [bus]", "decimals with a point"),
        ("0.1", "nan", "a.toml:6: `scale` in [bus]", "not a number"),
    ] {
        let error = read(CLEAN.replace(typed, wrong)).unwrap_err();
        assert!(error.starts_with(start) && error.contains(fix), "{wrong}: {error}");
    }
}

#[test]
fn a_legacy_code_page_is_refused_with_its_line() {
    let latin1: Vec<u8> = CLEAN.chars().map(|c| c as u8).collect();
    assert_eq!(
        read(latin1).unwrap_err(),
        "a.toml:2: this line is neither UTF-8 nor UTF-16; save the file as UTF-8"
    );
}

#[test]
fn a_syntax_error_does_not_repeat_the_line() {
    assert!(!read("password = \"hunter2\nx = 1").unwrap_err().contains("hunter2"));
}

#[test]
fn a_file_that_is_read_in_pieces_keeps_its_tables_lines_and_mistakes() {
    let device = |n| {
        format!(
            "[device.d{n}]\nbus = \"é\"\n[device.d{n}.register.r]\naddress = 1\n[[rule]]\nto = 1\n"
        )
    };
    let large: String = (0..2000).map(device).collect();
    let long_text = format!("text = '''{}'''\n", "\n[not a header]".repeat(2000));
    for text in [large.clone(), large.clone() + &long_text] {
        let mut root = ConfigTable::parse(&text, "a.toml").unwrap();
        assert_eq!(root.take_list("rule").unwrap().len(), 2000);
        let devices = root.take_named_tables("device").unwrap();
        assert_eq!(devices.len(), 2000);
        for (n, (_, mut device)) in devices.into_iter().enumerate() {
            let register = device.take_named_tables("register").unwrap().remove(0).1;
            assert_eq!(register.at("address").to_string(), format!("a.toml:{}", n * 6 + 4));
        }
    }
    let twice = ConfigTable::parse(&(large + "[device.d0]\npoll = \"1s\""), "a.toml").unwrap_err();
    assert!(twice.to_string().starts_with("a.toml:12001: duplicate key"), "{twice}");
}
