//! What the broker knows, and how it answers each packet.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::BytesMut;
use rumqttc::{
    ConnAck, Connect, ConnectReturnCode, LastWill, Packet, PubAck, Publish, QoS, SubAck, Subscribe,
    SubscribeReasonCode, UnsubAck,
};
use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;

/// A message that the broker passed on to its subscribers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BrokerMessage {
    /// When the broker passed it on.
    pub time: Instant,
    /// Its topic.
    pub topic: String,
    /// Its payload, as text.
    pub payload: String,
    /// Whether the sender asked the broker to retain it.
    pub retain: bool,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) is_down: bool,
    pub(super) is_frozen: bool,
    pub(super) closes_on_denial: bool,
    pub(super) max_packet_size: Option<u32>,
    pub(super) refuses_retained: bool,
    pub(super) states_limits: bool,
    /// Topic filters on which clients may not publish.
    pub(super) denied_writes: Vec<String>,
    /// Topic filters on which clients receive nothing.
    pub(super) denied_reads: Vec<String>,
    pub(super) retained: BTreeMap<String, Vec<u8>>,
    pub(super) followers: Vec<mpsc::UnboundedSender<BrokerMessage>>,
    pub(super) traffic_bytes: usize,
    /// By the number of their connection, so the oldest comes first.
    clients: BTreeMap<u64, Client>,
    /// What is still to be written to a connection before it is closed.
    pub(super) last_words: BTreeMap<u64, BytesMut>,
    last_number: u64,
}

#[derive(Default)]
struct Client {
    /// `None` until its CONNECT has arrived.
    id: Option<String>,
    will: Option<LastWill>,
    filters: Vec<String>,
    outgoing: BytesMut,
    /// Tells the connection's task to look at the state again.
    wake: Arc<Notify>,
}

impl State {
    /// Returns the number of the new connection, and what wakes its task.
    pub(super) fn add_client(&mut self) -> (u64, Arc<Notify>) {
        let client = Client::default();
        let wake = client.wake.clone();
        self.last_number += 1;
        self.clients.insert(self.last_number, client);
        (self.last_number, wake)
    }

    /// The bytes to write to a client, or `None` if its connection is to be closed.
    pub(super) fn take_outgoing(&mut self, number: u64) -> Option<BytesMut> {
        let client = self.clients.get_mut(&number)?;
        Some(client.outgoing.split())
    }

    pub(super) fn wake_all_clients(&self) {
        for client in self.clients.values() {
            client.wake.notify_one();
        }
    }

    /// Closes every connection without sending a will.
    pub(super) fn remove_all_clients(&mut self) {
        self.wake_all_clients();
        self.clients.clear();
    }

    pub(super) fn disconnect_all_clients(&mut self) {
        let numbers: Vec<u64> = self.clients.keys().copied().collect();
        for number in numbers {
            self.disconnect(number);
        }
    }

    /// Closes a connection and sends its will.
    pub(super) fn disconnect(&mut self, number: u64) {
        let Some(client) = self.clients.remove(&number) else {
            return;
        };
        client.wake.notify_one();
        if let Some(will) = client.will
            && !matches_any(&will.topic, &self.denied_writes)
        {
            self.pass_on(&will.topic, &will.message, will.retain);
        }
    }

    /// Sends the CONNACK of MQTT 5 (3.2.2.3 in its standard), or that of a broker without it.
    pub(super) fn answer_mqtt_5(&mut self, number: u64) {
        let Some(client) = self.clients.get_mut(&number) else {
            return;
        };
        if !self.states_limits {
            let refusal = ConnAck::new(ConnectReturnCode::RefusedProtocolVersion, false);
            return client.send(&Packet::ConnAck(refusal));
        }
        let retain_available = u8::from(!self.refuses_retained);
        client.outgoing.extend([0x20, 10, 0, 0, 7, 0x25, retain_available, 0x27]);
        client.outgoing.extend(self.max_packet_size.unwrap_or(u32::MAX).to_be_bytes());
        client.wake.notify_one();
    }

    fn is_beyond_limits(&self, packet: &Packet) -> bool {
        let is_retained = match packet {
            Packet::Connect(connect) => connect.last_will.as_ref().is_some_and(|will| will.retain),
            Packet::Publish(publish) => publish.retain,
            _ => false,
        };
        let is_too_large = self.max_packet_size.is_some_and(|max| packet.size() > max as usize);
        is_too_large || (is_retained && self.refuses_retained)
    }

