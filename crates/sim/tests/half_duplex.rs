//! The half-duplex line and its adapters, seen from a bare port with no gateway.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Stream, Transport};
use bus2mqtt_sim::modbus::{Slave, Table};
use bus2mqtt_sim::{Adapter, Attached, Line, Master, bhm};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep, timeout_at};

// The examples of the Modbus specification, for unit 17.
const READ: &[u8] = b"\x11\x03\x00\x6B\x00\x03\x76\x87";
const REPLY: &[u8] = b"\x11\x03\x06\x02\x2B\x00\x00\x00\x64\xC8\xBA";
const WRITE: &[u8] = b"\x11\x06\x00\x01\x00\x03\x9A\x9B";

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn rs485(adapter: Adapter) -> Line {
    Line::new(Some(9600)).half_duplex(adapter).recording()
}

fn attach_slave(line: &Line) -> Attached<Slave> {
    let slave = Slave::new(17).with(Table::Holding, 107, &[555, 0, 100]);
    line.attach(slave.with(Table::Holding, 1, &[0]))
}

fn register_1(slave: &Attached<Slave>) -> u16 {
    slave.with(|slave| slave.get(Table::Holding, 1, 1)).unwrap()[0]
}

fn reader() -> Master {
    Master::new(ms(1000)).reading(17, Table::Holding, 107, 3)
}

struct Port(Box<dyn Stream>);

impl Port {
    async fn open(line: &Line) -> Self {
        let port = Self(line.open(&LineSettings::new(Some(9600))).await.unwrap().stream);
        tokio::task::yield_now().await;
        port
    }

