//! The `bus2mqtt` program: puts serial devices on MQTT and into Home Assistant.
//!
//! [`cli`] lists the commands. `run` is in [`daemon`], the commands that talk to a running gateway
//! are in [`client`], and the other large ones have a module of their own name.

mod add_on;
mod arguments;
mod cli;
mod client;
mod daemon;
mod decode;
mod demo;
mod import;
mod logging;
mod runtime;
mod scan;
mod simulate;
mod templates;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, ErrorKind};
use std::panic::PanicHookInfo;
use std::process::ExitCode;

use bus2mqtt_settings::ConfigError;
use clap::Parser;

/// The exit status for a mistake in the configuration. clap uses the same for bad usage.
const EXIT_BAD_CONFIGURATION: u8 = 2;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    logging::start(cli.log_level());
    if cli.runs_a_gateway() {
        logging::write_in_background();
    }
    std::panic::set_hook(Box::new(exit_after_panic));
    let status = match cli.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => report_error(&error),
    };
    logging::flush();
    status
}

/// Ends the whole process when any task panics, so that systemd restarts it. A gateway that ran on
/// without one of its tasks could leave an output on.
fn exit_after_panic(panic: &PanicHookInfo<'_>) {
    logging::print_fatal(&format!("bus2mqtt {panic}"));
    let backtrace = Backtrace::capture();
    if backtrace.status() == BacktraceStatus::Captured {
        logging::print_fatal(&backtrace.to_string());
    }
    logging::flush();
    std::process::exit(1);
}

/// Prints why a command failed, and returns the exit status.
fn report_error(error: &anyhow::Error) -> ExitCode {
    // Commands pass a failed write to stdout on as a bare `io::Error`, so it is explained here.
    let io_error_kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
    let message = match io_error_kind {
        // The reader of our output, such as `head`, has stopped reading. That is no failure.
        Some(ErrorKind::BrokenPipe) => return ExitCode::SUCCESS,
        Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
            "cannot write the output, because the disk is full; free some space or write to \
             another disk"
                .to_owned()
        }
        _ => format!("{error:#}"),
    };
    logging::print_fatal(&format!("error: {message}"));
    if error.is::<ConfigError>() { EXIT_BAD_CONFIGURATION.into() } else { ExitCode::FAILURE }
}
