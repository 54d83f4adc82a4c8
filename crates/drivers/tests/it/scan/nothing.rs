//! Lines on which there is nothing to find, or too much.

use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_codec::parse_hex;
use bus2mqtt_codec_modbus::crc;
use bus2mqtt_drivers::scan::Scope;
use bus2mqtt_sim::{Device, Fact, Outbox, aquarium};
use futures_util::future::BoxFuture;
use tokio::io::AsyncReadExt;
use tokio::time::Instant;

use super::bench::{Bench, Repeater, only};
use crate::rig::plan;

#[tokio::test(start_paused = true)]
async fn silence_is_reported_with_what_to_check() {
    let diagnosis = Bench::new(9600).scan().await.diagnosis();
    assert!(diagnosis.contains("only silence") && diagnosis.contains("swapped"), "{diagnosis}");
}

#[tokio::test(start_paused = true)]
async fn an_adapter_that_echoes_is_no_device() {
    let bench = Bench::new(115_200);
    bench.line.set_faults(|faults| faults.echo = true);
    let scanned = bench.scan_everything().await;
    assert!(scanned.diagnosis().contains("only the echo"), "{}", scanned.diagnosis());
    assert_eq!(scanned.report.warnings(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn noise_suggests_another_rate_and_zeros_swapped_wires() {
    let bench = Bench::new(9600);
    let mut random = fastrand::Rng::with_seed(1);
    bench.line.attach(Repeater::new(25, move || (0..20).map(|_| random.u8(..)).collect()));
    let diagnosis = bench.scan().await.diagnosis();
    assert!(diagnosis.contains("suggests another baud rate"), "{diagnosis}");

    let bench = Bench::new(9600);
    bench.line.attach(Repeater::new(500, || vec![0; 4]));
    let diagnosis = bench.scan().await.diagnosis();
    assert!(diagnosis.contains("suggests swapped wires"), "{diagnosis}");
}

#[tokio::test(start_paused = true)]
async fn another_master_and_a_protocol_that_was_left_out_are_mentioned() {
    let bench = Bench::new(9600);
    bench.attach(Repeater::new(1000, || parse_hex("18 03 00 20 00 03 06 08").unwrap()));
    let report = bench.scan().await.report;
    assert_eq!(report.devices().count(), 0);
    assert!(report.warnings()[0].starts_with("another master speaks modbus"));

    let bench = Bench::new(9600);
    bench.attach(aquarium::Controller::example());
    let report = bench.scan_with(|scope| scope.protocols = only("modbus")).await.report;
    assert_eq!(report.warnings(), ["aquarium was heard, but this scan leaves its protocol out"]);
}

#[tokio::test(start_paused = true)]
async fn a_rate_that_the_adapter_lacks_is_passed_over() {
    let mut bench = Bench::new(1200);
    bench.max_baud = 57_600;
    bench.attach(bus2mqtt_sim::rly8::Board::example(1));
    let scanned = bench.scan().await;
    assert_eq!(scanned.report.warnings()[0], "the adapter cannot do 115200 baud");
    bench.assert_works(&scanned, &["rly8_1"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_device_that_invents_ids_fills_one_bus_and_no_more() {
    let bench = Bench::new(9600);
    let mut id = 0_u32;
    bench.attach(Repeater::new(30, move || {
        id += 1;
        let body = [&[0xFA, 0, 0, 0, 0, 0, 6, 1, 1][..], &id.to_be_bytes()].concat();
        [&body[..], &crc(&body).to_le_bytes()].concat()
    }));
    let report = bench.scan().await.report;
    assert_eq!(report.devices().count(), 256);
    assert!(report.warnings()[0].contains("a bus has at most 256 devices"));
    assert!(plan(&report.configuration("/dev/ttyUSB0").unwrap()).is_ok());
}

/// A TCP peer that closes each connection: at once, or at the first bytes that it gets.
struct ClosingPeer {
    waits_for_bytes: bool,
}

impl Transport for ClosingPeer {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        let (ours, mut theirs) = tokio::io::duplex(1024);
        if self.waits_for_bytes {
            tokio::spawn(async move { theirs.read(&mut [0]).await });
        }
        Box::pin(async { Ok(Connection::new(ours)) })
    }

    fn is_network(&self) -> bool {
        true
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

#[tokio::test(start_paused = true)]
async fn a_tcp_peer_that_keeps_closing_suggests_another_client() {
    for (waits_for_bytes, expected) in
        [(true, "Is another client connected, such as"), (false, "is another client connected?")]
    {
        let mut scope = Scope::default();
        scope.time = Some(Duration::from_secs(45));
        let peer = ClosingPeer { waits_for_bytes };
        let report = scope.scan(&peer, std::future::pending(), |_| ()).await.unwrap();
        let diagnosis = report.configuration("tcp://127.0.0.1:1").unwrap_err();
        assert!(diagnosis.contains(expected), "{diagnosis}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_that_comes_seconds_late_is_no_device() {
    struct LateEcho;

    impl Device for LateEcho {
        fn hear(&mut self, bytes: &[u8], _: Instant, out: &mut Outbox) {
            out.send_bytes(Duration::from_secs(2), bytes);
        }

        fn facts(&self) -> Vec<Fact> {
            Vec::new()
        }
    }

    let mut bench = Bench::new(9600);
    bench.is_network = true;
    bench.attach(LateEcho);
    let scanned = bench.scan().await;
    assert!(scanned.diagnosis().contains("only the echo"), "{}", scanned.diagnosis());
    assert_eq!(scanned.report.warnings(), [""; 0]);
}
