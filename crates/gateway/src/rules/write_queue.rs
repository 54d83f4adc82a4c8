//! Lets only a few of the rules' writes onto a bus at a time.
//!
//! A bus serves them before any other command. If a thousand rules trip together, the rest wait
//! here, so that commands and time limits get their turn in between.

use std::collections::{BTreeMap, VecDeque};

use bus2mqtt_model::{Name, Origin};

use crate::locations::Target;

const MOST_PER_BUS: usize = 8;
/// Fewer, so that one device that does not answer leaves room for the others.
const MOST_PER_DEVICE: usize = 4;

/// Time limits and interlocks have a lane each on every bus.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct LaneId {
    bus: Option<Name>,
    is_time_limit: bool,
}

#[derive(Default)]
struct Lane {
    waiting: VecDeque<Target>,
    running: Vec<Target>,
}

#[derive(Default)]
pub(super) struct WriteQueue {
    lanes: BTreeMap<LaneId, Lane>,
    waiting: BTreeMap<Target, LaneId>,
    running: BTreeMap<Target, LaneId>,
    /// Whether a write may be able to start, so that the lanes are not searched in vain.
    has_changed: bool,
}

impl WriteQueue {
    /// Does nothing if the output waits already.
    pub(super) fn add(&mut self, output: &Target, bus: Option<&Name>, origin: Origin) {
        if self.waiting.contains_key(output) {
            return;
        }
        let id = LaneId { bus: bus.cloned(), is_time_limit: origin == Origin::TimeLimit };
        self.lanes.entry(id.clone()).or_default().waiting.push_back(output.clone());
        self.waiting.insert(output.clone(), id);
        self.has_changed = true;
    }

    /// Takes an output out, if it waits.
    pub(super) fn withdraw(&mut self, output: &Target) {
        if let Some(lane) = self.waiting.remove(output).and_then(|id| self.lanes.get_mut(&id)) {
            lane.waiting.retain(|waiting| waiting != output);
        }
    }

    pub(super) fn withdraw_all(&mut self) {
        self.waiting.clear();
        self.lanes.values_mut().for_each(|lane| lane.waiting.clear());
    }

    /// The outputs whose turn it is. Each counts as running until [`WriteQueue::end`].
    pub(super) fn start(&mut self) -> Vec<Target> {
        let mut started = Vec::new();
        if !std::mem::take(&mut self.has_changed) {
            return started;
        }
        for (id, lane) in &mut self.lanes {
            while let Some(output) = lane.start_next() {
                self.waiting.remove(&output);
                self.running.insert(output.clone(), id.clone());
                started.push(output);
            }
        }
        started
    }

    pub(super) fn is_running(&self, output: &Target) -> bool {
        self.running.contains_key(output)
    }

    pub(super) fn end(&mut self, output: &Target) {
        if let Some(lane) = self.running.remove(output).and_then(|id| self.lanes.get_mut(&id)) {
            lane.running.retain(|running| running != output);
            self.has_changed = true;
        }
    }
}

impl Lane {
    fn start_next(&mut self) -> Option<Target> {
        if self.running.len() >= MOST_PER_BUS {
            return None;
        }
        let has_room = |output: &Target| {
            let on_device = self.running.iter().filter(|running| running.device == output.device);
            on_device.count() < MOST_PER_DEVICE
        };
        let position = self.waiting.iter().position(has_room)?;
        let output = self.waiting.remove(position)?;
        self.running.push(output.clone());
        Some(output)
    }
}
