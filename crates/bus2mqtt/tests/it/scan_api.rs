//! Scans by the running gateway, through its API and through `scan`.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::symlink;

use bus2mqtt_sim::modbus::Slave;
use bus2mqtt_sim::{Line, bhm, rly8};
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::harness::{Gateway, Site, bus2mqtt, finish, until};

const SCAN: &str = "/api/setup/scan";
const SHED: &str = "[bus.shed]\nport = './links/line'\nprotocol = 'modbus'\nbaud = 9600\n\
                    [device.modbus_2]\nbus = 'shed'\naddress = 1\ntemplate = 'sdm120'\n";

/// A site with a meter at address 1 of the port `links/line`.
async fn site_with_meter() -> (Site, Line) {
    let site = Site::new().await;
    let line = Line::new(Some(9600)).recording();
    line.attach(Slave::example_meter(1));
    fs::create_dir(site.path("links")).unwrap();
    site.plug("links/line", &line);
    (site, line)
}

fn configure(site: &Site, tables: &str) {
    site.configure(&format!("http.setup = true\n{tables}"));
}

async fn start(site: &Site, tables: &str) -> Gateway {
    configure(site, tables);
    Gateway::start(site.command().env("BUS2MQTT_SERIAL_LINKS", site.path("links"))).await
}

fn send(gateway: &Gateway, method: &str, path: &str, body: &Value) -> TcpStream {
    let mut stream = TcpStream::connect(gateway.http).unwrap();
    let body = body.to_string();
    let head =
        format!("{method} {path} HTTP/1.0\r\nHost: localhost\r\nContent-Length: {}", body.len());
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();
    stream
}

/// It waits on another thread, since the simulated devices run on this one.
async fn read_all(mut stream: TcpStream) -> String {
    let read = tokio::task::spawn_blocking(move || {
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    });
    read.await.unwrap()
}

async fn answer(stream: TcpStream) -> (u16, Value) {
    let response = read_all(stream).await;
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head.split(' ').nth(1).unwrap().parse().unwrap(), serde_json::from_str(body).unwrap())
}

async fn ask(gateway: &Gateway, method: &str, path: &str, body: Value) -> (u16, Value) {
    answer(send(gateway, method, path, &body)).await
}

/// Starts a scan that would take a minute, and waits until it runs.
async fn begin_scan(site: &Site, gateway: &Gateway) -> TcpStream {
    let count = || gateway.log().matches("scanning ").count();
    let before = count();
    let stream = send(gateway, "POST", SCAN, &json!({"port": site.path("links/line")}));
    until(|| count() > before).await;
    stream
}

