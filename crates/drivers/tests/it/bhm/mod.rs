//! BHM devices. The frames in these tests are written without their CRCs.

mod addresses;
mod config;
mod mixed;
mod outputs;
mod readings;
mod registration;
mod repeats;
mod scenes;

use std::ops::Deref;
use std::sync::Arc;

use bus2mqtt_codec::{Direction, Hex, parse_hex};
use bus2mqtt_codec_modbus::crc;
use bus2mqtt_model::{ErrorCode, Json, MemoryStorage, Origin, Request, Storage};
use bus2mqtt_sim::bhm::Module;
use bus2mqtt_sim::{Attached, Line};
use tokio::time::Instant;

use crate::rig::{Rig, pass, within};

const TABLE_DOCUMENT: &str = "bhm.house";
/// Our id is that of the master in the vendor's document.
const EMPTY_TABLE: &str = r#"{"master":"77889911","devices":[]}"#;
const ROLL_CALL: &str = "FA 7F FF FF FF FF 06 F7 01 77 88 99 11";
const ID: u32 = 0x1234_5678;
/// Names the device with that id `dev`.
const DEV: &str = "[device.dev]\nbus = \"house\"\nserial = \"12345678\"";

/// The bus `house`, with `rest` from line 4 on.
fn config(rest: &str) -> String {
    format!("[bus.house]\nport = \"/dev/ttyUSB0\"\nprotocol = \"bhm\"\n{rest}")
}

fn storage_with(table: &str) -> Arc<MemoryStorage> {
    let storage = Arc::<MemoryStorage>::default();
    drop(storage.save(TABLE_DOCUMENT, table.to_owned()));
    storage
}

/// A running gateway with one BHM line.
struct House {
    rig: Rig,
    line: Line,
}

impl Deref for House {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

impl House {
    fn start(rest: &str) -> Self {
        Self::resume(rest, Line::new(Some(9600)).recording(), storage_with(EMPTY_TABLE))
    }

    fn resume(rest: &str, line: Line, storage: Arc<MemoryStorage>) -> Self {
        Self { rig: Rig::resume(&config(rest), &line, storage), line }
    }

    /// Kills the gateway, and starts it with this configuration.
    fn restart(self, rest: &str) -> Self {
        Self::resume(rest, self.line, self.rig.kill())
    }

    /// With no device on the line, and with the first roll call taken off the transcript.
    async fn empty(rest: &str) -> Self {
        let house = Self::start(rest);
        pass(500).await;
        assert_eq!(house.sent()[0], ROLL_CALL);
        house
    }

    /// With `module` as the device `dev`, which has these `keys` and has been read in full.
    async fn with(module: Module, keys: &str) -> (Self, Attached<Module>) {
        Self::named(module, &format!("{DEV}\n{keys}")).await
    }

    async fn named(module: Module, rest: &str) -> (Self, Attached<Module>) {
        let house = Self::start(rest);
        let module = house.line.attach(module);
        within(10_000, || !house.value("dev/device_name").is_empty()).await;
        pass(200).await;
        house.line.transcript();
        (house, module)
    }

    /// Puts a frame on the line, and leaves time for the answer.
    async fn inject(&self, frame: &str) {
        let mut bytes = parse_hex(frame).unwrap();
        bytes.extend(crc(&bytes).to_le_bytes());
        self.line.inject(&bytes);
        pass(100).await;
    }

    /// What we sent since the last call, and when.
    fn sent_at(&self) -> Vec<(Instant, String)> {
        let sent = self.line.transcript().into_iter().filter(|it| it.direction == Direction::Sent);
        sent.map(|it| (it.at, Hex(&it.bytes[..it.bytes.len() - 2]).to_string())).collect()
    }

    fn sent(&self) -> Vec<String> {
        self.sent_at().into_iter().map(|(_, frame)| frame).collect()
    }

    /// What we sent since the last call, except for Modbus reads.
    fn sent_except_reads(&self) -> Vec<String> {
        self.sent().into_iter().filter(|frame| &frame[3..5] != "03").collect()
    }

    /// The payloads of these entities of `dev`, with a space between them.
    fn values(&self, entities: &str) -> String {
        let values = entities.split(' ').map(|entity| self.value(&format!("dev/{entity}")));
        values.collect::<Vec<_>>().join(" ")
    }

    /// The device and details of each event with this name.
    fn events_named(&self, name: &str) -> Vec<(String, Json)> {
        let events = self.events().into_iter().filter(|event| event.event == name);
        events.map(|event| (event.device.to_string(), event.details.clone().into())).collect()
    }

    fn problems(&self) -> String {
        self.hub.problems().join("\n")
    }

    /// A command of the gateway's own rules.
    async fn set_by_rule(
        &self,
        entity: &str,
        payload: &str,
        origin: Origin,
    ) -> Result<(), ErrorCode> {
        let request = Request::set_from_payload("dev", entity, payload.as_bytes(), origin);
        self.hub.submit(request).outcome().await.result.map(drop).map_err(|failure| failure.code)
    }
}

/// A device at the address that the vendor's examples use. It may keep that address.
fn at_0x60(device_type: u8) -> Module {
    Module::new(ID, device_type, 0x60)
}

fn with_newer_firmware(module: Module) -> Module {
    module.with_quirks(|quirks| quirks.newer_firmware = true)
}
