//! A frame on its way to the wire, with its type erased.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec::Parsed;
use bus2mqtt_model::{Device, Ticket};
use bytes::Bytes;
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::peer::PeerId;
use crate::{BusError, Evidence, Exchange, Heard, Lane, RequestOptions, Retry};

/// Recognises the reply to one request.
pub(crate) trait ReplyMatcher: Send + Sync {
    fn matches(&self, bytes: &[u8]) -> Parsed<()>;

    /// See [`Exchange::diagnose`].
    fn diagnose(&self, evidence: &Evidence<'_>) -> Option<Heard>;
}

impl<E: Exchange> ReplyMatcher for E {
    fn matches(&self, bytes: &[u8]) -> Parsed<()> {
        self.parse_reply(bytes).map(drop)
    }

    fn diagnose(&self, evidence: &Evidence<'_>) -> Option<Heard> {
        Exchange::diagnose(self, evidence)
    }
}

/// A request's queue: its [`Lane`], or one more for the polls of dead devices. Most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    Answer,
    Command,
    Confirm,
    Poll,
    DeadPoll,
}

/// What follows a request on the line.
pub(crate) enum Expect {
    Reply(Arc<dyn ReplyMatcher>, RequestOptions),
    /// No reply, and we send nothing for this long.
    Silence(Duration),
}

/// The bytes of the reply; empty if none was expected.
pub(crate) type Response = Result<Vec<u8>, BusError>;

/// A frame to send, and the way back to the driver that waits for the outcome.
pub(crate) struct Request {
    pub(crate) peer: PeerId,
    pub(crate) bytes: Bytes,
    pub(crate) expect: Expect,
    pub(crate) priority: Priority,
    pub(crate) ticket: Option<Ticket>,
    /// How long its echo may take, if not the line's timeout.
    pub(crate) echo_timeout: Option<Duration>,
    /// Where an unanswered attempt is recorded.
    pub(crate) device: Option<Device>,
    /// The end of the pause before a retry.
    pub(crate) not_before: Option<Instant>,
    /// How often it was sent.
    pub(crate) attempts: u16,
    /// What came in place of a reply the last time.
    pub(crate) heard: Heard,
    /// The start of the noise that has come since it was last sent.
    pub(crate) noise: Vec<u8>,
    responder: oneshot::Sender<Response>,
}

impl Request {
    pub(crate) fn new(
        peer: PeerId,
        bytes: Bytes,
        expect: Expect,
        lane: Lane<'_>,
    ) -> (Box<Self>, oneshot::Receiver<Response>) {
        let (priority, ticket) = match lane {
            Lane::Answer => (Priority::Answer, None),
            Lane::Command(ticket) => (Priority::Command, Some(ticket.clone())),
            Lane::Confirm => (Priority::Confirm, None),
            Lane::Poll => (Priority::Poll, None),
        };
        let (responder, response) = oneshot::channel();
        let request = Self {
            peer,
            bytes,
            expect,
            priority,
            ticket,
            echo_timeout: None,
            device: None,
            not_before: None,
            attempts: 0,
            heard: Heard::Silence,
            noise: Vec::new(),
            responder,
        };
        (Box::new(request), response)
    }

    /// `None` for a frame that has no reply.
    pub(crate) fn options(&self) -> Option<&RequestOptions> {
        if let Expect::Reply(_, options) = &self.expect { Some(options) } else { None }
    }

    /// Whether it is a poll or a read-back that a healthy device always answers, or a relayed read,
    /// whose reply looks like theirs.
    pub(crate) fn is_ordinary_read(&self) -> bool {
        let is_repeated = self.options().is_some_and(|options| options.retry == Retry::Harmless);
        let is_relayed = self.options().is_some_and(|options| options.relayed);
        (is_repeated || is_relayed) && self.ticket.is_none()
    }

    /// Whether it was computed from a read that is older than another master's last write.
    pub(crate) fn is_outdated(&self, last_foreign_write_at: Option<Instant>) -> bool {
        let read_at = self.options().and_then(|options| options.based_on_read_at);
        read_at.zip(last_foreign_write_at).is_some_and(|(read_at, write_at)| read_at <= write_at)
    }

    /// Whether silence is no sign of a fault, since a healthy device need not answer it.
    pub(crate) fn may_be_ignored(&self) -> bool {
        let is_optional = self.options().is_none_or(|options| options.search || options.optional);
        is_optional || self.peer.is_background
    }

    /// Tells its device of an attempt that should have been answered, and was not.
    pub(crate) fn record_silence(&self) {
        if let Some(device) = &self.device
            && !self.may_be_ignored()
        {
            device.record_silence();
        }
    }

    /// Whether the driver has stopped waiting for it.
    pub(crate) fn is_abandoned(&self) -> bool {
        self.responder.is_closed()
    }

    pub(crate) fn succeed(self, reply: Vec<u8>) {
        if let Some(ticket) = &self.ticket {
            ticket.mark_answered();
        }
        let _ = self.responder.send(Ok(reply));
    }

    pub(crate) fn fail_as_outdated(mut self) {
        self.heard = Heard::OtherMaster;
        self.fail(BusError::Outdated);
    }

    /// A request that was ever sent may have been applied, so it fails with a timeout, whatever
    /// `error` is.
    pub(crate) fn fail(self, error: BusError) {
        let error = if self.attempts > 0 { BusError::Timeout(self.heard) } else { error };
        let _ = self.responder.send(Err(error));
    }
}