#[tokio::test]
async fn a_free_port_is_listed_and_scanned_with_progress() {
    let (site, line) = site_with_meter().await;
    line.attach(rly8::Board::example(2));
    line.attach(bhm::Module::example_sht30(7));
    let mut gateway = start(&site, "").await;
    let port = site.path("links/line");
    let (_, ports) = ask(&gateway, "GET", "/api/setup/ports", Value::Null).await;
    let path = port.canonicalize().unwrap();
    assert_eq!(
        ports[0],
        json!({"port": port, "path": path, "description": "a serial port", "bus": null})
    );

    let events = send(&gateway, "GET", "/api/events?only=setup", &Value::Null);
    // The device behind the link gets the link's name.
    let request = json!({"port": path, "protocol": "bhm,rly8,modbus", "baud": 9600, "parity": ["none"], "address": "1-2"});
    let (status, result) = ask(&gateway, "POST", SCAN, request).await;
    assert_eq!(
        (status, &result["cancelled"], &result["warnings"]),
        (200, &json!(false), &json!([]))
    );
    let bus = json!({"port": port, "protocol": "modbus", "baud": 9600});
    assert_eq!(result["bus"], json!({"name": "rs485", "exists": false, "table": bus}));
    let devices = result["devices"].as_array().unwrap();
    let tables: Value =
        devices.iter().map(|it| (it["name"].as_str().unwrap(), it["table"].clone())).collect();
    let expected = json!({
        "bhm_00000007": {"bus": "rs485", "protocol": "bhm", "serial": "00000007"},
        "rly8_2": {"bus": "rs485", "protocol": "rly8", "address": 2},
        "modbus_1": {"bus": "rs485", "address": 1, "template": "sdm120"},
    });
    assert_eq!((&tables, &devices[2]["templates"]), (&expected, &json!(["sdm120", "sdm230"])));

    let change = json!({"buses": {"rs485": bus}, "devices": expected});
    assert_eq!(ask(&gateway, "PATCH", "/api/setup", change).await.0, 200);
    for name in ["bhm_00000007", "rly8_2", "modbus_1"] {
        site.mqtt.expect(&format!("gw/{name}/availability"), "online").await;
    }

    gateway.stop().await;
    let events = read_all(events).await;
    let data = events.split("event: scan\ndata: ").skip(1).map(|rest| rest.lines().next().unwrap());
    let events: Vec<Value> = data.map(|data| serde_json::from_str(data).unwrap()).collect();
    let (last, earlier) = events.split_last().unwrap();
    assert_eq!((&last["running"], &last["found"][1]), (&json!(false), &devices[1]["description"]));
    assert!(
        earlier
            .iter()
            .all(|it| it["running"] == true && it["done"].as_u64() <= it["total"].as_u64())
    );
    assert!(earlier.iter().any(|event| event["found"] != json!([])), "{earlier:?}");
}

