//! What a connection sends and receives.

use bytes::Bytes;

/// The retain flag and QoS of a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PublishMode {
    /// Retained, with QoS 0: for values.
    Retained,
    /// Retained, with QoS 1: for availability and discovery.
    RetainedAcknowledged,
    /// Not retained, with QoS 1: for results and events.
    Acknowledged,
}

/// A message from the broker. A huge payload is cut to a length that is still too long for a
/// command.
pub(crate) struct Message {
    pub(crate) topic: String,
    pub(crate) payload: Bytes,
    /// Whether the broker held it before we subscribed.
    pub(crate) retained: bool,
}

/// What `Connection::next` reports.
pub(crate) enum Incoming {
    Message(Message),
    /// For each filter, whether the broker granted it.
    Subscribed(Vec<bool>),
    /// The broker answered a keep-alive ping, so the connection has lasted for a while.
    KeepAliveAnswered,
    /// `Connection::has_room`, `Connection::is_all_acknowledged` or `Connection::is_synced`
    /// may have become true.
    Progress,
}
