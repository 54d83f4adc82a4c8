//! Lines behind a real TCP port on loopback, so on the real clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bus2mqtt_drivers::Environment;
use bus2mqtt_model::{Change, Hub, MemoryStorage};
use bus2mqtt_sim::{Adapter, ExampleOutput, Line};
use tokio::net::{TcpListener, TcpStream};

use super::lines::LineKind;
use super::setup::{NAME, TestDevice, for_each_protocol_on};
use crate::rig::{Rig, pass, plan, within};

const OVER_TCP: [LineKind; 2] = [LineKind::Ideal, LineKind::Behind(Adapter::TcpServer)];

/// Starts a gateway on a server that treats each connection, by its number, as `serve` says.
/// Also returns the count of connections so far.
async fn connect<F>(
    device: &TestDevice,
    serve: impl Fn(usize, Line, TcpStream) -> F + Send + 'static,
) -> (Rig, Arc<AtomicUsize>)
where
    F: Future<Output = ()> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let toml = device.toml(&listener.local_addr().unwrap().to_string());
    let connections = Arc::new(AtomicUsize::new(0));
    let count = connections.clone();
    let line = device.line.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            tokio::spawn(serve(count.fetch_add(1, Ordering::Relaxed), line.clone(), stream));
        }
    });
    let hub = Hub::default();
    let storage = Arc::<MemoryStorage>::default();
    let environment =
        Environment::new(hub.clone(), storage.clone(), Arc::new(jiff::ZonedDateTime::now));
    let rig = Rig { hub, storage, bus: plan(&toml).unwrap().remove(0).start(&environment) };
    (rig, connections)
}

#[tokio::test]
async fn field_fault_10_a_peer_that_goes_silent_without_closing_gets_a_new_connection() {
    for_each_protocol_on(&OVER_TCP, async |device| {
        let (rig, connections) = connect(&device, |number, line, mut stream| async move {
            let lasts = Duration::from_secs(if number == 0 { 1 } else { 600 });
            let _ = tokio::time::timeout(lasts, line.serve(&mut stream)).await;
            std::future::pending().await
        })
        .await;
        device.expect(60_000, "connect again", || connections.load(Ordering::Relaxed) > 1).await;
        let heard = rig.status().bytes_received;
        device
            .expect(60_000, "come back", || {
                rig.status().bytes_received > heard && rig.is_online(NAME)
            })
            .await;
    })
    .await;
}

#[tokio::test]
async fn field_fault_10_a_peer_that_closes_idle_connections_causes_no_flap() {
    for_each_protocol_on(&OVER_TCP, async |mut device| {
        device.bus_keys = "poll = \"3s\"";
        let (rig, connections) = connect(&device, |_, line, stream| async move {
            let idle = async {
                pass(300).await;
                while !line.transcript().is_empty() {
                    pass(300).await;
                }
            };
            tokio::select! { _ = line.serve(stream) => {}, () = idle => {} }
        })
        .await;
        device.expect(60_000, "come online", || rig.is_online(NAME)).await;
        let mut changes = rig.hub.watch();
        device.expect(60_000, "connect again", || connections.load(Ordering::Relaxed) > 10).await;
        if let Some(ExampleOutput { entity, payloads: [payload, _] }) = device.output {
            assert_eq!(device.set(&rig, entity, payload).await, Ok(()), "{}", device.protocol);
        }
        while let Some(change) = changes.try_next() {
            assert!(!matches!(change, Change::Availability(_)), "{}", device.protocol);
        }
    })
    .await;
}

#[tokio::test]
async fn a_peer_that_closes_every_connection_at_once_is_reported() {
    let device = TestDevice::new("modbus", LineKind::Ideal);
    let (rig, _) = connect(&device, |_, _, _| async {}).await;
    within(60_000, || {
        rig.status().error.is_some_and(|error| error.contains("closes each connection"))
    })
    .await;
}
