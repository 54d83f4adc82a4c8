//! The queue of commands that each device has.

use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::{ErrorCode, Failure, Job, Name, Origin, Ticket};

/// How many commands may wait for one device; more are `busy`.
pub const MAX_PENDING_PER_DEVICE: usize = 64;

/// The commands that wait for one device or run on it, oldest first.
///
/// Commands for one entity or action run in order. Those for different ones do not wait for each
/// other.
#[derive(Default)]
pub(crate) struct Queue(Vec<Entry>);

struct Entry {
    id: EntryId,
    target: Name,
    origin: Origin,
    ticket: Ticket,
    /// The command waits until this is dropped.
    hold: Option<oneshot::Sender<()>>,
}

/// Tells a command from the others in its queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct EntryId(u64);

/// What a new command does to the earlier ones for the same target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Earlier {
    /// They are cancelled, because only the newest value matters. Those of the rules stay.
    Replace,
    /// They run first, because each counts, as with button presses and toggles.
    Keep,
}

/// A command's place in a [`Queue`].
pub(crate) struct Position {
    pub(crate) id: EntryId,
    /// Completes when no earlier command for the same target is left.
    pub(crate) turn: oneshot::Receiver<()>,
}

impl Queue {
    /// Adds a command. A full queue refuses it, unless it comes from the rules.
    pub(crate) fn push(&mut self, job: &Job, earlier: Earlier) -> Result<Position, Failure> {
        let is_replaced = |entry: &Entry| {
            earlier == Earlier::Replace && entry.target == job.target && !entry.origin.is_safety()
        };
        let now = Instant::now();
        let stays = |entry: &&Entry| entry.ticket.check(now).is_ok() && !is_replaced(entry);
        let is_full = self.0.iter().filter(stays).count() >= MAX_PENDING_PER_DEVICE;
        if is_full && !job.origin.is_safety() {
            let message = format!("{MAX_PENDING_PER_DEVICE} commands wait for this device already");
            return Err(Failure::new(ErrorCode::Busy, message));
        }
        for entry in self.0.iter().filter(|entry| is_replaced(entry)) {
            entry.ticket.cancel(replaced_by(job.origin));
        }

        let id = EntryId(self.0.last().map_or(0, |last| last.id.0 + 1));
        let must_wait = self.0.iter().any(|entry| entry.target == job.target);
        let (hold, turn) = oneshot::channel();
        self.0.push(Entry {
            id,
            target: job.target.clone(),
            origin: job.origin,
            ticket: job.ticket.clone(),
            hold: must_wait.then_some(hold),
        });
        Ok(Position { id, turn })
    }

    /// Removes a command that has ended, and lets the next one for its target start.
    pub(crate) fn remove(&mut self, id: EntryId, target: &Name) {
        self.0.retain(|entry| entry.id != id);
        if let Some(next) = self.0.iter_mut().find(|entry| entry.target == *target) {
            next.hold = None;
        }
    }

    pub(crate) fn cancel_all(&self, reason: &Failure) {
        for entry in &self.0 {
            entry.ticket.cancel(reason.clone());
        }
    }
}

fn replaced_by(origin: Origin) -> Failure {
    match origin {
        Origin::Interlock => Failure::new(ErrorCode::Interlock, "an interlock took over"),
        _ => Failure::new(ErrorCode::Superseded, "a newer value replaced this one"),
    }
}
