//! SIGKILL at random moments, while devices register, timed outputs go on and alarms come and go.
//! docs/reliability.md has the method.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::SocketAddr;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_sim::bh4p::Detector;
use bus2mqtt_sim::bhm::Module;
use bus2mqtt_sim::rly8::Board;
use bus2mqtt_sim::{Attached, Line};
use fastrand::Rng;
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::harness::{Gateway, Site, until};

const CONFIGURATION: &str = r#"
    bus.greenhouse = { port = "./greenhouse", protocol = "bhm", baud = 115200, timeout = "20ms", poll = "6s" }
    bus.shed = { port = "./shed", protocol = "rly8", poll = "100ms" }
    bus.gas = { port = "./gas", protocol = "bh4p", poll = "100ms" }
    device.shed = { bus = "shed", entity.relay_1.max_on = "1500ms" }
"#;
const MAX_ON: u64 = 1500;
/// Fewer than there are addresses.
const MOST_SENSORS: usize = 200;

/// Milliseconds since the boot, in which deadlines are stored.
fn uptime() -> u64 {
    Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap().as_millis() as u64
}

async fn pass(millis: u64) {
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

/// A start after a kill that interrupted a write skips far ahead. Any smaller gap is a lost event.
fn has_no_gap(seqs: impl Iterator<Item = u64>) -> bool {
    const SMALLEST_SKIP: u64 = 10_000;
    let mut previous = 0;
    for seq in seqs {
        if (2..SMALLEST_SKIP).contains(&(seq - previous)) {
            return false;
        }
        previous = seq;
    }
    true
}

/// Stands before the broker, and takes it away from the gateway while `is_there` is false.
async fn gate(broker: SocketAddr, is_there: watch::Receiver<bool>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((mut gateway, _)) = listener.accept().await {
            let mut is_there = is_there.clone();
            tokio::spawn(async move {
                let mut broker = TcpStream::connect(broker).await.unwrap();
                tokio::select! {
                    biased;
                    _ = is_there.wait_for(|is_there| !is_there) => {}
                    _ = copy_bidirectional(&mut gateway, &mut broker) => {}
                }
            });
        }
    });
    address
}

/// Sends a request, and hands over each JSON line of server-sent events that follows.
fn request(gateway: &Gateway, target: &str, body: &str, take: impl Fn(Value) + Send + 'static) {
    let head = format!(
        "Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {}",
        body.len()
    );
    let (address, text) = (gateway.http, format!("{target} HTTP/1.0\r\n{head}\r\n\r\n{body}"));
    tokio::spawn(async move {
        let mut stream = TcpStream::connect(address).await.ok()?;
        stream.write_all(text.as_bytes()).await.ok()?;
        let mut lines = BufReader::new(stream).lines();
        while let Some(line) = lines.next_line().await.ok()? {
            let data = line.strip_prefix("data:").and_then(|it| serde_json::from_str(it).ok());
            data.into_iter().for_each(&take);
        }
        Some(())
    });
}

struct Plant {
    site: Site,
    greenhouse: Line,
    sensors: Vec<Attached<Module>>,
    board: Attached<Board>,
    detector: Attached<Detector>,
    /// Every address that went out on the wire, by the device's id.
    given: BTreeMap<String, u8>,
    /// For each relay that was told to go on: for how long, and when it was first seen on.
    timed: BTreeMap<String, (u64, Option<u64>)>,
    /// Every event that the gateway showed over HTTP or had on disk.
    events: Arc<Mutex<Vec<Value>>>,
    deadlines_checked: usize,
}

impl Plant {
    fn new(site: Site) -> Self {
        let [greenhouse, shed, gas] =
            [Line::new(None).recording(), Line::new(None), Line::new(None)];
        for (name, line) in [("greenhouse", &greenhouse), ("shed", &shed), ("gas", &gas)] {
            site.plug(name, line);
        }
        site.configure(CONFIGURATION);
        let (board, detector) = (shed.attach(Board::example(1)), gas.attach(Detector::example()));
        let (sensors, given, timed, events, deadlines_checked) = Default::default();
        Self { site, greenhouse, sensors, board, detector, given, timed, events, deadlines_checked }
    }

