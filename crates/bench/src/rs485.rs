//! The gateway on half-duplex lines behind a batching adapter: its poll rate, many devices that lose
//! power together, and a dead meter that returns.
//!
//! These scenarios mostly wait, so they all run at the same time, each with a gateway of its own.

use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use crate::availability::Availability;
use crate::line::{Line, LineSetup, Protocol, Wiring};
use crate::options::Options;
use crate::process::wait_for;
use crate::report::Report;
use crate::report::Target::{self, AtMost};
use crate::site::{POLL_NONSTOP, Site};
use crate::speed::{
    DEAD_SLAVES, POLLS_AT_9600, POLLS_AT_115200, POLLS_WITH_DEAD_SLAVES, SLAVES,
    WINDOW_WITH_DEAD_SLAVES,
};

const WIRING: Wiring = Wiring::HalfDuplex { batch: 16 };
/// A reply with this many registers comes in two batches.
const POLLED_REGISTERS: u8 = 8;

/// How many sensors keep their power when the others lose it.
const SURVIVORS: u8 = 4;
/// A BHM sensor has its readings in the registers 0x20 to 0x22.
const SENSOR_REGISTERS: u8 = 0x23;
/// The default for BHM devices.
const SENSOR_POLL: &str = "1s";
/// How long a line is watched after a power cut. It includes the long probes that follow a minute
/// later.
const POWER_CUT_WINDOW: Duration = Duration::from_secs(100);

/// Six meters whose replies come in three batches. The last one is the one that dies.
const METERS: LineSetup = LineSetup { wiring: WIRING, registers: 20, ..LineSetup::new(2400, 6) };
/// How long a meter stays dead after it is shown as offline.
const METER_DOWNTIME: Duration = Duration::from_secs(10);
/// How long a line is watched after the meter's return.
const RETURN_WINDOW: Duration = Duration::from_secs(70);

/// One line of the report.
struct Figure {
    label: &'static str,
    value: f64,
    unit: &'static str,
    target: Target,
}

impl Figure {
    /// The time from `start` to `end`. If the end never came, it is infinite.
    fn seconds(label: &'static str, start: Instant, end: Option<Instant>, limit: f64) -> Self {
        let value = end.map_or(f64::INFINITY, |end| (end - start).as_secs_f64());
        Self { label, value, unit: "s", target: AtMost(limit) }
    }

    fn collisions(line: &Line) -> Self {
        let value = line.stats().collisions as f64;
        Self { label: "collisions", value, unit: "", target: AtMost(0.0) }
    }
}

type Scenario = fn(&Path) -> Result<Vec<Figure>>;

const SCENARIOS: [(&str, Scenario); 7] = [
    ("9600 baud", |binary| polls(binary, 9600, 0, POLLS_AT_9600)),
    ("115200 baud", |binary| polls(binary, 115_200, 0, POLLS_AT_115200)),
    ("4 of 16 dead", |binary| polls(binary, 9600, DEAD_SLAVES, POLLS_WITH_DEAD_SLAVES)),
    ("64 of 68 die", |binary| power_cut(binary, 68)),
    ("104 of 108 die", |binary| power_cut(binary, 108)),
    ("a meter dies and returns", |binary| meter_returns(binary, METERS)),
    ("a meter dead from the start returns", |binary| {
        meter_returns(binary, LineSetup { dead: 1, ..METERS })
    }),
];

pub(crate) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let binary = options.binary.as_path();
    thread::scope(|scope| {
        let running = SCENARIOS.map(|(name, run)| (name, scope.spawn(move || run(binary))));
        for (name, thread) in running {
            let result = thread.join().map_err(|_| anyhow!("{name}: it panicked"))?;
            let figures = result.map_err(|error| error.context(name))?;
            for Figure { label, value, unit, target } in figures {
                report.add(&format!("RS-485, {name}: {label}"), value, unit, target);
            }
        }
        Ok(())
    })
}

