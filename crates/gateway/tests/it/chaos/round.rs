//! One round: a time of faults, a time to recover, and then the checks.

use std::cell::RefCell;
use std::time::Duration;

use bus2mqtt_model::{BusMonitor, Hub};
use fastrand::Rng;
use tokio::time::{Instant, sleep};

use super::checks::{DeviceChecks, REACTION_TIME, Round, SLOW_RECOVERY, Totals};
use super::control_history::ControlHistory;
use super::devices::{SimulatedBus, SiteDevice, simulated_buses};
use super::host_faults::HostFaults;
use super::line_faults::LineFaults;
use super::lines::Lines;
use super::operator::Operator;
use super::record::{Record, SharedRecord};
use super::rule_history::RuleHistory;
use super::second_master::SecondMaster;
use super::simulation::{STEP, WARM_UP};
use super::site::RULES;
use super::site_config::SiteConfig;
use super::site_controls::{CONTROLS, ENABLED, THRESHOLD, THRESHOLDS};
use super::user::{Route, User};
use super::wall_clock::WallClock;
use crate::machine::Machine;

/// Longer than any `max_on` or `for`.
const MAX_TIMER: Duration = Duration::from_secs(33);

/// Everything that acts on the gateway, apart from the operator.
struct Actors<'a> {
    machine: &'a Machine,
    record: SharedRecord,
    /// `None` while no gateway runs.
    hub: &'a RefCell<Option<Hub>>,
    lines: Vec<(&'a SimulatedBus, LineFaults)>,
    host: HostFaults,
    clock: WallClock,
    began: Instant,
    user: User,
    /// The times at which the gateway believed that its broker worked.
    broker_seemed_ready: Vec<Instant>,
    /// Each bus that was ever started, for its counts.
    monitors: Vec<BusMonitor>,
}

impl<'a> Actors<'a> {
    fn devices(&self) -> Vec<&'a SiteDevice> {
        self.lines.iter().flat_map(|(bus, _)| &bus.devices).collect()
    }

    /// Causes faults and sends commands until `end`, and then ends every fault.
    async fn run_until(&mut self, end: Instant, random: &mut Rng) {
        let devices = self.devices();
        while Instant::now() < end {
            let hub = self.hub.borrow().clone();
            let config = self.record.lock().config.clone();
            self.host.advance(self.machine, random);
            self.clock.advance(self.machine, self.began, random);
            for (bus, faults) in &mut self.lines {
                faults.advance(bus, random);
                bus.change_devices_at_random(|index| faults.is_powered(index), random);
            }
            if let Some(hub) = &hub {
                self.observe(hub);
                if random.u8(..3) == 0 {
                    let route = Route::choose(hub, &self.machine.broker, &self.host, random);
                    let device = random.choice(&devices).unwrap();
                    self.user.send_random_commands(device, &config, &route, random);
                }
                if random.u8(..20) == 0 {
                    self.user.send_random_setting(&config, hub, random);
                }
            }
            sleep(STEP).await;
        }
        self.host.clear(self.machine);
        self.clock.clear(self.machine, self.began);
        for (bus, faults) in &mut self.lines {
            faults.clear(bus, random);
        }
    }

    /// Notes the state of the gateway's broker connection, and any bus that is new.
    fn observe(&mut self, hub: &Hub) {
        let broker = hub.broker().borrow().clone();
        if broker.connected && broker.delivery_problem.is_none() {
            self.broker_seemed_ready.push(Instant::now());
        }
        for monitor in hub.buses() {
            if !self.monitors.iter().any(|known| known.is(&monitor)) {
                self.monitors.push(monitor);
            }
        }
    }

    /// Gives every control that has this entity the same value.
    fn set_controls(&mut self, entity: &'static str, value: &'static str, hub: &Hub) {
        let config = self.record.lock().config.clone();
        for (index, control) in CONTROLS.iter().enumerate() {
            if entity == ENABLED || control.sensor.is_some() {
                self.user.set_control(index, entity, value, &config, hub);
            }
        }
    }

    /// Sets each output once more.
    async fn send_last_commands(&mut self, hub: &Hub) {
        let config = self.record.lock().config.clone();
        for device in self.devices() {
            for output in &device.outputs {
                self.user.set_first_value(device.name, output, &config, hub);
                sleep(STEP * 5).await;
            }
        }
    }
}