    async fn start(&self) -> Gateway {
        let (gateway, events) = (self.site.start().await, self.events.clone());
        request(&gateway, "GET /api/events?only=events", "", move |it| events.lock().push(it));
        gateway
    }

    fn relays_on(&self) -> Vec<String> {
        self.board.facts().into_iter().filter(|it| it.value == "ON").map(|it| it.entity).collect()
    }

    /// A new sensor registers, or an old one that has lost its address and so cannot remind us of it.
    fn register(&mut self, random: &mut Rng) {
        self.sensors.iter().for_each(|sensor| sensor.set_powered(false));
        let mut at = self.sensors.len();
        if at == MOST_SENSORS || (at > 0 && random.u8(..4) > 0) {
            at = random.usize(..at);
        } else {
            self.sensors.push(self.greenhouse.attach(Module::example_co2(at as u32 + 1)));
        }
        self.sensors[at].set_powered(true);
        self.sensors[at].with(|sensor| {
            sensor.set_registers(0x0006, &[1]);
            sensor.hold_button();
        });
    }

    /// Only a relay that was off at the last kill, so that its deadline is not a matter of doubt.
    fn switch_on(&mut self, gateway: &Gateway, random: &mut Rng) {
        let relay = format!("relay_{}", random.u8(1..=8));
        let millis = if relay == "relay_1" { MAX_ON } else { random.u64(100..3000) };
        let limit =
            if relay == "relay_1" { String::new() } else { format!(r#","for":"{millis}ms""#) };
        let target = format!("PUT /api/devices/shed/entities/{relay}");
        self.timed.entry(relay).or_insert_with(|| {
            request(gateway, &target, &format!(r#"{{"value":"ON"{limit}}}"#), drop);
            (millis, None)
        });
    }

    fn change_gas(&self, random: &mut Rng) {
        let value = if random.bool() { random.u8(..10) } else { random.u8(60..) };
        self.detector.with(|detector| detector.channels[random.usize(..3)].value = value.into());
    }

    /// Every file of the state folder is whole, and none was ever set aside.
    fn read_state(&self) -> BTreeMap<String, Value> {
        let files = fs::read_dir(self.site.path("state")).into_iter().flatten();
        let files = files.map(|file| file.unwrap().path()).filter(|it| !it.ends_with(".partial"));
        let read = |path: std::path::PathBuf| {
            assert_eq!(path.extension().unwrap(), "json", "{path:?}");
            let document = serde_json::from_slice::<Value>(&fs::read(&path).unwrap());
            let data = document.unwrap_or_else(|error| panic!("{path:?}: {error}"))["data"].take();
            (path.file_stem().unwrap().to_str().unwrap().to_owned(), data)
        };
        files.map(read).collect()
    }

    /// What the dead gateway has done is on its disk.
    async fn check_remains(&mut self) {
        // Its last bytes reach the devices.
        pass(10).await;
        pass(10).await;
        let state = self.read_state();
        let list = |file: &str, key: &str| {
            state.get(file).and_then(|it| it[key].as_array().cloned()).unwrap_or_default()
        };
        self.events.lock().extend(list("events", "events"));
        self.check_addresses(&list("bhm.greenhouse", "devices"));
        self.check_deadlines(&list("rules", "timers"));
    }

    fn check_addresses(&mut self, stored: &[Value]) {
        for frame in self.greenhouse.sent().concat().windows(9) {
            if let [0xFA, 0x80, a, b, c, d, 6, address, 0xF7] = *frame {
                let id = format!("{:08x}", u32::from_be_bytes([a, b, c, d]));
                assert_eq!(*self.given.entry(id.clone()).or_insert(address), address, "{id} moved");
            }
        }
        for (id, address) in &self.given {
            let is_stored =
                stored.iter().any(|it| it["serial"] == *id && it["address"] == *address);
            assert!(is_stored, "the address {address} of {id} is lost");
        }
        let distinct: BTreeSet<_> = self.given.values().collect();
        assert_eq!(distinct.len(), self.given.len(), "an address was given twice");
    }

    fn check_deadlines(&mut self, stored: &[Value]) {
        let on = self.relays_on();
        self.timed.retain(|relay, _| on.contains(relay));
        for relay in on {
            let (millis, seen_on) = self.timed.get_mut(&relay).expect("a relay went on unasked");
            let latest = *seen_on.get_or_insert_with(uptime) + *millis + 1;
            let timer = stored.iter().find(|it| it["output"]["entity"] == relay);
            let timer = timer.unwrap_or_else(|| panic!("{relay} is on with no stored deadline"));
            let deadline = timer["for_until"].as_u64().or(timer["max_on_until"].as_u64()).unwrap();
            assert!(deadline <= latest, "the deadline of {relay} has moved");
            self.deadlines_checked += 1;
        }
    }

    /// What a subscriber has, by `seq`. An event may come twice, but a number has one event.
    fn arrived(&self) -> BTreeMap<u64, Value> {
        let sensors = (1..=self.sensors.len()).map(|id| format!("bhm_{id:08x}"));
        let mut arrived = BTreeMap::new();
        for device in sensors.chain(["gas", "shed", "greenhouse"].map(String::from)) {
            for event in self.site.mqtt.json(&format!("gw/{device}/event")) {
                let seq = event["seq"].as_u64().unwrap();
                assert_eq!(*arrived.entry(seq).or_insert(event.clone()), event, "seq is reused");
            }
        }
        arrived
    }
}

#[tokio::test]
async fn kills_at_random_moments_lose_no_address_no_deadline_and_no_event() {
    let (kills, seed) = (setting("KILLS", 8), setting("KILLS_SEED", 1));
    let (mut site, mut random) = (Site::new().await, Rng::with_seed(seed));
    let broker_is_there = watch::Sender::new(true);
    site.broker = gate(site.broker, broker_is_there.subscribe()).await;
    let mut plant = Plant::new(site);
    for kill in 1..=kills {
        broker_is_there.send_replace(random.u8(..3) > 0);
        if random.u8(..10) == 0 {
            let mut starting = plant.site.command().stderr(Stdio::null()).spawn().unwrap();
            pass(random.u64(..60)).await;
            starting.kill().unwrap();
            starting.wait().unwrap();
        } else {
            let gateway = plant.start().await;
            if kill % 20 == 0 {
                until(|| plant.relays_on().is_empty()).await;
            }
            // The detector takes most of a second to come online.
            for _ in 0..random.u8(1..24) {
                pass(random.u64(..150)).await;
                match random.u8(..16) {
                    0 => drop(broker_is_there.send_replace(random.bool())),
                    1..=4 => plant.register(&mut random),
                    5..=9 => plant.switch_on(&gateway, &mut random),
                    _ => plant.change_gas(&mut random),
                }
            }
            // Mostly while the last of these is under way.
            let longest = if random.bool() { 8 } else { 100 };
            pass(random.u64(..longest)).await;
        }
        plant.check_remains().await;
    }

    broker_is_there.send_replace(true);
    // Over its range, which it has not been before.
    plant.detector.with(|detector| detector.channels[0].value = 9999.0);
    let _gateway = plant.start().await;
    until(|| plant.relays_on().is_empty()).await;
    // Events go out in order, so those of the earlier lives are in before this one.
    until(|| plant.arrived().values().any(|event| event["value"] == 9999)).await;
    let last = *plant.arrived().keys().last().unwrap();
    let owed = plant.events.lock().clone();
    let owed = owed.iter().map(|it| (it["seq"].as_u64().unwrap(), it)).filter(|it| it.0 <= last);
    until(|| has_no_gap(plant.arrived().into_keys())).await;
    let arrived = plant.arrived();
    for (seq, event) in owed {
        assert_eq!(arrived.get(&seq), Some(event), "an event is lost");
    }
    println!(
        "{kills} kills, seed {seed}: {} addresses, {} deadlines, {} events",
        plant.given.len(),
        plant.deadlines_checked,
        arrived.len()
    );
}