/// The poll rate, against that of the bare loop on a second line of the same kind.
fn polls(binary: &Path, baud: u32, dead: u8, target: Target) -> Result<Vec<Figure>> {
    let healthy =
        LineSetup { wiring: WIRING, registers: POLLED_REGISTERS, ..LineSetup::new(baud, SLAVES) };
    let bare_line = Line::start(healthy)?;
    let site = Site::new(1, LineSetup { dead, ..healthy })?;
    let gateway = site.start_gateway(binary, POLL_NONSTOP)?.process;
    let _subscriber = site.broker.silent_client("gw/#")?;

    // Both run at once, so that the other scenarios disturb them alike.
    let window = WINDOW_WITH_DEAD_SLAVES;
    let (load, bare_loop) = thread::scope(|scope| {
        let bare_loop = scope.spawn(|| bare_line.run_bare_loop(window, |_, _| Ok(())));
        (site.measure_load(&gateway, window), bare_loop.join())
    });
    let ceiling = bare_loop.map_err(|_| anyhow!("the bare loop panicked"))??.polls_per_second;
    let percent = load?.percent_of(ceiling);
    Ok(vec![
        Figure { label: "the ceiling", value: ceiling, unit: "polls/s", target: Target::None },
        Figure { label: "polls, of the ceiling", value: percent, unit: "%", target },
        Figure::collisions(&site.lines[0]),
    ])
}

/// All but a few of so many BHM sensors lose their power at the same moment.
fn power_cut(binary: &Path, sensors: u8) -> Result<Vec<Figure>> {
    let setup = LineSetup {
        wiring: WIRING,
        protocol: Protocol::Bhm,
        registers: SENSOR_REGISTERS,
        ..LineSetup::new(9600, sensors)
    };
    let site = Site::new(1, setup)?;
    let line = &site.lines[0];
    let availability = Availability::follow(&site.broker)?;
    let gateway = site.start_gateway(binary, SENSOR_POLL)?.process;
    wait_for("all sensors to be online", || availability.online_since(1..=sensors).is_some())?;
    // The first rounds also read each sensor's name and firmware.
    wait_for("the first rounds", || line.stats().polls > 4 * u64::from(sensors))?;

    line.stats().longest_wait = Duration::ZERO;
    line.set_dead(sensors - SURVIVORS);
    let cut_at = Instant::now();
    sleep(POWER_CUT_WINDOW);

    let wait = line.slaves.lock().longest_wait().as_secs_f64();
    let all_offline_at = availability.offline_since(SURVIVORS + 1..=sensors);
    let memory = gateway.peak_mib()?;
    Ok(vec![
        Figure { label: "longest wait of the living", value: wait, unit: "s", target: AtMost(8.0) },
        Figure::seconds("until all the dead are offline", cut_at, all_offline_at, 45.0),
        Figure::collisions(line),
        Figure { label: "peak resident memory", value: memory, unit: "MiB", target: AtMost(8.0) },
    ])
}

/// The last meter of a full line is dead for a while, and then has power again.
fn meter_returns(binary: &Path, setup: LineSetup) -> Result<Vec<Figure>> {
    let meter = setup.slaves;
    let site = Site::new(1, setup)?;
    let line = &site.lines[0];
    let availability = Availability::follow(&site.broker)?;
    let _gateway = site.start_gateway(binary, POLL_NONSTOP)?;
    let living = 1..=setup.slaves - setup.dead;
    wait_for("the meters to be online", || availability.online_since(living.clone()).is_some())?;

    line.set_dead(1);
    wait_for("the meter to be offline", || availability.offline_since([meter]).is_some())?;
    sleep(METER_DOWNTIME);

    // The worst moment to return is just after a probe.
    let unanswered = line.stats().unanswered;
    wait_for("a probe of the dead meter", || line.stats().unanswered > unanswered)?;
    line.set_dead(0);
    let returned_at = Instant::now();
    sleep(RETURN_WINDOW);

    let online_at = availability.online_since([meter]);
    Ok(vec![
        Figure::seconds("online after", returned_at, online_at, 15.0),
        Figure::collisions(line),
    ])
}
