//! Follows the hub's changes without ever making it wait.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::{FastHash, Name};

/// Names what has changed. Read its new state from the hub.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Change {
    /// A device was added, described anew, replaced or removed.
    Description(Name),
    /// A device went online or offline, or is offline for another reason.
    Availability(Name),
    /// An entity has another value.
    Value {
        /// The device.
        device: Name,
        /// The entity.
        entity: Name,
    },
    /// A device gave its identity for the first time, or gave another one.
    #[doc(hidden)]
    Identity(Name),
    /// A device has missed a poll, so it may have restarted and lost the states of its outputs.
    #[doc(hidden)]
    PossibleRestart(Name),
    /// A device says that it has restarted, or was told to restart.
    #[doc(hidden)]
    Restart(Name),
    /// A command has failed on a device.
    #[doc(hidden)]
    LastError(Name),
    /// An output's timed run has begun, has another deadline, or is over.
    #[doc(hidden)]
    TimedRun {
        /// The device.
        device: Name,
        /// The output.
        entity: Name,
    },
}

/// A queue of the changes since it was made. It holds each change at most once, so its size is
/// bounded however slow its reader is.
///
/// A change that is already waiting keeps its place: so the reader may learn that a device is
/// online before it learns of the values that were set first.
pub struct Watcher(pub(crate) Arc<Mailbox>);

/// The part of a [`Watcher`] that the hub writes to.
#[derive(Default)]
pub(crate) struct Mailbox {
    waiting: Mutex<Waiting>,
    arrived: Notify,
}

#[derive(Default)]
struct Waiting {
    in_order: VecDeque<Change>,
    /// The same changes, to find a repeat quickly.
    set: HashSet<Change, FastHash>,
}

impl Mailbox {
    pub(crate) fn push(&self, change: &Change) {
        let mut waiting = self.waiting.lock();
        let is_new = waiting.set.insert(change.clone());
        if is_new {
            waiting.in_order.push_back(change.clone());
            self.arrived.notify_one();
        }
    }
}

impl Watcher {
    /// The oldest waiting change, if any.
    pub fn try_next(&mut self) -> Option<Change> {
        let mut waiting = self.0.waiting.lock();
        let change = waiting.in_order.pop_front()?;
        waiting.set.remove(&change);
        Some(change)
    }

    /// Waits for a change. Safe to cancel.
    pub async fn next(&mut self) -> Change {
        // Yield now and then, so that a long backlog does not starve the buses.
        tokio::task::coop::consume_budget().await;
        loop {
            if let Some(change) = self.try_next() {
                return change;
            }
            self.0.arrived.notified().await;
        }
    }
}
