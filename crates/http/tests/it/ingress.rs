//! The add-on's access rules. The test's client is always at 127.0.0.1, so the trusted address
//! decides whether it is Home Assistant's proxy or another peer.

use bus2mqtt_http::{Ingress, Settings};
use bus2mqtt_model::Secret;

use crate::access::{GUARDED, RELAY};
use crate::rig::{Response, Rig};

const OURS: &str = "127.0.0.1";
const ANOTHER: &str = "127.0.0.2";
const HOST: (&str, &str) = ("Host", "homeassistant.local:8123");
/// What a client would send to pass for the proxy.
const PROXY_HEADERS: [(&str, &str); 6] = [
    ("X-Ingress-Path", "/api/hassio_ingress/abc"),
    ("X-Hass-Source", "core.ingress"),
    ("X-Remote-User-Id", "1"),
    ("X-Forwarded-For", ANOTHER),
    ("Forwarded", "for=127.0.0.2"),
    ("Sec-Fetch-Site", "same-origin"),
];
const PUBLIC_ELSEWHERE: [(&str, &str); 3] =
    [("GET", "/"), ("GET", "/dashboard/main.js"), ("GET", "/ready")];

fn add_on(peer: &str, token: Option<&str>) -> Rig {
    let mut settings = Settings::new("test");
    settings.token = token.map(Secret::new);
    let client_token = Secret::new("for-clients");
    settings.ingress = Some(Ingress { peer: peer.parse().unwrap(), client_token });
    Rig::with_settings(settings)
}

#[track_caller]
fn assert_framing(response: &Response, ancestors: &str, options: &str) {
    let policy = response.headers["content-security-policy"].to_str().unwrap();
    assert!(policy.contains(&format!("; frame-ancestors {ancestors};")), "{policy}");
    assert_eq!(response.headers["x-frame-options"], options);
}

#[test]
fn the_proxy_needs_no_token_and_its_page_may_be_framed_by_the_same_origin() {
    for (peer, token) in [(OURS, None), (OURS, Some("s3cret")), ("::ffff:127.0.0.1", None)] {
        let rig = add_on(peer, token);
        for path in ["/", "/api/devices", "/metrics", "/health"] {
            let response = rig.request("GET", path, &[HOST, ("X-Ingress-Path", "/any")], "");
            assert_eq!(response.status, 200, "{path}");
            assert_framing(&response, "'self'", "SAMEORIGIN");
        }
    }
}

#[test]
fn home_assistants_own_page_switches_over_http_and_https() {
    let rig = add_on(OURS, None);
    let behind_another_proxy =
        [HOST, ("Origin", "https://home.example"), ("Sec-Fetch-Site", "same-origin")];
    for headers in [
        &[HOST, ("Origin", "http://homeassistant.local:8123")][..],
        &[HOST, ("Origin", "https://homeassistant.local:8123")],
        &behind_another_proxy,
    ] {
        assert_eq!(rig.request("PUT", RELAY, headers, "ON").status, 200, "{headers:?}");
    }
}

#[test]
fn another_page_cannot_use_a_signed_in_browser() {
    let rig = add_on(OURS, None);
    for foreign in [
        ("Origin", "http://other.example"),
        ("Origin", "http://homeassistant.local:1880"),
        ("Origin", "http://homeassistant.local:8123.other.example"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "cross-site"),
        ("Sec-Fetch-Site", "same-site"),
    ] {
        for (method, path) in GUARDED.into_iter().chain([("OPTIONS", RELAY)]) {
            rig.request(method, path, &[HOST, foreign], "ON").assert_refused(403, "forbidden");
        }
    }
    assert!(rig.log().is_empty());
}

#[test]
fn another_peer_gets_only_health_whatever_headers_it_sends() {
    for (token, status, error) in [(None, 403, "forbidden"), (Some("s3cret"), 401, "unauthorized")]
    {
        let rig = add_on(ANOTHER, token);
        let wrong_token = [("Authorization", "Bearer for-client")];
        for headers in [&[][..], &PROXY_HEADERS, &[("Host", ANOTHER)], &wrong_token] {
            for (method, path) in GUARDED.into_iter().chain(PUBLIC_ELSEWHERE) {
                rig.request(method, path, headers, "ON").assert_refused(status, error);
            }
            let health = rig.request("GET", "/health", headers, "");
            assert_eq!(health.status, 200);
            assert_framing(&health, "'none'", "DENY");
        }
        assert!(rig.log().is_empty());
    }
}

#[test]
fn another_peer_gets_in_with_a_token_and_may_not_frame_the_page() {
    let rig = add_on(ANOTHER, Some("s3cret"));
    for given in ["Bearer s3cret", "Bearer for-clients"] {
        let headers = [("Authorization", given)];
        assert_eq!(rig.request("PUT", RELAY, &headers, "ON").status, 200);
        assert_framing(&rig.request("GET", "/", &headers, ""), "'none'", "DENY");
    }
}

#[test]
fn outside_the_add_on_the_proxys_headers_open_nothing() {
    let headers = [&PROXY_HEADERS[..], &[HOST]].concat();
    for (token, status, error) in [(None, 403, "forbidden"), (Some("s3cret"), 401, "unauthorized")]
    {
        let rig = Rig::with_token(token);
        for (method, path) in GUARDED {
            rig.request(method, path, &headers, "ON").assert_refused(status, error);
        }
        assert_framing(&rig.request("GET", "/", &PROXY_HEADERS, ""), "'none'", "DENY");
        assert!(rig.log().is_empty());
    }
}