    pub(super) fn handle(&mut self, number: u64, packet: Packet) {
        if self.is_beyond_limits(&packet) {
            // Unlike a broken link, this lets the answers to earlier packets through.
            if let Some(client) = self.clients.get_mut(&number) {
                self.last_words.insert(number, client.outgoing.split());
            }
            return self.disconnect(number);
        }
        let Some(client) = self.clients.get_mut(&number) else {
            return;
        };
        match packet {
            Packet::Connect(connect) => self.handle_connect(number, connect),
            Packet::Publish(publish) => self.handle_publish(number, &publish),
            Packet::Subscribe(subscribe) => self.handle_subscribe(number, &subscribe),
            Packet::Unsubscribe(unsubscribe) => {
                client.filters.retain(|filter| !unsubscribe.topics.contains(filter));
                client.send(&Packet::UnsubAck(UnsubAck::new(unsubscribe.pkid)));
            }
            Packet::PingReq => client.send(&Packet::PingResp),
            Packet::Disconnect => {
                client.will = None;
                self.disconnect(number);
            }
            _ => self.disconnect(number),
        }
    }

    fn handle_connect(&mut self, number: u64, connect: Connect) {
        // A second client with the same id disconnects the first one.
        let id = Some(connect.client_id);
        let same_id = self.clients.iter().find(|(_, client)| client.id == id);
        if let Some((&earlier, _)) = same_id {
            self.disconnect(earlier);
        }
        if let Some(client) = self.clients.get_mut(&number) {
            client.id = id;
            client.will = connect.last_will;
            client.send(&Packet::ConnAck(ConnAck::new(ConnectReturnCode::Success, false)));
        }
    }

    fn handle_publish(&mut self, number: u64, publish: &Publish) {
        let is_denied = matches_any(&publish.topic, &self.denied_writes);
        if is_denied && self.closes_on_denial {
            return self.disconnect(number);
        }
        // MQTT does not say whether the acknowledgement or the message goes out first. This is the
        // harder order for a client that waits for its own message.
        if publish.qos == QoS::AtLeastOnce
            && let Some(client) = self.clients.get_mut(&number)
        {
            client.send(&Packet::PubAck(PubAck::new(publish.pkid)));
        }
        if !is_denied {
            self.pass_on(&publish.topic, &publish.payload, publish.retain);
        }
    }

    fn handle_subscribe(&mut self, number: u64, subscribe: &Subscribe) {
        let Some(client) = self.clients.get_mut(&number) else {
            return;
        };
        let filters: Vec<String> =
            subscribe.filters.iter().map(|filter| filter.path.clone()).collect();
        let granted = vec![SubscribeReasonCode::Success(QoS::AtMostOnce); filters.len()];
        client.send(&Packet::SubAck(SubAck::new(subscribe.pkid, granted)));
        for (topic, payload) in &self.retained {
            if matches_any(topic, &filters) && !matches_any(topic, &self.denied_reads) {
                let mut publish = Publish::new(topic, QoS::AtMostOnce, payload.clone());
                publish.retain = true;
                client.send(&Packet::Publish(publish));
            }
        }
        client.filters.retain(|filter| !filters.contains(filter));
        client.filters.extend(filters);
    }

    /// Retains a message if asked to, and sends it to every subscriber.
    pub(super) fn pass_on(&mut self, topic: &str, payload: &[u8], retain: bool) {
        if self.is_down {
            return;
        }
        if retain && payload.is_empty() {
            self.retained.remove(topic);
        } else if retain {
            self.retained.insert(topic.to_owned(), payload.to_vec());
        }

        let message = BrokerMessage {
            time: Instant::now(),
            topic: topic.to_owned(),
            payload: String::from_utf8_lossy(payload).into_owned(),
            retain,
        };
        self.followers.retain(|follower| follower.send(message.clone()).is_ok());

        if matches_any(topic, &self.denied_reads) {
            return;
        }
        for client in self.clients.values_mut() {
            if matches_any(topic, &client.filters) {
                client.send(&Packet::Publish(Publish::new(topic, QoS::AtMostOnce, payload)));
            }
        }
    }
}

impl Client {
    fn send(&mut self, packet: &Packet) {
        if let Err(error) = packet.write(&mut self.outgoing, usize::MAX) {
            tracing::warn!("the simulated broker cannot encode a packet: {error}");
        }
        self.wake.notify_one();
    }
}

fn matches_any(topic: &str, filters: &[String]) -> bool {
    filters.iter().any(|filter| rumqttc::matches(topic, filter))
}
