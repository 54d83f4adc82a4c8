//! Moves the bytes of one connection.

use std::sync::Arc;

use bytes::BytesMut;
use parking_lot::Mutex;
use rumqttc::Packet;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::Notify;

use super::state::State;

const READ_BYTES: usize = 4096;

/// Serves the client with this number until either side closes the connection.
pub(super) async fn serve(
    state: Arc<Mutex<State>>,
    number: u64,
    wake: Arc<Notify>,
    stream: DuplexStream,
) {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let mut received = BytesMut::new();
    let mut unwritten = BytesMut::new();
    loop {
        let Some(outgoing) = state.lock().take_outgoing(number) else {
            let last_words = state.lock().last_words.remove(&number);
            if let Some(last_words) = last_words {
                unwritten.extend_from_slice(&last_words);
                let _ = writer.write_all(&unwritten).await;
            }
            return;
        };
        unwritten.extend_from_slice(&outgoing);
        let is_running = !state.lock().is_frozen;
        received.reserve(READ_BYTES);
        tokio::select! {
            biased;
            () = wake.notified() => {}
            written = writer.write_buf(&mut unwritten), if is_running && !unwritten.is_empty() => {
                match written {
                    Ok(count) => state.lock().traffic_bytes += count,
                    // The client has gone, but what it sent before is still to be read.
                    Err(_) => unwritten.clear(),
                }
            }
            read = reader.read_buf(&mut received), if is_running => {
                let mut state = state.lock();
                match read {
                    Ok(0) | Err(_) => state.disconnect(number),
                    Ok(count) => {
                        state.traffic_bytes += count;
                        handle_packets(&mut state, number, &mut received);
                    }
                }
            }
        }
    }
}

/// Takes every complete packet out of `received`.
fn handle_packets(state: &mut State, number: u64, received: &mut BytesMut) {
    loop {
        if is_mqtt_5_connect(received) {
            received.clear();
            return state.answer_mqtt_5(number);
        }
        match Packet::read(received, usize::MAX) {
            Ok(packet) => state.handle(number, packet),
            Err(rumqttc::Error::InsufficientBytes(_)) => return,
            Err(_) => return state.disconnect(number),
        }
    }
}

fn is_mqtt_5_connect(received: &[u8]) -> bool {
    let mut start = received.windows(7).take(4);
    received.first() == Some(&0x10) && start.any(|bytes| bytes == b"\x00\x04MQTT\x05")
}
