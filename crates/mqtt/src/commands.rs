//! Commands from the broker, and their results.

use std::collections::HashSet;

use bus2mqtt_model::{Command, ErrorCode, Failure, Hub, Name, Origin, Outcome, Request};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;

use crate::client::Message;
use crate::topics::Route;

/// How many commands may run or wait for their result to be published. More are ignored.
const MAX_UNANSWERED: usize = 16 * 1024;
/// How many topics with a retained command are remembered, and how many of them are logged.
const MAX_RETAINED: usize = 256;
const MAX_RETAINED_WARNINGS: usize = 16;
/// Longer than any name, so that cutting never makes one.
const MAX_LEVEL_CHARS: usize = 2 * Name::MAX_LEN;

/// It outlives a connection, so that a command that ends during an outage gets its result after.
pub(crate) struct Commands {
    hub: Hub,
    origin: Origin,
    /// [`Hub::outcomes`] would lose some when thousands of commands end at once.
    unanswered: FuturesUnordered<BoxFuture<'static, Outcome>>,
    /// The devices and targets on whose topics a retained command lies.
    retained: HashSet<(String, String)>,
    warnings: usize,
    ignored: u64,
    is_stopping: bool,
}

impl Commands {
    pub(crate) fn new(hub: Hub, allow_maintenance: bool) -> Self {
        Self {
            hub,
            origin: Origin::Mqtt { allow_maintenance },
            unanswered: FuturesUnordered::new(),
            retained: HashSet::new(),
            warnings: 0,
            ignored: 0,
            is_stopping: false,
        }
    }

    pub(crate) fn take(&mut self, route: &Route<'_>, message: &Message) {
        let (payload, origin) = (&message.payload[..], self.origin);
        let mut request = match *route {
            Route::Set { device, entity } => {
                Request::set_from_payload(cut(device), cut(entity), payload, origin)
            }
            Route::Call { device, action } => {
                Request::call_from_payload(cut(device), cut(action), payload, origin)
            }
            Route::OwnAvailability | Route::OwnEvent | Route::HomeAssistantStatus => return,
        };
        let key = || (request.device.clone(), request.target.clone());
        if message.retained {
            return self.note_retained(key(), &message.topic);
        } else if self.unanswered.len() >= MAX_UNANSWERED {
            return self.note_ignored();
        } else if payload.is_empty() && self.retained.remove(&key()) {
            // The broker passes a deletion on as an empty message, which would press a button.
            let cause = "this empty message was taken as the deletion of a retained command";
            request.command = Command::Unreadable(Failure::invalid(cause));
        } else if self.is_stopping {
            let failure = Failure::new(ErrorCode::Offline, "the gateway is stopping");
            request.command = Command::Unreadable(failure);
        }
        self.unanswered.push(Box::pin(self.hub.submit(request).outcome()));
    }

    /// Waits for a command to end. Safe to cancel.
    pub(crate) async fn next_outcome(&mut self) -> Outcome {
        match self.unanswered.next().await {
            Some(outcome) => outcome,
            None => std::future::pending().await,
        }
    }

    pub(crate) fn are_answered(&self) -> bool {
        self.unanswered.is_empty()
    }

    /// Refuses every further command.
    pub(crate) fn stop(&mut self) {
        self.is_stopping = true;
    }

    fn note_retained(&mut self, key: (String, String), topic: &str) {
        let is_new = self.retained.len() < MAX_RETAINED && self.retained.insert(key);
        if is_new && self.warnings < MAX_RETAINED_WARNINGS {
            self.warnings += 1;
            tracing::warn!(
                "ignoring the retained command on {:?}; publish commands without the retain flag, \
                 and delete this one with an empty retained message",
                cut(topic)
            );
        }
    }

    fn note_ignored(&mut self) {
        self.ignored += 1;
        if self.ignored == 1 || self.ignored.is_multiple_of(1_000_000) {
            tracing::warn!(
                "{MAX_UNANSWERED} commands wait for their result, so more are ignored ({} so far); \
                 find the client that floods the broker",
                self.ignored
            );
        }
    }
}

fn cut(text: &str) -> &str {
    text.char_indices().nth(MAX_LEVEL_CHARS).map_or(text, |(end, _)| &text[..end])
}

/// Whether a result may go to the topic of the device that its command named. A wrong name that
/// came over MQTT gets its answer where the sender looks for it, if no broker could object.
pub(crate) fn has_own_topic(outcome: &Outcome) -> bool {
    let name = &outcome.device;
    let is_harmless = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | ' ');
    Name::is_valid(name)
        || matches!(outcome.origin, Origin::Mqtt { .. })
            && (1..MAX_LEVEL_CHARS).contains(&name.len())
            && name.chars().all(is_harmless)
}
