//! One round of the delivery check: read some topics back, then probe those that are missing.

use std::collections::BTreeMap;
use std::time::Duration;

use bus2mqtt_model::MAX_PAYLOAD_BYTES;
use tokio::time::Instant;

use super::parts::Parts;
use super::reply_timer::ReplyTimer;
use crate::client::{Connection, Message};
use crate::retained::{RetainedPublisher, RetainedTopic, TopicKind};
use crate::topics::{OFFLINE, ONLINE};

/// How long a broker may take to send a retained message. Being late only costs a probe.
const READ_TIMEOUT: Duration = Duration::from_millis(250);
/// How long a broker may take to pass a probe on.
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Read,
    Probe,
}

pub(super) struct Round {
    pub(super) step: Step,
    /// Probe the status even if nothing is missing in the read step.
    pub(super) must_probe_status: bool,
    pub(super) has_probed_status: bool,
    /// Whether the broker has shown us a message on the status topic.
    pub(super) is_status_readable: bool,
    /// By the topic's name on the broker.
    checks: BTreeMap<String, Check>,
    timer: ReplyTimer,
}

/// One topic in a round.
pub(super) struct Check {
    pub(super) topic: RetainedTopic,
    /// What the broker should retain. `None` for a topic that has failed before: its old message
    /// may be right by chance, so only a probe counts.
    expected: Option<Vec<u8>>,
    /// Whether any message has arrived on the topic.
    pub(super) is_readable: bool,
    /// Whether our latest message is known to have got through.
    is_confirmed: bool,
}

impl Round {
    pub(super) fn new() -> Self {
        Self {
            step: Step::Read,
            must_probe_status: false,
            has_probed_status: false,
            is_status_readable: false,
            checks: BTreeMap::new(),
            timer: ReplyTimer::default(),
        }
    }

    /// Adds a topic, to be compared with what we last published there.
    pub(super) fn add(&mut self, topic: RetainedTopic, publisher: &RetainedPublisher) {
        if let Some(payload) = publisher.payload(&topic) {
            self.insert(topic, Some(payload), publisher);
        }
    }

    /// Adds a topic that has failed before, to be probed again.
    pub(super) fn add_failed(&mut self, topic: RetainedTopic, publisher: &RetainedPublisher) {
        self.insert(topic, None, publisher);
    }

    fn insert(
        &mut self,
        topic: RetainedTopic,
        expected: Option<Vec<u8>>,
        publisher: &RetainedPublisher,
    ) {
        let name = publisher.topic_name(&topic);
        let check = Check { topic, expected, is_readable: false, is_confirmed: false };
        self.checks.insert(name, check);
    }

    pub(super) fn has_discovery(&self) -> bool {
        self.checks.values().any(|check| check.topic.kind == TopicKind::Discovery)
    }

    pub(super) fn remove_discovery(&mut self) {
        self.checks.retain(|_, check| check.topic.kind != TopicKind::Discovery);
    }

    /// A message that was too large to be sent cannot come back.
    pub(super) fn remove_withheld(&mut self, connection: &Connection) {
        self.checks.retain(|name, _| !connection.withheld.contains(name));
    }

    /// Subscribes, which makes the broker send what it retains.
    pub(super) fn read(&mut self, parts: &mut Parts<'_>) {
        parts.connection.subscribe(&[parts.publisher.status_topic().to_owned()]);
        parts.connection.read_back(self.checks.keys().cloned().collect());
        self.timer = ReplyTimer::start(READ_TIMEOUT, parts.connection);
    }

    pub(super) fn needs_probe(&self, parts: &Parts<'_>) -> bool {
        self.must_probe_status || !self.has_all_answers(parts)
    }

    /// Publishes again what is missing.
    pub(super) fn probe(&mut self, has_status_failed: bool, parts: &mut Parts<'_>) {
        self.step = Step::Probe;
        let is_status_ok = !parts.publisher.is_status_missing();
        // Probing the status shows whether the broker drops everything, or only some topics. That
        // is not needed if only discovery is unreadable, which is common and harmless.
        let is_suspect =
            |check: &Check| check.is_readable || check.topic.kind != TopicKind::Discovery;
        self.has_probed_status = self.must_probe_status
            || !is_status_ok
            || parts.events.is_round_waiting()
            || self.missing().any(is_suspect);
        if self.has_probed_status {
            // If publishing is denied, probe with `offline`: when the denial ends, the old values
            // must not count as current. If we cannot even read the status, our messages may be
            // reaching everyone else, so probe with `online`.
            let is_denied = has_status_failed && self.is_status_readable;
            let status = if is_denied { OFFLINE } else { ONLINE };
            parts.publisher.publish_status(status, parts.connection);
        }

        self.checks.retain(|_, check| parts.publisher.is_published(&check.topic));
        let missing: Vec<_> = self.checks.iter().filter(|(_, check)| !check.is_confirmed).collect();
        // The gateway's discovery may have joined the round after the read step.
        parts.connection.read_back_if_new(missing.iter().map(|(name, _)| name.as_str()));
        for (_, check) in missing {
            parts.publisher.publish_again(&check.topic, parts.connection);
        }
        parts.events.probe(is_status_ok, parts.connection);
        self.timer = ReplyTimer::start(PROBE_TIMEOUT, parts.connection);
    }

    /// Returns the message's topic, if it is part of this round.
    pub(super) fn receive(&mut self, message: &Message) -> Option<RetainedTopic> {
        let check = self.checks.get_mut(&message.topic)?;
        check.is_readable = true;
        let is_as_expected = check
            .expected
            .as_ref()
            .is_some_and(|expected| is_same_payload(expected, &message.payload));
        // A message without the retain flag was passed on just now.
        check.is_confirmed |= is_as_expected || !message.retained;
        Some(check.topic.clone())
    }

    pub(super) fn has_all_answers(&self, parts: &Parts<'_>) -> bool {
        self.missing().next().is_none()
            && !parts.publisher.is_status_missing()
            && !parts.events.is_round_waiting()
            && !parts.publisher.removals.is_round_waiting()
    }

    /// The topics that are not confirmed.
    pub(super) fn missing(&self) -> impl Iterator<Item = &Check> {
        self.checks.values().filter(|check| !check.is_confirmed)
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.timer.next_due()
    }

    /// Returns whether the present step has timed out.
    pub(super) fn advance_timer(&mut self, connection: &mut Connection) -> bool {
        self.timer.advance(connection)
    }
}

/// A very large message reaches us cut short, so only its start can be compared.
fn is_same_payload(sent: &[u8], received: &[u8]) -> bool {
    let may_be_cut = received.len() > MAX_PAYLOAD_BYTES;
    sent == received || (may_be_cut && sent.starts_with(received))
}
