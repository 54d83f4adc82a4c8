//! The set-up routes over HTTP, `check` with both files, and the mistakes of a first set-up.

use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::check::assert_refused;
use crate::harness::{Gateway, Site, bus2mqtt, finish, until};

const ON: &str = "http.setup = true\n";
const BUS: &str = r#"{"port": "/dev/ttyUSB97", "protocol": "modbus"}"#;

struct Response {
    status: u16,
    head: String,
    json: Value,
}

/// `line` is a method and a path. Each of `headers` ends with CR LF.
fn try_request(http: SocketAddr, line: &str, headers: &str, body: &str) -> io::Result<Response> {
    let mut stream = TcpStream::connect(http)?;
    let length = body.len();
    let head = format!("{line} HTTP/1.0\r\nHost: localhost\r\nContent-Length: {length}\r\n");
    stream.write_all(format!("{head}{headers}\r\n{body}").as_bytes())?;
    let mut text = String::new();
    stream.read_to_string(&mut text)?;
    let (head, body) = text.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    let status = head.split(' ').nth(1).unwrap().parse().unwrap();
    Ok(Response { status, head: head.to_owned(), json: serde_json::from_str(body)? })
}

fn request(gateway: &Gateway, line: &str, body: &str) -> Response {
    try_request(gateway.http, line, "", body).unwrap()
}

