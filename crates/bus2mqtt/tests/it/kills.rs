//! SIGKILL at random moments, while devices register, timed outputs go on and alarms come and go.
//! docs/contributing/reliability.md has the method.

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
const MAX_SENSORS: usize = 200;

/// Milliseconds since the boot, in which deadlines are stored.
fn uptime() -> u64 {
    Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap().as_millis() as u64
}

async fn sleep_ms(millis: u64) {
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

fn number_from_env(name: &str, default: u64) -> u64 {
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

/// A TCP proxy in front of the broker, which cuts every connection while `is_up` is false.
async fn start_proxy(broker: SocketAddr, is_up: watch::Receiver<bool>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((mut gateway, _)) = listener.accept().await {
            let mut is_up = is_up.clone();
            tokio::spawn(async move {
                let mut broker = TcpStream::connect(broker).await.unwrap();
                tokio::select! {
                    biased;
                    _ = is_up.wait_for(|is_up| !is_up) => {}
                    _ = copy_bidirectional(&mut gateway, &mut broker) => {}
                }
            });
        }
    });
    address
}

/// Sends a request, and passes the JSON of each server-sent event in the response to `on_event`.
fn request(gateway: &Gateway, target: &str, body: &str, on_event: impl Fn(Value) + Send + 'static) {
    let head = format!(
        "Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {}",
        body.len()
    );
    let address = gateway.http;
    let text = format!("{target} HTTP/1.0\r\n{head}\r\n\r\n{body}");
    tokio::spawn(async move {
        let mut stream = TcpStream::connect(address).await.ok()?;
        stream.write_all(text.as_bytes()).await.ok()?;
        let mut lines = BufReader::new(stream).lines();
        while let Some(line) = lines.next_line().await.ok()? {
            let Some(data) = line.strip_prefix("data:") else { continue };
            if let Ok(event) = serde_json::from_str(data) {
                on_event(event);
            }
        }
        Some(())
    });
}

struct Setup {
    site: Site,
    greenhouse: Line,
    sensors: Vec<Attached<Module>>,
    board: Attached<Board>,
    detector: Attached<Detector>,
    /// Every address that went out on the wire, by the device's id.
    assigned_addresses: BTreeMap<String, u8>,
    /// For each relay that was told to go on: for how long, and when it was first seen on.
    timed: BTreeMap<String, (u64, Option<u64>)>,
    /// Every event that the gateway showed over HTTP or had on disk.
    events: Arc<Mutex<Vec<Value>>>,
    deadlines_checked: usize,
}

impl Setup {
    fn new(site: Site) -> Self {
        let greenhouse = Line::new(None).recording();
        let shed = Line::new(None);
        let gas = Line::new(None);
        for (name, line) in [("greenhouse", &greenhouse), ("shed", &shed), ("gas", &gas)] {
            site.plug(name, line);
        }
        site.configure(CONFIGURATION);
        Self {
            site,
            greenhouse,
            sensors: Vec::new(),
            board: shed.attach(Board::example(1)),
            detector: gas.attach(Detector::example()),
            assigned_addresses: BTreeMap::new(),
            timed: BTreeMap::new(),
            events: Arc::default(),
            deadlines_checked: 0,
        }
    }

    async fn start(&self) -> Gateway {
        let gateway = self.site.start().await;
        let events = self.events.clone();
        request(&gateway, "GET /api/events?only=events", "", move |event| {
            events.lock().push(event)
        });
        gateway
    }

    fn relays_on(&self) -> Vec<String> {
        self.board
            .facts()
            .into_iter()
            .filter(|fact| fact.value == "ON")
            .map(|fact| fact.entity)
            .collect()
    }

