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

/// Without it, lines are written directly.
static QUEUE: OnceLock<Arc<LogQueue>> = OnceLock::new();

/// `BUS2MQTT_LOG` or `RUST_LOG` may give a level, or levels by module.
pub(crate) fn start() {
    let ours = |level| Targets::new().with_target("bus2mqtt", level);
    let wanted = env::var("BUS2MQTT_LOG").or_else(|_| env::var("RUST_LOG")).unwrap_or_default();
    let filter = match wanted.trim() {
        "" => ours(LevelFilter::INFO),
        wanted => {
            wanted.parse().map(ours).or_else(|_| wanted.parse()).unwrap_or(ours(LevelFilter::INFO))
        }
    };
    let in_colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none();
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| LogWriter)
        .with_ansi(in_colour)
        .with_target(false)
        .log_internal_errors(false);
    // The journal adds its own time.
    let in_journal = env::var_os("JOURNAL_STREAM").is_some();
    let lines = if in_journal { lines.without_time().boxed() } else { lines.boxed() };
    tracing_subscriber::registry().with(lines).with(filter).init();
}

/// From now on logging never waits for stderr, which may be a stopped terminal or a full pipe.
///
/// This is for a gateway. A short command logs directly, in order with what else it prints.
pub(crate) fn write_in_background() {
    match LogQueue::start(io::stderr()) {
        Ok(queue) => drop(QUEUE.set(queue)),
        Err(error) => tracing::warn!("the log has no thread, so it can hold us up: {error}"),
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

/// Each write is one whole line.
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
