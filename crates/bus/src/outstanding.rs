//! Replies that may still come: to open requests, and to attempts that have timed out.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use crate::RequestOptions;
use crate::peer::PeerId;
use crate::request::{Matcher, Request};

/// A request on the wire.
pub(crate) struct Open {
    pub(crate) request: Box<Request>,
    pub(crate) matcher: Arc<dyn Matcher>,
    pub(crate) options: RequestOptions,
    pub(crate) sent_at: Instant,
    /// When its last bit leaves.
    pub(crate) sent_by: Instant,
    /// Until when the line is kept free for the reply.
    pub(crate) hold_until: Instant,
    pub(crate) deadline: Instant,
    /// Until when a reply to this attempt may turn up at all.
    pub(crate) haunts_until: Instant,
    /// How many bytes had been received when it was sent. None of those is its reply.
    pub(crate) after_byte: u64,
}

/// An attempt that timed out. Its reply must not be taken for another's.
pub(crate) struct Ghost {
    pub(crate) peer: PeerId,
    pub(crate) matcher: Arc<dyn Matcher>,
    pub(crate) options: RequestOptions,
    pub(crate) sent_by: Instant,
    bytes: Bytes,
    until: Instant,
}

#[derive(Default)]
pub(crate) struct Outstanding {
    pub(crate) open: Vec<Open>,
    pub(crate) ghosts: Vec<Ghost>,
}

impl Outstanding {
    /// Whether a request may be sent without its reply being in doubt. A repeat of the request that
    /// timed out may: either reply answers it.
    pub(crate) fn is_free(&self, request: &Request) -> bool {
        let Some(options) = request.options() else { return true };
        let is_in_the_way = |ghost: &Ghost| {
            let is_repeat = request.attempts > 0 && ghost.bytes == request.bytes;
            ghost.peer == request.peer && ghost.options.kind == options.kind && !is_repeat
        };
        !self.open.iter().any(|open| open.request.peer == request.peer)
            && !self.ghosts.iter().any(is_in_the_way)
    }

    /// Closes a request that was answered. If an earlier attempt's reply did that, this attempt's is
    /// still to come.
    pub(crate) fn answer(&mut self, index: usize) -> Open {
        let open = self.open.swap_remove(index);
        for ghost in &mut self.ghosts {
            if ghost.peer == open.request.peer && ghost.bytes == open.request.bytes {
                ghost.until = open.haunts_until;
            }
        }
        open
    }

    /// Closes a request that was not answered.
    pub(crate) fn give_up(&mut self, index: usize) -> Open {
        let open = self.answer(index);
        self.ghosts.push(Ghost {
            peer: open.request.peer,
            matcher: open.matcher.clone(),
            options: open.options,
            sent_by: open.sent_by,
            bytes: open.request.bytes.clone(),
            until: open.haunts_until,
        });
        open
    }

    pub(crate) fn forget_ghosts(&mut self, now: Instant) {
        self.ghosts.retain(|ghost| ghost.until > now);
    }

    pub(crate) fn lay_ghosts_by(&mut self, latest: Instant) {
        self.ghosts.iter_mut().for_each(|ghost| ghost.until = ghost.until.min(latest));
    }

    pub(crate) fn next_ghost_leaves(&self) -> Option<Instant> {
        self.ghosts.iter().map(|ghost| ghost.until).min()
    }

    pub(crate) fn held_until(&self) -> Option<Instant> {
        self.open.iter().map(|open| open.hold_until).max()
    }

    pub(crate) fn holds_a_secret(&self) -> bool {
        self.open.iter().any(|open| open.options.secret)
            || self.ghosts.iter().any(|ghost| ghost.options.secret)
    }
}

impl Open {
    /// How long it kept the line, up to `now`.
    pub(crate) fn line_time(&self, now: Instant) -> Duration {
        now.min(self.hold_until) - self.sent_at
    }
}
