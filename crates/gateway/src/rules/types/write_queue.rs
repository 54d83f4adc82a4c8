//! Lets only a few of the rules' writes onto a bus at a time.
//!
//! A bus serves these writes before any other command. If a thousand rules trip together, most of
//! their writes wait here, so that commands and time limits get their turn in between.

use std::collections::{BTreeMap, VecDeque};

use bus2mqtt_model::{Name, Origin};

use crate::locations::Target;

const MAX_RUNNING_PER_GROUP: usize = 8;
/// Lower than the group's limit, so that a device that does not answer leaves room for others.
const MAX_RUNNING_PER_DEVICE: usize = 4;

/// Each bus has three groups of writes: for time limits, for controls and for interlocks.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct GroupId {
    bus: Option<Name>,
    is_time_limit: bool,
    is_control: bool,
}

/// The outputs of one group. They start in the order in which they were added.
#[derive(Default)]
struct Group {
    waiting: VecDeque<Target>,
    running: Vec<Target>,
}

/// The outputs that the rules are writing, or are waiting to write.
#[derive(Default)]
pub(crate) struct WriteQueue {
    groups: BTreeMap<GroupId, Group>,
    /// The group of each output that waits.
    waiting: BTreeMap<Target, GroupId>,
    /// The group of each output that is being written.
    running: BTreeMap<Target, GroupId>,
    /// Whether a write was added or has ended since the last [`WriteQueue::start`].
    has_changed: bool,
}

impl WriteQueue {
    /// Queues a write to an output, unless one is waiting already.
    pub(crate) fn add(&mut self, output: &Target, bus: Option<&Name>, origin: Origin) {
        if self.waiting.contains_key(output) {
            return;
        }
        let id = GroupId {
            bus: bus.cloned(),
            is_time_limit: origin == Origin::TimeLimit,
            is_control: origin == Origin::Control,
        };
        self.groups.entry(id.clone()).or_default().waiting.push_back(output.clone());
        self.waiting.insert(output.clone(), id);
        self.has_changed = true;
    }

    /// Removes the waiting write to an output, if there is one. A running write goes on.
    pub(crate) fn withdraw(&mut self, output: &Target) {
        let Some(id) = self.waiting.remove(output) else { return };
        if let Some(group) = self.groups.get_mut(&id) {
            group.waiting.retain(|waiting| waiting != output);
        }
    }

    pub(crate) fn withdraw_all(&mut self) {
        self.waiting.clear();
        for group in self.groups.values_mut() {
            group.waiting.clear();
        }
    }

    /// The outputs whose turn it is. Each counts as running until [`WriteQueue::end`].
    pub(crate) fn start(&mut self) -> Vec<Target> {
        let mut started = Vec::new();
        if !self.has_changed {
            return started;
        }
        self.has_changed = false;
        for (id, group) in &mut self.groups {
            while let Some(output) = group.start_next() {
                self.waiting.remove(&output);
                self.running.insert(output.clone(), id.clone());
                started.push(output);
            }
        }
        started
    }

    pub(crate) fn is_running(&self, output: &Target) -> bool {
        self.running.contains_key(output)
    }

    /// Records that the running write to an output has ended, which makes room for another.
    pub(crate) fn end(&mut self, output: &Target) {
        let Some(id) = self.running.remove(output) else { return };
        if let Some(group) = self.groups.get_mut(&id) {
            group.running.retain(|running| running != output);
            self.has_changed = true;
        }
    }
}

impl Group {
    /// Starts the first waiting output that the limits allow.
    fn start_next(&mut self) -> Option<Target> {
        if self.running.len() >= MAX_RUNNING_PER_GROUP {
            return None;
        }
        let has_room = |output: &Target| {
            let on_device = self.running.iter().filter(|running| running.device == output.device);
            on_device.count() < MAX_RUNNING_PER_DEVICE
        };
        let position = self.waiting.iter().position(has_room)?;
        let output = self.waiting.remove(position)?;
        self.running.push(output.clone());
        Some(output)
    }
}
