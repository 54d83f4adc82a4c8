//! Commands from the broker, and their results.

use std::collections::HashSet;

use bus2mqtt_model::{
    Command, ErrorCode, Failure, Hub, Name, Origin, Outcome, Request, WarningLimiter,
};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;

use crate::client::Message;
use crate::topics::Route;

/// How many commands may run or wait for their result to be published. More are ignored.
const MAX_UNANSWERED: usize = 16 * 1024;
/// How many topics with a retained command are remembered.
const MAX_RETAINED: usize = 256;
/// Where a topic level is cut. It is longer than any name, so that a cut level never becomes one.
const MAX_LEVEL_CHARS: usize = 2 * Name::MAX_LEN;

/// The running commands. It outlives a connection, so that the result of a command that ends
/// during an outage is published afterwards.
pub(crate) struct Commands {
    hub: Hub,
    origin: Origin,
    /// Awaited one by one, since [`Hub::outcomes`] would lose some when thousands end at once.
    unanswered: FuturesUnordered<BoxFuture<'static, Outcome>>,
    /// The devices and targets for which the broker holds a retained command.
    retained: HashSet<(String, String)>,
    retained_warnings: WarningLimiter,
    /// How many commands were ignored because too many were running.
    ignored: u64,
    flood_warnings: WarningLimiter,
    is_stopping: bool,
}

impl Commands {
    pub(crate) fn new(hub: Hub, allow_maintenance: bool) -> Self {
        Self {
            hub,
            origin: Origin::Mqtt { allow_maintenance },
            unanswered: FuturesUnordered::new(),
            retained: HashSet::new(),
            retained_warnings: WarningLimiter::default(),
            ignored: 0,
            flood_warnings: WarningLimiter::default(),
            is_stopping: false,
        }
    }

    /// Submits the command in a message to the hub. A retained command is old, and is ignored.
    pub(crate) fn submit(&mut self, route: &Route<'_>, message: &Message) {
        let Some(mut request) = parse_request(route, &message.payload, self.origin) else { return };
        if message.retained {
            self.note_retained(&request, &message.topic);
            return;
        }
        if self.unanswered.len() >= MAX_UNANSWERED {
            self.note_ignored();
            return;
        }
        if message.payload.is_empty() && self.retained.contains(&target_of(&request)) {
            // The broker passes a deletion on as an empty message, which would press a button.
            self.retained.remove(&target_of(&request));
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

    pub(crate) fn is_all_answered(&self) -> bool {
        self.unanswered.is_empty()
    }

    /// Refuses every further command.
    pub(crate) fn stop(&mut self) {
        self.is_stopping = true;
    }

    fn note_retained(&mut self, request: &Request, topic: &str) {
        if self.retained.len() >= MAX_RETAINED {
            return;
        }
        let is_new = self.retained.insert(target_of(request));
        if is_new {
            self.retained_warnings.warn(&format!(
                "ignoring the retained command on {:?}; publish commands without the retain flag, \
                 and delete this one with an empty retained message",
                truncate(topic)
            ));
        }
    }

    fn note_ignored(&mut self) {
        self.ignored += 1;
        if self.flood_warnings.allows("flood") {
            tracing::warn!(
                "{MAX_UNANSWERED} commands wait for their result, so more are ignored ({} so far); \
                 find the client that floods the broker",
                self.ignored
            );
        }
    }
}

/// `None` if the topic is not one for commands.
fn parse_request(route: &Route<'_>, payload: &[u8], origin: Origin) -> Option<Request> {
    match *route {
        Route::Set { device, entity } => {
            Some(Request::set_from_payload(truncate(device), truncate(entity), payload, origin))
        }
        Route::Call { device, action } => {
            Some(Request::call_from_payload(truncate(device), truncate(action), payload, origin))
        }
        Route::OwnAvailability | Route::OwnEvent | Route::HomeAssistantStatus => None,
    }
}

fn target_of(request: &Request) -> (String, String) {
    (request.device.clone(), request.target.clone())
}

fn truncate(text: &str) -> &str {
    match text.char_indices().nth(MAX_LEVEL_CHARS) {
        Some((end, _)) => &text[..end],
        None => text,
    }
}

/// Whether a result may go to the `result` topic of the device that its command named.
///
/// The sender of an MQTT command looks there even if the name is wrong. So an invalid name is
/// answered there too, as long as every broker accepts it in a topic.
pub(crate) fn can_answer_on_device_topic(outcome: &Outcome) -> bool {
    let name = &outcome.device;
    if Name::is_valid(name) {
        return true;
    }
    let is_harmless = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | ' ');
    let fits_in_topic = (1..MAX_LEVEL_CHARS).contains(&name.len()) && name.chars().all(is_harmless);
    matches!(outcome.origin, Origin::Mqtt { .. }) && fits_in_topic
}
