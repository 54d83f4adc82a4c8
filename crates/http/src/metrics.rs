//! `/metrics`, as OpenMetrics or in the older text format that `promtool` reads.
//!
//! The two differ only in how they name a counter's family. We do not use the prometheus-client
//! crate: it writes only OpenMetrics, and it builds the text for thousands of devices all at once.

use std::fmt::Display;
use std::iter::once;
use std::sync::Arc;

use axum::extract::State;
use axum::http::header::{ACCEPT, CONTENT_TYPE, HeaderMap, VARY};
use axum::response::IntoResponse;
use bus2mqtt_model::{BusStatus, Name, REPLY_TIME_BOUNDS};

use crate::body;
use crate::state::Api;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A counter's name, its help text, and how to get its value.
type BusCounter = (&'static str, &'static str, fn(&BusStatus) -> u64);

const BUS_COUNTERS: [BusCounter; 8] = [
    ("bus_exchanges_total", "Requests that were answered.", |bus| bus.exchanges),
    ("bus_timeouts_total", "Attempts that were not answered.", |bus| bus.timeouts),
    ("bus_retries_total", "Attempts after the first.", |bus| bus.retries),
    ("bus_late_replies_total", "Replies that came after their timeout.", |bus| bus.late_replies),
    ("bus_bad_frames_total", "Runs of bytes that were not a valid frame.", |bus| bus.bad_frames),
    ("bus_noise_bytes_total", "Bytes that were not a valid frame.", |bus| bus.noise_bytes),
    ("bus_sent_bytes_total", "Bytes sent.", |bus| bus.bytes_sent),
    ("bus_received_bytes_total", "Bytes received.", |bus| bus.bytes_received),
];

/// Metrics for Prometheus
///
/// The format is OpenMetrics if the Accept header asks for it, as Prometheus does. Otherwise it is
/// the Prometheus text format.
#[utoipa::path(
    get,
    path = "/metrics",
    tag = "status",
    responses((
        status = 200,
        description = "The metrics",
        content((String = "application/openmetrics-text"), (String = "text/plain")),
    )),
)]
pub(crate) async fn metrics(State(api): State<Arc<Api>>, headers: HeaderMap) -> impl IntoResponse {
    let mut accepted = headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let is_open_metrics = accepted.any(|types| types.contains("application/openmetrics-text"));
    let mut page = Page { text: String::new(), is_open_metrics };
    page.add_gateway(&api);
    let buses = api.hub.buses();
    let statuses: Vec<_> = buses.iter().map(|bus| (bus.name(), bus.status())).collect();
    page.add_buses(&statuses);

    // There may be thousands of devices, so their lines are made only as the client reads them.
    page.add_family("device_online", "gauge", "Whether the device answers.");
    let devices = api.hub.devices().into_iter().filter_map(|device| {
        let labels = [("bus", device.bus()?.as_str()), ("device", device.name().as_str())];
        Some(sample("device_online", &labels, u8::from(device.is_online())))
    });
    let pieces = once(page.text).chain(devices).chain(once("# EOF\n".to_owned()));
    let content_type = if is_open_metrics { OPEN_METRICS } else { PROMETHEUS_TEXT };
    ([(CONTENT_TYPE, content_type), (VARY, "Accept")], body::chunked(pieces))
}

/// The text of the metrics, as it is being built.
struct Page {
    text: String,
    is_open_metrics: bool,
}

impl Page {
    fn add_gateway(&mut self, api: &Api) {
        let hub = &api.hub;
        self.add_family("build_info", "gauge", "The gateway's id and version.");
        let labels = [("id", api.settings.id.as_str()), ("version", env!("CARGO_PKG_VERSION"))];
        self.text += &sample("build_info", &labels, 1);
        let uptime = api.started_at.elapsed().as_secs();
        self.add_single("uptime_seconds", "gauge", "The time since the start.", uptime);
        let connected = u8::from(hub.broker().borrow().connected);
        self.add_single("broker_connected", "gauge", "Whether the broker is connected.", connected);
        self.add_single("problems", "gauge", "Problems that /health lists.", hub.problems().len());
        let waiting = hub.events().waiting();
        self.add_single("events_waiting", "gauge", "Events that wait for the broker.", waiting);
        let dropped = hub.events().dropped();
        self.add_single("events_dropped_total", "counter", "Events that were dropped.", dropped);
    }

    fn add_buses(&mut self, buses: &[(&Name, BusStatus)]) {
        self.add_family("bus_open", "gauge", "Whether the port is open.");
        self.add_per_bus("bus_open", buses, |bus| u8::from(bus.open));
        self.add_family(
            "bus_load_ratio",
            "gauge",
            "The share of recent time that the line was busy.",
        );
        self.add_per_bus("bus_load_ratio", buses, |bus| format!("{:.4}", bus.load));
        for (name, help, count) in BUS_COUNTERS {
            self.add_family(name, "counter", help);
            self.add_per_bus(name, buses, count);
        }
        self.add_family("bus_reply_seconds", "histogram", "The time from a request to its reply.");
        for (bus, status) in buses {
            self.add_reply_times(bus, status);
        }
    }

    /// Adds one bus's histogram. Each bucket includes the counts of all buckets below it.
    fn add_reply_times(&mut self, bus: &str, status: &BusStatus) {
        let bucket = |bound: &str, count: u64| {
            sample("bus_reply_seconds_bucket", &[("bus", bus), ("le", bound)], count)
        };
        let mut cumulative = 0;
        for (bound, count) in REPLY_TIME_BOUNDS.iter().zip(status.reply_times) {
            cumulative += count;
            self.text += &bucket(&format!("{bound:?}"), cumulative);
        }
        self.text += &bucket("+Inf", status.exchanges);
        let labels = [("bus", bus)];
        self.text += &sample("bus_reply_seconds_sum", &labels, status.reply_time_sum.as_secs_f64());
        self.text += &sample("bus_reply_seconds_count", &labels, status.exchanges);
    }

    /// Adds the HELP and TYPE lines that come before a metric's samples.
    fn add_family(&mut self, name: &str, kind: &str, help: &str) {
        let name = if self.is_open_metrics { name.trim_end_matches("_total") } else { name };
        self.text += &format!("# HELP bus2mqtt_{name} {help}\n# TYPE bus2mqtt_{name} {kind}\n");
    }

    /// Adds a metric that has one sample and no labels.
    fn add_single(&mut self, name: &str, kind: &str, help: &str, value: impl Display) {
        self.add_family(name, kind, help);
        self.text += &sample(name, &[], value);
    }

    fn add_per_bus<T: Display>(
        &mut self,
        name: &str,
        buses: &[(&Name, BusStatus)],
        value: impl Fn(&BusStatus) -> T,
    ) {
        for (bus, status) in buses {
            self.text += &sample(name, &[("bus", bus)], value(status));
        }
    }
}

/// One line, such as `bus2mqtt_bus_open{bus="shed"} 1`.
fn sample(name: &str, labels: &[(&str, &str)], value: impl Display) -> String {
    if labels.is_empty() {
        return format!("bus2mqtt_{name} {value}\n");
    }
    let labels: Vec<_> =
        labels.iter().map(|(key, text)| format!("{key}=\"{}\"", escape_label(text))).collect();
    format!("bus2mqtt_{name}{{{}}} {value}\n", labels.join(","))
}

fn escape_label(text: &str) -> String {
    text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}
