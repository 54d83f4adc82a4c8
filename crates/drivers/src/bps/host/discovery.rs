//! Finds modules by pinging each address and by listening, and hands frames to their module.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Listener};
use bus2mqtt_codec_bps::{Codec, Frame, HOST, LAST_ADDRESS};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep_until};

use super::line::Line;
use super::state::Record;
use crate::bps::exchange::SHORT_TIMEOUTS;

/// The time between two pings, after the first round.
const PING_INTERVAL: Duration = Duration::from_millis(1500);
/// How many frames from an unknown sender are kept until it has answered a ping.
const MAX_HELD_FRAMES: usize = 16;

/// Pings each address that has no module: quickly once the port is open, and then slowly.
pub(super) async fn search(line: Arc<Line>) {
    let mut bus = line.context.bus.clone();
    loop {
        search_until_port_is_lost(&line).await;
        bus.port_changed().await;
    }
}

async fn search_until_port_is_lost(line: &Arc<Line>) {
    let mut interval = Duration::ZERO;
    for timeout in SHORT_TIMEOUTS.into_iter().cycle() {
        // A round takes as long with few free addresses as with many.
        let next_round = Instant::now() + interval * LAST_ADDRESS.into();
        for address in (1..=LAST_ADDRESS).filter(|address| line.module(*address).is_none()) {
            let next_ping = Instant::now() + interval;
            match line.ping(address, timeout).await {
                Ok(()) => drop(line.add_discovered(address, Record::default())),
                Err(BusError::PortDown(_)) => return,
                Err(_) => {}
            }
            sleep_until(next_ping).await;
        }
        sleep_until(next_round).await;
        interval = PING_INTERVAL;
    }
}

/// Hands each frame that a module sends by itself to that module.
///
/// An unknown sender becomes a module only once it answers a ping, because its address may come
/// from a damaged frame. Its frames are held until then.
pub(super) async fn listen(line: Arc<Line>, mut listener: Listener<Codec>) {
    let mut held: HashMap<u8, Vec<Frame>> = HashMap::new();
    let mut pings = FuturesUnordered::new();
    loop {
        let frame = tokio::select! {
            biased;
            Some((address, answered)) = pings.next() => {
                let frames = held.remove(&address).unwrap_or_default();
                if answered && let Some(module) = line.add_discovered(address, Record::default()) {
                    for frame in &frames {
                        module.receive(frame);
                    }
                }
                continue;
            }
            frame = listener.next() => frame,
        };
        if frame.route.to != HOST {
            continue;
        }
        let address = frame.route.from;
        if let Some(module) = line.module(address) {
            module.receive(&frame);
        } else if line.settings.discovers {
            let frames = held.entry(address).or_default();
            if frames.is_empty() {
                pings.push(ping_sender(&line, address));
            }
            frames.push(frame);
            frames.truncate(MAX_HELD_FRAMES);
        } else {
            line.unknown_remote(address).warn(&format!(
                "a module is sending from address {address}, but no device has that address; add \
                 one to the configuration"
            ));
        }
    }
}

/// Pings an unknown sender. Returns its address, and whether it answered.
async fn ping_sender(line: &Line, address: u8) -> (u8, bool) {
    // The search's unanswered pings made the bus take this address for dead.
    line.unknown_remote(address).link.revive();
    (address, line.ping(address, line.settings.bus.timeout).await.is_ok())
}
