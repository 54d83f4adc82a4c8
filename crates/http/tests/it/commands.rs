use std::net::Shutdown;

use bus2mqtt_model::ErrorCode;
use serde_json::json;

use crate::rig::{Rig, status_line};

const RELAY: &str = "/api/devices/pumps/entities/relay_1";

#[test]
fn a_value_is_taken_whatever_its_content_type() {
    let rig = Rig::new();
    for (content_type, body) in [
        ("application/json", r#"{"value": true}"#),
        ("application/x-www-form-urlencoded", r#"{"value": "off"}"#),
        ("text/plain", "TOGGLE"),
    ] {
        let response = rig.request("PUT", RELAY, &[("Content-Type", content_type)], body);
        assert_eq!(
            (response.status, response.json()),
            (200, json!({"command": "relay_1", "ok": true}))
        );
    }
    assert_eq!(rig.log(), ["relay_1=ON", "relay_1=OFF", "relay_1=ON"]);
}

#[test]
fn an_action_answers_with_its_data_and_the_id() {
    let rig = Rig::new();
    let path = "/api/devices/pumps/actions/get_key";
    let data = json!({"key": "hunter2", "slot": 2});
    assert_eq!(
        rig.request("POST", path, &[], r#"{"slot": "2", "id": 7}"#).json(),
        json!({"command": "get_key", "ok": true, "data": data, "id": 7})
    );
    assert_eq!(rig.request("POST", path, &[], "").status, 200);
}

#[test]
fn maintenance_needs_confirm() {
    let rig = Rig::new();
    let path = "/api/devices/pumps/actions/reboot";
    rig.request("POST", path, &[], "{}").assert_refused(403, "forbidden");
    assert!(rig.log().is_empty());
    assert_eq!(rig.request("POST", path, &[], r#"{"confirm": true}"#).status, 200);
}

#[test]
fn a_wrong_command_reaches_no_driver() {
    let rig = Rig::new();
    for (method, path, body, status, error) in [
        ("PUT", "pumps/entities/relay_1", "{", 400, "invalid"),
        ("PUT", "pumps/entities/relay_1", "", 400, "invalid"),
        ("PUT", "pumps/entities/target", "31", 400, "invalid"),
        ("PUT", "pumps/entities/water", "20", 400, "invalid"),
        ("PUT", "pumps/entities/%FF", "ON", 400, "invalid"),
        ("PUT", "pumps/entities/relay_9", "ON", 404, "unknown"),
        ("PUT", "pump/entities/relay_1", "ON", 404, "unknown"),
        ("PUT", "%23/entities/relay_1", "ON", 404, "unknown"),
        ("POST", "pumps/actions/get_key", r#"{"slot": 4}"#, 400, "invalid"),
        ("POST", "pumps/actions/dance", "", 404, "unknown"),
        ("POST", "pumps/actions/firmware", r#"{"confirm": true}"#, 403, "forbidden"),
        ("GET", "pumps/entities/relay_1", "", 405, "invalid"),
        ("GET", "pumps/nowhere", "", 404, "unknown"),
    ] {
        rig.request(method, &format!("/api/devices/{path}"), &[], body)
            .assert_refused(status, error);
    }
    assert!(rig.log().is_empty());
}

#[test]
fn each_failure_has_its_status() {
    let rig = Rig::new();
    for (code, status, error) in [
        (ErrorCode::Timeout, 504, "timeout"),
        (ErrorCode::Refused, 409, "refused"),
        (ErrorCode::Superseded, 409, "superseded"),
        (ErrorCode::Interlock, 409, "interlock"),
        (ErrorCode::Busy, 429, "busy"),
    ] {
        *rig.pumps.fail_with.lock().unwrap() = Some(code);
        rig.request("PUT", RELAY, &[], "ON").assert_refused(status, error);
    }
    rig.pumps.device.set_offline("it is silent");
    rig.request("PUT", RELAY, &[], "ON").assert_refused(503, "offline");
}

#[test]
fn a_body_that_is_too_large_or_cut_short_presses_no_button() {
    let rig = Rig::new();
    let path = "/api/devices/pumps/entities/identify";
    let big = " ".repeat(16 * 1024 + 1);
    rig.request("PUT", path, &[], &big).assert_refused(413, "invalid");
    let head = format!("PUT {path} HTTP/1.1\r\nHost: localhost\r\n");
    let chunked = rig.raw(&format!("{head}Transfer-Encoding: chunked\r\n\r\n4001\r\n{big}\r\n"));
    assert!(status_line(&chunked).starts_with("HTTP/1.1 413"));

    let mut results = rig.events("?only=results");
    let cut = rig.raw(&format!("{head}Content-Length: 10\r\n\r\nPRE"));
    cut.shutdown(Shutdown::Write).unwrap();
    assert_eq!(results.find("result")["message"], "the body broke off; send it again");
    assert!(rig.log().is_empty());
}
