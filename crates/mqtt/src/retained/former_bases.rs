//! Deletes what is left under an earlier base topic.

use std::collections::VecDeque;

use bus2mqtt_model::{GATEWAY, Name};

use super::manifest::Manifest;
use super::removals::{Confirmation, Owner, Removals};
use crate::client::Connection;
use crate::topics::{Route, Topics};

/// The access list may no longer allow the old topics, and some brokers hang up over that. After
/// so many such connections, they are left until the next start.
const MAX_HANG_UPS: u32 = 2;

/// How far this connection has got with the deletions.
#[derive(Default)]
pub(crate) struct FormerBases {
    /// The base topics and devices that are yet to be deleted.
    queue: VecDeque<(String, Name)>,
    /// Whether deletions were sent, and the broker has yet to acknowledge them.
    is_in_flight: bool,
    hang_ups: u32,
}

impl FormerBases {
    /// Queues every deletion that is not confirmed.
    pub(super) fn start_over(&mut self, manifest: &Manifest) {
        self.queue.clear();
        self.is_in_flight = false;
        for (base, devices) in manifest.former_bases() {
            // The status goes last: its deletion tells a gateway that has taken the base topic
            // over to publish everything again.
            let others = devices.keys().filter(|device| *device != GATEWAY).cloned();
            for device in others.chain([GATEWAY.into()]) {
                self.queue.push_back((base.clone(), device));
            }
        }
    }

    /// Call this when the broker has closed the connection.
    pub(crate) fn note_hang_up(&mut self) {
        if !self.is_in_flight {
            return;
        }
        self.hang_ups += 1;
        if self.hang_ups == MAX_HANG_UPS {
            tracing::warn!(
                "the broker hangs up when the topics under our old base topic are deleted, so they \
                 stay; let the gateway read and write them in the broker's access list, and \
                 restart it"
            );
        }
    }

    pub(super) fn has_work(&self) -> bool {
        !self.queue.is_empty() && self.hang_ups < MAX_HANG_UPS
    }

    /// Deletes the old topics of one device.
    pub(super) fn delete_next(
        &mut self,
        topics: &Topics,
        manifest: &Manifest,
        removals: &mut Removals,
        connection: &mut Connection,
    ) {
        let Some((base, device)) = self.queue.pop_front() else { return };
        let Some(devices) = manifest.former_bases().get(&base) else { return };
        let old_topics = topics.with_base(&base);
        let keys = devices.get(&device).into_iter().flatten();
        let states = keys.map(|key| old_topics.state(&device, key));
        for topic in states.chain([old_topics.availability(&device)]) {
            // If the old base lies under the new one, a deletion could reach us as a command.
            if matches!(topics.route(&topic), Some(Route::Set { .. } | Route::Call { .. })) {
                continue;
            }
            let owner = Owner::FormerBase(base.clone());
            removals.publish(owner, topic, Vec::new(), Confirmation::Required, connection);
        }
        self.is_in_flight = true;
    }

    /// Call this when the broker has acknowledged everything so far.
    pub(super) fn confirm(&mut self, manifest: &mut Manifest, removals: &Removals) {
        self.is_in_flight = false;
        if self.queue.is_empty() {
            manifest.forget_former_bases(|base| {
                removals.are_confirmed(&Owner::FormerBase(base.to_owned()))
            });
        }
    }
}
