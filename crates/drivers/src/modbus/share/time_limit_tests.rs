//! The time limits of a client. Its connection is in memory, so that time can be simulated.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Actor, LineSettings};
use bus2mqtt_codec_modbus::Explainer;
use bus2mqtt_model::{Hub, Timing};
use bus2mqtt_settings::ConfigTable;
use bus2mqtt_sim::Line;
use bus2mqtt_sim::modbus::{Slave, Table};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};

use super::connection::serve_client;
use super::{ShareSettings, SharedLine};
use crate::device_addresses::DeviceAddresses;
use crate::modbus::PROTOCOL;

const READ: [u8; 12] = [0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1];
const REPLY: [u8; 11] = [0, 1, 0, 0, 0, 5, 1, 3, 2, 0, 50];
const BUSY: [u8; 9] = [0, 1, 0, 0, 0, 3, 1, 0x83, 6];
/// A connection holds one request or one reply, but not two.
const BUFFER_LEN: usize = 12;

/// A shared line with a slave at unit 1.
struct Bench {
    line: Line,
    shared: Arc<SharedLine>,
}

impl Bench {
    fn start(reply_delay: Duration) -> Self {
        let line = Line::new(None).recording();
        line.attach(Slave::new(1).with(Table::Holding, 0, &[50])).set_delay(reply_delay);
        let mut settings = LineSettings::new(None);
        let reply_timeout = Duration::from_secs(10);
        settings.timeout = reply_timeout;
        let mut table = ConfigTable::parse("share = '127.0.0.1:5020'", "config.toml").unwrap();
        let share = ShareSettings::take(&mut table, &[&PROTOCOL], &settings, Timing::default());
        let share = share.unwrap().unwrap();

        let hub = Hub::default();
        let monitor = hub.add_bus("line".into(), "/line".to_owned(), "modbus".to_owned());
        let explainer = Box::new(Explainer::default());
        let (actor, bus) = Actor::new(line.transport(), settings, monitor, explainer);
        tokio::spawn(actor.run());
        let shared = SharedLine::new(&share, hub, bus, DeviceAddresses::default(), reply_timeout);
        Self { line, shared: Arc::new(shared) }
    }

    fn connect(&self) -> DuplexStream {
        let (client, server) = tokio::io::duplex(BUFFER_LEN);
        let address = "127.0.0.1:40000".parse().unwrap();
        tokio::spawn(serve_client(server, address, self.shared.clone()));
        client
    }
}

async fn receive<const LEN: usize>(client: &mut DuplexStream) -> [u8; LEN] {
    let mut bytes = [0; LEN];
    timeout(Duration::from_secs(60), client.read_exact(&mut bytes)).await.unwrap().unwrap();
    bytes
}

#[tokio::test(start_paused = true)]
async fn a_request_that_has_no_turn_within_5_s_is_refused_and_never_sent() {
    let bench = Bench::start(Duration::from_secs(3));
    let began = Instant::now();
    let mut clients = [bench.connect(), bench.connect(), bench.connect()];
    for client in &mut clients {
        client.write_all(&READ).await.unwrap();
        sleep(Duration::from_millis(1)).await;
    }
    let [first, second, third] = &mut clients;
    assert_eq!(receive(third).await, BUSY);
    assert!((5000..5010).contains(&began.elapsed().as_millis()), "{:?}", began.elapsed());
    assert_eq!(receive(first).await, REPLY);
    // Its turn came in time, so its reply may come later.
    assert_eq!(receive(second).await, REPLY);
    sleep(Duration::from_secs(10)).await;
    assert_eq!(bench.line.sent().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn the_5_s_include_the_wait_behind_a_clients_own_requests() {
    let bench = Bench::start(Duration::from_secs(3));
    let mut client = bench.connect();
    client.write_all(&READ.repeat(3)).await.unwrap();
    assert_eq!(receive(&mut client).await, REPLY);
    assert_eq!(receive(&mut client).await, REPLY);
    assert_eq!(receive(&mut client).await, BUSY);
    assert_eq!(bench.line.sent().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_takes_no_reply_for_1_s_is_dropped_and_others_are_served() {
    for (millis, is_dropped) in [(950, false), (1050, true)] {
        let bench = Bench::start(Duration::ZERO);
        let mut stuck = bench.connect();
        stuck.write_all(&READ.repeat(2)).await.unwrap();
        sleep(Duration::from_millis(millis)).await;
        let mut other = bench.connect();
        other.write_all(&READ).await.unwrap();
        assert_eq!(receive(&mut other).await, REPLY);
        let both_replies = stuck.read_exact(&mut [0; 2 * REPLY.len()]).await;
        assert_eq!(both_replies.is_err(), is_dropped, "after {millis} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_is_dropped_2_min_after_its_last_whole_request() {
    let bench = Bench::start(Duration::ZERO);
    let mut client = bench.connect();
    for _ in 0..3 {
        sleep(Duration::from_secs(119)).await;
        client.write_all(&READ).await.unwrap();
        assert_eq!(receive(&mut client).await, REPLY);
    }
    let began = Instant::now();
    sleep(Duration::from_secs(100)).await;
    client.write_all(&READ[..8]).await.unwrap();
    let end = timeout(Duration::from_secs(600), client.read(&mut [0])).await;
    assert_eq!(end.unwrap().unwrap(), 0);
    assert_eq!(began.elapsed().as_secs(), 120);
}
