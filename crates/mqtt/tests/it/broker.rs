//! A broker for one client, which records what it gets and misbehaves on request.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::BytesMut;
use parking_lot::{Mutex, MutexGuard};
use rumqttc::{
    ConnAck, Connect, ConnectReturnCode, Packet, PubAck, Publish, QoS, SubAck, SubscribeReasonCode,
    UnsubAck,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpSocket;
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;

#[derive(Default)]
pub(crate) struct State {
    /// Every packet from the client, over all connections.
    pub(crate) received: Vec<Packet>,
    pub(crate) retained: BTreeMap<String, String>,
    pub(crate) connects: Vec<Connect>,
    pub(crate) refusal: Option<ConnectReturnCode>,
    pub(crate) refuses_filters: bool,
    /// It hangs up on a subscription to this.
    pub(crate) forbidden_filter: Option<String>,
    /// Neither acknowledges nor passes on what is published with QoS 1.
    pub(crate) withholds_acks: bool,
    pub(crate) is_deaf: bool,
    pub(crate) hangs_up: bool,
    filters: Vec<String>,
    outgoing: BytesMut,
}

#[derive(Clone)]
pub(crate) struct Broker {
    pub(crate) port: u16,
    /// Bound from the start, so that the port refuses connections until it listens.
    socket: Arc<Mutex<Option<TcpSocket>>>,
    state: Arc<Mutex<State>>,
    changed: Arc<Notify>,
}

impl Broker {
    pub(crate) fn absent() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(64 * 1024).unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let port = socket.local_addr().unwrap().port();
        let socket = Arc::new(Mutex::new(Some(socket)));
        Self { port, socket, state: Arc::default(), changed: Arc::default() }
    }

    pub(crate) fn listen(&self, tls: Option<TlsAcceptor>) {
        let listener = self.socket.lock().take().unwrap().listen(16).unwrap();
        let broker = self.clone();
        tokio::spawn(async move {
            loop {
                let (mut stream, _) = listener.accept().await.unwrap();
                stream.set_nodelay(true).unwrap();
                let Some(tls) = &tls else {
                    broker.serve(stream).await;
                    continue;
                };
                match tls.accept(&mut stream).await {
                    Ok(stream) => broker.serve(stream).await,
                    // Closing with bytes unread would reset the connection, and lose our alert.
                    Err(_) => drop(stream.read_to_end(&mut Vec::new()).await),
                }
            }
        });
    }

    /// For looking, and for changing how it behaves.
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.changed.notify_one();
        self.state.lock()
    }

    /// Passes on a message from another client.
    pub(crate) fn send(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        let mut state = self.state();
        assert!(state.filters.iter().any(|filter| rumqttc::matches(topic, filter)), "{topic}");
        state.send(Packet::Publish(Publish::new(topic, QoS::AtMostOnce, payload)));
    }

    pub(crate) fn retained(&self, topic: &str) -> Option<String> {
        self.state().retained.get(topic).cloned()
    }

    pub(crate) fn published(&self) -> Vec<Publish> {
        let publish = |packet: &Packet| {
            if let Packet::Publish(publish) = packet { Some(publish.clone()) } else { None }
        };
        self.state().received.iter().filter_map(publish).collect()
    }

    /// What was published on one topic.
    pub(crate) fn payloads(&self, topic: &str) -> Vec<String> {
        self.published().iter().filter(|publish| publish.topic == topic).map(text).collect()
    }

    /// What was published, as `topic payload`, without the content of discovery.
    pub(crate) fn transcript(&self) -> Vec<String> {
        let line = |publish: &Publish| match text(publish) {
            json if json.contains("\"components\"") => format!("{} {{…}}", publish.topic),
            text => format!("{} {text}", publish.topic),
        };
        self.published().iter().map(line).collect()
    }

    async fn serve(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) {
        let mut buffer = BytesMut::new();
        loop {
            let (outgoing, is_deaf) = {
                let mut state = self.state.lock();
                if std::mem::take(&mut state.hangs_up) {
                    break;
                }
                (state.outgoing.split(), state.is_deaf)
            };
            if stream.write_all(&outgoing).await.is_err() || stream.flush().await.is_err() {
                break;
            }
            buffer.reserve(64 * 1024);
            tokio::select! {
                biased;
                () = self.changed.notified() => {}
                read = stream.read_buf(&mut buffer), if !is_deaf => if read.unwrap_or(0) == 0 {
                    break;
                },
            }
            if buffer.first() == Some(&0x10) && buffer.get(4..9) == Some(b"MQTT\x05") {
                // It has no MQTT 5.
                break;
            }
            while let Ok(packet) = Packet::read(&mut buffer, usize::MAX) {
                self.state.lock().receive(packet);
            }
        }
        self.state.lock().end_connection();
    }
}

