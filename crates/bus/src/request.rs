//! A frame on its way to the wire, with its type erased.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec::Parsed;
use bus2mqtt_model::Ticket;
use bytes::Bytes;
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::peer::PeerId;
use crate::{BusError, Exchange, Heard, Lane, RequestOptions};

/// Recognises one kind of frame.
pub(crate) trait Matcher: Send + Sync {
    fn scan(&self, bytes: &[u8]) -> Parsed<()>;
}

impl<E: Exchange> Matcher for E {
    fn scan(&self, bytes: &[u8]) -> Parsed<()> {
        self.parse_reply(bytes).map(drop)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    Answer,
    Command,
    Confirm,
    Poll,
    /// A poll of a device that is taken for dead.
    Probe,
}

pub(crate) enum Expect {
    Reply(Arc<dyn Matcher>, RequestOptions),
    /// No reply, and then this much silence.
    Nothing(Duration),
}

pub(crate) type Response = Result<Vec<u8>, BusError>;

pub(crate) struct Request {
    pub(crate) peer: PeerId,
    pub(crate) bytes: Bytes,
    pub(crate) expect: Expect,
    pub(crate) priority: Priority,
    pub(crate) ticket: Option<Ticket>,
    pub(crate) not_before: Option<Instant>,
    /// How often it was sent.
    pub(crate) attempts: u16,
    /// What came in place of a reply the last time.
    pub(crate) heard: Heard,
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
        let (not_before, attempts, heard) = (None, 0, Heard::Silence);
        let request =
            Self { peer, bytes, expect, priority, ticket, not_before, attempts, heard, responder };
        (Box::new(request), response)
    }

    pub(crate) fn options(&self) -> Option<&RequestOptions> {
        if let Expect::Reply(_, options) = &self.expect { Some(options) } else { None }
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.responder.is_closed()
    }

    pub(crate) fn succeed(self, reply: Vec<u8>) {
        if let Some(ticket) = &self.ticket {
            ticket.mark_answered();
        }
        let _ = self.responder.send(Ok(reply));
    }

    /// Once it was on the wire it may have been applied, whatever stops it now.
    pub(crate) fn fail(self, error: BusError) {
        let error = if self.attempts > 0 { BusError::Timeout(self.heard) } else { error };
        let _ = self.responder.send(Err(error));
    }
}
