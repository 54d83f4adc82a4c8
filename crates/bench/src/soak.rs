//! A long run at full load, with commands and HTTP requests. Memory and file descriptors must not
//! grow, and nothing must be written to disk.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};

use crate::broker::Client;
use crate::growth::{LINES, SLAVES};
use crate::line::LineSetup;
use crate::options::Options;
use crate::report::Report;
use crate::report::Target::{self, AtMost};
use crate::site::{POLL_NONSTOP, Site};

const ROUND_LENGTH: Duration = Duration::from_secs(10);
/// The gateway gives up on a command after this time.
const COMMAND_DEADLINE: Duration = Duration::from_secs(5);

pub(crate) fn run(options: &Options, report: &mut Report) -> Result<()> {
    let site = Site::new(LINES, LineSetup::new(115_200, SLAVES))?;
    let gateway = site.start_gateway(&options.binary, POLL_NONSTOP)?.process;
    let mut client = site.broker.silent_client("gw/#")?;
    let count_polls = || site.lines.iter().map(|line| line.stats().polls).sum::<u64>();

    // Buffers and code pages reach their full size in the first rounds.
    run_round(&site, &mut client)?;
    run_round(&site, &mut client)?;

    let memory = gateway.resident_mib()?;
    let descriptors = gateway.descriptors()?;
    let written_before = gateway.bytes_written_to_disk()?;
    let began = Instant::now();
    let began_by_clock = SystemTime::now();
    let polls_before = count_polls();
    let mut peak_memory = memory;
    let mut peak_descriptors = descriptors;
    let mut lost = 0;
    while began.elapsed().as_secs() < options.soak_seconds {
        lost += run_round(&site, &mut client)?;
        peak_memory = peak_memory.max(gateway.resident_mib()?);
        peak_descriptors = peak_descriptors.max(gateway.descriptors()?);
    }
    let changed_files = count_files_changed_since(&site.state_dir(), began_by_clock)?;
    let written = gateway.bytes_written_to_disk()? - written_before;

    report.add("soak: length", began.elapsed().as_secs_f64() / 60.0, "min", Target::None);
    report.add("soak: polls", (count_polls() - polls_before) as f64 / 1e6, "million", Target::None);
    report.add("soak: commands that never reached the wire", lost as f64, "", AtMost(0.0));
    report.add("soak: resident memory at the start", memory, "MiB", Target::None);
    report.add("soak: its greatest growth", peak_memory - memory, "MiB", AtMost(0.5));
    report.add("soak: descriptors at the start", descriptors, "", Target::None);
    report.add("soak: their greatest growth", peak_descriptors - descriptors, "", AtMost(0.0));
    report.add("soak: written to disk", written, "bytes", AtMost(0.0));
    report.add("soak: state files that changed", changed_files as f64, "", AtMost(0.0));
    Ok(())
}

/// Makes a few HTTP requests, and then sends commands. Returns how many of those were lost.
fn run_round(site: &Site, client: &mut Client) -> Result<usize> {
    for path in ["/health", "/metrics", "/api/devices"] {
        http_get(site.http, path)?;
    }
    let delays = site.measure_commands(client, SLAVES, ROUND_LENGTH)?;
    Ok(delays.iter().filter(|delay| **delay >= COMMAND_DEADLINE).count())
}

/// Fails unless the status is 200.
fn http_get(address: SocketAddr, path: &str) -> Result<()> {
    let mut socket = TcpStream::connect(address)?;
    write!(socket, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n")?;
    let mut response = String::new();
    socket.read_to_string(&mut response)?;
    ensure!(response.split(' ').nth(1) == Some("200"), "{path} failed");
    Ok(())
}

fn count_files_changed_since(folder: &Path, time: SystemTime) -> Result<usize> {
    let mut count = 0;
    for file in std::fs::read_dir(folder)? {
        if file?.metadata()?.modified()? > time {
            count += 1;
        }
    }
    Ok(count)
}