#[tokio::test]
async fn a_port_of_a_running_bus_is_scanned_by_the_gateway_under_any_name() {
    let (site, line) = site_with_meter().await;
    line.attach(Slave::example_waveshare(2));
    let lan = Line::new(None);
    lan.attach(Slave::example_sensor(1));
    lan.attach(Slave::example_meter(3));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let lan_port = format!("tcp://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { lan.serve_tcp(listener).await });
    let tables = format!("{SHED}[bus.lan]\nport = '{lan_port}'\nprotocol = 'modbus'\n");
    let gateway = start(&site, &tables).await;
    site.mqtt.expect("gw/modbus_2/availability", "online").await;
    let (_, ports) = ask(&gateway, "GET", "/api/setup/ports", Value::Null).await;
    let last = ports.as_array().unwrap().last().unwrap();
    assert_eq!(
        (&ports[0]["bus"], &last["bus"], &last["port"]),
        (&json!("shed"), &json!("lan"), &json!(lan_port))
    );

    symlink(site.path("links/line"), site.path("other")).unwrap();
    let lan_heading = "[device.modbus_3]\nbus = \"lan\"";
    for (port, addresses, heading) in
        [("other", "1-2", "[device.modbus_2_2]\nbus = \"shed\""), (&lan_port, "3", lan_heading)]
    {
        let mut command = bus2mqtt();
        command.args(["scan", port, "--protocol", "modbus", "--address", addresses, "--url"]);
        let ended = finish(command.arg(gateway.http.to_string()).current_dir(site.path(""))).await;
        assert_eq!(ended.code, Some(0), "{ended:?}");
        assert!(ended.stdout.contains(heading) && !ended.stdout.contains("[bus."), "{ended:?}");
        assert_eq!(ended.stdout.matches("\ntemplate = ").count(), 1, "{ended:?}");
    }
    for request in
        [json!({"bus": "lan"}), json!({"port": lan_port.replace("127.0.0.1", "localhost")})]
    {
        let mut request = request;
        request["protocol"] = json!("rly8");
        request["address"] = json!(9);
        let (_, result) = ask(&gateway, "POST", SCAN, request).await;
        assert_eq!(
            result["bus"],
            json!({"name": "lan", "exists": true, "table": null}),
            "{result}"
        );
        assert!(result["diagnosis"].as_str().unwrap().starts_with("no new device"), "{result}");
    }
    assert!(!gateway.log().contains("offline"), "{}", gateway.log());
}

#[tokio::test]
async fn a_scan_ends_for_a_cancel_a_client_that_leaves_a_reload_that_needs_its_port_and_a_stop() {
    let (site, _line) = site_with_meter().await;
    let mut gateway = start(&site, "").await;
    let is_cancelled =
        |(status, result): (u16, Value)| status == 200 && result["cancelled"] == true;

    let scan = begin_scan(&site, &gateway).await;
    assert_eq!(ask(&gateway, "POST", SCAN, json!({"port": site.path("links/line")})).await.0, 429);
    // A reload that does not need the port leaves the scan alone.
    gateway.signal(Signal::HUP);
    until(|| gateway.log().contains("is reloaded")).await;
    assert!(is_cancelled(ask(&gateway, "DELETE", SCAN, Value::Null).await));
    assert!(is_cancelled(answer(scan).await));
    assert!(!is_cancelled(ask(&gateway, "DELETE", SCAN, Value::Null).await));

    drop(begin_scan(&site, &gateway).await);
    until(|| gateway.log().matches("has ended, with").count() == 2).await;

    let scan = begin_scan(&site, &gateway).await;
    configure(&site, SHED);
    gateway.signal(Signal::HUP);
    assert!(is_cancelled(answer(scan).await));
    site.mqtt.expect("gw/modbus_2/availability", "online").await;
    assert!(!gateway.log().contains("is busy"), "{}", gateway.log());

    // Now it runs on the bus, which the next reload restarts.
    let scan = begin_scan(&site, &gateway).await;
    configure(&site, &format!("{SHED}poll = '2s'"));
    gateway.signal(Signal::HUP);
    assert!(is_cancelled(answer(scan).await));

    let scan = begin_scan(&site, &gateway).await;
    assert!(gateway.stop().await.success());
    assert!(is_cancelled(answer(scan).await));
}

#[tokio::test]
async fn a_scan_that_cannot_run_is_refused_with_the_cause() {
    let (site, line) = site_with_meter().await;
    let tables = "[bus.gas]\nport = './gas'\nprotocol = 'bh4p'\n";
    site.plug("gas", &Line::new(None));
    let gateway = start(&site, tables).await;
    let port = site.path("links/line");
    for (request, status, cause) in [
        (json!({}), 400, "either `port` or `bus`"),
        (json!({"port": port, "bus": "gas"}), 400, "either `port` or `bus`"),
        (json!({"bus": "shed"}), 404, "no bus \"shed\""),
        (json!({"bus": "gas"}), 400, "the bus speaks bh4p"),
        (json!({"port": site.path("config.toml")}), 400, "is no serial port"),
        (json!({"port": "./links/line"}), 400, "is no serial port"),
        (json!({"port": port, "speed": 1}), 400, "unknown field `speed`"),
        (json!({"port": port, "baud": 0}), 400, "`baud`: a baud rate is"),
        (json!({"port": port, "address": [256]}), 400, "`address`: an address is"),
        (json!({"port": port, "protocol": "modbs"}), 400, "did you mean `modbus`?"),
        (json!({"port": port, "protocol": "rly8-json"}), 400, "runs over TCP only"),
        (json!({"port": port, "time": "5"}), 400, "has no unit"),
    ] {
        let (got, refusal) = ask(&gateway, "POST", SCAN, request).await;
        assert!(got == status && refusal["message"].as_str().unwrap().contains(cause), "{refusal}");
    }
    assert!(line.sent().is_empty());
    let (_, description) = ask(&gateway, "GET", "/api/openapi.json", Value::Null).await;
    drop(gateway);

    site.configure("");
    let gateway = site.start().await;
    for (method, path) in [("GET", "/api/setup/ports"), ("POST", SCAN), ("DELETE", SCAN)] {
        assert_eq!(ask(&gateway, method, path, json!({"port": port})).await.0, 403);
        assert!(description["paths"][path][method.to_lowercase()]["responses"]["200"].is_object());
    }
}
