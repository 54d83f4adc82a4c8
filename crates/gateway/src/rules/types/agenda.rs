//! The agenda: which entities need a review, and when.

use std::collections::{BTreeMap, BTreeSet};

use tokio::time::Instant;

use crate::locations::Target;

/// A queue of entities, ordered by time. Each is in it once, with its earliest time.
#[derive(Default)]
pub(crate) struct Agenda {
    /// When each entity is due.
    times: BTreeMap<Target, Instant>,
    /// The same entries, sorted by time.
    by_time: BTreeSet<(Instant, Target)>,
}

impl Agenda {
    /// Plans a review of `target` at `at`, unless an earlier one is planned.
    pub(crate) fn add(&mut self, target: &Target, at: Instant) {
        if let Some(planned) = self.times.get(target).copied() {
            if planned <= at {
                return;
            }
            self.by_time.remove(&(planned, target.clone()));
        }
        self.times.insert(target.clone(), at);
        self.by_time.insert((at, target.clone()));
    }

    pub(crate) fn add_now(&mut self, target: &Target) {
        self.add(target, Instant::now());
    }

    /// Like [`Agenda::add`], where `None` stands for never.
    pub(crate) fn add_if_some(&mut self, target: &Target, at: Option<Instant>) {
        if let Some(at) = at {
            self.add(target, at);
        }
    }

    /// When the next review is due.
    pub(crate) fn next_time(&self) -> Option<Instant> {
        self.by_time.first().map(|(at, _)| *at)
    }

    /// Removes and returns an entity whose review is due.
    pub(crate) fn take_due(&mut self) -> Option<Target> {
        if self.next_time()? > Instant::now() {
            return None;
        }
        let (_, target) = self.by_time.pop_first()?;
        self.times.remove(&target);
        Some(target)
    }
}
