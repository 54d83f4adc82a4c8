use bus2mqtt_model::{Name, ReadLog, ReadRange};
use serde_json::json;

use crate::rig::Rig;

/// Makes the bus `shed` one that listens, and that has heard one read.
pub(crate) fn add_reads(rig: &Rig) -> ReadLog {
    let log = rig.hub.add_read_log("shed".into());
    let range = ReadRange { unit: 1, table: "input", address: 12, count: 2 };
    log.record_request(range, Some(&"pumps".into()), || [Name::from("water")].into_iter());
    log.record_words(range, &[17255, 26214]);
    log
}

#[test]
fn a_bus_that_listens_lists_the_reads_that_pass_by() {
    let rig = Rig::new();
    add_reads(&rig);
    assert_eq!(rig.get("/health").json()["buses"][0]["listen_only"], true);
    let mut listed = rig.get("/api/buses/shed/registers").json();
    assert!(listed["reads"][0]["age_seconds"].take().is_number());
    let read = json!({
        "unit": 1, "table": "input", "address": 12, "count": 2, "requests": 1, "replies": 1,
        "period_seconds": null, "words": [17255, 26214], "age_seconds": null, "failure": null,
        "device": "pumps", "entities": ["water"],
    });
    assert_eq!(listed, json!({"reads": [read], "unlisted_requests": 0}));
}

#[test]
fn any_other_bus_has_no_such_list() {
    let rig = Rig::new();
    assert_eq!(rig.get("/health").json()["buses"][0].get("listen_only"), None);
    rig.get("/api/buses/shed/registers").assert_refused(404, "unknown");

    add_reads(&rig);
    rig.hub.remove_bus("shed");
    rig.get("/api/buses/shed/registers").assert_refused(404, "unknown");
}

#[test]
fn the_words_need_the_token() {
    let rig = Rig::with_token(Some("a token that is long enough"));
    add_reads(&rig);
    rig.get("/api/buses/shed/registers").assert_refused(401, "unauthorized");
}