impl State {
    fn send(&mut self, packet: Packet) {
        packet.write(&mut self.outgoing, usize::MAX).unwrap();
    }

    fn receive(&mut self, packet: Packet) {
        match &packet {
            Packet::Connect(connect) => {
                self.connects.push(connect.clone());
                let code = self.refusal.unwrap_or(ConnectReturnCode::Success);
                self.send(Packet::ConnAck(ConnAck::new(code, false)));
            }
            Packet::Subscribe(subscribe) if self.is_forbidden(subscribe) => self.hangs_up = true,
            Packet::Subscribe(subscribe) => {
                let filters: Vec<_> =
                    subscribe.filters.iter().map(|filter| filter.path.clone()).collect();
                let code = match self.refuses_filters {
                    true => SubscribeReasonCode::Failure,
                    false => SubscribeReasonCode::Success(QoS::AtMostOnce),
                };
                self.send(Packet::SubAck(SubAck::new(subscribe.pkid, vec![code; filters.len()])));
                for (topic, payload) in self.retained.clone() {
                    if filters.iter().any(|filter| rumqttc::matches(&topic, filter)) {
                        let publish = Publish::new(topic, QoS::AtMostOnce, payload);
                        self.send(Packet::Publish(Publish { retain: true, ..publish }));
                    }
                }
                self.filters.extend(filters);
            }
            Packet::Unsubscribe(unsubscribe) => {
                self.filters.retain(|filter| !unsubscribe.topics.contains(filter));
                self.send(Packet::UnsubAck(UnsubAck::new(unsubscribe.pkid)));
            }
            Packet::Publish(publish) => {
                assert!(rumqttc::valid_topic(&publish.topic), "{}", publish.topic);
                if publish.retain && publish.payload.is_empty() {
                    self.retained.remove(&publish.topic);
                } else if publish.retain {
                    self.retained.insert(publish.topic.clone(), text(publish));
                }
                let is_withheld = publish.qos == QoS::AtLeastOnce && self.withholds_acks;
                let is_subscribed =
                    self.filters.iter().any(|filter| rumqttc::matches(&publish.topic, filter));
                if is_subscribed && !is_withheld {
                    let copy =
                        Publish::new(&publish.topic, QoS::AtMostOnce, publish.payload.clone());
                    self.send(Packet::Publish(copy));
                }
                if publish.qos == QoS::AtLeastOnce && !is_withheld {
                    self.send(Packet::PubAck(PubAck::new(publish.pkid)));
                }
            }
            Packet::PingReq => self.send(Packet::PingResp),
            Packet::Disconnect => self.hangs_up = true,
            other => panic!("unexpected {other:?}"),
        }
        self.received.push(packet);
    }

    fn is_forbidden(&self, subscribe: &rumqttc::Subscribe) -> bool {
        subscribe.filters.iter().any(|filter| self.forbidden_filter.as_ref() == Some(&filter.path))
    }

    fn end_connection(&mut self) {
        self.outgoing.clear();
        self.filters.clear();
        let will = self.connects.last().and_then(|connect| connect.last_will.clone());
        if let Some(will) = will.filter(|_| self.received.last() != Some(&Packet::Disconnect)) {
            self.retained.insert(will.topic, String::from_utf8(will.message.into()).unwrap());
        }
    }
}

fn text(publish: &Publish) -> String {
    String::from_utf8(publish.payload.to_vec()).unwrap()
}
