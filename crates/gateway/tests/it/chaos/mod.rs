//! Every protocol at once on simulated time, with every fault mixed, held against what the devices
//! really did. docs/reliability.md has the method.
//!
//! The [`Operator`], the [`User`] and the weather act on the real gateway at random. The devices and
//! a [`Record`] write down what happens, and the checks go through that afterwards.

mod broker;
mod case;
mod commands;
mod damage;
mod history;
mod host_weather;
mod interlocks;
mod operator;
mod record;
mod setup;
mod site;
mod time_limits;
mod user;
mod values;
mod weather;

use std::cell::RefCell;
use std::time::Duration;

use bus2mqtt_model::{BusMonitor, Hub};
use fastrand::Rng;
use tokio::time::{Instant, sleep};

use self::case::{Case, Round, SLOW_RECOVERY};
use self::host_weather::HostWeather;
use self::operator::Operator;
use self::record::{Record, SharedRecord};
use self::setup::{RULES, Setup};
use self::site::Wiring;
use self::user::User;
use self::weather::Weather;
use crate::machine::Machine;

const STEP: Duration = Duration::from_millis(100);
const START: Duration = Duration::from_secs(10);
const ROUND: Duration = Duration::from_secs(300);
/// Longer than any `max_on` or `for`.
const MAX_TIMER: Duration = Duration::from_secs(33);

/// What was checked, and what was found.
#[derive(Debug, Default, PartialEq)]
struct Tally {
    exchanges: u64,
    timeouts: u64,
    late_replies: u64,
    bad_frames: u64,
    commands: usize,
    values: usize,
    switchings: usize,
    deadlines: usize,
    holds: usize,
    releases: usize,
    events: usize,
    reloads: usize,
    restarts: usize,
    disk_faults: usize,
    broker_faults: usize,
    stalest: Duration,
    findings: Vec<String>,
}

/// A number from the environment, for the long runs.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

/// Prints what the operator or the weather does, if a bus is being traced.
fn trace(began: Instant, what: &str) {
    if std::env::var_os("CHAOS_TRACE").is_some() {
        println!("{:.3} s == {what}", began.elapsed().as_secs_f64());
    }
}

/// Runs `work` on a clock of its own, which jumps whenever all tasks wait.
fn simulate<T>(seed: u64, work: impl AsyncFnOnce(Rng) -> T) -> T {
    fastrand::seed(seed);
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_time().start_paused(true).build().unwrap().block_on(work(Rng::with_seed(seed)))
}

/// A step of what goes on at the devices themselves.
fn live(wiring: &Wiring, is_powered: impl Fn(usize) -> bool, random: &mut Rng) {
    if random.u8(..20) == 0 {
        wiring.line.drift();
    }
    for (at, member) in wiring.members.iter().enumerate() {
        if random.u8(..150) == 0 && is_powered(at) {
            (member.touch)(random);
        }
    }
}

/// All that acts on the gateway but the operator.
struct Surroundings<'a> {
    machine: &'a Machine,
    record: SharedRecord,
    hub: &'a RefCell<Option<Hub>>,
    lines: Vec<(&'a Wiring, Weather)>,
    host: HostWeather,
    user: User,
    /// When the gateway took its broker for working.
    seemed_ready: Vec<Instant>,
    /// Each bus that was ever started, for its counts.
    buses: Vec<BusMonitor>,
}

impl Surroundings<'_> {
    async fn make_trouble(&mut self, end: Instant, random: &mut Rng) {
        let members: Vec<_> = self.lines.iter().flat_map(|(wiring, _)| &wiring.members).collect();
        while Instant::now() < end {
            let hub = self.hub.borrow().clone();
            let setup = self.record.lock().setup.clone();
            self.host.advance(self.machine, random);
            for (wiring, weather) in &mut self.lines {
                weather.advance(wiring, random);
                live(wiring, |member| weather.is_powered(member), random);
            }
            if let Some(hub) = &hub {
                self.look_at(hub);
                if random.u8(..3) == 0 {
                    let route = user::Route::choose(hub, &self.machine.broker, &self.host, random);
                    self.user.play(random.choice(&members).unwrap(), &setup, &route, random);
                }
            }
            sleep(STEP).await;
        }
        self.host.clear(self.machine);
        self.lines.iter_mut().for_each(|(wiring, weather)| weather.clear(wiring, random));
    }

    fn look_at(&mut self, hub: &Hub) {
        let broker = hub.broker().borrow().clone();
        if broker.connected && broker.delivery_problem.is_none() {
            self.seemed_ready.push(Instant::now());
        }
        for bus in hub.buses() {
            if !self.buses.iter().any(|known| known.is(&bus)) {
                self.buses.push(bus);
            }
        }
    }

    /// Sets each output once more.
    async fn give_last_commands(&mut self, hub: &Hub) {
        let setup = self.record.lock().setup.clone();
        for member in self.lines.iter().flat_map(|(wiring, _)| &wiring.members) {
            for output in member.outputs {
                self.user.set(member.name, output, &setup, hub);
                sleep(STEP * 5).await;
            }
        }
    }
}

