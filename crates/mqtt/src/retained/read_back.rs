//! What the delivery check needs from the publisher: what was published, and what should be there.

use bus2mqtt_model::Name;

use super::published::{availability_payload, value_payload};
use super::publisher::RetainedPublisher;
use crate::client::{Connection, PublishMode};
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

impl RetainedPublisher {
    /// Takes up to `limit` of the topics that were published since their last check.
    ///
    /// It starts after `last_checked`, so that busy topics cannot crowd out the others.
    pub(crate) fn take_unchecked(
        &mut self,
        limit: usize,
        last_checked: Option<&RetainedTopic>,
    ) -> Vec<RetainedTopic> {
        let mut topics = self.unchecked_topics();
        if let Some(last) = last_checked {
            let start = topics.partition_point(|topic| topic <= last);
            topics.rotate_left(start);
        }
        topics.truncate(limit);
        for topic in &topics {
            self.mark_checked(topic);
        }
        topics
    }

    /// In sorted order.
    fn unchecked_topics(&self) -> Vec<RetainedTopic> {
        let mut topics = Vec::new();
        for device in self.manifest.devices() {
            let Some(published) = self.published.get(device) else {
                continue;
            };
            let mut add = |kind| topics.push(RetainedTopic { device: device.clone(), kind });
            if published.is_discovery_unchecked {
                add(TopicKind::Discovery);
            }
            if published.is_availability_unchecked {
                add(TopicKind::Availability);
            }
            for value in published.values.iter().filter(|value| value.is_unchecked) {
                add(TopicKind::Value(value.key.clone()));
            }
        }
        topics
    }

    fn mark_checked(&mut self, topic: &RetainedTopic) {
        let Some(published) = self.published.get_mut(&topic.device) else {
            return;
        };
        match &topic.kind {
            TopicKind::Discovery => published.is_discovery_unchecked = false,
            TopicKind::Availability => published.is_availability_unchecked = false,
            TopicKind::Value(key) => {
                if let Some(index) = published.find_value(key) {
                    published.values[index].is_unchecked = false;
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
        let Some(published) = self.published.get(&topic.device) else {
            return false;
        };
        match &topic.kind {
            TopicKind::Discovery => published.description.is_some(),
            TopicKind::Availability => published.is_online.is_some(),
            TopicKind::Value(key) => published.find_value(key).is_some(),
        }
    }

    /// What we last published on a topic.
    pub(crate) fn payload(&self, topic: &RetainedTopic) -> Option<Vec<u8>> {
        let published = self.published.get(&topic.device)?;
        match &topic.kind {
            TopicKind::Discovery => {
                let description = published.description.as_ref()?;
                let announcement = Announcement::new(&self.topics, &topic.device, description);
                if announcement.platforms().is_empty() {
                    return None;
                }
                Some(announcement.payload(&[]))
            }
            TopicKind::Availability => Some(availability_payload(published.is_online?).into()),
            TopicKind::Value(key) => {
                let index = published.find_value(key)?;
                Some(value_payload(&published.values[index].value).into())
            }
        }
    }

    pub(crate) fn publish_again(&self, topic: &RetainedTopic, connection: &mut Connection) {
        let mode = match topic.kind {
            TopicKind::Value(_) => PublishMode::Retained,
            TopicKind::Discovery | TopicKind::Availability => PublishMode::RetainedAcknowledged,
        };
        if let Some(payload) = self.payload(topic) {
            connection.publish(self.topic_name(topic), payload, mode);
        }
    }
}
