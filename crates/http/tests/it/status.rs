use std::time::Duration;

use bus2mqtt_model::BrokerStatus;
use serde_json::json;

use crate::rig::Rig;

fn busy_rig() -> Rig {
    let rig = Rig::new();
    rig.bus.update(|status| {
        for millis in [4, 20, 6000] {
            status.record_reply(Duration::from_millis(millis));
        }
        status.timeouts = 5;
        status.bad_frames = 6;
        status.bytes_sent = 7;
    });
    rig
}

#[test]
fn health_shows_the_broker_and_each_bus() {
    let mut health = busy_rig().get("/health").json();
    assert!(health["uptime_seconds"].take().is_number());
    let expected = json!({
        "status": "ok", "id": "test", "version": env!("CARGO_PKG_VERSION"), "uptime_seconds": null,
        "broker": {"url": "mqtt://localhost:1883", "connected": true, "error": null},
        "buses": [{
            "name": "shed", "port": "/dev/ttyUSB0", "protocol": "rly8", "open": true, "error": null,
            "warnings": [], "echo": false, "load": 0.0, "exchanges": 3, "timeouts": 5, "retries": 0,
            "late_replies": 0, "bad_frames": 6, "noise_bytes": 0, "bytes_sent": 7,
            "bytes_received": 0, "mean_reply_seconds": 2.008,
        }],
        "devices": {"total": 1, "online": 1, "offline": 0},
        "offline": [], "problems": [], "events": {"waiting": 0, "dropped": 0},
    });
    assert_eq!(health, expected);
}

#[test]
fn any_fault_degrades_health_but_only_broker_and_ports_end_readiness() {
    type Fault = fn(&Rig);
    let broker: Fault = |rig| rig.hub.set_broker(BrokerStatus::new("".into(), Err("why".into())));
    let port: Fault = |rig| {
        rig.bus.update(|bus| {
            bus.open = false;
            bus.error = Some("why".into());
        })
    };
    let device: Fault = |rig| rig.pumps.device.set_offline("why");
    let problem: Fault = |rig| rig.hub.set_problem("disk", Some("why".into()));
    for (fault, shown_at, readiness) in [
        (broker, "/broker/error", (503, json!(["the broker is not connected: why"]))),
        (port, "/buses/0/error", (503, json!(["bus shed is not open: why"]))),
        (device, "/offline/0/reason", (200, json!([]))),
        (problem, "/problems/0", (200, json!([]))),
    ] {
        let rig = Rig::new();
        fault(&rig);
        let health = rig.get("/health");
        let ready = rig.get("/ready");
        assert_eq!((health.status, &health.json()["status"]), (200, &json!("degraded")));
        assert_eq!(health.json().pointer(shown_at), Some(&json!("why")));
        assert_eq!((ready.status, ready.json()["reasons"].take()), readiness);
    }
}

#[test]
fn a_broker_that_drops_our_messages_ends_readiness_though_it_is_connected() {
    let rig = Rig::new();
    let mut status = BrokerStatus::new("mqtt://localhost:1883".into(), Ok(()));
    status.delivery_problem = Some("why".into());
    rig.hub.set_broker(status);
    let ready = rig.get("/ready");
    assert_eq!(ready.status, 503);
    assert_eq!(ready.json()["reasons"], json!(["why"]));
    let health = rig.get("/health").json();
    assert_eq!(health["status"], "degraded");
    assert_eq!(health["broker"]["connected"], true);
}

#[test]
fn events_that_wait_or_were_dropped_are_counted() {
    let rig = Rig::new();
    for _ in 0..1003 {
        rig.pumps.device.event("button", json!(null));
    }
    assert_eq!(rig.get("/health").json()["events"], json!({"waiting": 1000, "dropped": 3}));
    assert!(rig.get("/metrics").text.contains("\nbus2mqtt_events_dropped_total 3\n"));
}

#[test]
fn metrics_hold_the_same_samples_in_both_formats() {
    let rig = busy_rig();
    let accept = [("Accept", "application/openmetrics-text;version=1.0.0,text/plain;q=0.5")];
    for (response, content_type, family) in [
        (rig.get("/metrics"), "text/plain", "bus2mqtt_bus_timeouts_total"),
        (
            rig.request("GET", "/metrics", &accept, ""),
            "application/openmetrics",
            "bus2mqtt_bus_timeouts",
        ),
    ] {
        assert!(response.headers["content-type"].to_str().unwrap().starts_with(content_type));
        assert!(response.text.ends_with("\n# EOF\n"));
        for line in [
            &format!("# TYPE {family} counter"),
            "bus2mqtt_broker_connected 1",
            r#"bus2mqtt_bus_open{bus="shed"} 1"#,
            r#"bus2mqtt_bus_load_ratio{bus="shed"} 0.0000"#,
            r#"bus2mqtt_bus_exchanges_total{bus="shed"} 3"#,
            r#"bus2mqtt_bus_timeouts_total{bus="shed"} 5"#,
            r#"bus2mqtt_bus_bad_frames_total{bus="shed"} 6"#,
            r#"bus2mqtt_bus_reply_seconds_bucket{bus="shed",le="0.002"} 0"#,
            r#"bus2mqtt_bus_reply_seconds_bucket{bus="shed",le="0.01"} 1"#,
            r#"bus2mqtt_bus_reply_seconds_bucket{bus="shed",le="5.0"} 2"#,
            r#"bus2mqtt_bus_reply_seconds_bucket{bus="shed",le="+Inf"} 3"#,
            r#"bus2mqtt_bus_reply_seconds_sum{bus="shed"} 6.024"#,
            r#"bus2mqtt_device_online{bus="shed",device="pumps"} 1"#,
        ] {
            assert!(
                response.text.lines().any(|found| found == line),
                "no {line} in {}",
                response.text
            );
        }
    }
}
