//! Messages that take something off the broker. The manifest forgets it only once they come back.

use std::collections::BTreeMap;

use bus2mqtt_model::Name;

use crate::client::{Connection, Delivery, Message};

/// When a removal counts as done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Proof {
    /// When it has come back.
    Required,
    /// When it has come back, or else when its topic proves to be unreadable.
    IfReadable,
}

/// The removals that have not come back.
#[derive(Default)]
pub(crate) struct Removals {
    by_topic: BTreeMap<String, Removal>,
    /// How many each device has in `by_topic`.
    counts: BTreeMap<Name, usize>,
}

struct Removal {
    device: Name,
    proof: Proof,
    is_readable: bool,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Sent,
    /// The present round of the delivery check waits for it.
    InRound,
    /// It is published again at the next connection, or when a denial ends.
    Missed,
}

impl Removals {
    /// Deletes a retained message.
    pub(crate) fn clear(
        &mut self,
        device: &Name,
        topic: String,
        proof: Proof,
        out: &mut Connection,
    ) {
        self.publish(device, topic, Vec::new(), proof, out);
    }

    pub(crate) fn publish(
        &mut self,
        device: &Name,
        topic: String,
        payload: Vec<u8>,
        proof: Proof,
        out: &mut Connection,
    ) {
        if out.may_watch() {
            out.watch(vec![topic.clone()]);
            self.forget(&topic);
            let removal =
                Removal { device: device.clone(), proof, is_readable: false, state: State::Sent };
            self.by_topic.insert(topic.clone(), removal);
            *self.counts.entry(device.clone()).or_default() += 1;
        }
        out.publish(topic, payload, Delivery::Retained);
    }

    pub(super) fn receive(&mut self, message: &Message) {
        let Some(removal) = self.by_topic.get_mut(&message.topic) else {
            return;
        };
        if message.retained {
            removal.is_readable = true;
        } else if removal.state != State::Missed {
            self.forget(&message.topic);
        }
    }

    fn forget(&mut self, topic: &str) {
        let Some(removal) = self.by_topic.remove(topic) else {
            return;
        };
        match self.counts.get_mut(&removal.device) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.counts.remove(&removal.device)),
        }
    }

    pub(crate) fn are_confirmed(&self, device: &Name) -> bool {
        !self.counts.contains_key(device)
    }

    /// Whether a removal may still come back on this topic.
    pub(super) fn is_awaited(&self, topic: &str) -> bool {
        self.by_topic.get(topic).is_some_and(|removal| removal.state != State::Missed)
    }

    pub(super) fn start_check(&mut self) {
        for removal in self.by_topic.values_mut() {
            if removal.state == State::Sent {
                removal.state = State::InRound;
            }
        }
    }

    /// Whether the present round waits for a removal.
    pub(super) fn awaits_any(&self) -> bool {
        self.by_topic.values().any(|removal| removal.state == State::InRound)
    }

    /// Gives up on what the round waited for. Returns one topic that may still be on the broker.
    pub(super) fn finish_check(&mut self) -> Option<String> {
        let mut unreadable = Vec::new();
        let mut missed = None;
        for (topic, removal) in &mut self.by_topic {
            if removal.state != State::InRound {
                continue;
            }
            if removal.proof == Proof::IfReadable && !removal.is_readable {
                unreadable.push(topic.clone());
            } else {
                removal.state = State::Missed;
                missed = Some(topic.clone());
            }
        }
        for topic in unreadable {
            self.forget(&topic);
        }
        missed
    }
}
