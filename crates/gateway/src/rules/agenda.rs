//! Which entities need a review, and when.

use std::collections::{BTreeMap, BTreeSet};

use tokio::time::Instant;

use crate::locations::Target;

/// Each entity is on it once, with the earliest time that was asked for.
#[derive(Default)]
pub(super) struct Agenda {
    times: BTreeMap<Target, Instant>,
    by_time: BTreeSet<(Instant, Target)>,
}

impl Agenda {
    pub(super) fn add(&mut self, target: &Target, at: Instant) {
        if let Some(planned) = self.times.get(target).copied() {
            if planned <= at {
                return;
            }
            self.by_time.remove(&(planned, target.clone()));
        }
        self.times.insert(target.clone(), at);
        self.by_time.insert((at, target.clone()));
    }

    pub(super) fn add_now(&mut self, target: &Target) {
        self.add(target, Instant::now());
    }

    pub(super) fn next_time(&self) -> Option<Instant> {
        self.by_time.first().map(|(at, _)| *at)
    }

    /// Takes an entity whose time has come.
    pub(super) fn take_due(&mut self) -> Option<Target> {
        if self.next_time()? > Instant::now() {
            return None;
        }
        let (_, target) = self.by_time.pop_first()?;
        self.times.remove(&target);
        Some(target)
    }
}