    /// Makes a sensor register: a new one, or an old one that has lost its address, so that only
    /// the stored state can tell what that was.
    fn register(&mut self, random: &mut Rng) {
        for sensor in &self.sensors {
            sensor.set_powered(false);
        }
        let mut at = self.sensors.len();
        if at == MAX_SENSORS || (at > 0 && random.u8(..4) > 0) {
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

    /// Switches a relay on for a time, but only if it was off at the last kill. That way we know
    /// which deadline it must have.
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

    /// Reads the state folder, and checks that no file is damaged or was set aside as damaged.
    fn read_state(&self) -> BTreeMap<String, Value> {
        let files = fs::read_dir(self.site.path("state")).into_iter().flatten();
        let files =
            files.map(|file| file.unwrap().path()).filter(|path| !path.ends_with(".partial"));
        let read = |path: std::path::PathBuf| {
            assert_eq!(path.extension().unwrap(), "json", "{path:?}");
            let document = serde_json::from_slice::<Value>(&fs::read(&path).unwrap());
            let data = document.unwrap_or_else(|error| panic!("{path:?}: {error}"))["data"].take();
            (path.file_stem().unwrap().to_str().unwrap().to_owned(), data)
        };
        files.map(read).collect()
    }

    /// Checks that everything the killed gateway has done is in its stored state.
    async fn check_stored_state(&mut self) {
        // Lets its last bytes reach the devices.
        sleep_ms(10).await;
        sleep_ms(10).await;
        let state = self.read_state();
        let list = |file: &str, key: &str| {
            state.get(file).and_then(|data| data[key].as_array().cloned()).unwrap_or_default()
        };
        self.events.lock().extend(list("events", "events"));
        self.check_addresses(&list("bhm.greenhouse", "devices"));
        self.check_deadlines(&list("rules", "timers"));
    }

    fn check_addresses(&mut self, stored: &[Value]) {
        for frame in self.greenhouse.sent().concat().windows(9) {
            if let [0xFA, 0x80, a, b, c, d, 6, address, 0xF7] = *frame {
                let id = format!("{:08x}", u32::from_be_bytes([a, b, c, d]));
                assert_eq!(
                    *self.assigned_addresses.entry(id.clone()).or_insert(address),
                    address,
                    "{id} moved"
                );
            }
        }
        for (id, address) in &self.assigned_addresses {
            let is_stored = stored
                .iter()
                .any(|device| device["serial"] == *id && device["address"] == *address);
            assert!(is_stored, "the address {address} of {id} is lost");
        }
        let distinct: BTreeSet<_> = self.assigned_addresses.values().collect();
        assert_eq!(distinct.len(), self.assigned_addresses.len(), "an address was given twice");
    }

    fn check_deadlines(&mut self, stored: &[Value]) {
        let on = self.relays_on();
        self.timed.retain(|relay, _| on.contains(relay));
        for relay in on {
            let (millis, seen_on) = self.timed.get_mut(&relay).expect("a relay went on unasked");
            let latest = *seen_on.get_or_insert_with(uptime) + *millis + 1;
            let timer = stored.iter().find(|timer| timer["output"]["entity"] == relay);
            let timer = timer.unwrap_or_else(|| panic!("{relay} is on with no stored deadline"));
            let deadline = timer["for_until"].as_u64().or(timer["max_on_until"].as_u64()).unwrap();
            assert!(deadline <= latest, "the deadline of {relay} has moved");
            self.deadlines_checked += 1;
        }
    }

    /// The events that reached a subscriber, by `seq`. One may come twice, but no two share a `seq`.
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
    let kills = number_from_env("KILLS", 8);
    let seed = number_from_env("KILLS_SEED", 1);
    let mut site = Site::new().await;
    let mut random = Rng::with_seed(seed);
    let broker_is_up = watch::Sender::new(true);
    site.broker = start_proxy(site.broker, broker_is_up.subscribe()).await;
    let mut setup = Setup::new(site);
    for kill in 1..=kills {
        broker_is_up.send_replace(random.u8(..3) > 0);
        if random.u8(..10) == 0 {
            let mut starting = setup.site.command().stderr(Stdio::null()).spawn().unwrap();
            sleep_ms(random.u64(..60)).await;
            starting.kill().unwrap();
            starting.wait().unwrap();
        } else {
            let gateway = setup.start().await;
            if kill % 20 == 0 {
                until(|| setup.relays_on().is_empty()).await;
            }
            // The detector takes most of a second to come online.
            for _ in 0..random.u8(1..24) {
                sleep_ms(random.u64(..150)).await;
                match random.u8(..16) {
                    0 => drop(broker_is_up.send_replace(random.bool())),
                    1..=4 => setup.register(&mut random),
                    5..=9 => setup.switch_on(&gateway, &mut random),
                    _ => setup.change_gas(&mut random),
                }
            }
            // The kill mostly comes while the last of these steps is under way.
            let longest = if random.bool() { 8 } else { 100 };
            sleep_ms(random.u64(..longest)).await;
        }
        setup.check_stored_state().await;
    }

    broker_is_up.send_replace(true);
    // A value that no earlier event has, to mark the last event.
    setup.detector.with(|detector| detector.channels[0].value = 9999.0);
    let _gateway = setup.start().await;
    until(|| setup.relays_on().is_empty()).await;
    // Events go out in order, so those of the earlier runs arrive before this one.
    until(|| setup.arrived().values().any(|event| event["value"] == 9999)).await;
    let last = *setup.arrived().keys().last().unwrap();
    let expected = setup.events.lock().clone();
    let expected = expected.iter().map(|event| (event["seq"].as_u64().unwrap(), event));
    let expected = expected.filter(|(seq, _)| *seq <= last);
    until(|| has_no_gap(setup.arrived().into_keys())).await;
    let arrived = setup.arrived();
    for (seq, event) in expected {
        assert_eq!(arrived.get(&seq), Some(event), "an event is lost");
    }
    println!(
        "{kills} kills, seed {seed}: {} addresses, {} deadlines, {} events",
        setup.assigned_addresses.len(),
        setup.deadlines_checked,
        arrived.len()
    );
}
