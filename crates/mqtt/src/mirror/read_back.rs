//! What the delivery check needs from the mirror: what was published, and what should be there.

use std::collections::BTreeSet;

use bus2mqtt_model::{GATEWAY, Name};

use super::{Mirror, availability, payload};
use crate::client::{Connection, Delivery};
use crate::discovery::Announcement;

/// One of a device's retained topics.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RetainedTopic {
    pub(crate) device: Name,
    pub(crate) kind: TopicKind,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TopicKind {
    Discovery,
    Availability,
    /// The value of the entity with this key.
    Value(Name),
}

impl Mirror {
    pub(crate) fn status_topic(&self) -> &str {
        &self.status_topic
    }

    /// Publishes the gateway's own availability, which is then missing until it comes back.
    pub(crate) fn publish_status(&mut self, status: &str, out: &mut Connection) {
        out.publish(self.status_topic.clone(), status, Delivery::Retained);
        self.is_status_missing = true;
    }

    pub(crate) fn note_status_came_back(&mut self) {
        self.is_status_missing = false;
    }

    pub(crate) fn is_status_missing(&self) -> bool {
        self.is_status_missing
    }

    /// Takes up to `limit` of the topics that were published since their last check.
    pub(crate) fn take_unchecked(&mut self, limit: usize) -> Vec<RetainedTopic> {
        let mut topics = self.unchecked_topics();
        // Go on where the last sample ended, so that busy topics cannot crowd out the others.
        if let Some(last) = &self.last_checked {
            let start = topics.partition_point(|topic| topic <= last);
            topics.rotate_left(start);
        }
        topics.truncate(limit);
        for topic in &topics {
            self.mark_checked(topic);
        }
        self.last_checked = topics.last().cloned();
        topics
    }

    /// In sorted order.
    fn unchecked_topics(&self) -> Vec<RetainedTopic> {
        let mut topics = Vec::new();
        for device in self.manifest.devices() {
            let Some(shown) = self.shown.get(device) else {
                continue;
            };
            let mut add = |kind| topics.push(RetainedTopic { device: device.clone(), kind });
            if shown.is_discovery_unchecked {
                add(TopicKind::Discovery);
            }
            if shown.is_availability_unchecked {
                add(TopicKind::Availability);
            }
            for value in shown.values.iter().filter(|value| value.is_unchecked) {
                add(TopicKind::Value(value.key.clone()));
            }
        }
        topics
    }

    fn mark_checked(&mut self, topic: &RetainedTopic) {
        let Some(shown) = self.shown.get_mut(&topic.device) else {
            return;
        };
        match &topic.kind {
            TopicKind::Discovery => shown.is_discovery_unchecked = false,
            TopicKind::Availability => shown.is_availability_unchecked = false,
            TopicKind::Value(key) => {
                if let Some(at) = shown.find_value(key) {
                    shown.values[at].is_unchecked = false;
                }
            }
        }
    }

    pub(crate) fn topic_name(&self, topic: &RetainedTopic) -> String {
        match &topic.kind {
            TopicKind::Discovery => {
                let prefix = self.topics.discovery_prefix.as_deref().unwrap_or_default();
                self.topics.discovery(prefix, &topic.device)
            }
            TopicKind::Availability => self.topics.availability(&topic.device),
            TopicKind::Value(key) => self.topics.state(&topic.device, key),
        }
    }

    /// Whether we keep this topic up to date at present.
    pub(crate) fn is_published(&self, topic: &RetainedTopic) -> bool {
        let Some(shown) = self.shown.get(&topic.device) else {
            return false;
        };
        match &topic.kind {
            TopicKind::Discovery => shown.description.is_some(),
            TopicKind::Availability => shown.is_online.is_some(),
            TopicKind::Value(key) => shown.find_value(key).is_some(),
        }
    }

    /// What we last published on a topic.
    pub(crate) fn payload(&self, topic: &RetainedTopic) -> Option<Vec<u8>> {
        let shown = self.shown.get(&topic.device)?;
        match &topic.kind {
            TopicKind::Discovery => {
                let description = shown.description.as_ref()?;
                let announcement = Announcement::new(&self.topics, &topic.device, description);
                if announcement.platforms().is_empty() {
                    return None;
                }
                Some(announcement.payload(&[]))
            }
            TopicKind::Availability => Some(availability(shown.is_online?).into()),
            TopicKind::Value(key) => {
                let at = shown.find_value(key)?;
                Some(payload(&shown.values[at].value).into())
            }
        }
    }

    pub(crate) fn publish_again(&self, topic: &RetainedTopic, out: &mut Connection) {
        let delivery = match topic.kind {
            TopicKind::Value(_) => Delivery::State,
            TopicKind::Discovery | TopicKind::Availability => Delivery::Retained,
        };
        if let Some(payload) = self.payload(topic) {
            out.publish(self.topic_name(topic), payload, delivery);
        }
    }

    /// Shows these devices as offline, and the others as they are.
    pub(crate) fn set_stale_devices(&mut self, mut devices: BTreeSet<Name>, out: &mut Connection) {
        // An offline gateway would take every other device with it.
        devices.remove(GATEWAY);
        let changed: Vec<Name> =
            devices.symmetric_difference(&self.stale_devices).cloned().collect();
        self.stale_devices = devices;
        for name in &changed {
            self.refresh(name, out);
        }
    }
}
