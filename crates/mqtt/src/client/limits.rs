//! Asks the broker what it does not take.
//!
//! An MQTT 3.1.1 broker can only hang up over a packet that is too large or that it cannot retain.
//! Most brokers also speak MQTT 5, and state both limits in their answer to its CONNECT.

use std::io;
use std::time::Duration;

use bus2mqtt_model::Secret;
use bytes::BytesMut;
use rumqttc::v5::mqttbytes::Error;
use rumqttc::v5::mqttbytes::v5::{Connect, ConnectReturnCode, Login, Packet};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::connector::Connector;
use crate::Settings;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_ANSWER_BYTES: u32 = 4096;
/// MQTT 5's DISCONNECT, with the reason "normal".
const DISCONNECT: [u8; 2] = [0xE0, 0x00];

/// What a broker does not take. The default is a broker that takes everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Limits {
    pub(crate) max_packet_bytes: Option<usize>,
    pub(crate) refuses_retained: bool,
}

impl Limits {
    pub(crate) fn allows_size(self, packet_bytes: usize) -> bool {
        self.max_packet_bytes.is_none_or(|max| packet_bytes <= max)
    }

    /// How many of these filters are sure to fit in one SUBSCRIBE or UNSUBSCRIBE.
    pub(super) fn filters_per_packet(self, filters: &[String]) -> usize {
        // The type, the longest length field and the packet id.
        const HEADER_BYTES: usize = 7;
        // The length of a filter, and its QoS.
        const BYTES_PER_FILTER: usize = 3;
        let room = self.max_packet_bytes.unwrap_or(usize::MAX).saturating_sub(HEADER_BYTES);
        let longest = filters.iter().map(String::len).max().unwrap_or_default();
        (room / (longest + BYTES_PER_FILTER)).max(1)
    }
}

/// Connects for a moment with MQTT 5, and publishes nothing. `None` if there is no answer.
pub(crate) async fn ask_for_limits(
    connector: &dyn Connector,
    settings: &Settings,
    client_id: String,
) -> Option<Limits> {
    let asking = ask(connector, settings, client_id);
    tokio::time::timeout(ANSWER_TIMEOUT, asking).await.ok()?.ok()
}

async fn ask(
    connector: &dyn Connector,
    settings: &Settings,
    client_id: String,
) -> io::Result<Limits> {
    let password = settings.password.as_ref().map_or("", Secret::expose);
    let login = settings.username.as_ref().map(|username| Login::new(username, password));
    let connect = Connect { keep_alive: 10, client_id, clean_start: true, properties: None };
    let mut request = BytesMut::new();
    connect.write(&None, &login, &mut request).map_err(io::Error::other)?;

    let mut stream = connector.connect(settings).await?;
    stream.write_all(&request).await?;
    stream.flush().await?;
    let mut received = BytesMut::new();
    let answer = loop {
        if stream.read_buf(&mut received).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        match Packet::read(&mut received, Some(MAX_ANSWER_BYTES)) {
            Err(Error::InsufficientBytes(_)) => {}
            Ok(Packet::ConnAck(answer)) if answer.code == ConnectReturnCode::Success => {
                break answer;
            }
            // A broker that has no MQTT 5 states no limits.
            _ => return Ok(Limits::default()),
        }
    };
    // The answer holds even if the broker does not hear our goodbye.
    let _ = stream.write_all(&DISCONNECT).await;
    let _ = stream.shutdown().await;

    let Some(stated) = answer.properties else { return Ok(Limits::default()) };
    Ok(Limits {
        max_packet_bytes: stated.max_packet_size.and_then(|bytes| bytes.try_into().ok()),
        refuses_retained: stated.retain_available == Some(0),
    })
}
