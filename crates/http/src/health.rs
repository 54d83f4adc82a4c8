//! How the gateway is doing. Anyone may ask, so nothing here holds a value or a secret.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use bus2mqtt_model::{Availability, BusMonitor, Hub};
use serde::Serialize;
use utoipa::ToSchema;

use crate::routes::Api;
use crate::view::seconds;

/// Keeps the answer small when a whole line of devices is away.
const MAX_LISTED_OFFLINE: usize = 100;

/// How the gateway is doing.
#[derive(Serialize, ToSchema)]
pub(crate) struct Health {
    /// `degraded` if the broker, a port or a device is away, or there is a problem; else `ok`.
    status: &'static str,
    /// The gateway's id.
    id: String,
    version: &'static str,
    uptime_seconds: f64,
    broker: Broker,
    buses: Vec<Bus>,
    devices: DeviceCounts,
    /// The first 100 devices that are offline.
    offline: Vec<OfflineDevice>,
    /// What the user should mend.
    problems: Vec<String>,
    events: EventCounts,
}

#[derive(Serialize, ToSchema)]
struct Broker {
    /// Without credentials.
    url: String,
    connected: bool,
    /// Why it is not connected.
    error: Option<String>,
}

/// A bus. The counts run from its start.
#[derive(Serialize, ToSchema)]
struct Bus {
    name: String,
    port: String,
    /// Its protocols, separated by `+`.
    protocol: String,
    open: bool,
    /// Why the port is not open, and what to do.
    error: Option<String>,
    /// What is amiss with a port that is open all the same.
    warnings: Vec<String>,
    /// Whether the adapter was seen to echo what we send.
    echo: bool,
    /// The share of the last ten seconds or so in which the line was taken, from 0 to 1.
    load: f64,
    /// Requests that were answered.
    exchanges: u64,
    /// Attempts that were not.
    timeouts: u64,
    retries: u64,
    /// Replies that came after their timeout, and were dropped.
    late_replies: u64,
    /// Runs of bytes that were no frame.
    bad_frames: u64,
    /// The bytes in those runs.
    noise_bytes: u64,
    bytes_sent: u64,
    bytes_received: u64,
    /// The mean time from a request to its reply; null before the first.
    mean_reply_seconds: Option<f64>,
}

/// The devices on the buses. Those neither online nor offline have yet to be heard.
#[derive(Default, Serialize, ToSchema)]
struct DeviceCounts {
    total: usize,
    online: usize,
    offline: usize,
}

#[derive(Serialize, ToSchema)]
struct OfflineDevice {
    device: String,
    /// The likely reason.
    reason: String,
}

#[derive(Serialize, ToSchema)]
struct EventCounts {
    /// Events that the broker has yet to pass on.
    waiting: usize,
    /// Events that were ever dropped for want of room.
    dropped: u64,
}

/// Whether the broker is connected and passes our messages on, and every port is open.
#[derive(Serialize, ToSchema)]
pub(crate) struct Readiness {
    ready: bool,
    /// What is missing.
    reasons: Vec<String>,
}

/// How the gateway is doing
///
/// 200 for as long as the daemon runs: a task that dies ends the process.
#[utoipa::path(
    get,
    path = "/health",
    tag = "status",
    security(()),
    responses((status = 200, description = "Every task is alive", body = Health)),
)]
pub(crate) async fn health(State(api): State<Arc<Api>>) -> Json<Health> {
    Json(Health::of(&api))
}

/// Whether the gateway can do its job
#[utoipa::path(
    get,
    path = "/ready",
    tag = "status",
    security(()),
    responses(
        (status = 200, description = "The broker and every port are there", body = Readiness),
        (status = 503, description = "One is away, or the broker drops messages", body = Readiness),
    ),
)]
pub(crate) async fn ready(State(api): State<Arc<Api>>) -> (StatusCode, Json<Readiness>) {
    let readiness = Readiness::of(&api.hub);
    let status = if readiness.ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, Json(readiness))
}

impl Readiness {
    fn of(hub: &Hub) -> Self {
        let explain = |what: String, why: Option<String>| match why {
            Some(why) => format!("{what}: {why}"),
            None => format!("{what} yet"),
        };
        let mut reasons = Vec::new();
        let broker = hub.broker().borrow().clone();
        if !broker.connected {
            reasons.push(explain("the broker is not connected".to_owned(), broker.error));
        }
        reasons.extend(broker.delivery_problem);
        for bus in hub.buses() {
            let status = bus.status();
            if !status.open {
                reasons.push(explain(format!("bus {} is not open", bus.name()), status.error));
            }
        }
        Self { ready: reasons.is_empty(), reasons }
    }
}

impl Health {
    pub(crate) fn of(api: &Api) -> Self {
        let hub = &api.hub;
        let (mut devices, mut offline) = (DeviceCounts::default(), Vec::new());
        for device in hub.devices().iter().filter(|device| device.bus().is_some()) {
            devices.total += 1;
            match device.availability() {
                Availability::Unknown => {}
                Availability::Online => devices.online += 1,
                Availability::Offline(reason) => {
                    devices.offline += 1;
                    if offline.len() < MAX_LISTED_OFFLINE {
                        let device = device.name().to_string();
                        offline.push(OfflineDevice { device, reason: reason.to_string() });
                    }
                }
            }
        }
        let (broker, problems) = (hub.broker().borrow().clone(), hub.problems());
        let is_well = Readiness::of(hub).ready && offline.is_empty() && problems.is_empty();
        Self {
            status: if is_well { "ok" } else { "degraded" },
            id: api.settings.id.clone(),
            version: env!("CARGO_PKG_VERSION"),
            uptime_seconds: seconds(api.started.elapsed()),
            broker: Broker { url: broker.url, connected: broker.connected, error: broker.error },
            buses: hub.buses().iter().map(Bus::of).collect(),
            devices,
            offline,
            problems,
            events: EventCounts {
                waiting: hub.events().waiting(),
                dropped: hub.events().dropped(),
            },
        }
    }
}

impl Bus {
    fn of(bus: &BusMonitor) -> Self {
        let status = bus.status();
        let mean_reply = status.reply_time_sum.as_secs_f64() / status.exchanges as f64;
        Self {
            name: bus.name().to_string(),
            port: bus.port().to_owned(),
            protocol: bus.protocol().to_owned(),
            open: status.open,
            error: status.error,
            warnings: status.warnings,
            echo: status.echo,
            load: (status.load * 1e3).round() / 1e3,
            exchanges: status.exchanges,
            timeouts: status.timeouts,
            retries: status.retries,
            late_replies: status.late_replies,
            bad_frames: status.bad_frames,
            noise_bytes: status.noise_bytes,
            bytes_sent: status.bytes_sent,
            bytes_received: status.bytes_received,
            mean_reply_seconds: (status.exchanges > 0).then(|| (mean_reply * 1e6).round() / 1e6),
        }
    }
}