async fn round(seed: u64, length: Duration, mut random: Rng, tally: &RefCell<Tally>) {
    let wirings = site::wirings(true, &mut random);
    let machine = Machine::new();
    wirings.iter().for_each(|wiring| machine.plug(wiring.port(), wiring.line.transport()));
    let mut subscriber = machine.broker.follow();
    let (record, hub) = (Record::new(Setup::new()), RefCell::new(None));
    let began = Instant::now() + START;
    let mut operator = Operator::start(&machine, &wirings, (&record, &hub), began).await;
    operator.wait(began - Instant::now()).await;

    let mut around = Surroundings {
        machine: &machine,
        record: record.clone(),
        hub: &hub,
        lines: wirings.iter().map(|wiring| (wiring, Weather::calm(wiring))).collect(),
        host: HostWeather::calm(began),
        user: User::default(),
        seemed_ready: Vec::new(),
        buses: Vec::new(),
    };
    let mut operators_random = random.fork();
    tokio::join!(
        biased;
        around.make_trouble(began + length, &mut random),
        operator.interfere(began + length, &mut operators_random),
    );
    operator.wait(SLOW_RECOVERY + MAX_TIMER).await;
    let last_commands = Instant::now();
    let hub = hub.borrow().clone().unwrap();
    around.look_at(&hub);
    around.give_last_commands(&hub).await;
    operator.wait(MAX_TIMER).await;

    let record = &*record.lock();
    let mut round = Round {
        seed,
        began,
        last_commands,
        record,
        asks: &around.user.asks,
        log: &operator.log,
        host: &around.host,
        rule_histories: Vec::new(),
        tally,
    };
    round.rule_histories = (0..RULES.len()).map(|rule| round.rule_history(rule)).collect();
    check_devices(&round, &around);
    round.check_events(&Vec::from_iter(std::iter::from_fn(|| subscriber.try_recv().ok())));
    round.check_denials(&around.seemed_ready);
    for (at, finding) in &operator.log.findings {
        round.find(*at, "configuration", finding);
    }
    for problem in hub.problems() {
        round.find(Instant::now(), "health", &format!("no recovery: {problem}"));
    }
    count(&round, &around.buses);
}

fn check_devices(round: &Round<'_>, around: &Surroundings<'_>) {
    for (wiring, weather) in &around.lines {
        for member in &wiring.members {
            let history = &*member.history.lock();
            let case = Case::new(round, (wiring.bus, &weather.troubles), member, history);
            case.check_published();
            case.check_staleness();
            case.check_availability(&weather.unplugged);
            case.check_results();
            case.check_switching();
            case.check_deadlines();
            case.check_removals();
            case.check_interlocks();
            case.check_pair();
            case.check_recovery();
            case.check_retained(&around.machine.broker);
        }
    }
}

fn count(round: &Round<'_>, buses: &[BusMonitor]) {
    let tally = &mut *round.tally.borrow_mut();
    tally.commands += round.record.results.len();
    tally.reloads += round.log.reloads;
    tally.restarts += round.log.restarts.len();
    tally.disk_faults += round.host.disk.past.len();
    tally.broker_faults += round.host.broker.past.len();
    for status in buses.iter().map(BusMonitor::status) {
        tally.exchanges += status.exchanges;
        tally.timeouts += status.timeouts;
        tally.late_replies += status.late_replies;
        tally.bad_frames += status.bad_frames;
    }
}

#[test]
fn with_every_fault_mixed_nothing_false_is_shown_nothing_switches_unasked_and_all_recovers() {
    let (first, tally) = (setting("CHAOS_SEED", 1), RefCell::<Tally>::default());
    let goes_on_after_findings = setting("CHAOS_GO_ON", 0) == 1;
    let mut seeds = first..;
    while (tally.borrow().findings.is_empty() || goes_on_after_findings)
        && tally.borrow().exchanges < setting("CHAOS_EXCHANGES", 10_000)
    {
        let seed = seeds.next().unwrap();
        simulate(seed, async |random| round(seed, ROUND, random, &tally).await);
    }
    let mut tally = tally.take();
    let findings = std::mem::take(&mut tally.findings);
    println!("seeds {first} to {}: {tally:?}", seeds.start - 1);
    assert!(findings.is_empty(), "{} findings:\n{}", findings.len(), findings.join("\n"));
    assert!(tally.late_replies > 0 && tally.switchings > 0 && tally.deadlines > 0);
    assert!(tally.holds > 0 && tally.reloads > 0 && tally.events > 0);
}

#[test]
fn a_seed_gives_the_same_round_each_time() {
    let [one, other] = [(); 2].map(|()| {
        let tally = RefCell::default();
        simulate(7, async |random| round(7, ROUND / 3, random, &tally).await);
        tally
    });
    assert_eq!(one, other);
}
