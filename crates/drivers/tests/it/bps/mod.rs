//! The `bps` and `bps-module` drivers.

mod actions;
mod answers;
mod appliance;
mod configuration;
mod discovery;
mod faults;
mod firmware;
mod host;
mod nested_frames;

use std::sync::Arc;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_codec::{Hex, parse_hex};
use bus2mqtt_drivers::Environment;
use bus2mqtt_model::{Failure, Hub, Json, MemoryStorage, Origin, Request};
use bus2mqtt_sim::bps::{Appliance, Module};
use bus2mqtt_sim::{Attached, Line};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use crate::rig::{Rig, pass, plan, within};

const BUS: &str = "[bus.cloud]\nport = \"/dev/ttyUSB0\"\nprotocol = \"bps\"\n";
const LAMP: &str = "[device.lamp]\nbus = \"cloud\"\naddress = 1\n";
const FAN: &str = "[device.fan]\nbus = \"cloud\"\naddress = 2\n";
const BOILER: &str = "[bus.boiler]\nport = \"/dev/ttyUSB0\"\nprotocol = \"bps-module\"\n";

fn line() -> Line {
    Line::new(Some(9600)).recording()
}

/// Starts a `bps` bus with the module as `lamp`, and waits until it is online. `more` is added to
/// its table.
async fn start_host(module: Module, more: &str) -> (Rig, Line, Attached<Module>) {
    let line = line();
    let module = line.attach(module);
    let rig = Rig::start(&format!("{BUS}{LAMP}{more}"), &line);
    within(20_000, || rig.is_online("lamp")).await;
    pass(100).await;
    line.transcript();
    (rig, line, module)
}

fn boiler_config() -> String {
    format!("{BOILER}{}", Appliance::example_signals("boiler"))
}

/// Starts a `bps-module` bus with the appliance as `boiler`, and waits until it is online.
async fn start_appliance(appliance: Appliance) -> (Rig, Line, Attached<Appliance>) {
    let line = line();
    let appliance = line.attach(appliance);
    let rig = Rig::start(&boiler_config(), &line);
    within(3000, || rig.is_online("boiler")).await;
    pass(100).await;
    line.transcript();
    (rig, line, appliance)
}

/// Parses a whole frame in hex, or builds one from its address byte, command and data.
fn frame(text: &str) -> Vec<u8> {
    let bytes = parse_hex(text).unwrap();
    if bytes.starts_with(&[0xBB, 0xCC]) {
        return bytes;
    }
    let length = u16::try_from(bytes.len() - 1).unwrap().to_be_bytes();
    let summed = [&[0, bytes[0]], &length[..], &bytes[1..]].concat();
    let sum = summed.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte));
    [&[0xBB, 0xCC], &summed[..], &[sum]].concat()
}

/// Asserts that these frames were sent since the last check. Frames with other commands are ignored.
#[track_caller]
fn assert_sent(line: &Line, expected: &[&str]) {
    let expected: Vec<_> = expected.iter().map(|text| frame(text)).collect();
    let mut sent = line.sent();
    sent.retain(|sent| expected.iter().any(|frame| frame[6] == sent[6]));
    let text =
        |frames: &[Vec<u8>]| frames.iter().map(|frame| Hex(frame).to_string()).collect::<Vec<_>>();
    assert_eq!(text(&sent), text(&expected));
}

/// The commands that were sent since the last check.
fn commands(line: &Line) -> Vec<u8> {
    line.sent().iter().map(|frame| frame[6]).collect()
}

/// The other end sends `request`, and gets `reply`.
async fn assert_answers(line: &Line, request: &str, reply: &str) {
    line.transcript();
    line.inject(&frame(request));
    pass(150).await;
    assert_sent(line, &[reply]);
}

async fn failure_of(rig: &Rig, device: &str, action: &str, arguments: Json) -> Failure {
    let payload = arguments.to_string();
    let request = Request::call_from_payload(device, action, payload.as_bytes(), Origin::Http);
    rig.hub.submit(request).outcome().await.result.unwrap_err()
}

fn has_problem(rig: &Rig, words: &str) -> bool {
    rig.hub.problems().iter().any(|problem| problem.contains(words))
}

/// A line that records the baud rate at which the gateway opens it.
struct Adapter {
    line: Line,
    opened_at: Mutex<Option<u32>>,
}

impl Transport for Adapter {
    fn open<'a>(&'a self, settings: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        *self.opened_at.lock() = settings.baud;
        self.line.open(settings)
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

impl Adapter {
    fn start(toml: &str, line: &Line, storage: Arc<MemoryStorage>) -> (Rig, Arc<Self>) {
        let adapter = Arc::new(Self { line: line.clone(), opened_at: Mutex::default() });
        let hub = Hub::default();
        let clock = Arc::new(jiff::ZonedDateTime::default);
        let environment = Environment::new(hub.clone(), storage.clone(), clock);
        let bus = plan(toml).unwrap().remove(0).start_on(adapter.clone(), &environment);
        (Rig { hub, storage, bus }, adapter)
    }

    /// The gateway's present baud rate, found by making it open the port again.
    async fn baud(&self) -> u32 {
        self.line.set_plugged(false);
        pass(100).await;
        self.line.set_plugged(true);
        pass(8000).await;
        self.opened_at.lock().unwrap()
    }
}
