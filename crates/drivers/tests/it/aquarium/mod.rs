//! The aquarium driver, against frames that are written out and against the simulated controller.

mod answers;
mod commands;
mod config;
mod numbering;
mod presence;
mod readings;
mod storage;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec::{Hex, parse_hex};
use bus2mqtt_drivers::WallClock;
use bus2mqtt_model::{Json, MemoryStorage};
use bus2mqtt_sim::aquarium::Controller;
use bus2mqtt_sim::{Attached, Device, Fact, Line, Outbox};
use jiff::ZonedDateTime;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::rig::{Rig, pass, within};

const TANK: &str = "[bus.tank]\nport = \"/dev/ttyUSB0\"\nprotocol = \"aquarium\"\n";
/// Two timer switches, two plain ones, and one of everything else.
const REGISTER: &str = "AA 15 01 01 02 06 00 01 0A 12 19 21 29 31 39 41 49 51 59 61 DA";
/// 29.5 °C, pH 7.2, 60 %, and the heater on.
const REPORT: &str = "AA 12 0B 03 01 01 27 04 01 00 48 0C 01 3C 0A 01 01 E1";
const REPORT_OK: &str = "55 05 0B 01 5A";
const REPORT_ERROR: &str = "55 05 0B 00 5B";
const NOTHING: [&str; 0] = [];

/// A controller that answers OK to every request but 0x29. It shares no code with the gateway.
struct AlwaysOk;

impl Device for AlwaysOk {
    fn hear(&mut self, bytes: &[u8], _: Instant, out: &mut Outbox) {
        if let [0x55, _, command @ (0x05..=0x0A | 0x27), ..] = *bytes {
            out.send_bytes(Duration::ZERO, [0xAA, 5, command, 1, 0xAA ^ 5 ^ command ^ 1]);
        }
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}

/// A local clock that runs, and can be set.
#[derive(Clone)]
struct TestClock(Arc<Mutex<(ZonedDateTime, Instant)>>);

impl TestClock {
    fn at(time: &str) -> Self {
        Self(Arc::new(Mutex::new((Self::berlin(time), Instant::now()))))
    }

    fn set(&self, time: &str) {
        *self.0.lock() = (Self::berlin(time), Instant::now());
    }

    fn berlin(time: &str) -> ZonedDateTime {
        let zone = jiff::tz::TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        time.parse::<jiff::civil::DateTime>().unwrap().to_zoned_datetime(zone).unwrap()
    }

    fn wall_clock(&self) -> WallClock {
        let clock = self.0.clone();
        Arc::new(move || {
            let (time, then) = &*clock.lock();
            time + then.elapsed()
        })
    }
}

/// A gateway with one controller.
struct Bench<D> {
    rig: Rig,
    line: Line,
    controller: Attached<D>,
    clock: TestClock,
    toml: String,
}

impl<D: Device> Bench<D> {
    /// `extra_toml` is appended to the bus's table. The clock starts at noon on a Monday.
    fn start(controller: D, baud: u32, extra_toml: &str) -> Self {
        let line = Line::new(Some(baud)).recording();
        let clock = TestClock::at("2026-06-01T12:00");
        let controller = line.attach(controller);
        let toml = format!("{TANK}baud = {baud}\n{extra_toml}");
        let rig = Rig::with_clock(&toml, &line, Arc::default(), clock.wall_clock());
        Self { rig, line, controller, clock, toml }
    }

    /// Kills the gateway, and starts it again after so many milliseconds.
    async fn restart_after(self, millis: u64) -> Self {
        let Self { rig, line, controller, clock, toml } = self;
        let storage: Arc<MemoryStorage> = rig.kill();
        pass(millis).await;
        line.transcript();
        let rig = Rig::with_clock(&toml, &line, storage, clock.wall_clock());
        Self { rig, line, controller, clock, toml }
    }

    /// What the gateway has sent since the last call.
    fn all_sent(&self) -> Vec<String> {
        self.line.sent().iter().map(|frame| Hex(frame).to_string()).collect()
    }

    /// The sent frames that have one of these command codes, in hex.
    fn sent_with_codes(&self, commands: &[&str]) -> Vec<String> {
        self.all_sent().into_iter().filter(|frame| commands.contains(&&frame[6..8])).collect()
    }

    /// The sent frames that change an output.
    fn writes(&self) -> Vec<String> {
        self.sent_with_codes(&["06", "07", "08", "09", "0A"])
    }

    /// Sends a frame as the controller, and returns the gateway's frames other than 0x05 and 0x29.
    async fn inject(&self, frame: &str) -> Vec<String> {
        self.line.transcript();
        self.line.inject(&parse_hex(frame).unwrap());
        pass(500).await;
        self.all_sent().into_iter().filter(|sent| !["05", "29"].contains(&&sent[6..8])).collect()
    }

    async fn set(&self, entity: &str, payload: &str) {
        assert_eq!(self.rig.set(&format!("tank/{entity}"), payload).await, Ok(()), "{entity}");
    }

    fn value(&self, entity: &str) -> String {
        self.rig.value(&format!("tank/{entity}"))
    }

    fn entities(&self) -> Vec<String> {
        self.rig
            .device("tank")
            .description()
            .entities
            .iter()
            .map(|entity| entity.key.to_string())
            .collect()
    }

    /// The details of the events with this name.
    fn events(&self, name: &str) -> Vec<Json> {
        let events = self.rig.events().into_iter().filter(|event| event.event == name);
        events.map(|event| event.details.clone().into()).collect()
    }

    fn problem(&self, words: &str) -> Option<String> {
        self.rig.hub.problems().into_iter().find(|problem| problem.contains(words))
    }

    async fn wait_online(&self) {
        within(5000, || self.rig.is_online("tank")).await;
    }
}

/// A controller whose frames the test injects. It has sent nothing yet.
async fn unregistered(extra_toml: &str) -> Bench<AlwaysOk> {
    let bench = Bench::start(AlwaysOk, 9600, extra_toml);
    pass(100).await;
    bench
}

/// Like [`unregistered`], after it has sent [`REGISTER`].
async fn registered(extra_toml: &str) -> Bench<AlwaysOk> {
    let bench = unregistered(extra_toml).await;
    assert_eq!(bench.inject(REGISTER).await, ["55 05 01 01 50"]);
    pass(4000).await;
    bench.line.transcript();
    bench
}

/// The simulated controller, once it has booted.
async fn simulated(controller: Controller) -> Bench<Controller> {
    let bench = Bench::start(controller, 9600, "");
    pass(8000).await;
    bench.line.transcript();
    bench
}