    async fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).await.unwrap();
    }

    /// What arrives in so many milliseconds: each batch, with its time in milliseconds.
    async fn batches(&mut self, millis: u64) -> Vec<(u128, Vec<u8>)> {
        let start = Instant::now();
        let mut batches = Vec::new();
        let mut buffer = [0; 2048];
        while let Ok(read) = timeout_at(start + ms(millis), self.0.read(&mut buffer)).await {
            batches.push((start.elapsed().as_millis(), buffer[..read.unwrap()].to_vec()));
        }
        batches
    }

    async fn bytes(&mut self, millis: u64) -> Vec<u8> {
        self.batches(millis).await.into_iter().flat_map(|(_, bytes)| bytes).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_gets_its_reply_behind_every_adapter_with_and_without_echo() {
    for adapter in Adapter::ALL {
        let line = rs485(adapter);
        attach_slave(&line);
        let mut port = Port::open(&line).await;
        port.send(READ).await;
        assert_eq!(port.bytes(100).await, REPLY, "{adapter:?}");
        line.set_faults(|faults| faults.echo = true);
        port.send(READ).await;
        assert_eq!(port.bytes(100).await, [READ, REPLY].concat(), "{adapter:?}");
        assert_eq!(line.collisions(), 0);
    }
}

/// A character takes 1.04 ms, and tokio rounds each time up to a millisecond.
#[tokio::test(start_paused = true)]
async fn each_adapter_hands_over_bytes_in_its_own_batches() {
    /// A batch's time in milliseconds, and its length.
    type Batch = (u128, usize);
    let cases: [(Adapter, usize, &[Batch]); 5] = [
        (Adapter::Direct, 3, &[(2, 1), (3, 1), (4, 1)]),
        (Adapter::Fifo, 40, &[(17, 16), (34, 16), (46, 8)]),
        (Adapter::UsbPacket, 70, &[(67, 64), (78, 6)]),
        (Adapter::LatencyTimer, 20, &[(18, 16), (34, 4)]),
        (Adapter::TcpServer, 200, &[(212, 200)]),
    ];
    for (adapter, len, expected) in cases {
        let line = rs485(adapter);
        let mut port = Port::open(&line).await;
        line.inject(&vec![0x55; len]);
        let batches = port.batches(300).await;
        let sizes: Vec<_> = batches.iter().map(|(at, bytes)| (*at, bytes.len())).collect();
        assert_eq!(sizes, expected, "{adapter:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_overlaps_a_reply_destroys_both() {
    // The reply is on the wire from 12 ms to 23.4 ms.
    for offset in 9..=23 {
        let line = rs485(Adapter::Fifo);
        let slave = attach_slave(&line);
        let mut port = Port::open(&line).await;
        port.send(READ).await;
        sleep(ms(offset)).await;
        port.send(WRITE).await;
        let heard = port.bytes(100).await;
        assert!(heard.len() < REPLY.len(), "{offset}: {heard:02X?}");
        assert_eq!((register_1(&slave), line.collisions()), (0, 1), "{offset}");
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_collides_on_a_full_duplex_line() {
    let line = Line::new(Some(9600)).full_duplex(Adapter::Fifo);
    let slave = attach_slave(&line);
    let mut port = Port::open(&line).await;
    port.send(READ).await;
    sleep(ms(15)).await;
    port.send(WRITE).await;
    assert_eq!(port.bytes(100).await, [REPLY, WRITE].concat());
    assert_eq!((register_1(&slave), line.collisions()), (3, 0));
}

#[tokio::test(start_paused = true)]
async fn on_a_full_duplex_line_an_echo_waits_for_the_reply_and_the_gap_counts_from_the_request() {
    let line = Line::new(Some(9600)).full_duplex(Adapter::Direct);
    attach_slave(&line);
    line.set_faults(|faults| {
        faults.echo = true;
        faults.strict_gap = true;
    });
    let mut port = Port::open(&line).await;
    port.send(READ).await;
    sleep(ms(15)).await;
    port.send(WRITE).await;
    assert_eq!(port.bytes(100).await, [READ, REPLY, WRITE, WRITE].concat());
}

#[tokio::test(start_paused = true)]
async fn two_slaves_with_one_address_garble_each_other() {
    let line = rs485(Adapter::Direct);
    attach_slave(&line);
    attach_slave(&line);
    let mut port = Port::open(&line).await;
    port.send(READ).await;
    let heard = port.bytes(100).await;
    assert!(heard.iter().zip(REPLY).all(|(heard, sent)| heard != sent), "{heard:02X?}");
    assert!(heard.len() >= REPLY.len());
    assert_eq!(line.collisions(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_second_master_polls_and_writes_and_the_gateway_hears_both_sides() {
    let line = rs485(Adapter::Fifo);
    let slave = attach_slave(&line);
    let master = line.attach_master(reader());
    let mut port = Port::open(&line).await;
    assert_eq!(port.bytes(2500).await, [READ, REPLY].concat().repeat(3));
    master.with(|master| master.write_register(17, 1, 3));
    assert_eq!(port.bytes(100).await, WRITE.repeat(2));
    assert_eq!(register_1(&slave), 3);

    slave.set_powered(false);
    assert_eq!(port.bytes(1000).await, READ);
    assert_eq!(master.with(|master| (master.answered(), master.unanswered())), (4, 1));
}

#[tokio::test(start_paused = true)]
async fn only_a_master_that_listens_first_waits_for_the_end_of_a_frame() {
    for (master, collisions, answered) in [(reader(), 1, 0), (reader().listening_first(), 0, 1)] {
        let line = rs485(Adapter::Direct);
        attach_slave(&line);
        let mut port = Port::open(&line).await;
        port.send(&[0xFF; 50]).await;
        sleep(ms(5)).await;
        let master = line.attach_master(master);
        sleep(ms(500)).await;
        assert_eq!(line.collisions(), collisions);
        assert_eq!(master.with(|master| master.answered()), answered);
    }
}

#[tokio::test(start_paused = true)]
async fn a_bhm_device_holds_its_registration_back_until_the_line_is_free() {
    for listens_for in [0, 16] {
        let line = rs485(Adapter::TcpServer);
        let module = bhm::Module::new(0x1122_3344, 0x02, 1);
        line.attach(module.with_quirks(|quirks| quirks.listens_for = ms(listens_for)));
        let mut port = Port::open(&line).await;
        // This takes 2500 ms, and the device is due between 1000 and 2000 ms.
        port.send(&[0xFF; 2400]).await;
        let batches = port.batches(3000).await;
        let [(at, frame)] = &batches[..] else { unreachable!("{batches:?}") };
        assert_eq!((&frame[..2], frame.len()), (&[0xFA, 0x00][..], 15));
        // The frame and the server's wait for its end take 19 ms.
        let silence = *at as u64 - 2500 - 19;
        assert!((listens_for.max(3)..listens_for + 21).contains(&silence), "{silence}");
        assert_eq!(line.collisions(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_that_is_on_the_wire_when_the_port_closes_still_arrives_on_time() {
    let line = rs485(Adapter::Fifo);
    let slave = attach_slave(&line);
    let mut port = Port::open(&line).await;
    port.send(WRITE).await;
    sleep(ms(4)).await;
    drop(port);
    sleep(ms(6)).await;
    assert_eq!(register_1(&slave), 3);
}

#[tokio::test(start_paused = true)]
async fn a_hung_adapter_hands_over_nothing_until_it_is_opened_again() {
    let line = rs485(Adapter::UsbPacket);
    attach_slave(&line);
    let mut port = Port::open(&line).await;
    line.hang_adapter();
    port.send(READ).await;
    assert_eq!(port.bytes(60_000).await, b"");

    let mut port = Port::open(&line).await;
    port.send(READ).await;
    assert_eq!(port.bytes(100).await, REPLY);
    assert_eq!(line.times_opened(), 2);
}

#[tokio::test]
async fn a_second_master_is_heard_over_a_real_socket_on_the_real_clock() {
    let line = rs485(Adapter::TcpServer);
    attach_slave(&line);
    line.attach_master(reader());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(line.clone().serve_tcp(listener));
    let mut stream = TcpStream::connect(address).await.unwrap();
    let expected = [READ, REPLY].concat().repeat(2);
    let mut heard = vec![0; expected.len()];
    stream.read_exact(&mut heard).await.unwrap();
    assert_eq!(heard, expected);
}
