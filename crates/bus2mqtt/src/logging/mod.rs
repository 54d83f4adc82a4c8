//! The log, on stderr.

mod queue;

use std::env;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use self::queue::LogQueue;

/// How long the end of the process waits for stderr.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// Set by [`write_in_background`]. Until then, lines go straight to stderr.
static QUEUE: OnceLock<Arc<LogQueue>> = OnceLock::new();

/// Sends `tracing` events to stderr. Call this once, at the start.
///
/// `level` holds unless the environment names one.
pub(crate) fn start(level: LevelFilter) {
    let in_colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none();
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| LogWriter)
        .with_ansi(in_colour)
        .with_target(false)
        .log_internal_errors(false);
    // systemd's journal adds its own timestamps.
    let in_journal = env::var_os("JOURNAL_STREAM").is_some();
    let lines = if in_journal { lines.without_time().boxed() } else { lines.boxed() };
    tracing_subscriber::registry().with(lines).with(filter_from_environment(level)).init();
}

/// `BUS2MQTT_LOG`, or else `RUST_LOG`, holds either one level for our own crates, such as `debug`,
/// or levels by module, such as `bus2mqtt_bus=trace`.
fn filter_from_environment(default: LevelFilter) -> Targets {
    let own_crates_at = |level: LevelFilter| Targets::new().with_target("bus2mqtt", level);
    let setting = env::var("BUS2MQTT_LOG").or_else(|_| env::var("RUST_LOG")).unwrap_or_default();
    let setting = setting.trim();
    if setting.is_empty() {
        return own_crates_at(default);
    }
    if let Ok(level) = setting.parse() {
        return own_crates_at(level);
    }
    setting.parse().unwrap_or_else(|_| own_crates_at(default))
}

/// After this call, logging never waits for stderr, which may be a stopped terminal or a full pipe.
///
/// This is for a gateway. A short command logs directly, in order with what else it prints.
pub(crate) fn write_in_background() {
    match LogQueue::start(io::stderr()) {
        Ok(queue) => drop(QUEUE.set(queue)),
        Err(error) => tracing::warn!(
            "cannot start a thread for the log ({error}); the gateway will pause whenever its log \
             is not being read"
        ),
    }
}

/// Prints why the process ends, after the lines logged so far. Call [`flush`] next.
pub(crate) fn print_fatal(message: &str) {
    let line = format!("{message}\n");
    match QUEUE.get() {
        Some(queue) => queue.push_last(line.as_bytes()),
        None => drop(io::stderr().write_all(line.as_bytes())),
    }
}

/// Waits, briefly, until the log is written. Call this before the process ends.
pub(crate) fn flush() {
    if let Some(queue) = QUEUE.get() {
        queue.flush(FLUSH_TIMEOUT);
    }
}

/// Passes lines to the queue or to stderr. `tracing` gives it one whole line in each write.
struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match QUEUE.get() {
            Some(queue) => queue.push(line),
            None => io::stderr().write_all(line)?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
