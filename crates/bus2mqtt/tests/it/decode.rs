//! `decode`, with the frames of the protocols' documents.

use std::io::{BufRead, BufReader, Seek, Write};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::harness::{Ended, bus2mqtt, finish};

const READ: &str = "18 03 00 20 00 03 06 08";
const CLIMATE: &str = "18 03 06 02 35 00 EB 00 01 BA F7";
const RELAY_ON: &str = "55 AA 01 02 00 01 01 04";
const STATUS: &str = "55 AA 01 00 01 01";

async fn decode(arguments: &str, input: impl AsRef<[u8]>) -> Ended {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_ref()).unwrap();
    file.rewind().unwrap();
    finish(bus2mqtt().args(["decode", "--protocol"]).args(arguments.split(' ')).stdin(file)).await
}

/// Checks the exit code, and that each line of the output contains its item of `expected`.
async fn assert_output(arguments: &str, input: &str, code: i32, expected: &[&str]) {
    let ended = decode(arguments, input).await;
    assert_eq!(
        (ended.code, ended.stdout.lines().count()),
        (Some(code), expected.len()),
        "{ended:?}"
    );
    for (line, part) in ended.stdout.lines().zip(expected) {
        assert!(line.contains(part), "no {part:?} in {ended:?}");
    }
}

#[tokio::test]
async fn values_are_in_decimal_with_their_units() {
    let expected = ["unit=24", "humidity=56.5 %, temperature=23.5 °C"];
    assert_output("bhm", &format!("{READ} # asked\n\n{CLIMATE}"), 0, &expected).await;
}

#[tokio::test]
async fn every_way_to_paste_gives_the_same_output() {
    let plain = format!("{READ}\n{CLIMATE}\n");
    let expected = decode("bhm", &plain).await.stdout;
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", plain.replace('\n', " # 23 °C\r\n"));
    let inputs: [Vec<u8>; 10] = [
        plain.to_lowercase().replace([' ', '\n'], "").into(),
        format!("0x{}", plain.trim().replace([' ', '\n'], ", 0x")).into(),
        plain.replace(' ', "\n").into(),
        format!("{READ} 18 03 06\n# more\n02 35 00 EB 00 01 BA F7").into(),
        plain.replace('\n', "\r").into(),
        [b"# 23 \xB0C\n", plain.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&plain, u16::to_le_bytes),
        marked.into(),
    ];
    for input in inputs {
        let ended = decode("BHM", &input).await;
        assert_eq!((ended.code, &ended.stdout), (Some(0), &expected), "{input:?}");
    }
}

#[tokio::test]
async fn lines_are_counted_whatever_ends_them() {
    for end in ["\n", "\r\n", "\r", "\r\r\n"] {
        let input = [STATUS, "", "", "12"].join(end);
        assert_output("rly8", &input, 1, &["get relays", "line 4: no frame starts like this [12]"])
            .await;
    }
}

#[tokio::test]
async fn a_damaged_line_does_not_swallow_the_next() {
    let cut = "line 1: the frame is cut short [BB CC 00 01 00 47 0A]";
    let input = "BB CC 00 01 00 47 0A\nBB CC 00 01 00 01 00 02";
    assert_output("bps", input, 1, &[cut, "ping request"]).await;
    // Here the first byte of the next line is the very checksum that is missing.
    let input = format!("55 AA 55 00 01\n{RELAY_ON}");
    assert_output("rly8", &input, 1, &["line 1: the frame is cut short", "relay_1=on"]).await;
    let input = format!("55 AA 01 02 00\n55 AA 01 00 01 02\n{STATUS}");
    let expected = ["line 1: the frame is cut short", "line 2: wrong checksum", "get relays"];
    assert_output("rly8", &input, 1, &expected).await;
}

#[tokio::test]
async fn frames_are_found_between_noise_and_across_lines() {
    let input = "00 FF 18 03 00 20\n00 03 06 08 FF 18 03 06\n02 35 00 EB 00 01 BA F7";
    let expected = ["line 1: ", "count=3", "line 2: ", "values=[565 235 1]"];
    assert_output("modbus", input, 1, &expected).await;
}

