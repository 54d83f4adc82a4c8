//! Modbus devices, on a simulated line.

mod actions;
mod config;
mod faults;
mod fields;
mod late_writes;
pub(crate) mod library;
mod listen;
mod no_reading;
mod odd_replies;
mod one_client;
mod reads;
mod switches;
mod tcp;
mod templates;
mod thermostats;
mod timing;
mod units;
mod values;
mod writes;

use bus2mqtt_codec::Hex;
use bus2mqtt_sim::modbus::Slave;
use bus2mqtt_sim::{Attached, Line};

use crate::rig::{Rig, within};

/// Four holding registers in a row.
const FOUR: &str = "register = { a.address = 0, b.address = 1, c.address = 2, d.address = 3 }";

/// The device `dev` at address 1, with `keys` from line 7 on.
fn config(keys: &str) -> String {
    let bus = "[bus.line]\nport = \"/dev/ttyUSB0\"\nprotocol = \"modbus\"";
    format!("{bus}\n[device.dev]\nbus = \"line\"\naddress = 1\n{keys}")
}

/// A running gateway with one slave on its line.
struct Bench {
    rig: Rig,
    line: Line,
    slave: Attached<Slave>,
}

impl Bench {
    fn start(keys: &str, slave: Slave) -> Self {
        let line = Line::new(Some(9600)).recording();
        let slave = line.attach(slave);
        Self { rig: Rig::start(&config(keys), &line), line, slave }
    }

    /// Once it is online, with the transcript emptied.
    async fn online(keys: &str, slave: Slave) -> Self {
        let bench = Self::start(keys, slave);
        bench.until_online().await;
        bench.line.transcript();
        bench
    }

    async fn until_online(&self) {
        within(30_000, || self.rig.is_online("dev")).await;
    }

    /// The payloads of these entities, with a space between them.
    fn values(&self, entities: &str) -> String {
        let values = entities.split(' ').map(|entity| self.rig.value(&format!("dev/{entity}")));
        values.collect::<Vec<_>>().join(" ")
    }

    /// The frames in both directions since the last call.
    fn wire(&self) -> Vec<String> {
        self.line.transcript().iter().map(|frame| Hex(&frame.bytes).to_string()).collect()
    }

    /// The function, address and count or value of each request since the last call.
    fn requests(&self) -> Vec<(u8, u16, u16)> {
        let word = |frame: &[u8], at: usize| u16::from_be_bytes([frame[at], frame[at + 1]]);
        self.line.sent().iter().map(|frame| (frame[1], word(frame, 2), word(frame, 4))).collect()
    }
}
