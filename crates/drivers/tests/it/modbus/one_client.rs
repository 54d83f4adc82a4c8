//! A Modbus TCP converter that takes only one client.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_model::{Availability, ErrorCode};
use bus2mqtt_sim::modbus::{Slave, Table, TcpServer};
use bus2mqtt_sim::{Attached, Line};
use futures_util::future::BoxFuture;

use super::tcp::config;
use crate::rig::{Rig, pass, within};

/// For so many milliseconds the converter keeps a connection that has ended.
const HOLD_TIME: u64 = 20_000;
/// A device that is offline is polled every 5 s.
const RECOVERY_TIME: u64 = 7000;
const DEVICES: &str = "register.a = { address = 0, writable = true }
    [device.other]\nbus = 'line'\naddress = 2\nregister.a.address = 0";

/// What the converter does with a second connection.
#[derive(Clone, Copy, Debug)]
enum SecondClient {
    Refused,
    Dropped,
}

struct Converter {
    line: Line,
    second_client: SecondClient,
    has_client: Arc<AtomicBool>,
    turned_away: AtomicU32,
}

impl Transport for Converter {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        Box::pin(async move {
            let (own_end, gateway_end) = tokio::io::duplex(1024);
            if self.has_client.swap(true, Ordering::Relaxed) {
                self.turned_away.fetch_add(1, Ordering::Relaxed);
                return match self.second_client {
                    SecondClient::Refused => Err("connection refused".to_owned()),
                    SecondClient::Dropped => Ok(Connection::new(gateway_end)),
                };
            }
            let line = self.line.clone();
            let has_client = self.has_client.clone();
            tokio::spawn(async move {
                let _ = line.serve(own_end).await;
                pass(HOLD_TIME).await;
                has_client.store(false, Ordering::Relaxed);
            });
            Ok(Connection::new(gateway_end))
        })
    }

    fn is_network(&self) -> bool {
        true
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

/// A gateway with two devices behind the converter.
struct Bench {
    rig: Rig,
    converter: Arc<Converter>,
    server: Attached<TcpServer>,
}

impl Bench {
    fn start(second_client: SecondClient, has_other_client: bool) -> Self {
        let line = Line::new(None).over_tcp();
        let slaves = [1, 2].map(|unit| Slave::new(unit).with(Table::Holding, 0, &[1]));
        let server = line.attach(TcpServer::new(slaves));
        let has_client = Arc::new(AtomicBool::new(has_other_client));
        let turned_away = AtomicU32::new(0);
        let converter = Arc::new(Converter { line, second_client, has_client, turned_away });
        let rig = Rig::start_on(&config(1, DEVICES), converter.clone());
        Self { rig, converter, server }
    }

    fn is_online(&self) -> bool {
        self.rig.is_online("dev") && self.rig.is_online("other")
    }

    fn turned_away(&self) -> u32 {
        self.converter.turned_away.load(Ordering::Relaxed)
    }

    fn register(&self) -> u16 {
        self.server.with(|server| server.slaves[0].get(Table::Holding, 0, 1)).unwrap()[0]
    }
}

#[tokio::test(start_paused = true)]
async fn all_devices_of_a_bus_need_only_one_connection() {
    let bench = Bench::start(SecondClient::Refused, false);
    pass(60_000).await;
    assert_eq!(bench.rig.set("dev/a", "7").await, Ok(()));
    assert_eq!((bench.is_online(), bench.turned_away()), (true, 0));
}

#[tokio::test(start_paused = true)]
async fn while_another_client_has_it_the_devices_are_offline_and_it_is_not_flooded() {
    for (second_client, cause) in [
        (SecondClient::Refused, "connection refused"),
        (SecondClient::Dropped, "is another client connected?"),
    ] {
        let bench = Bench::start(second_client, true);
        pass(60_000).await;
        let availability = bench.rig.device("dev").availability();
        let is_named = matches!(&availability, Availability::Offline(why) if why.contains(cause));
        assert!(is_named, "{availability:?}");
        assert!((55..=65).contains(&bench.turned_away()), "{}", bench.turned_away());
        assert_eq!(bench.rig.set("dev/a", "7").await, Err(ErrorCode::Offline));

        bench.converter.has_client.store(false, Ordering::Relaxed);
        within(RECOVERY_TIME, || bench.is_online()).await;
        assert_eq!(bench.register(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn while_it_holds_our_old_connection_no_command_is_kept_for_later() {
    for second_client in [SecondClient::Refused, SecondClient::Dropped] {
        let bench = Bench::start(second_client, false);
        within(1000, || bench.is_online()).await;
        // A header with protocol id 1 makes the gateway connect again.
        bench.converter.line.inject(&[0, 1, 0, 1, 0, 6]);
        within(2000, || bench.turned_away() > 0).await;
        assert!(bench.rig.set("dev/a", "7").await.is_err(), "{second_client:?}");
        within(5000, || !bench.rig.is_online("dev") && !bench.rig.is_online("other")).await;

        within(HOLD_TIME + RECOVERY_TIME, || bench.is_online()).await;
        assert!(bench.turned_away() <= 25, "{}", bench.turned_away());
        pass(10_000).await;
        assert_eq!(bench.register(), 1);
        assert_eq!(bench.rig.set("dev/a", "8").await, Ok(()));
    }
}
