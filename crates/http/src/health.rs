//! `/health` and `/ready`. They need no token, so they must never show a device's values or a secret.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use bus2mqtt_model::{Availability, BusMonitor, Hub};
use serde::Serialize;
use utoipa::ToSchema;

use crate::state::Api;
use crate::view::seconds;

/// Keeps the response small when a whole bus of devices is offline.
const MAX_LISTED_OFFLINE: usize = 100;

/// The state of the broker connection, the buses and the devices.
#[derive(Serialize, ToSchema)]
pub(crate) struct Health {
    /// `degraded` if the broker is not connected, a port is not open, a device is offline or
    /// `problems` has an entry. Otherwise `ok`.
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
    /// Problems that the user should fix, each with its cause and the next step.
    problems: Vec<String>,
    events: EventCounts,
}

#[derive(Serialize, ToSchema)]
struct Broker {
    /// Its URL, without user name and password.
    url: String,
    connected: bool,
    /// Why it is not connected.
    error: Option<String>,
}

/// A bus. The counters start at 0 when the bus is started.
#[derive(Serialize, ToSchema)]
struct Bus {
    name: String,
    port: String,
    /// Its protocols, separated by `+`.
    protocol: String,
    /// Present if it never transmits. Its counters are then about the other master's reads.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    listen_only: bool,
    open: bool,
    /// Why the port is not open, and what to do.
    error: Option<String>,
    /// Problems that do not keep the port from being used.
    warnings: Vec<String>,
    /// Whether the adapter was seen to echo what we send.
    echo: bool,
    /// The share of the last ten seconds or so in which the line was busy, from 0 to 1.
    load: f64,
    /// Requests that were answered.
    exchanges: u64,
    /// Attempts that were not answered.
    timeouts: u64,
    retries: u64,
    /// Replies that came after their timeout, and were dropped.
    late_replies: u64,
    /// Runs of bytes that were not a valid frame.
    bad_frames: u64,
    /// The bytes in those runs.
    noise_bytes: u64,
    bytes_sent: u64,
    bytes_received: u64,
    /// The mean time from a request to its reply; null before the first.
    mean_reply_seconds: Option<f64>,
}

/// The devices on the buses, so neither the controls nor `bridge`. One that was only just started is
/// neither online nor offline.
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
    /// Events that were dropped because too many were waiting.
    dropped: u64,
}

/// Whether the broker is connected and passes our messages on, and every port is open.
#[derive(Serialize, ToSchema)]
pub(crate) struct Readiness {
    ready: bool,
    /// Why it is not ready.
    reasons: Vec<String>,
}

/// Show the gateway's health
///
/// The status is 200 for as long as the gateway runs. If one of its tasks fails, the process ends.
#[utoipa::path(
    get,
    path = "/health",
    tag = "status",
    security(()),
    responses((status = 200, description = "The gateway is running", body = Health)),
)]
pub(crate) async fn health(State(api): State<Arc<Api>>) -> Json<Health> {
    Json(Health::of(&api))
}

/// Check that the broker is connected and every port is open
#[utoipa::path(
    get,
    path = "/ready",
    tag = "status",
    security(()),
    responses(
        (status = 200, description = "The gateway is ready", body = Readiness),
        (status = 503, description = "It is not; `reasons` says why", body = Readiness),
    ),
)]
pub(crate) async fn ready(State(api): State<Arc<Api>>) -> (StatusCode, Json<Readiness>) {
    let readiness = Readiness::of(&api.hub);
    let status = if readiness.ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, Json(readiness))
}

impl Readiness {
    fn of(hub: &Hub) -> Self {
        // If there is no error, the first attempt to connect or open is still under way.
        let explain = |problem: String, error: Option<String>| match error {
            Some(error) => format!("{problem}: {error}"),
            None => format!("{problem} yet"),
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
        let mut devices = DeviceCounts::default();
        let mut offline = Vec::new();
        // Controls and the gateway's own device have no bus, and cannot be offline.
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
        let broker = hub.broker().borrow().clone();
        let problems = hub.problems();
        let is_healthy = Readiness::of(hub).ready && offline.is_empty() && problems.is_empty();
        Self {
            status: if is_healthy { "ok" } else { "degraded" },
            id: api.settings.id.clone(),
            version: env!("CARGO_PKG_VERSION"),
            uptime_seconds: seconds(api.started_at.elapsed()),
            broker: Broker { url: broker.url, connected: broker.connected, error: broker.error },
            buses: hub.buses().iter().map(|bus| Bus::of(bus, hub)).collect(),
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
    fn of(bus: &BusMonitor, hub: &Hub) -> Self {
        let status = bus.status();
        let mean_reply = status.reply_time_sum.as_secs_f64() / status.exchanges as f64;
        Self {
            name: bus.name().to_string(),
            port: bus.port().to_owned(),
            protocol: bus.protocol().to_owned(),
            listen_only: hub.read_log(bus.name()).is_some(),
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
