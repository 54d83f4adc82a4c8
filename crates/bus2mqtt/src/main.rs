//! Puts serial devices on MQTT and into Home Assistant.

mod cli;
mod client;
mod daemon;
mod decode;
mod demo;
mod logging;
mod scan;
mod simulate;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io;
use std::process::ExitCode;

use bus2mqtt_settings::ConfigError;
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

const BAD_CONFIGURATION: u8 = 2;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    logging::start();
    if cli.runs_a_gateway() {
        logging::write_in_background();
    }
    // Half a gateway is worse than none: a task that dies ends the process, and systemd restarts it.
    std::panic::set_hook(Box::new(|panic| {
        logging::print_fatal(&format!("bus2mqtt {panic}"));
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            logging::print_fatal(&backtrace.to_string());
        }
        logging::flush();
        std::process::exit(1);
    }));
    let status = cli.run().unwrap_or_else(|error| {
        // Whoever read our output, such as `head`, has had enough.
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
        {
            return ExitCode::SUCCESS;
        }
        logging::print_fatal(&format!("error: {error:#}"));
        if error.is::<ConfigError>() { BAD_CONFIGURATION.into() } else { ExitCode::FAILURE }
    });
    logging::flush();
    status
}

/// Runs `work` on one thread, which is all that a gateway needs.
fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // The exit would otherwise close them, and wait for bytes that a stuck port cannot send.
    runtime.block_on(bus2mqtt_bus::wait_for_ports_to_close());
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

/// Catches SIGTERM and SIGINT from now on, and waits for either.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