/// Runs a round with faults for `length`, and adds its counts and findings to `totals`.
pub(super) async fn run_round(
    seed: u64,
    length: Duration,
    mut random: Rng,
    totals: &RefCell<Totals>,
) {
    let buses = simulated_buses(Lines::Real, &mut random);
    let machine = Machine::new();
    let clock = WallClock::new();
    for bus in &buses {
        machine.plug(&bus.spec.port, bus.line.transport());
    }
    let mut subscriber = machine.broker.follow();
    let mut config = SiteConfig::new();
    config.add_everything();
    let record = Record::new(config);
    let hub = RefCell::new(None);
    let began = Instant::now() + WARM_UP;
    let mut operator = Operator::start(&machine, &buses, record.clone(), &hub, began).await;
    operator.wait(began - Instant::now()).await;

    let mut actors = Actors {
        machine: &machine,
        record: record.clone(),
        hub: &hub,
        lines: buses.iter().map(|bus| (bus, LineFaults::new(bus, &mut random))).collect(),
        host: HostFaults::new(began),
        clock,
        began,
        user: User::default(),
        broker_seemed_ready: Vec::new(),
        monitors: Vec::new(),
    };
    let mut operators_random = random.fork();
    tokio::join!(
        biased;
        actors.run_until(began + length, &mut random),
        operator.run_until(began + length, &mut operators_random),
    );

    // While the site recovers, each control changes its mind. Then they rest, so that the last
    // commands stand.
    let hub = hub.borrow().clone().unwrap();
    operator.wait(SLOW_RECOVERY / 3).await;
    actors.set_controls(ENABLED, "ON", &hub);
    actors.set_controls(THRESHOLD, THRESHOLDS[1], &hub);
    operator.wait(SLOW_RECOVERY * 2 / 3).await;
    actors.set_controls(THRESHOLD, THRESHOLDS[0], &hub);
    operator.wait(MAX_TIMER).await;
    let last_commands = Instant::now();
    actors.set_controls(ENABLED, "OFF", &hub);
    operator.wait(REACTION_TIME + STEP).await;
    actors.observe(&hub);
    actors.send_last_commands(&hub).await;
    operator.wait(MAX_TIMER).await;

    let record = &*record.lock();
    let history_of = |rule| RuleHistory::new(rule, record, &operator.log, &actors.host);
    let mut round = Round {
        seed,
        began,
        faults_ended: began + length,
        last_commands,
        clock: &actors.clock,
        control_histories: Vec::new(),
        record,
        commands: &actors.user.commands,
        log: &operator.log,
        host: &actors.host,
        rule_histories: (0..RULES.len()).map(history_of).collect(),
        totals,
    };
    round.control_histories =
        (0..CONTROLS.len()).map(|index| ControlHistory::new(index, &round)).collect();
    check_devices(&round, &actors);
    round.check_control_settings();
    round.trace_commands();
    let messages: Vec<_> = std::iter::from_fn(|| subscriber.try_recv().ok()).collect();
    round.check_events(&messages);
    round.check_denials(&actors.broker_seemed_ready);
    for (at, finding) in &operator.log.findings {
        round.report(*at, "configuration", finding);
    }
    for problem in hub.problems() {
        round.report(Instant::now(), "health", &format!("no recovery: {problem}"));
    }
    add_counts(&round, &actors);
}

fn check_devices(round: &Round<'_>, actors: &Actors<'_>) {
    for (bus, faults) in &actors.lines {
        let faulty = [&faults.faulty[..], &faults.hung].concat();
        for device in &bus.devices {
            let history = &*device.history.lock();
            let checks = DeviceChecks::new(round, bus.spec.name, &faulty, device, history);
            checks.check_published();
            checks.check_staleness(&faults.collided);
            checks.check_availability(&faults.unplugged);
            checks.check_results();
            checks.check_switching();
            checks.check_deadlines();
            checks.check_removals();
            checks.check_interlocks();
            checks.check_pair();
            checks.check_controls();
            checks.check_recovery();
            checks.check_retained(&actors.machine.broker);
        }
    }
}

fn add_counts(round: &Round<'_>, actors: &Actors<'_>) {
    let totals = &mut *round.totals.borrow_mut();
    totals.commands += round.record.results.len();
    totals.reloads += round.log.reloads;
    totals.controls.edits += round.log.control_edits.len() - CONTROLS.len();
    totals.controls.clock_settings += round.clock.times_set().count();
    totals.restarts += round.log.restarts.len();
    totals.disk_faults += round.host.disk.past.len();
    totals.broker_faults += round.host.broker.past.len();
    for (bus, faults) in &actors.lines {
        totals.hung_adapters += faults.hung.len();
        totals.collisions += bus.line.collisions();
        totals.foreign_exchanges +=
            faults.second_master.as_ref().map_or(0, SecondMaster::exchanges);
    }
    for status in actors.monitors.iter().map(BusMonitor::status) {
        totals.exchanges += status.exchanges;
        totals.timeouts += status.timeouts;
        totals.late_replies += status.late_replies;
        totals.bad_frames += status.bad_frames;
    }
}
