//! A bus with `listen_only`. Frames are written out as the Modbus standard has them.

mod availability;
mod config;
mod pairing;
mod real_lines;
mod values;

use bus2mqtt_codec::parse_hex;
use bus2mqtt_model::{Availability, LoggedRead};
use bus2mqtt_sim::Line;

use crate::rig::{Rig, pass};

const BUS: &str = "[bus.line]\nport = '/dev/ttyUSB0'\nprotocol = 'modbus'\nlisten_only = true\n";
/// Two holding registers, which reads of the same size fetch.
const A_AND_B: &str = "register = { a.address = 0, b.address = 50 }";
const READ_A: &str = "01 03 00 00 00 01";
const READ_B: &str = "01 03 00 32 00 01";
const IS_230: &str = "01 03 02 00 E6";
const IS_9999: &str = "01 03 02 27 0F";

/// The device `dev` at address 1, with `keys` from line 8 on.
fn config(keys: &str) -> String {
    format!("{BUS}[device.dev]\nbus = 'line'\naddress = 1\n{keys}")
}

/// These bytes with their CRC, worked out bit by bit as in the standard.
fn frame(hex: &str) -> Vec<u8> {
    let mut bytes = parse_hex(hex).unwrap();
    let mut crc = 0xFFFF_u16;
    for byte in &bytes {
        crc ^= u16::from(*byte);
        for _ in 0..8 {
            crc = if crc & 1 == 1 { (crc >> 1) ^ 0xA001 } else { crc >> 1 };
        }
    }
    bytes.extend(crc.to_le_bytes());
    bytes
}

/// A gateway that listens to a line on which the test plays both master and slave.
struct Bench {
    rig: Rig,
    line: Line,
}

impl Bench {
    async fn start(keys: &str) -> Self {
        Self::start_on(&config(keys), Line::new(Some(9600))).await
    }

    async fn start_on(toml: &str, line: Line) -> Self {
        let line = line.recording();
        let rig = Rig::start(toml, &line);
        pass(100).await;
        Self { rig, line }
    }

    /// Puts bytes on the line, and waits for them and a short pause to pass.
    async fn bytes(&self, bytes: &[u8]) {
        self.line.inject(bytes);
        pass(15 + bytes.len() as u64 * 11 / 10).await;
    }

    /// Puts frames on the line, one after another.
    async fn frames(&self, frames: &[&str]) {
        for hex in frames {
            self.bytes(&frame(hex)).await;
        }
    }

    /// Repeats frames about once a second.
    async fn repeat(&self, times: u32, frames: &[&str]) {
        for _ in 0..times {
            self.frames(frames).await;
            pass(1000 - 23 * frames.len() as u64).await;
        }
    }

    /// The payloads of these entities, with a space between them and `-` for one that has none.
    fn values(&self, entities: &str) -> String {
        let payload = |entity| match self.rig.value(&format!("dev/{entity}")) {
            payload if payload.is_empty() => "-".to_owned(),
            payload => payload,
        };
        entities.split(' ').map(payload).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn assert_offline_because(&self, cause: &str) {
        let availability = self.rig.device("dev").availability();
        let Availability::Offline(reason) = availability else { panic!("{availability:?}") };
        assert!(reason.contains(cause), "{reason}");
    }

    #[track_caller]
    fn assert_problem(&self, start: &str) {
        let problems = self.rig.hub.problems();
        assert!(problems.iter().any(|problem| problem.starts_with(start)), "{problems:?}");
    }

    fn reads(&self) -> Vec<LoggedRead> {
        self.rig.hub.read_log("line").unwrap().reads()
    }
}
