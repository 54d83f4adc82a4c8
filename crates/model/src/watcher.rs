//! Following the hub without ever holding it up.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::Name;

/// What to look at again. The hub has the latest state.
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
}

/// The changes since it was made. Each waits at most once, so a slow reader costs no memory.
///
/// A change that is already waiting keeps its place: a device's return may therefore be read
/// before the values that preceded it.
pub struct Watcher(pub(crate) Arc<Mailbox>);

#[derive(Default)]
pub(crate) struct Mailbox {
    waiting: Mutex<(VecDeque<Change>, HashSet<Change>)>,
    arrived: Notify,
}

impl Mailbox {
    pub(crate) fn push(&self, change: &Change) {
        let (order, set) = &mut *self.waiting.lock();
        if set.insert(change.clone()) {
            order.push_back(change.clone());
            self.arrived.notify_one();
        }
    }
}

impl Watcher {
    /// The oldest waiting change, if any.
    pub fn try_next(&mut self) -> Option<Change> {
        let (order, set) = &mut *self.0.waiting.lock();
        let change = order.pop_front()?;
        set.remove(&change);
        Some(change)
    }

    /// Waits for a change. Safe to cancel.
    pub async fn next(&mut self) -> Change {
        // A long backlog must not keep the buses from their turn.
        tokio::task::coop::consume_budget().await;
        loop {
            if let Some(change) = self.try_next() {
                return change;
            }
            self.0.arrived.notified().await;
        }
    }
}
