use std::io::Read;
use std::time::Duration;

use bus2mqtt_http::{Settings, serve};
use bus2mqtt_model::Hub;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::rig::{Rig, eventually, status_line};

const HEALTH: &str = "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n";

#[test]
fn stopping_ends_streams_and_waits_for_no_client() {
    let mut rig = Rig::new();
    let mut events = rig.events("?only=events");
    let upgrade = "PUT /api/devices/pumps/firmware?confirm=1 HTTP/1.1\r\nHost: localhost\r\n";
    let mut endless = rig.raw(&format!("{upgrade}Content-Length: 1\r\n\r\nx"));
    let _half_sent = rig.raw("GET /hea");
    eventually(|| rig.log() == ["firmware"]);
    rig.stop();
    assert!(events.next().is_none());
    assert_eq!(endless.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_connection_too_many_is_told_so() {
    let rig = Rig::new();
    let mut idle = Vec::new();
    while idle.len() < 256 {
        idle.push(rig.raw(HEALTH));
        assert_eq!(status_line(idle.last().unwrap()), "HTTP/1.1 200 OK");
    }
    rig.get("/health").assert_refused(429, "busy");
    idle.clear();
    eventually(|| rig.get("/health").status == 200);
}

#[tokio::test]
async fn a_client_that_stalls_is_disconnected() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(serve(listener, Hub::default(), Settings::new("test"), std::future::pending()));
    let mut silent = TcpStream::connect(address).await.unwrap();
    let mut stalled = TcpStream::connect(address).await.unwrap();
    let head = "PUT /api/devices/a/entities/b HTTP/1.1\r\nHost: localhost\r\n\
        Content-Length: 2\r\nExpect: 100-continue\r\n\r\n";
    stalled.write_all(head.as_bytes()).await.unwrap();
    let mut go_on = [0; b"HTTP/1.1 100 Continue\r\n\r\n".len()];
    stalled.read_exact(&mut go_on).await.unwrap();

    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(11)).await;
    tokio::time::resume();
    let both = async {
        assert_eq!(silent.read(&mut [0]).await.unwrap(), 0);
        stalled.read_to_end(&mut Vec::new()).await.unwrap()
    };
    assert!(tokio::time::timeout(Duration::from_secs(30), both).await.unwrap() > 0);
}

#[test]
fn every_file_of_the_dashboard_is_served_and_names_no_other_origin() {
    let rig = Rig::new();
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/dashboard");
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        let path = if name == "index.html" { "/".to_owned() } else { format!("/dashboard/{name}") };
        let text = rig.get(&path).text;
        assert_eq!(text, std::fs::read_to_string(entry.path()).unwrap(), "{name}");
        // Neither is fetched: one is a namespace, and the other an example under the port's field.
        let text = text.replace("http://www.w3.org/2000/svg", "");
        let text = text.replace("tcp://192.168.1.50:502", "");
        assert!(!text.contains("://"), "{name}");
    }
    rig.get("/dashboard/nothing.js").assert_refused(404, "unknown");
}
