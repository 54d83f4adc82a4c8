//! The speed of one line with 16 slaves, compared with modpoll and with the ceiling.
//!
//! The ceiling is the poll rate of [`Line::run_bare_loop`], which no poller can exceed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use rumqttc::Publish;

use crate::broker::Client;
use crate::line::{Line, Stats, legal_gap};
use crate::options::Options;
use crate::report::Target::{self, AtLeast, AtMost};
use crate::report::{Report, percentile_ms};
use crate::site::{Load, POLL_NONSTOP, Site};

const SLAVES: u8 = 16;
const DEAD_SLAVES: u8 = 4;
/// Once a minute the gateway waits the full timeout for each dead slave. This window includes that.
const WINDOW_WITH_DEAD_SLAVES: Duration = Duration::from_secs(65);

pub(crate) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let ceiling_at_9600 = measure_healthy_line(options, report, 9600, AtLeast(99.5))?;
    measure_healthy_line(options, report, 115_200, AtLeast(98.0))?;
    measure_with_dead_slaves(options, report, ceiling_at_9600)?;
    measure_packaged_memory(options, report)
}

/// `poll_target` is in percent of the ceiling. Returns the ceiling, in polls a second.
fn measure_healthy_line(
    options: &Options,
    report: &mut Report,
    baud: u32,
    poll_target: Target,
) -> Result<f64> {
    let window = options.window();
    let mut add = |label: &str, figure, unit, target| {
        report.add(&format!("{baud} baud: {label}"), figure, unit, target)
    };
    let bare = Line::start(baud, SLAVES, 0)?.run_bare_loop(window, |_, _| Ok(()))?;
    let ceiling = bare.polls_per_second;
    add("the ceiling", ceiling, "polls/s", Target::None);

    // The bare loop with one publish added shows the least that any gateway costs on this machine.
    let site = Site::new(1, baud, SLAVES, 0)?;
    let mut publisher = site.broker.silent_client("nothing")?;
    let publish = move |unit, counter: u16| {
        publisher.publish(format!("gw/d0-{unit}/r0"), counter.to_string())
    };
    let subscriber = Subscriber::connect(&site)?;
    let bare_cpu = site.lines[0].run_bare_loop(window, publish)?.cpu_micros_per_poll;
    add("CPU per poll of the bare loop, if it also publishes", bare_cpu, "µs", Target::None);
    add("its reply to MQTT subscriber, median", subscriber.median_delay_ms(), "ms", Target::None);

    let site = Site::new(1, baud, SLAVES, 0)?;
    let _subscriber = site.broker.silent_client("modpoll/#")?;
    let modpoll = site.measure_load(&site.start_modpoll(&options.modpoll)?, window)?;
    add("modpoll's polls, of the ceiling", percent_of(ceiling, &modpoll), "%", Target::None);
    add("modpoll's CPU per poll", modpoll.cpu_micros_per_poll, "µs", Target::None);

    let site = Site::new(1, baud, SLAVES, 0)?;
    let gateway = site.start_gateway(&options.binary, POLL_NONSTOP)?.process;
    let mut subscriber = Subscriber::connect(&site)?;
    let load = site.measure_load(&gateway, window)?;
    add("polls, of the ceiling", percent_of(ceiling, &load), "%", poll_target);
    add("reply to MQTT subscriber, median", subscriber.median_delay_ms(), "ms", AtMost(0.4));
    add("CPU per poll", load.cpu_micros_per_poll, "µs", AtMost(150.0));
    let cpu_percent = load.cpu_micros_per_poll / modpoll.cpu_micros_per_poll * 100.0;
    add("CPU per poll, of modpoll's", cpu_percent, "%", AtMost(10.0));

    // A command may have to wait for the poll that is on the wire.
    let poll_ms = 1e3 / ceiling;
    let delays = site.measure_commands(&mut subscriber.client, SLAVES, window * 2)?;
    add("command to wire, p95", percentile_ms(&delays, 95), "ms", AtMost(poll_ms + 2.0));
    let gap_ms = site.lines[0].stats().shortest_gap.map_or(f64::NAN, |gap| gap.as_secs_f64() * 1e3);
    let legal_gap_ms = legal_gap(baud).as_secs_f64() * 1e3;
    add("shortest gap between frames", gap_ms, "ms", AtLeast(legal_gap_ms));
    add("peak resident memory", gateway.peak_mib()?, "MiB", AtMost(8.0));
    Ok(ceiling)
}

