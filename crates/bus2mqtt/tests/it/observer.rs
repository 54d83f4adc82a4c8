//! A plain MQTT client that subscribes to every topic.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use rumqttc::{AsyncClient, Event, MqttOptions, Packet, QoS};
use serde_json::Value;

use crate::harness::{eventually, until};

pub(crate) struct Observer {
    client: AsyncClient,
    /// The topic and payload of every message so far.
    received: Arc<Mutex<Vec<(String, String)>>>,
}

impl Observer {
    pub(crate) async fn connect(broker: SocketAddr) -> Self {
        let id = format!("observer-{}", fastrand::u32(..));
        let mut options = MqttOptions::new(id, broker.ip().to_string(), broker.port());
        options.set_max_packet_size(1 << 24, 1 << 24);
        let (client, mut events) = AsyncClient::new(options, 1000);
        client.subscribe("#", QoS::AtLeastOnce).await.unwrap();
        while !matches!(events.poll().await.unwrap(), Event::Incoming(Packet::SubAck(_))) {}
        let received = Arc::<Mutex<Vec<_>>>::default();
        let log = received.clone();
        tokio::spawn(async move {
            while let Ok(event) = events.poll().await {
                if let Event::Incoming(Packet::Publish(message)) = event {
                    log.lock().push((
                        message.topic,
                        String::from_utf8_lossy(&message.payload).into_owned(),
                    ));
                }
            }
        });
        Self { client, received }
    }

    /// Every payload on a topic so far.
    pub(crate) fn all(&self, topic: &str) -> Vec<String> {
        self.received
            .lock()
            .iter()
            .filter(|(received_on, _)| received_on == topic)
            .map(|(_, payload)| payload.clone())
            .collect()
    }

    /// The same, for a topic that carries JSON.
    pub(crate) fn json(&self, topic: &str) -> Vec<Value> {
        self.all(topic).iter().map(|payload| serde_json::from_str(payload).unwrap()).collect()
    }

    /// Waits until this is the last payload on the topic.
    #[track_caller]
    pub(crate) fn expect(&self, topic: &str, payload: &str) -> impl Future<Output = ()> {
        until(move || self.all(topic).last().is_some_and(|last| last == payload))
    }

    pub(crate) async fn publish(&self, topic: &str, payload: &str, retain: bool) {
        self.client.publish(topic, QoS::AtLeastOnce, retain, payload).await.unwrap();
    }

    /// Sends a command to `<id>/<device>/…`, and waits for the next result of that device.
    pub(crate) async fn command(&self, topic: &str, payload: &str) -> Value {
        let results = topic.split('/').take(2).chain(["result"]).collect::<Vec<_>>().join("/");
        let before = self.all(&results).len();
        self.publish(topic, payload, false).await;
        eventually(|| self.json(&results).get(before).cloned()).await
    }
}
