//! Messages that delete something on the broker. The manifest keeps it until they have come back.

use std::collections::BTreeMap;

use bus2mqtt_model::Name;

use crate::client::{Connection, Message, PublishMode};

/// When a removal counts as done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Confirmation {
    /// When it has come back.
    Required,
    /// When it has come back, or else when its topic proves to be unreadable.
    IfReadable,
}

/// Whose topics a removal belongs to. The manifest forgets those of one owner together.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    Device(Name),
    FormerBase(String),
}

/// The removals that have not come back.
#[derive(Default)]
pub(crate) struct Removals {
    by_topic: BTreeMap<String, Removal>,
    /// How many each owner has in `by_topic`.
    counts: BTreeMap<Owner, usize>,
}

struct Removal {
    owner: Owner,
    confirmation: Confirmation,
    /// Whether the broker has shown us the old message on its topic.
    is_readable: bool,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Sent,
    /// The present round of the delivery check waits for it.
    InRound,
    /// It did not come back. It is published again at the next connection, or when a denial ends.
    Missed,
}

impl Removals {
    /// Publishes a message that deletes something, and subscribes to see it come back.
    pub(super) fn publish(
        &mut self,
        owner: Owner,
        topic: String,
        payload: Vec<u8>,
        confirmation: Confirmation,
        connection: &mut Connection,
    ) {
        if connection.may_read_back() {
            connection.read_back(vec![topic.clone()]);
            self.forget(&topic);
            let removal = Removal {
                owner: owner.clone(),
                confirmation,
                is_readable: false,
                state: State::Sent,
            };
            self.by_topic.insert(topic.clone(), removal);
            *self.counts.entry(owner).or_default() += 1;
        }
        connection.publish(topic, payload, PublishMode::RetainedAcknowledged);
    }

    /// Takes a message from one of our own retained topics.
    pub(crate) fn receive(&mut self, message: &Message) {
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
        match self.counts.get_mut(&removal.owner) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                self.counts.remove(&removal.owner);
            }
        }
    }

    pub(super) fn are_confirmed(&self, owner: &Owner) -> bool {
        !self.counts.contains_key(owner)
    }

    /// Whether a removal may still come back on this topic.
    pub(crate) fn is_awaited(&self, topic: &str) -> bool {
        self.by_topic.get(topic).is_some_and(|removal| removal.state != State::Missed)
    }

    /// Makes the round that starts now wait for the removals that were sent.
    pub(crate) fn start_check(&mut self) {
        for removal in self.by_topic.values_mut() {
            if removal.state == State::Sent {
                removal.state = State::InRound;
            }
        }
    }

    /// Whether the present round waits for a removal.
    pub(crate) fn is_round_waiting(&self) -> bool {
        self.by_topic.values().any(|removal| removal.state == State::InRound)
    }

    /// Gives up on what the round waited for. Returns one topic that may still be on the broker.
    pub(crate) fn finish_check(&mut self) -> Option<String> {
        let mut unreadable = Vec::new();
        let mut missed = None;
        for (topic, removal) in &mut self.by_topic {
            if removal.state != State::InRound {
                continue;
            }
            if removal.confirmation == Confirmation::IfReadable && !removal.is_readable {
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