/// The revision in each `setup` event from now on.
fn revisions(gateway: &Gateway) -> impl Iterator<Item = Value> + use<> {
    let mut stream = TcpStream::connect(gateway.http).unwrap();
    stream.write_all(b"GET /api/events?only=setup HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    assert!(lines.next().unwrap().contains("200"));
    // A keep-alive comes every 2 s, so this ends if no event does.
    lines.take(100).filter_map(|line| {
        let data: Value = serde_json::from_str(line.strip_prefix("data: ")?).unwrap();
        Some(data["revision"].clone())
    })
}

#[tokio::test]
async fn the_routes_are_refused_until_set_up_is_turned_on() {
    let site = Site::new().await;
    site.configure("");
    let gateway = site.start().await;
    for line in [
        "GET /api/setup",
        "PATCH /api/setup",
        "PUT /api/setup/buses/a",
        "DELETE /api/setup/buses/a",
        "GET /api/templates",
    ] {
        let Response { status, json, .. } = request(&gateway, line, "");
        assert!(status == 403 && json["message"].to_string().contains("setup = true"), "{line}");
    }
    drop(gateway);

    let gateway = Gateway::start(site.command().env("BUS2MQTT_HTTP_SETUP", "yes")).await;
    until(|| gateway.log().contains("open the dashboard")).await;
    let listed = finish(bus2mqtt().args(["templates", "--json"])).await.stdout;
    let listed: Value = serde_json::from_str(&listed).unwrap();
    assert_eq!(request(&gateway, "GET /api/templates", "").json, listed);
}

#[tokio::test]
async fn changes_have_revisions_events_and_the_documented_statuses() {
    let site = Site::new().await;
    site.configure(&format!("{ON}mqtt.username = 'a'\nmqtt.password = 'hunter2'\n[bus.own]\nport = './own'\nprotocol = 'bhm'"));
    let gateway = site.start().await;
    let mut events = revisions(&gateway);
    let first = request(&gateway, "GET /api/setup", "");
    assert!(first.head.contains(&format!("etag: {}", first.json["revision"])), "{}", first.head);
    assert!(!first.json.to_string().contains("hunter2"));

    let if_match = format!("If-Match: {}\r\n", first.json["revision"]);
    let put = || try_request(gateway.http, "PUT /api/setup/buses/a", &if_match, BUS).unwrap();
    let changed = put();
    assert_eq!((changed.status, &changed.json["ok"]), (200, &json!(true)));
    assert_eq!(events.next().unwrap(), changed.json["revision"]);
    assert_eq!(put().status, 412);

    let description = request(&gateway, "GET /api/openapi.json", "").json;
    let nested = |depth| format!("{}1{}", "{\"a\":".repeat(depth), "}".repeat(depth));
    for (line, body, status, cause) in [
        ("PUT /api/setup/buses/own", BUS, 409, "config.toml"),
        ("DELETE /api/setup/devices/none", "", 404, "no device"),
        ("PUT /api/setup/mqtt/url", "{}", 404, "no such route"),
        ("PUT /api/setup/buses/a.b%0A", BUS, 400, "a-z, 0-9"),
        ("PUT /api/setup/buses/b", "[1]", 400, "JSON object"),
        ("PUT /api/setup/buses/b", "{", 400, "not JSON"),
        ("PUT /api/setup/buses/b", &nested(11), 400, "limit of 10 levels"),
        ("PUT /api/setup/buses/b", &nested(10_000), 400, "limit of 10 levels"),
        (
            "PUT /api/setup/buses/b",
            &json!({"port": "x".repeat(2000)}).to_string(),
            400,
            "1024 bytes",
        ),
        ("PUT /api/setup/buses/b", &json!({"x".repeat(200): 1}).to_string(), 400, "128 bytes"),
        ("PUT /api/setup/buses/b", &" ".repeat(200_000), 413, "128 KiB"),
        ("PATCH /api/setup", r#"{"http": {"setup": {}}}"#, 400, "cannot be changed here"),
        ("PATCH /api/setup", r#"{"buses": {"a": 1}}"#, 400, "or null"),
    ] {
        let response = request(&gateway, line, body);
        let message = response.json["message"].as_str().unwrap();
        assert!(response.status == status && message.contains(cause), "{line}: {message}");
        let method = line.split(' ').next().unwrap().to_lowercase();
        let route = if method == "patch" { "/api/setup" } else { "/api/setup/{section}/{name}" };
        assert!(description["paths"][route][method]["responses"][status.to_string()].is_object());
    }
    let bad = request(&gateway, "PUT /api/setup/devices/m", r#"{"bus": "a", "address": 999}"#).json;
    assert_eq!((&bad["table"], &bad["key"]), (&json!("devices/m"), &json!("address")));

    let file = site.path("state/setup.toml");
    let checked =
        finish(bus2mqtt().args(["check", "--config"]).arg(site.path("config.toml"))).await;
    assert!(checked.stdout.contains("2 buses") && checked.stdout.contains(file.to_str().unwrap()));

    fs::write(&file, fs::read_to_string(&file).unwrap().replace("bus.a", "bus.b")).unwrap();
    gateway.signal(Signal::HUP);
    assert_ne!(events.next().unwrap(), changed.json["revision"]);
    assert_eq!(request(&gateway, "DELETE /api/setup/buses/b", "").status, 200);
}

#[tokio::test]
async fn check_says_when_it_cannot_read_the_set_up() {
    let site = Site::new().await;
    site.configure(ON);
    fs::create_dir_all(site.path("state/setup.toml")).unwrap();
    let ended = finish(bus2mqtt().args(["check", "--config"]).arg(site.path("config.toml"))).await;
    assert!(
        ended.code == Some(0) && ended.stderr.contains("setup.toml is not checked"),
        "{ended:?}"
    );
}

#[tokio::test]
async fn a_kill_among_changes_loses_none_that_was_answered() {
    let site = Site::new().await;
    site.configure(ON);
    let mut answered = 0;
    for round in 0..6 {
        let gateway = site.start().await;
        let overview = request(&gateway, "GET /api/setup", "").json;
        let stored = overview["buses"]["a"]["table"]["baud"].as_u64().map_or(0, |baud| baud - 9600);
        assert!(stored == answered || stored == answered + 1, "{stored} after {answered}");

        let http = gateway.http;
        let set_baud = move |step: u64| {
            let bus = json!({"port": "/dev/ttyUSB97", "protocol": "modbus", "baud": 9600 + step});
            let response = try_request(http, "PUT /api/setup/buses/a", "", &bus.to_string());
            response.is_ok_and(|response| response.status == 200)
        };
        assert!(set_baud(stored + 1));
        let client = std::thread::spawn(move || (stored + 2..).find(|step| !set_baud(*step)));
        tokio::time::sleep(Duration::from_millis(20 + 7 * round)).await;
        gateway.signal(Signal::KILL);
        answered = client.join().unwrap().unwrap() - 1;
    }
}

#[tokio::test]
async fn each_mistake_of_a_first_set_up_names_its_fix() {
    const MODBUS: &str = "[bus.line]\nport = \"/dev/a\"\nprotocol = \"modbus\"\n";
    const METER: &str = "[device.meter]\nbus = \"line\"\naddress = 1\n";
    let bhm = MODBUS.replace("modbus", "bhm");
    for (text, line, cause) in [
        (
            format!("{MODBUS}{METER}{MODBUS}"),
            7,
            "[bus.line] is on line 1 too. If both mean the same",
        ),
        (format!("{MODBUS}{METER}address = 2"), 7, "duplicate key `address`"),
        (format!("{MODBUS}{METER}serial = \"12345678\""), 7, "add protocol = \"bhm\""),
        (
            format!("{MODBUS}[device.air]\nbus = \"line\"\nserial = \"12345678\""),
            6,
            "add protocol = \"bhm\"",
        ),
        (format!("{bhm}{METER}template = \"sdm120\""), 4, "add protocol = \"modbus\""),
        (
            format!("{bhm}{METER}[device.meter.register.a]\naddress = 0"),
            4,
            "add protocol = \"modbus\"",
        ),
        (
            format!("{MODBUS}{METER}[device.modbus_1.register.a]\naddress = 0"),
            7,
            "rename each table that starts with device.modbus_1",
        ),
        (
            format!("{MODBUS}{METER}[device.meter.register.a]\naddress = 0001"),
            8,
            "leave out the leading zeros",
        ),
        (
            format!(
                "{MODBUS}{METER}[device.meter.register.a]\naddress = 1\ndevice_class = \"power\""
            ),
            9,
            "write `class` here",
        ),
    ] {
        assert_refused(&text, line, cause).await;
    }
}
