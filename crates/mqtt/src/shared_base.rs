//! Notices another gateway that has our base topic but an id of its own.
//!
//! The broker lets both connect. The only sign is an `online` on our status topic that we did not
//! send. We answer it with an `online` of ours, so that the other gateway notices us and answers
//! too. One alone proves nothing, since it may be left over from our last connection.

use std::time::Duration;

use tokio::time::Instant;

use crate::client::Message;
use crate::health::Health;
use crate::retained::RetainedPublisher;
use crate::topics::{OFFLINE, ONLINE};

/// So many in quick succession come from another gateway. We answer no more than these.
const MESSAGES_FOR_PROOF: u32 = 2;
/// After this long without one, the count starts again.
const QUIET_TIME: Duration = Duration::from_secs(10);

/// Watches the gateway's availability topic for messages that are not ours.
#[derive(Default)]
pub(crate) struct StatusWatch {
    foreign_onlines: u32,
    last_foreign_at: Option<Instant>,
}

impl StatusWatch {
    /// Takes a message that was published there just now.
    pub(crate) fn receive(
        &mut self,
        message: &Message,
        publisher: &mut RetainedPublisher,
        health: &Health,
    ) {
        if message.payload == ONLINE {
            let is_ours = publisher.take_unreturned_online();
            if !is_ours {
                self.receive_foreign_online(publisher, health);
            }
        } else if message.payload == OFFLINE {
            // Another gateway has left, or this is the will of a connection that we have given up.
            self.foreign_onlines = 0;
            health.set_base_topic_shared(false);
            publisher.republish_online();
        } else if message.payload.is_empty() {
            // A gateway that had this base topic before us has deleted its topics, and so ours.
            publisher.republish_all();
        }
    }

    fn receive_foreign_online(&mut self, publisher: &mut RetainedPublisher, health: &Health) {
        if self.last_foreign_at.is_some_and(|time| time.elapsed() > QUIET_TIME) {
            self.foreign_onlines = 0;
        }
        self.foreign_onlines = self.foreign_onlines.saturating_add(1);
        self.last_foreign_at = Some(Instant::now());
        if self.foreign_onlines <= MESSAGES_FOR_PROOF {
            publisher.republish_online();
        }
        if self.foreign_onlines >= MESSAGES_FOR_PROOF {
            health.set_base_topic_shared(true);
        }
    }
}