#[tokio::test]
async fn a_wrong_checksum_is_given_with_the_right_one() {
    let cause = "line 1: wrong checksum: the frame has 0xF8BA, its bytes give 0xF7BA";
    assert_output("modbus", &CLIMATE.replace("F7", "F8"), 1, &[cause]).await;
    let cause = "wrong checksum: the frame has 0x05, its bytes give 0x04";
    assert_output("rly8", "55 AA 01 02 00 01 01 05", 1, &[cause]).await;
    assert_output("rly8", "55 AA 01 02\n00 01 01 05", 1, &[cause, "line 2: no frame"]).await;
}

#[tokio::test]
async fn a_frame_of_another_protocol_is_named_and_a_mixed_line_takes_both() {
    let input = format!("{RELAY_ON}\n{READ}");
    assert_output("bhm", &input, 1, &["try --protocol rly8 [55 AA", "unit=24"]).await;
    assert_output("rly8", &input, 1, &["relay_1=on", "try --protocol bhm or modbus"]).await;
    assert_output("rly8", r#"{"relay1":"on"}"#, 1, &["try --protocol rly8-json"]).await;
    for both in ["bhm+rly8", "rly8 --protocol bhm"] {
        assert_output(both, &input, 0, &["relay_1=on", "unit=24"]).await;
    }
}

#[tokio::test]
async fn text_that_is_no_hex_is_named_and_the_rest_is_decoded() {
    let input = format!("TX: {STATUS}\n55A\n{}\n{STATUS}", "z".repeat(5000));
    let expected = ["line 1: \"TX\" is not hex", "line 2: \"55A\" has an odd", "z…z", "get relays"];
    assert_output("rly8", &input, 1, &expected).await;
    let endless = decode("rly8", vec![b'0'; 5 << 20]).await;
    assert!(endless.code == Some(1) && endless.stderr.contains("line 1 is over 4 MiB"));
}

#[tokio::test]
async fn the_json_form_is_taken_as_text_or_as_hex() {
    let input = "{\"relay1\":\"on\"}{\"resp\":\"ok\"} # both\n{\n  \"name\": \"a#\\\"b\"\n}\n\
                 7B 22 72 65 73 70 22 3A 22 6F 6B 22 7D 00";
    let expected = ["relay_1=on", "result=ok", r##"name="a#\"b""##, "result=ok"];
    assert_output("rly8-json", input, 0, &expected).await;
}

#[tokio::test]
async fn json_has_one_object_to_a_line() {
    let ended = decode("modbus+rly8 --json", format!("{READ}\n55 AA 01")).await;
    let objects: Vec<Value> = ended.stdout.lines().map(|line| line.parse().unwrap()).collect();
    let good = json!({
        "line": 1, "ok": true, "hex": READ, "name": "read holding registers",
        "fields": { "unit": 24, "address": 32, "count": 3 }, "units": {},
    });
    let bad =
        json!({ "line": 2, "ok": false, "hex": "55 AA 01", "error": "the frame is cut short" });
    assert_eq!((ended.code, objects), (Some(1), vec![good, bad]));
    let ended = decode("bhm --json", format!("{READ} {CLIMATE}")).await;
    let reply: Value = ended.stdout.lines().last().unwrap().parse().unwrap();
    assert_eq!(
        (&reply["fields"]["humidity"], &reply["units"]["humidity"]),
        (&json!(56.5), &json!("%"))
    );
}

#[tokio::test]
async fn a_file_is_read_and_bad_usage_is_refused() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(STATUS.as_bytes()).unwrap();
    assert_output(&format!("rly8 {}", file.path().display()), "", 0, &["get relays"]).await;
    let missing = decode("rly8 /nonexistent", "").await;
    assert!(missing.code == Some(1) && missing.stderr.contains("cannot read"), "{missing:?}");
    let unknown = decode("rly9", "").await;
    assert!(unknown.code == Some(2) && unknown.stderr.contains("`rly8`"), "{unknown:?}");
}

#[test]
fn each_line_of_the_monitor_is_explained_before_the_next_comes() {
    let mut command = bus2mqtt();
    command.args(["decode", "--protocol", "modbus"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let (sender, output) = std::sync::mpsc::channel();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    std::thread::spawn(move || lines.try_for_each(|line| sender.send(line.unwrap())));
    let frames =
        [("TX", "write register:"), ("TX", "write register:"), ("RX", "write register reply:")];
    for (direction, name) in frames {
        writeln!(input, "11 06 00 01 00 03 9A 9B   # 03:04:05.678 shed {direction} some text")
            .unwrap();
        let line = output.recv_timeout(std::time::Duration::from_secs(40)).unwrap();
        assert!(line.starts_with(name), "{line}");
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}
