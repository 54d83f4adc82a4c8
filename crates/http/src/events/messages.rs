//! Formats each kind of server-sent event. docs/http.md lists them.

use bus2mqtt_model::{Change, Device, Event, Hub, Name, Outcome, Progress, Traffic};
use serde::Serialize;
use serde_json::json;

use crate::backend::Notice;
use crate::body;
use crate::health::Health;
use crate::view::{AvailabilityView, DeviceView, LastErrorView, ReadingView, RunView};

/// A comment, which clients ignore.
pub(super) const KEEP_ALIVE: &str = ":\n\n";

/// Adds the name of a device, and of an entity if there is one, to the fields of `details`.
#[derive(Serialize)]
struct WithNames<'a, T> {
    device: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    entity: Option<&'a str>,
    #[serde(flatten)]
    details: T,
}

fn message(name: &str, data: &impl Serialize) -> String {
    format!("event: {name}\ndata: {}\n\n", body::to_json(data))
}

/// The current state of whatever has changed. Empty if that has been removed meanwhile.
pub(super) fn change(hub: &Hub, change: &Change) -> String {
    match change {
        Change::Description(name) => match hub.device(name) {
            Some(described) => device(hub, &described),
            None => message("removed", &json!({"device": name})),
        },
        Change::Availability(name) => match hub.device(name) {
            Some(device) => availability(hub, &device),
            None => String::new(),
        },
        Change::Value { device, entity } => match hub.device(device) {
            Some(device) => value(hub, &device, entity),
            None => String::new(),
        },
        Change::TimedRun { device, entity } => match hub.device(device) {
            Some(device) => run(hub, &device, entity),
            None => String::new(),
        },
        Change::LastError(name) => match hub.device(name) {
            Some(device) => last_error(&device),
            None => String::new(),
        },
        _ => String::new(),
    }
}

pub(super) fn device(hub: &Hub, device: &Device) -> String {
    message("device", &DeviceView::of(hub, device, &device.description()))
}

/// For a device that is online, its values are sent first. The watcher may report them later, and
/// the client would show old values as current until then.
fn availability(hub: &Hub, device: &Device) -> String {
    let mut text = String::new();
    if device.is_online() {
        for entity in &device.description().entities {
            text += &value(hub, device, &entity.key);
        }
    }
    let details = AvailabilityView::of(device);
    text + &message("availability", &WithNames { device: device.name(), entity: None, details })
}

/// Empty if the entity has no value yet.
fn value(hub: &Hub, device: &Device, entity: &Name) -> String {
    let details = ReadingView::of(hub, device, entity);
    if !details.has_value() {
        return String::new();
    }
    message("value", &WithNames { device: device.name(), entity: Some(entity), details })
}

/// An event of its own, since an output may have a timed run and no value.
fn run(hub: &Hub, device: &Device, entity: &Name) -> String {
    let details = RunView::of(hub.timed_run(device.name(), entity));
    message("run", &WithNames { device: device.name(), entity: Some(entity), details })
}

fn last_error(device: &Device) -> String {
    let last_error = LastErrorView::of(device);
    message("last_error", &json!({"device": device.name(), "last_error": last_error}))
}

/// Every client gets this, so it leaves out the result's data, which may be a secret.
pub(super) fn result(outcome: &Outcome) -> String {
    let details = outcome.without_data();
    message("result", &WithNames { device: &outcome.device, entity: None, details })
}

pub(super) fn event(event: &Event) -> String {
    message("event", event)
}

pub(super) fn progress(progress: &Progress) -> String {
    message("progress", progress)
}

pub(super) fn notice(notice: &Notice) -> String {
    message(notice.event, &notice.data)
}

pub(super) fn status(health: &Health) -> String {
    message("status", health)
}

pub(super) fn traffic(traffic: &Traffic) -> String {
    let Traffic { bus, time, kind, bytes, text, .. } = traffic;
    // A frame that may hold a secret comes without its bytes.
    let pairs: Vec<_> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
    let hex = (!pairs.is_empty()).then(|| pairs.join(" "));
    message("traffic", &json!({"bus": bus, "time": time, "kind": kind, "hex": hex, "text": text}))
}

/// Marks the end of the snapshot.
pub(super) fn synced() -> String {
    message("synced", &json!({}))
}

/// Tells a slow client how many events of a topic it has missed.
pub(super) fn lost(topic: &str, count: u64) -> String {
    message("lost", &json!({"topic": topic, "count": count}))
}
