//! Shows the progress of a long command.

use std::io::{self, Write};
use std::sync::mpsc::{self, Sender};
use std::thread;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use serde::Deserialize;

use super::api::{Api, EventStream};
use super::responses::Outcome;
use super::text::printable;

/// Shows progress on stderr: as a bar on a terminal, and otherwise as a line every 10%.
#[derive(Default)]
pub(crate) struct Meter {
    bar: Option<ProgressBar>,
    /// The step of the last line that was printed.
    last_step: Option<String>,
    /// The percentage of that line, divided by ten.
    last_tenth: u64,
}

impl Meter {
    pub(crate) fn show(&mut self, step: &str, done: u64, total: u64) {
        let step = printable(step);
        if ProgressDrawTarget::stderr().is_hidden() {
            self.print_line(step, done, total);
        } else {
            self.draw_bar(step, done, total);
        }
    }

    /// Takes the bar off the screen while `write` prints, so that the two do not mix.
    pub(super) fn hide_while<T>(&self, write: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    fn draw_bar(&mut self, step: String, done: u64, total: u64) {
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{msg:8} {wide_bar} {pos}/{len} {percent}%");
            ProgressBar::new(total).with_style(style.unwrap_or(ProgressStyle::default_bar()))
        });
        bar.set_length(total);
        bar.set_position(done);
        bar.set_message(step);
    }

    fn print_line(&mut self, step: String, done: u64, total: u64) {
        let percent = done.saturating_mul(100).checked_div(total).unwrap_or(100);
        let tenth = percent / 10;
        if self.last_step.as_ref() == Some(&step) && self.last_tenth == tenth {
            return;
        }
        let _ = writeln!(io::stderr(), "{step} {done}/{total} {percent}%");
        self.last_step = Some(step);
        self.last_tenth = tenth;
    }
}

impl Drop for Meter {
    /// Leaves the bar on the screen, so that the user sees how far a failed command got.
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.abandon();
        }
    }
}

/// The data of a `progress` event.
#[derive(Deserialize)]
pub(super) struct Progress {
    /// The id of the command that it belongs to.
    id: String,
    pub(super) step: String,
    pub(super) done: u64,
    pub(super) total: u64,
}

/// What the two threads of [`run_with_progress`] send to the main thread.
enum Update {
    Progress(Progress),
    Finished(Result<Outcome>),
}

/// Runs a command, and passes its progress to `on_progress` until it ends.
///
/// `send` gets an id, which it must give to the command. That is how its progress events are found.
pub(super) fn run_with_progress(
    api: &Api,
    send: impl FnOnce(&str) -> Result<Outcome> + Send,
    mut on_progress: impl FnMut(Progress),
) -> Result<Outcome> {
    let id = format!("cli-{:016x}", fastrand::u64(..));
    let (sender, updates) = mpsc::channel();
    // If the gateway has no event stream left for us, the command runs without showing progress.
    if let Ok(events) = api.events("only=progress") {
        let id = id.clone();
        let sender = sender.clone();
        thread::spawn(move || forward_progress(events, &id, &sender));
    }
    thread::scope(|scope| {
        scope.spawn(move || {
            let outcome = send(&id);
            let _ = sender.send(Update::Finished(outcome));
        });
        loop {
            match updates.recv().context("the command ended without a result")? {
                Update::Progress(progress) => on_progress(progress),
                Update::Finished(outcome) => return outcome,
            }
        }
    })
}

/// Sends on the progress of the command `id`, until the stream ends or nobody is listening.
fn forward_progress(mut events: EventStream, id: &str, sender: &Sender<Update>) {
    while let Ok(event) = events.next_event() {
        let Ok(progress) = Progress::deserialize(event.data) else { continue };
        if progress.id != id {
            continue;
        }
        let sent = sender.send(Update::Progress(progress));
        if sent.is_err() {
            return;
        }
    }
}

/// Like [`run_with_progress`], and shows the progress on a [`Meter`].
pub(super) fn run_with_meter(
    api: &Api,
    send: impl FnOnce(&str) -> Result<Outcome> + Send,
) -> Result<Outcome> {
    let mut meter = Meter::default();
    let outcome = run_with_progress(api, send, |progress| {
        meter.show(&progress.step, progress.done, progress.total);
    })?;
    // The result can arrive before the last progress event, which would leave the bar short of 100%.
    if outcome.error.is_none()
        && let Some(bar) = &meter.bar
    {
        bar.finish();
    }
    Ok(outcome)
}
