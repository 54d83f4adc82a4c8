//! Starts Mosquitto, and connects minimal MQTT clients to it. They use their sockets directly, so
//! that they add no delay of their own to a measurement.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use bytes::BytesMut;
use parking_lot::Mutex;
use rumqttc::{Connect, Packet, Publish, QoS, Subscribe};

use crate::process::{Process, wait_for};

const MAX_PACKET_BYTES: usize = 1 << 20;

pub(crate) struct Broker {
    pub(crate) address: SocketAddr,
    _process: Process,
}

pub(crate) struct Client(TcpStream);

/// A loopback address whose port is not in use. No address is given twice, since the program that
/// it is for may not have started yet.
pub(crate) fn free_address() -> anyhow::Result<SocketAddr> {
    static GIVEN: Mutex<BTreeSet<SocketAddr>> = Mutex::new(BTreeSet::new());
    loop {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        if GIVEN.lock().insert(address) {
            return Ok(address);
        }
    }
}

impl Broker {
    pub(crate) fn start(folder: &Path) -> anyhow::Result<Self> {
        let address = free_address()?;
        let config = folder.join("mosquitto.conf");
        let settings =
            "allow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 0\nlog_dest none";
        std::fs::write(&config, format!("listener {} 127.0.0.1\n{settings}\n", address.port()))?;
        let process = Process::start(Command::new("mosquitto").arg("-c").arg(config))?;
        wait_for("Mosquitto", || TcpStream::connect(address).is_ok())?;
        Ok(Self { address, _process: process })
    }

    /// Connects a client that subscribes to `filter`. `on_message` gets each message, with the time
    /// at which it arrived.
    pub(crate) fn client(
        &self,
        filter: &str,
        on_message: impl FnMut(Publish, Instant) + Send + 'static,
    ) -> anyhow::Result<Client> {
        let mut client = Client(TcpStream::connect(self.address)?);
        client.0.set_nodelay(true)?;
        let mut connect = Connect::new(format!("bench-{}", fastrand::u64(..)));
        connect.keep_alive = 0;
        client.send(&Packet::Connect(connect))?;
        client.send(&Packet::Subscribe(Subscribe {
            pkid: 1,
            ..Subscribe::new(filter, QoS::AtMostOnce)
        }))?;
        let socket = client.0.try_clone()?;
        std::thread::spawn(move || receive_messages(socket, on_message));
        Ok(client)
    }

    /// Connects a client that subscribes to `filter`, and discards what it receives.
    pub(crate) fn silent_client(&self, filter: &str) -> anyhow::Result<Client> {
        self.client(filter, |_, _| {})
    }
}

/// Runs until the socket is closed.
fn receive_messages(mut socket: TcpStream, mut on_message: impl FnMut(Publish, Instant)) {
    let mut buffer = BytesMut::new();
    let mut chunk = vec![0; 1 << 16];
    while let Ok(len @ 1..) = socket.read(&mut chunk) {
        let arrived_at = Instant::now();
        buffer.extend_from_slice(&chunk[..len]);
        while let Ok(packet) = Packet::read(&mut buffer, MAX_PACKET_BYTES) {
            if let Packet::Publish(message) = packet {
                on_message(message, arrived_at);
            }
        }
    }
}

impl Client {
    pub(crate) fn publish(&mut self, topic: String, payload: String) -> anyhow::Result<()> {
        self.send(&Packet::Publish(Publish::new(topic, QoS::AtMostOnce, payload)))
    }

    fn send(&mut self, packet: &Packet) -> anyhow::Result<()> {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, MAX_PACKET_BYTES)?;
        Ok(self.0.write_all(&bytes)?)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.0.shutdown(std::net::Shutdown::Both);
    }
}