fn measure_with_dead_slaves(options: &Options, report: &mut Report, ceiling: f64) -> Result<()> {
    let mut add = |label: &str, figure, unit, target| {
        report.add(&format!("{DEAD_SLAVES} of {SLAVES} dead: {label}"), figure, unit, target)
    };
    let site = Site::new(1, 9600, SLAVES, DEAD_SLAVES)?;
    let modpoll = site.measure_load(&site.start_modpoll(&options.modpoll)?, options.window())?;
    let percent = percent_of(ceiling, &modpoll);
    add("modpoll's polls of the living, of the ceiling", percent, "%", Target::None);

    let site = Site::new(1, 9600, SLAVES, DEAD_SLAVES)?;
    let gateway = site.start_gateway(&options.binary, POLL_NONSTOP)?.process;
    let mut client = Subscriber::connect(&site)?.client;
    let load = site.measure_load(&gateway, WINDOW_WITH_DEAD_SLAVES)?;
    add("polls of the living, of the ceiling", percent_of(ceiling, &load), "%", AtLeast(90.0));
    let delays =
        site.measure_commands(&mut client, SLAVES - DEAD_SLAVES, WINDOW_WITH_DEAD_SLAVES)?;
    add("command to wire, p90", percentile_ms(&delays, 90), "ms", AtMost(90.0));
    Ok(())
}

fn measure_packaged_memory(options: &Options, report: &mut Report) -> Result<()> {
    let site = Site::new(1, 115_200, SLAVES, 0)?;
    let gateway = site.start_gateway(&options.packaged, POLL_NONSTOP)?.process;
    let mut client = site.broker.silent_client("gw/#")?;
    site.measure_commands(&mut client, SLAVES, options.window() / 4)?;
    report.add("peak resident memory, as packaged", gateway.peak_mib()?, "MiB", AtMost(6.0));
    Ok(())
}

/// The first line's poll rate, in percent of the ceiling.
fn percent_of(ceiling: f64, load: &Load) -> f64 {
    load.polls_per_second[0] / ceiling * 100.0
}

/// An MQTT client that times each counter from the slave's reply to its own receipt.
struct Subscriber {
    client: Client,
    delays: Arc<Mutex<Vec<Duration>>>,
}

impl Subscriber {
    fn connect(site: &Site) -> Result<Self> {
        let delays = Arc::<Mutex<Vec<Duration>>>::default();
        let shared_delays = delays.clone();
        let stats = site.lines[0].stats.clone();
        let client = site.broker.client("gw/#", move |message, arrived_at| {
            if let Some(delay) = delay_since_reply(&message, arrived_at, &stats) {
                shared_delays.lock().push(delay);
            }
        })?;
        Ok(Self { client, delays })
    }

    fn median_delay_ms(&self) -> f64 {
        percentile_ms(&self.delays.lock(), 50)
    }
}

/// `None` unless the message is a fresh value of a slave's counter.
fn delay_since_reply(
    message: &Publish,
    arrived_at: Instant,
    stats: &Mutex<Stats>,
) -> Option<Duration> {
    if message.retain {
        return None;
    }
    let unit: u8 = message.topic.strip_prefix("gw/d0-")?.strip_suffix("/r0")?.parse().ok()?;
    let reply = *stats.lock().last_reply.get(&unit)?;
    // If the slave has been read again meanwhile, this value took a whole round of polls or more.
    let is_latest = message.payload == reply.counter.to_string();
    Some(if is_latest { arrived_at - reply.sent_at } else { Duration::MAX })
}
