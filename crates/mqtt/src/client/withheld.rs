//! What is not sent because the broker would hang up over its size.

use std::collections::BTreeMap;

use bus2mqtt_model::Json;
use serde::Serialize;

/// What a result or an event keeps when it is too large.
const ESSENTIAL_FIELDS: [&str; 8] =
    ["command", "ok", "error", "id", "event", "time", "seq", "device"];

/// The topics whose latest message was too large to be sent.
#[derive(Default)]
pub(crate) struct Withheld {
    packet_bytes: BTreeMap<String, usize>,
    /// Whether [`Withheld::take_change`] has seen the present state.
    is_reported: bool,
}

impl Withheld {
    pub(super) fn insert(&mut self, topic: String, packet_bytes: usize) {
        self.packet_bytes.insert(topic, packet_bytes);
        self.is_reported = false;
    }

    pub(super) fn remove(&mut self, topic: &str) {
        if self.packet_bytes.remove(topic).is_some() {
            self.is_reported = false;
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.packet_bytes.is_empty()
    }

    pub(crate) fn contains(&self, topic: &str) -> bool {
        self.packet_bytes.contains_key(topic)
    }

    /// The topic with the largest packet, and its size.
    pub(crate) fn largest(&self) -> Option<(&str, usize)> {
        let (topic, bytes) = self.packet_bytes.iter().max_by_key(|(_, bytes)| **bytes)?;
        Some((topic, *bytes))
    }

    /// Whether anything has changed since the last call. True at the first.
    pub(crate) fn take_change(&mut self) -> bool {
        !std::mem::replace(&mut self.is_reported, true)
    }
}

/// A result or an event without its details, and with a `message` that says why.
pub(super) fn shorten(content: &impl Serialize, packet_bytes: usize) -> Vec<u8> {
    let Ok(Json::Object(mut fields)) = serde_json::to_value(content) else { return Vec::new() };
    fields.retain(|key, _| ESSENTIAL_FIELDS.contains(&key.as_str()));
    let message =
        format!("the details are left out: {packet_bytes} bytes are too large for the broker");
    fields.insert("message".to_owned(), message.into());
    Json::Object(fields).to_string().into_bytes()
}
