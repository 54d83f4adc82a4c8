//! Measures the bus2mqtt binary from outside, through Mosquitto and ptys that are paced at the baud
//! rate. It shares no code with the gateway. `tests/bench/run` builds and starts it, and
//! docs/contributing/performance.md explains the method.
//!
//! [`speed`], [`rs485`], [`growth`] and [`soak`] are the measurements. Each sets up a [`site::Site`].
//! [`tcp`] has a Modbus TCP server in place of lines.

mod availability;
mod broker;
mod cost;
mod growth;
mod half_duplex;
mod line;
mod options;
mod process;
mod report;
mod rs485;
mod rtu;
mod site;
mod slaves;
mod soak;
mod speed;
mod tcp;

use std::process::ExitCode;

use clap::Parser;

use crate::options::{Options, Part};
use crate::report::Report;

fn main() -> anyhow::Result<ExitCode> {
    let options = Options::parse();
    let mut report = Report::default();
    for part in &options.parts {
        match part {
            Part::Speed => speed::run(&options, &mut report)?,
            Part::Rs485 => rs485::run(&options, &mut report)?,
            Part::Growth => growth::run(&options, &mut report)?,
            Part::Tcp => tcp::run(&options, &mut report)?,
            Part::Soak => soak::run(&options, &mut report)?,
        }
    }
    Ok(report.finish())
}
