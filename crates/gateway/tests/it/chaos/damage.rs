//! How often damage to several bits gets past a weak checksum, and then past the driver.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_drivers::PROTOCOLS;
use bus2mqtt_model::FrameKind;
use bus2mqtt_sim::{Line, main_example};
use fastrand::Rng;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy, duplex, split};
use tokio::time::{Instant, sleep};

use super::checks::{DeviceChecks, Round, Totals};
use super::devices::simulated_buses;
use super::host_faults::HostFaults;
use super::lines::Lines;
use super::operator::OperatorLog;
use super::record::{self, Record};
use super::simulation::{STEP, WARM_UP, env_number, simulate};
use super::site::{BUSES, BusSpec};
use super::site_config::SiteConfig;
use super::wall_clock::WallClock;
use crate::machine::Machine;

/// One frame in so many is damaged.
const ONE_IN: u8 = 5;

#[derive(Clone, Copy, Debug)]
enum Damage {
    /// Two to four bits, anywhere.
    Bits,
    /// Two to four bytes in a row, at random.
    Burst,
}

impl Damage {
    fn apply(self, frame: &mut [u8], random: &mut Rng) {
        let count = random.usize(2..=4).min(frame.len());
        match self {
            Self::Bits => {
                for bit in random.choose_multiple(0..frame.len() * 8, count) {
                    frame[bit / 8] ^= 1 << (bit % 8);
                }
            }
            Self::Burst => {
                let start = random.usize(..=frame.len() - count);
                for byte in &mut frame[start..start + count] {
                    *byte ^= random.u8(1..);
                }
            }
        }
    }
}

/// A line that damages some of its devices' frames.
struct DamagingLine {
    line: Line,
    damage: Damage,
    state: Arc<Mutex<State>>,
}

struct State {
    random: Rng,
    is_active: bool,
    damaged: u64,
    /// The last frames, before any damage.
    intact: VecDeque<Vec<u8>>,
}

impl State {
    fn maybe_damage(&mut self, frame: &mut [u8], damage: Damage) {
        self.intact.push_front(frame.to_vec());
        self.intact.truncate(16);
        if self.is_active && self.random.u8(..ONE_IN) == 0 {
            damage.apply(frame, &mut self.random);
            self.damaged += 1;
        }
    }

    fn was_sent(&self, frame: &[u8]) -> bool {
        self.intact.iter().any(|intact| intact.windows(frame.len()).any(|part| part == frame))
    }
}

impl Transport for DamagingLine {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        let (gateway, near) = duplex(4096);
        let (far, devices) = duplex(4096);
        let (mut from_gateway, mut to_gateway) = split(near);
        let (mut from_devices, mut to_devices) = split(far);
        let line = self.line.clone();
        let damage = self.damage;
        let state = self.state.clone();
        tokio::spawn(async move { line.serve(devices).await });
        tokio::spawn(async move { copy(&mut from_gateway, &mut to_devices).await });
        tokio::spawn(async move {
            let mut frame = [0; 1024];
            while let Ok(len @ 1..) = from_devices.read(&mut frame).await {
                state.lock().maybe_damage(&mut frame[..len], damage);
                to_gateway.write_all(&frame[..len]).await.unwrap();
            }
        });
        Box::pin(async { Ok(Connection::new(gateway)) })
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

#[derive(Default)]
struct Count {
    damaged: u64,
    /// Damaged frames that the bus accepted as valid.
    taken: u64,
    /// Times at which a false value was published.
    published: u64,
}

/// Damages about a hundred frames. Each call has a new gateway, so that no damage is permanent.
async fn measure(spec: &BusSpec, damage: Damage, mut random: Rng, count: &mut Count) {
    let buses = simulated_buses(Lines::Instant, &mut random);
    let bus = buses.into_iter().find(|bus| bus.spec.name == spec.name).unwrap();
    let state = State { random: random.fork(), is_active: false, damaged: 0, intact: [].into() };
    let state = Arc::new(Mutex::new(state));
    let line = bus.line.clone();
    let machine = Machine::new();
    machine.broker.go_down();
    machine.plug(&spec.port, Arc::new(DamagingLine { line, damage, state: state.clone() }));
    let config = SiteConfig::new();
    let gateway = machine.start(&config.bus_to_toml(spec)).await;
    let record = Record::new(config);
    let _recording = record::follow(gateway.hub(), &record, Instant::now());
    sleep(WARM_UP).await;
    let began = Instant::now();
    let mut traffic = gateway.hub().traffic();
    state.lock().is_active = true;
    while state.lock().damaged < 100 {
        bus.change_devices_at_random(|_| true, &mut random);
        sleep(STEP).await;
        while let Ok(frame) = traffic.try_recv() {
            let is_accepted = matches!(frame.kind, FrameKind::Reply | FrameKind::Unasked);
            if is_accepted && !state.lock().was_sent(&frame.bytes) {
                count.taken += 1;
            }
        }
    }
    sleep(Duration::from_secs(1)).await;
    count.damaged += state.lock().damaged;

    let totals = RefCell::<Totals>::default();
    let round = Round {
        faults_ended: Instant::now(),
        clock: &WallClock::new(),
        control_histories: Vec::new(),
        seed: 0,
        began,
        last_commands: Instant::now(),
        record: &record.lock(),
        commands: &[],
        log: &OperatorLog::default(),
        host: &HostFaults::new(began),
        rule_histories: Vec::new(),
        totals: &totals,
    };
    for device in &bus.devices {
        DeviceChecks::new(&round, spec.name, &[], device, &device.history.lock()).check_published();
    }
    // One frame may carry several values, so findings with the same time count once.
    let findings = totals.take().findings;
    let times: HashSet<_> = findings.iter().map(|finding| finding.split(',').nth(1)).collect();
    count.published += times.len() as u64;
}

#[test]
fn little_damage_gets_past_a_weak_checksum_and_less_past_the_driver() {
    println!("| Protocol | Damage | Frames damaged | Taken for sound | False value published |");
    for protocol in PROTOCOLS.iter().map(|protocol| protocol.name()) {
        let Some(max_per_thousand) = main_example(protocol).unwrap().max_false_values else {
            continue;
        };
        let bus = BUSES.iter().find(|bus| bus.protocol == protocol).unwrap();
        for damage in [Damage::Bits, Damage::Burst] {
            let mut count = Count::default();
            for seed in 0..env_number("DAMAGE_FRAMES", 100).div_ceil(100) {
                simulate(seed, async |random| measure(bus, damage, random, &mut count).await);
            }
            let Count { damaged, taken, published } = count;
            let share =
                |part: u64| format!("{part} ({:.3}%)", part as f64 / damaged as f64 * 100.0);
            let taken = share(taken);
            let shown = share(published);
            println!("| `{protocol}` | {damage:?} | {damaged} | {taken} | {shown} |");
            // The 300 allow for chance in a short run.
            let most = max_per_thousand * (damaged + 300) / 1000;
            assert!(published <= most, "{protocol} has published {published} false values");
        }
    }
}
