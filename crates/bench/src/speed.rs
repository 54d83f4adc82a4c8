//! The speed of one plain line with 16 slaves, compared with modpoll and with the bare loop.
//!
//! The ceiling is the poll rate of [`Line::run_bare_loop`], which no poller can exceed.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::cost::{self, Comparison};
use crate::line::{Line, LineSetup};
use crate::options::Options;
use crate::report::Target::{self, AtLeast, AtMost};
use crate::report::{Report, percentile_ms};
use crate::rtu::legal_gap;
use crate::site::{Load, POLL_NONSTOP, Site};

pub(crate) const SLAVES: u8 = 16;
pub(crate) const DEAD_SLAVES: u8 = 4;
/// Once a minute the gateway waits the full timeout for each dead slave. This window includes that.
pub(crate) const WINDOW_WITH_DEAD_SLAVES: Duration = Duration::from_secs(65);

// The targets for polls, in percent of the ceiling.
pub(crate) const POLLS_AT_9600: Target = AtLeast(99.5);
pub(crate) const POLLS_AT_115200: Target = AtLeast(98.0);
pub(crate) const POLLS_WITH_DEAD_SLAVES: Target = AtLeast(92.0);

pub(crate) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let ceiling_at_9600 = measure_healthy_line(options, report, 9600, POLLS_AT_9600)?;
    measure_cost(options, report, 9600)?;
    measure_healthy_line(options, report, 115_200, POLLS_AT_115200)?;
    measure_cost(options, report, 115_200)?;
    measure_with_dead_slaves(options, report, ceiling_at_9600)
}

/// Returns the ceiling, in polls a second.
fn measure_healthy_line(
    options: &Options,
    report: &mut Report,
    baud: u32,
    poll_target: Target,
) -> Result<f64> {
    let window = options.window();
    let setup = LineSetup::new(baud, SLAVES);
    let mut add = |label: &str, figure, unit, target| {
        report.add(&format!("{baud} baud: {label}"), figure, unit, target)
    };
    let ceiling = Line::start(setup)?.run_bare_loop(window, |_, _| Ok(()))?.polls_per_second;
    add("the ceiling", ceiling, "polls/s", Target::None);

    if let Some(program) = &options.modpoll {
        let modpoll = measure_modpoll(program, setup, window)?;
        add("modpoll's polls, of the ceiling", modpoll.percent_of(ceiling), "%", Target::None);
        add("modpoll's CPU per poll", modpoll.cpu_micros_per_poll, "µs", Target::None);
    }

    let site = Site::new(1, setup)?;
    let gateway = site.start_gateway(&options.binary, POLL_NONSTOP)?.process;
    let mut client = site.broker.silent_client("gw/#")?;
    let load = site.measure_load(&gateway, window)?;
    add("polls, of the ceiling", load.percent_of(ceiling), "%", poll_target);

    // A command may have to wait for the poll that is on the wire.
    let poll_ms = 1e3 / ceiling;
    let delays = site.measure_commands(&mut client, SLAVES, window * 2)?;
    add("command to wire, p95", percentile_ms(&delays, 95), "ms", AtMost(poll_ms + 2.0));
    let gap_ms = site.lines[0].stats().shortest_gap.map_or(f64::NAN, |gap| gap.as_secs_f64() * 1e3);
    let legal_gap_ms = legal_gap(baud).as_secs_f64() * 1e3;
    add("shortest gap between frames", gap_ms, "ms", AtLeast(legal_gap_ms));
    add("peak resident memory", gateway.peak_mib()?, "MiB", AtMost(8.0));
    Ok(ceiling)
}

fn measure_cost(options: &Options, report: &mut Report, baud: u32) -> Result<()> {
    let mut add = |label: &str, figure, unit, target| {
        report.add(&format!("{baud} baud: {label}"), figure, unit, target)
    };
    let Comparison { gateway, bare_loop } =
        cost::compare(&options.binary, LineSetup::new(baud, SLAVES), options.window())?;

    let cpu_ratio = gateway.cpu_micros_per_poll / bare_loop.cpu_micros_per_poll;
    add("CPU per poll", gateway.cpu_micros_per_poll, "µs", Target::None);
    add("CPU per poll of the bare loop", bare_loop.cpu_micros_per_poll, "µs", Target::None);
    add("CPU per poll, against the bare loop", cpu_ratio, "times", AtMost(1.2));

    let delay_ratio = gateway.delay_ms / bare_loop.delay_ms;
    add("reply to subscriber, median", gateway.delay_ms, "ms", Target::None);
    add("reply to subscriber of the bare loop", bare_loop.delay_ms, "ms", Target::None);
    add("reply to subscriber, against the bare loop", delay_ratio, "times", Target::None);
    Ok(())
}

fn measure_with_dead_slaves(options: &Options, report: &mut Report, ceiling: f64) -> Result<()> {
    let mut add = |label: &str, figure, unit, target| {
        report.add(&format!("{DEAD_SLAVES} of {SLAVES} dead: {label}"), figure, unit, target)
    };
    let setup = LineSetup { dead: DEAD_SLAVES, ..LineSetup::new(9600, SLAVES) };
    if let Some(program) = &options.modpoll {
        let percent = measure_modpoll(program, setup, options.window())?.percent_of(ceiling);
        add("modpoll's polls of the living, of the ceiling", percent, "%", Target::None);
    }

    // Commands take time from the polls, so they go to a second gateway, which runs meanwhile.
    let measure_commands = || {
        let site = Site::new(1, setup)?;
        let _gateway = site.start_gateway(&options.binary, POLL_NONSTOP)?;
        let mut client = site.broker.silent_client("gw/#")?;
        site.measure_commands(&mut client, SLAVES - DEAD_SLAVES, WINDOW_WITH_DEAD_SLAVES)
    };
    thread::scope(|scope| {
        let commands = scope.spawn(measure_commands);
        let percent = measure_polls(&options.binary, setup)?.percent_of(ceiling);
        add("polls of the living, of the ceiling", percent, "%", POLLS_WITH_DEAD_SLAVES);
        let delays = commands.join().map_err(|_| anyhow!("a measurement panicked"))??;
        add("command to wire, p90", percentile_ms(&delays, 90), "ms", AtMost(90.0));
        Ok(())
    })
}

/// Counts the polls of a gateway that has a subscriber, for [`WINDOW_WITH_DEAD_SLAVES`].
fn measure_polls(binary: &Path, setup: LineSetup) -> Result<Load> {
    let site = Site::new(1, setup)?;
    let gateway = site.start_gateway(binary, POLL_NONSTOP)?.process;
    let _subscriber = site.broker.silent_client("gw/#")?;
    site.measure_load(&gateway, WINDOW_WITH_DEAD_SLAVES)
}

fn measure_modpoll(program: &Path, setup: LineSetup, window: Duration) -> Result<Load> {
    let site = Site::new(1, setup)?;
    let _subscriber = site.broker.silent_client("modpoll/#")?;
    site.measure_load(&site.start_modpoll(program)?, window)
}
