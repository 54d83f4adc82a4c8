//! When the controller sends: one request at a time, with retries, and a gap between frames.

use std::collections::VecDeque;
use std::time::Duration;

use bus2mqtt_codec_aquarium::{Command, ControllerCodec, ToGateway};
use tokio::time::Instant;

use crate::Outbox;

/// From the start of a frame to the next. At 9600 baud, that leaves over 50 ms of silence.
const GAP: Duration = Duration::from_millis(80);
const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// The frames that wait to be sent. Replies go before requests.
#[derive(Debug, Default)]
pub(super) struct SendQueue {
    replies: VecDeque<ToGateway>,
    requests: VecDeque<ToGateway>,
    open: Option<OpenRequest>,
    quiet_until: Option<Instant>,
}

/// The request that waits for its reply.
#[derive(Debug)]
struct OpenRequest {
    request: ToGateway,
    /// `None` for a request that is repeated until it is answered.
    attempts_left: Option<u8>,
    /// When it is sent next, or given up.
    due: Instant,
}

impl SendQueue {
    pub(super) fn clear(&mut self) {
        *self = Self::default();
    }

    pub(super) fn push_request(&mut self, request: ToGateway) {
        self.requests.push_back(request);
    }

    pub(super) fn push_reply(&mut self, reply: ToGateway, now: Instant) {
        self.replies.push_back(reply);
        if !self.is_in_gap(now) {
            self.quiet_until = Some(now + GAP);
        }
    }

    /// Gives up the open request if its last attempt has timed out.
    pub(super) fn expire(&mut self, now: Instant) {
        self.open.take_if(|open| open.attempts_left == Some(0) && now >= open.due);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.open.is_none() && self.requests.is_empty()
    }

    /// Takes the next request, unless one is open. Pass it to [`Self::open`].
    pub(super) fn next_request(&mut self) -> Option<ToGateway> {
        if self.open.is_none() { self.requests.pop_front() } else { None }
    }

    pub(super) fn open(&mut self, request: ToGateway, now: Instant) {
        let attempts_left = match request {
            ToGateway::Register(_) | ToGateway::Restore(_) => None,
            ToGateway::Report(_) => Some(1),
            _ => Some(4),
        };
        self.open = Some(OpenRequest { request, attempts_left, due: now });
    }

    /// Records a reply. Returns whether it answers the open request.
    pub(super) fn close(&mut self, command: Command, now: Instant) -> bool {
        self.quiet_until = self.quiet_until.max(Some(now + GAP));
        self.open.take_if(|open| open.request.command() == command).is_some()
    }

    pub(super) fn give_up_if(&mut self, is_outdated: impl Fn(&ToGateway) -> bool) {
        self.open.take_if(|open| is_outdated(&open.request));
    }

    /// Sends the frame that is due, if any. Returns when to call this again.
    pub(super) fn send_due(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        if self.is_in_gap(now) {
            return self.quiet_until;
        }
        let frame = self.replies.pop_front().or_else(|| self.next_attempt(now));
        let Some(frame) = frame else { return self.open.as_ref().map(|open| open.due) };
        out.send(ControllerCodec, frame);
        self.quiet_until = Some(now + GAP);
        self.quiet_until
    }

    fn next_attempt(&mut self, now: Instant) -> Option<ToGateway> {
        let open = self.open.as_mut().filter(|open| now >= open.due)?;
        open.attempts_left = open.attempts_left.map(|left| left.saturating_sub(1));
        let pause = if open.attempts_left == Some(0) { Duration::ZERO } else { RETRY_PAUSE };
        open.due = now + REPLY_TIMEOUT + pause;
        Some(open.request.clone())
    }

    fn is_in_gap(&self, now: Instant) -> bool {
        self.quiet_until.is_some_and(|until| now < until)
    }
}
