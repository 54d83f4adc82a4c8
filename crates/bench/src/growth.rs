//! How the gateway scales: 16 lines of 240 devices, compared with one such line alone and with a
//! tenth of the devices. Also counts how often an idle gateway wakes up.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;

use crate::line::LineSetup;
use crate::options::Options;
use crate::process::wait_for;
use crate::report::Report;
use crate::report::Target::{self, AtLeast, AtMost};
use crate::site::{Load, POLL_NONSTOP, Site};

pub(crate) const LINES: usize = 16;
pub(crate) const SLAVES: u8 = 240;
/// Two runs of the same size differ by about this factor.
const NOISE_FACTOR: f64 = 1.05;

struct Measurement {
    load: Load,
    start_up_micros_per_device: f64,
    peak_mib: f64,
}

pub(crate) fn run(options: &Options, report: &mut Report) -> Result<()> {
    compare_sizes(options, report, 9600)?;
    compare_sizes(options, report, 115_200)?;
    count_idle_wakeups(options, report)
}

fn compare_sizes(options: &Options, report: &mut Report, baud: u32) -> Result<()> {
    let alone = measure(options, baud, 1, SLAVES)?;
    let tenth = measure(options, baud, LINES, SLAVES / 10)?;
    let full = measure(options, baud, LINES, SLAVES)?;
    let mut add = |label: &str, figure, unit, target| {
        report.add(&format!("{baud} baud, 16 lines: {label}"), figure, unit, target)
    };

    let slowest = full.load.polls_per_second.iter().copied().fold(f64::INFINITY, f64::min);
    let percent = slowest / alone.load.polls_per_second[0] * 100.0;
    add("the slowest, of one line alone", percent, "%", AtLeast(95.0));
    add("peak resident memory", full.peak_mib, "MiB", AtMost(32.0));

    let cpu = tenth.load.cpu_micros_per_poll;
    add("CPU per poll with 384 devices", cpu, "µs", Target::None);
    add("CPU per poll with 3840", full.load.cpu_micros_per_poll, "µs", AtMost(cpu * NOISE_FACTOR));

    let start_up = tenth.start_up_micros_per_device;
    let target = AtMost(start_up * NOISE_FACTOR);
    add("start-up per device with 384", start_up, "µs", Target::None);
    add("start-up per device with 3840", full.start_up_micros_per_device, "µs", target);
    Ok(())
}

fn measure(options: &Options, baud: u32, lines: usize, slaves: u8) -> Result<Measurement> {
    let site = Site::new(lines, LineSetup::new(baud, slaves))?;
    let gateway = site.start_gateway(&options.binary, POLL_NONSTOP)?;
    // The first round of polls publishes four values a device, and later rounds only one.
    let is_first_round_done = || site.lines.iter().all(|line| line.stats().polls > slaves.into());
    wait_for("the first round", is_first_round_done)?;
    let _subscriber = site.broker.silent_client("gw/#")?;
    sleep(Duration::from_secs(1));
    let start_up_micros = gateway.start_up_time.as_secs_f64() * 1e6;
    Ok(Measurement {
        load: site.measure_load(&gateway.process, options.window())?,
        start_up_micros_per_device: start_up_micros / site.device_count() as f64,
        peak_mib: gateway.process.peak_mib()?,
    })
}

fn count_idle_wakeups(options: &Options, report: &mut Report) -> Result<()> {
    let site = Site::new(1, LineSetup::new(9600, 16))?;
    let gateway = site.start_gateway(&options.binary, "1h")?.process;
    let before = gateway.wakeups()?;
    sleep(Duration::from_secs(60));
    report.add("idle: wake-ups in a minute", gateway.wakeups()? - before, "", AtMost(30.0));
    Ok(())
}
