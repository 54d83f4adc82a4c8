//! A scan of a bus whose devices are being polled.

use std::io;
use std::time::Duration;

use bus2mqtt_bus::{Actor, Exchange, LineSettings};
use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{Answer, ModbusEncoder, Operation, ReplyTo, Request, Table};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_drivers::scan::Scope;
use bus2mqtt_model::Hub;
use bus2mqtt_sim::modbus::Slave;
use bus2mqtt_sim::{Line, rly8};
use bytes::BytesMut;
use tokio::time::Instant;
use tokio_util::codec::Encoder;

use super::bench::only;
use crate::rig::pass;

const POLL: Request =
    Request { unit: 1, operation: Operation::Read { table: Table::Input, address: 6, count: 2 } };

struct Poll;

impl Exchange for Poll {
    type Reply = Answer;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        ModbusEncoder.encode(POLL, out)
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Answer> {
        ReplyTo::new(&POLL).parse(bytes)
    }
}

#[tokio::test(start_paused = true)]
async fn new_devices_are_found_between_the_polls_and_the_polled_one_is_left_alone() {
    let line = Line::new(Some(19_200)).recording();
    line.attach(Slave::example_meter(1));
    line.attach(Slave::example_sensor(7));
    line.attach(rly8::Board::example(1));
    let monitor = Hub::default().add_bus("shed".into(), "port".into(), "modbus".into());
    let settings = LineSettings::new(Some(19_200));
    let (actor, bus) = Actor::new(line.transport(), settings, monitor, Protocol::explainer_of([]));
    tokio::spawn(actor.run());
    let meter = bus.link("modbus", 1);
    meter.ask(Poll).await.unwrap();

    let scan = tokio::spawn(async move {
        Scope::default()
            .scan_bus(&bus, &only("modbus"), std::future::pending(), |_| ())
            .await
            .unwrap()
    });
    let mut polls = 1;
    while !scan.is_finished() {
        let asked_at = Instant::now();
        meter.ask(Poll).await.unwrap();
        assert!(asked_at.elapsed() < Duration::from_secs(1), "{:?}", asked_at.elapsed());
        polls += 1;
        pass(500).await;
    }

    let report = scan.await.unwrap();
    let mut found: Vec<_> = report.devices().collect();
    found.sort_unstable();
    assert_eq!(found, ["modbus_7", "rly8_1"]);
    assert!(report.configuration("/dev/ttyUSB0").unwrap().contains("\nbaud = 19200\n"));
    assert_eq!(line.sent().iter().filter(|frame| frame[0] == 1).count(), polls);
}
