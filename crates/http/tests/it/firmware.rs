use serde_json::json;

use crate::rig::{Rig, eventually, status_line};

const FIRMWARE: &str = "/api/devices/pumps/firmware?confirm=true";
const LARGEST: usize = 16 * 1024 * 1024;

fn head(length: usize) -> String {
    format!("PUT {FIRMWARE} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n")
}

#[test]
fn the_largest_image_arrives_whole_with_the_arguments_of_the_query() {
    let rig = Rig::new();
    let mut events = rig.events("?only=progress");
    rig.pumps.upgrades.add_permits(1);
    let response =
        rig.request("PUT", &format!("{FIRMWARE}&address=0x100&id=a"), &[], vec![3; LARGEST]);
    let data = json!({"bytes": LARGEST, "sum": 3 * LARGEST, "address": 256});
    assert_eq!(
        response.json(),
        json!({"command": "firmware", "ok": true, "data": data, "id": "a"})
    );
    assert_eq!(
        events.find("progress"),
        json!({"device": "pumps", "command": "firmware", "id": "a", "step": "write", "done": 1, "total": 2})
    );
}

#[test]
fn an_empty_or_oversized_image_is_refused_before_it_is_sent() {
    let rig = Rig::new();
    assert!(status_line(&rig.raw(&head(LARGEST + 1))).starts_with("HTTP/1.1 413"));
    rig.request("PUT", FIRMWARE, &[], "").assert_refused(400, "invalid");
    assert!(rig.log().is_empty());
}

#[test]
fn a_client_that_sends_an_oversized_image_all_the_same_reads_why_it_is_refused() {
    let response = Rig::new().request("PUT", FIRMWARE, &[], vec![0; LARGEST + 1]);
    response.assert_refused(413, "invalid");
    assert!(response.text.contains("16 MiB"));
}

#[test]
fn an_upgrade_needs_confirm_and_sound_arguments() {
    let rig = Rig::new();
    rig.request("PUT", "/api/devices/pumps/firmware", &[], "x").assert_refused(403, "forbidden");
    rig.request("PUT", &format!("{FIRMWARE}&address=-1"), &[], "x").assert_refused(400, "invalid");
    assert!(rig.log().is_empty());
}

#[test]
fn one_upgrade_runs_at_a_time_even_if_its_client_leaves() {
    let rig = Rig::new();
    let first = rig.raw(&(head(1) + "x"));
    eventually(|| rig.log() == ["firmware"]);
    drop(first);
    assert_eq!(rig.request("PUT", "/api/devices/pumps/entities/relay_1", &[], "ON").status, 200);
    rig.request("PUT", FIRMWARE, &[], "y").assert_refused(429, "busy");
    rig.pumps.upgrades.add_permits(2);
    eventually(|| rig.request("PUT", FIRMWARE, &[], "y").status == 200);
}
