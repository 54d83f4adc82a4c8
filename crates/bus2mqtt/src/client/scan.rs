//! Asks the running gateway to scan a port that it holds.

use std::thread;

use anyhow::{Context, Result};
use bus2mqtt_bus::Port;
use bus2mqtt_model::Json;
use serde::Deserialize;
use tokio::sync::mpsc::{self, UnboundedSender};
use ureq::http::Method;

use super::api::{Api, EventStream};
use super::connection::ConnectionOptions;

const PATH: &str = "/api/setup/scan";

/// What the gateway has found.
#[derive(Deserialize)]
pub(crate) struct RemoteScan {
    pub(crate) devices: Vec<RemoteDevice>,
    pub(crate) warnings: Vec<String>,
    pub(crate) diagnosis: Option<String>,
    pub(crate) configuration: String,
}

#[derive(Deserialize)]
pub(crate) struct RemoteDevice {
    pub(crate) name: String,
}

/// The data of a `scan` event. Its times are in seconds.
#[derive(Deserialize)]
struct Progress {
    step: String,
    done: u64,
    total: u64,
}

enum Update {
    Progress(Progress),
    Finished(Result<Json>),
}

/// Whether a gateway that the user has named or installed has a bus with this port.
pub(crate) fn gateway_has(connection: &ConnectionOptions, port: &Port) -> bool {
    if !connection.names_a_gateway() {
        return false;
    }
    let Ok(health) = connection.api().and_then(|api| api.get("/health")) else { return false };
    let mut buses = health["buses"].as_array().into_iter().flatten();
    buses.any(|bus| bus["port"] == port.to_string())
}

/// Sends `request`, and passes its progress to `show`. Once `interrupt` is ready, the gateway ends
/// the scan and gives what it has.
pub(crate) async fn run(
    connection: &ConnectionOptions,
    request: Json,
    interrupt: impl Future<Output = ()>,
    mut show: impl FnMut(&str, u64, u64),
) -> Result<RemoteScan> {
    let api = connection.api()?;
    // This tells whether a gateway is there and allows it.
    api.get("/api/setup/ports")?;
    let (sender, mut updates) = mpsc::unbounded_channel();
    if let Ok(events) = api.events("only=setup") {
        let sender = sender.clone();
        thread::spawn(move || forward_progress(events, &sender));
    }
    let scanning_api = api.clone();
    thread::spawn(move || {
        let result = scanning_api.send(Method::POST, PATH, request.to_string().as_bytes());
        let _ = sender.send(Update::Finished(result));
    });

    let mut cancel = std::pin::pin!(cancel_on(interrupt, api.clone()));
    loop {
        let update = tokio::select! {
            update = updates.recv() => update.context("the scan ended without a result")?,
            never = &mut cancel => never,
        };
        match update {
            Update::Progress(Progress { step, done, total }) => show(&step, done, total),
            Update::Finished(result) => return api.parse(result?),
        }
    }
}

async fn cancel_on<Never>(interrupt: impl Future<Output = ()>, api: Api) -> Never {
    interrupt.await;
    thread::spawn(move || api.send(Method::DELETE, PATH, &[]));
    std::future::pending().await
}

fn forward_progress(mut events: EventStream, sender: &UnboundedSender<Update>) {
    while let Ok(event) = events.next_event() {
        if event.name == "scan"
            && let Ok(progress) = Progress::deserialize(event.data)
        {
            let _ = sender.send(Update::Progress(progress));
        }
    }
}
