//! How often damage to several bits gets past a weak checksum, and then past the driver.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_model::FrameKind;
use bus2mqtt_sim::Line;
use fastrand::Rng;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy, duplex, split};
use tokio::time::{Instant, sleep};

use super::case::{Case, Round};
use super::host_weather::HostWeather;
use super::operator::Log;
use super::record::{self, Record};
use super::setup::Setup;
use super::{START, STEP, Tally, live, setting, simulate, site};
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
                let bits = random.choose_multiple(0..frame.len() * 8, count);
                bits.into_iter().for_each(|bit| frame[bit / 8] ^= 1 << (bit % 8));
            }
            Self::Burst => {
                let start = random.usize(..=frame.len() - count);
                frame[start..start + count].iter_mut().for_each(|byte| *byte ^= random.u8(1..));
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
    /// The last frames as they were sent.
    sound: VecDeque<Vec<u8>>,
}

impl State {
    fn pass(&mut self, frame: &mut [u8], damage: Damage) {
        self.sound.push_front(frame.to_vec());
        self.sound.truncate(16);
        if self.is_active && self.random.u8(..ONE_IN) == 0 {
            damage.apply(frame, &mut self.random);
            self.damaged += 1;
        }
    }

    fn was_sent(&self, frame: &[u8]) -> bool {
        self.sound.iter().any(|sound| sound.windows(frame.len()).any(|part| part == frame))
    }
}

impl Transport for DamagingLine {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        let ((gateway, near), (far, devices)) = (duplex(4096), duplex(4096));
        let ((mut asked, mut deliver), (mut answered, mut forward)) = (split(near), split(far));
        let (line, damage, state) = (self.line.clone(), self.damage, self.state.clone());
        tokio::spawn(async move { line.serve(devices).await });
        tokio::spawn(async move { copy(&mut asked, &mut forward).await });
        tokio::spawn(async move {
            let mut frame = [0; 1024];
            while let Ok(len @ 1..) = answered.read(&mut frame).await {
                state.lock().pass(&mut frame[..len], damage);
                deliver.write_all(&frame[..len]).await.unwrap();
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
    /// Damaged frames that the bus took for sound ones.
    taken: u64,
    /// Times at which a false value was published.
    published: u64,
}

/// Damages about a hundred frames on a new gateway, so that no damage is there for good.
async fn measure(bus: &str, damage: Damage, mut random: Rng, count: &mut Count) {
    let wiring = site::wirings(false, &mut random).into_iter().find(|it| it.bus == bus).unwrap();
    let state = State { random: random.fork(), is_active: false, damaged: 0, sound: [].into() };
    let (line, state) = (wiring.line.clone(), Arc::new(Mutex::new(state)));
    let machine = Machine::new();
    machine.broker.go_down();
    machine.plug(wiring.port(), Arc::new(DamagingLine { line, damage, state: state.clone() }));
    let setup = Setup::new();
    let gateway = machine.start(&setup.bus_to_toml(bus)).await;
    let record = Record::new(setup);
    let _recording = record::follow(gateway.hub(), &record, Instant::now());
    sleep(START).await;
    let (began, mut traffic) = (Instant::now(), gateway.hub().traffic());
    state.lock().is_active = true;
    while state.lock().damaged < 100 {
        live(&wiring, |_| true, &mut random);
        sleep(STEP).await;
        let frames = std::iter::from_fn(|| traffic.try_recv().ok());
        let taken = frames.filter(|it| matches!(it.kind, FrameKind::Reply | FrameKind::Unasked));
        count.taken += taken.filter(|it| !state.lock().was_sent(&it.bytes)).count() as u64;
    }
    sleep(Duration::from_secs(1)).await;
    count.damaged += state.lock().damaged;

    let tally = RefCell::<Tally>::default();
    let round = Round {
        seed: 0,
        began,
        last_commands: Instant::now(),
        record: &record.lock(),
        asks: &[],
        log: &Log::default(),
        host: &HostWeather::calm(began),
        rule_histories: Vec::new(),
        tally: &tally,
    };
    for member in &wiring.members {
        Case::new(&round, (bus, &[]), member, &member.history.lock()).check_published();
    }
    // One frame may carry several values.
    let findings = tally.take().findings;
    let times: HashSet<_> = findings.iter().map(|it| it.split(',').nth(1)).collect();
    count.published += times.len() as u64;
}

#[test]
fn little_damage_gets_past_a_weak_checksum_and_less_past_the_driver() {
    println!("| Protocol | Damage | Frames damaged | Taken for sound | False value published |");
    // Each with how many false values it may publish for a thousand damaged frames.
    for (bus, protocol, most) in [
        ("barn", "rly8", 0),
        ("shed", "rly8-json", 0),
        ("hall", "bh4p", 10),
        ("office", "aquarium", 10),
        ("modules", "bps", 10),
        ("attic", "bps-module", 10),
    ] {
        for damage in [Damage::Bits, Damage::Burst] {
            let mut count = Count::default();
            for seed in 0..setting("DAMAGE_FRAMES", 100).div_ceil(100) {
                simulate(seed, async |random| measure(bus, damage, random, &mut count).await);
            }
            let Count { damaged, taken, published } = count;
            let share =
                |part: u64| format!("{part} ({:.3}%)", part as f64 / damaged as f64 * 100.0);
            let (taken, shown) = (share(taken), share(published));
            println!("| `{protocol}` | {damage:?} | {damaged} | {taken} | {shown} |");
            // A few more, by chance, in a short run.
            let most = most * (damaged + 300) / 1000;
            assert!(published <= most, "{protocol} has published {published} false values");
        }
    }
}
