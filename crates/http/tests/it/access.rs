use crate::rig::{Rig, status_line};

pub(crate) const RELAY: &str = "/api/devices/pumps/entities/relay_1";
pub(crate) const GUARDED: [(&str, &str); 9] = [
    ("GET", "/metrics"),
    ("GET", "/api/devices"),
    ("GET", "/api/devices/pumps"),
    ("PUT", RELAY),
    ("POST", "/api/devices/pumps/actions/get_key"),
    ("PUT", "/api/devices/pumps/firmware?confirm=true"),
    ("GET", "/api/events"),
    ("GET", "/api/openapi.json"),
    ("GET", "/dashboard/../api/devices"),
];

#[test]
fn without_a_token_a_host_that_is_not_loopback_is_refused() {
    let rig = Rig::new();
    let foreign =
        ["evil.example", "localhost.evil.example", "127.0.0.1.evil.example:80", "0.0.0.0", "[::]"];
    for host in foreign {
        for (method, path) in GUARDED.into_iter().chain([("GET", "/"), ("GET", "/health")]) {
            rig.request(method, path, &[("Host", host)], "ON").assert_refused(403, "forbidden");
        }
    }
    assert_eq!(status_line(&rig.raw("GET /health HTTP/1.0\r\n\r\n")), "HTTP/1.0 403 Forbidden");
    assert!(rig.log().is_empty());
    for host in ["localhost", "LocalHost:8480", "127.0.0.2:1", "[::1]", "[::1]:8480"] {
        assert_eq!(rig.request("GET", "/api/devices", &[("Host", host)], "").status, 200, "{host}");
    }
}

#[test]
fn without_a_token_a_page_of_another_origin_cannot_switch_a_relay() {
    let rig = Rig::new();
    let own = format!("http://{}", rig.address);
    let secure = format!("https://{}", rig.address);
    let longer = format!("{own}.evil.example");
    for origin in ["http://evil.example", "null", "http://127.0.0.1:1", "", &secure, &longer] {
        for (method, path) in GUARDED.into_iter().chain([("OPTIONS", RELAY)]) {
            rig.request(method, path, &[("Origin", origin)], "ON").assert_refused(403, "forbidden");
        }
    }
    assert!(rig.log().is_empty());
    assert_eq!(rig.request("PUT", RELAY, &[("Origin", &own)], "ON").status, 200);
}

#[test]
fn another_site_may_link_to_the_dashboard_but_not_embed_the_api() {
    let rig = Rig::new();
    let foreign = [("Sec-Fetch-Site", "cross-site")];
    assert_eq!(rig.request("GET", "/", &foreign, "").status, 200);
    rig.request("GET", "/api/events", &foreign, "").assert_refused(403, "forbidden");
}

#[test]
fn with_a_token_only_the_whole_token_opens_the_api() {
    let rig = Rig::with_token(Some("s3cret"));
    for given in ["", "Bearer", "Bearer s3cre", "Bearer s3cret1", "Bearer S3CRET", "Basic s3cret"] {
        for (method, path) in GUARDED {
            let response = rig.request(method, path, &[("Authorization", given)], "ON");
            response.assert_refused(401, "unauthorized");
            assert_eq!(response.headers["www-authenticate"], "Bearer");
            assert!(!response.text.contains("s3cre"));
        }
    }
    rig.get("/api/devices?token=s3cret").assert_refused(401, "unauthorized");
    assert!(rig.log().is_empty());
    let headers = [("Authorization", "bearer s3cret"), ("Host", "pi.lan:8480")];
    assert_eq!(rig.request("PUT", RELAY, &headers, "ON").status, 200);
}

#[test]
fn with_a_token_health_and_the_page_stay_open_and_show_no_secret_or_value() {
    let rig = Rig::with_token(Some("s3cret"));
    rig.pumps.device.set("water", 98765.25);
    for path in ["/health", "/ready", "/", "/dashboard/main.js", "/dashboard/theme.css"] {
        let response = rig.request("GET", path, &[("Host", "pi.lan")], "");
        assert_eq!(response.status, 200, "{path}");
        assert!(!response.text.contains("s3cret") && !response.text.contains("98765"), "{path}");
    }
}

#[test]
fn every_answer_forbids_framing_and_foreign_content() {
    let rig = Rig::with_token(Some("s3cret"));
    for path in ["/", "/health", "/api/devices", "/nowhere"] {
        let headers = rig.get(path).headers;
        let policy = headers["content-security-policy"].to_str().unwrap();
        assert!(policy.starts_with("default-src 'none'"), "{policy}");
        assert!(policy.contains("frame-ancestors 'none'") && !policy.contains("unsafe"));
        assert_eq!(headers["x-frame-options"], "DENY");
        assert_eq!(headers["x-content-type-options"], "nosniff");
        assert!(!headers.contains_key("access-control-allow-origin"));
    }
}
