//! One event.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Map;

use crate::{Json, Name};

/// The fields that every event has. A detail of such a name would appear twice in the payload.
const COMMON_FIELDS: [&str; 4] = ["event", "time", "seq", "device"];

/// Something that happened. It serializes as the payload of `<device>/event`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// What happened, such as `alarm`.
    pub event: String,
    /// When, to the millisecond.
    pub time: Timestamp,
    /// Its number, which rises over all devices and restarts.
    pub seq: u64,
    /// The device that it happened to.
    pub device: Name,
    /// Further fields, which depend on the kind of event.
    #[serde(flatten)]
    pub details: Map<String, Json>,
}

impl Event {
    /// An event that happens now. `details` is ignored unless it is an object.
    pub(super) fn new(seq: u64, device: &Name, name: &str, details: Json) -> Self {
        let mut details = match details {
            Json::Object(details) => details,
            _ => Map::new(),
        };
        details.retain(|key, _| !COMMON_FIELDS.contains(&key.as_str()));
        let now = Timestamp::now();
        let time = Timestamp::from_millisecond(now.as_millisecond()).unwrap_or(now);
        Self { event: name.to_owned(), time, seq, device: device.clone(), details }
    }
}
