//! A small MQTT 3.1.1 broker in memory, for tests on tokio's paused clock.
//!
//! It uses no socket, thread or real time, and serves its clients in a fixed order. Sessions are
//! always clean, and subscribers get every message with QoS 0.

mod connection;
mod state;

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::DuplexStream;
use tokio::sync::mpsc;

pub use self::state::BrokerMessage;
use self::state::State;

/// How many bytes a connection holds in each direction, as a socket's buffers would.
const STREAM_BUFFER_BYTES: usize = 64 * 1024;

/// A simulated broker. It starts up, empty and with no access rules. Clones share one broker.
#[derive(Clone, Default)]
pub struct Broker {
    state: Arc<Mutex<State>>,
}

impl Broker {
    /// Opens a connection, which a new task serves. It is refused while the broker is down.
    pub fn connect(&self) -> io::Result<DuplexStream> {
        let mut state = self.state.lock();
        if state.is_down {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        let (client_end, broker_end) = tokio::io::duplex(STREAM_BUFFER_BYTES);
        let (number, wake) = state.add_client();
        tokio::spawn(connection::serve(self.state.clone(), number, wake, broker_end));
        Ok(client_end)
    }

    /// Closes every connection and refuses new ones. Like a broker that is killed, it sends no will.
    pub fn go_down(&self) {
        let mut state = self.state.lock();
        state.is_down = true;
        state.remove_all_clients();
    }

    /// Accepts connections again.
    pub fn come_up(&self) {
        self.state.lock().is_down = false;
    }

    /// Loses every retained message, as a broker without persistence does while it is down.
    pub fn forget_retained(&self) {
        self.state.lock().retained.clear();
    }

    /// Closes every connection as a broken link would, and sends the wills.
    pub fn drop_connections(&self) {
        self.state.lock().disconnect_all_clients();
    }

    /// While it is frozen, the broker accepts connections but neither reads nor answers.
    pub fn set_frozen(&self, is_frozen: bool) {
        let mut state = self.state.lock();
        state.is_frozen = is_frozen;
        state.wake_all_clients();
    }

    /// Acknowledges and drops what clients publish on these topics, wills too, as Mosquitto's
    /// access list does. `filter` may have wildcards: `#` denies everything.
    pub fn deny_publishing(&self, filter: &str) {
        self.state.lock().denied_writes.push(filter.to_owned());
    }

    /// Grants subscriptions but sends clients nothing on these topics, as Mosquitto's access list
    /// does.
    pub fn deny_reading(&self, filter: &str) {
        self.state.lock().denied_reads.push(filter.to_owned());
    }

    /// Makes a denied publish close the connection, with no acknowledgement.
    pub fn close_on_denial(&self) {
        self.state.lock().closes_on_denial = true;
    }

    /// Hangs up over a larger packet, as Mosquitto does with `max_packet_size`.
    pub fn set_max_packet_size(&self, bytes: Option<u32>) {
        self.state.lock().max_packet_size = bytes;
    }

    /// Hangs up over a retained message or will, as Mosquitto does with `retain_available false`.
    pub fn set_refuses_retained(&self, refuses: bool) {
        self.state.lock().refuses_retained = refuses;
    }

    /// Answers an MQTT 5 CONNECT with its limits. Without this it refuses that version.
    pub fn state_limits(&self) {
        self.state.lock().states_limits = true;
    }

    /// Removes every access rule. Connections stay open.
    pub fn allow_everything(&self) {
        let mut state = self.state.lock();
        state.denied_writes.clear();
        state.denied_reads.clear();
    }

    /// Publishes as another client would, whom no rule denies. The message is lost while the broker
    /// is down. While it is frozen, clients get the message later.
    pub fn publish(&self, topic: &str, payload: &str) {
        self.state.lock().pass_on(topic, payload.as_bytes(), false);
    }

    /// Like [`Broker::publish`], with the retain flag.
    pub fn publish_retained(&self, topic: &str, payload: &str) {
        self.state.lock().pass_on(topic, payload.as_bytes(), true);
    }

    /// The retained message on a topic.
    pub fn retained(&self, topic: &str) -> Option<String> {
        let state = self.state.lock();
        let payload = state.retained.get(topic)?;
        Some(String::from_utf8_lossy(payload).into_owned())
    }

    /// Every topic with a retained message, sorted.
    pub fn retained_topics(&self) -> Vec<String> {
        self.state.lock().retained.keys().cloned().collect()
    }

    /// Follows what a subscriber to `#` gets from now on. This subscriber is never disconnected.
    pub fn follow(&self) -> mpsc::UnboundedReceiver<BrokerMessage> {
        let (sender, receiver) = mpsc::unbounded_channel();
        self.state.lock().followers.push(sender);
        receiver
    }

    /// How many bytes the broker has read from its clients and written to them.
    pub fn traffic_bytes(&self) -> usize {
        self.state.lock().traffic_bytes
    }
}
