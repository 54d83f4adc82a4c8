//! What happens to a request that gets no reply.

use std::time::Duration;

use bus2mqtt_codec::Parsed;
use tokio::time::Instant;

use super::state::Wire;
use crate::outstanding::OpenRequest;
use crate::request::Priority;
use crate::{BusError, Heard, Retry};

/// So many timeouts of living devices with no byte between them suggest a dead connection.
const MAX_SILENT_TIMEOUTS: u32 = 3;
/// So does one timeout after this long with no byte.
const MAX_SILENCE: Duration = Duration::from_secs(10);
/// The most bytes that a USB adapter collects before it hands them over.
const MAX_BATCH_LEN: usize = 64;

impl Wire {
    /// Ends the open requests, because the connection is gone. Those that may be retried wait for
    /// the next one.
    pub(crate) fn closed(&mut self, now: Instant) {
        while !self.outstanding.open.is_empty() {
            let mut open = self.outstanding.time_out(0);
            open.request.heard =
                if self.has_lost_framing { Heard::BadHeader } else { Heard::PortLost };
            open.request.noise.clear();
            open.request.record_silence();
            // One retry even with `retries = 0`: a peer may close an idle connection just then.
            self.retry_or_fail(open, self.line.retries.max(1), now);
        }
    }

    /// Ends the open requests whose time is up, and returns the next deadline.
    pub(super) fn expire(&mut self, now: Instant) -> Option<Instant> {
        self.echo.expire(now);
        while let Some(index) =
            self.outstanding.open.iter().position(|open| self.deadline(open) <= now)
        {
            self.time_out(index, now);
        }
        self.outstanding.forget_expired(now);
        self.outstanding.open.iter().map(|open| self.deadline(open)).min()
    }

    /// A request's deadline, extended while a reply that began in time is still arriving.
    fn deadline(&self, open: &OpenRequest) -> Instant {
        self.rest_of_reply_due_at(open).map_or(open.deadline, |due| due.max(open.deadline))
    }

    /// If the reply to a request is arriving: by when more of it must come.
    pub(super) fn rest_of_reply_due_at(&self, open: &OpenRequest) -> Option<Instant> {
        if self.buffer.is_empty() {
            return None;
        }
        let is_unfinished = match self.envelope {
            Some(_) => self.received - self.buffer.len() as u64 >= open.received_before,
            None => open.matcher.matches(&self.buffer) == Parsed::Incomplete,
        };
        if !is_unfinished {
            return None;
        }
        // An adapter that hands over batches may keep all the rest until it has come.
        let rest = match open.options.reply_len {
            Some(reply_len) => reply_len.saturating_sub(self.buffer.len()),
            None => self.buffer.len().min(MAX_BATCH_LEN),
        };
        let pause = self.line.max_pause();
        let latest = open.deadline + pause * self.buffer.len() as u32;
        Some(latest.min(self.last_byte_at + pause + self.line.wire_time(rest)))
    }

    fn time_out(&mut self, index: usize, now: Instant) {
        let mut open = self.outstanding.time_out(index);
        if !self.buffer.is_empty() {
            open.request.heard = Heard::Noise;
        }
        // The noise may have been its reply.
        if open.request.heard == Heard::Noise
            && let Some(pause) = self.timings.pause_of(open.request.peer)
        {
            pause.extend_from(self.last_byte_at);
        }
        self.diagnose(&mut open, now);
        self.check_for_stuck_frame(&open);
        self.monitor.update(|status| {
            status.timeouts += u64::from(!open.options.search);
            status.record_busy(open.line_time(now), now);
        });

        if open.request.heard == Heard::Silence && self.watchdog.is_still_silent() {
            open.request.heard = Heard::SilentPort;
        }
        self.check_for_silent_port(&open, now);
        if !open.options.relayed {
            self.peers.record_miss(&open.request, now);
            open.request.record_silence();
        }

        let may_retry = match open.request.priority {
            Priority::DeadPoll => false,
            Priority::Poll => self.peers.is_worth_retrying(&open.request, self.line.retries, now),
            _ => true,
        };
        if may_retry {
            self.retry_or_fail(open, self.line.retries, now);
        } else {
            open.request.fail(BusError::Timeout(Heard::Silence));
        }
    }

    /// Counts a timeout as a sign that the port or the connection is dead, if nothing came at all.
    fn check_for_silent_port(&mut self, open: &OpenRequest, now: Instant) {
        let reply_was_likely = !self.peer(open.request.peer).is_dead() && !open.options.search;
        if reply_was_likely {
            self.silent_timeouts += 1;
        }
        if self.received != open.received_before {
            return;
        }
        if !open.options.search && !open.options.optional {
            let peer = open.request.peer;
            let is_unsurprising = peer.is_background || self.peers.has_missed(peer);
            let was_expected = is_unsurprising && self.peers.is_any_answering();
            self.watchdog.record_timeout(was_expected, now);
        }
        // In an outage, timeouts come in runs. A new connection for each would cut off the living.
        let was_just_reported = self.last_long_silence.is_some_and(|at| now - at < MAX_SILENCE);
        if was_just_reported && self.peers.is_outage() {
            return;
        }
        let silence = now - self.last_byte_at.max(self.connect_pause_end);
        if self.silent_timeouts >= MAX_SILENT_TIMEOUTS || silence >= MAX_SILENCE {
            self.is_long_silence = true;
            self.last_long_silence = Some(now);
        }
    }

    /// `harmless_retries` is how often a request with [`Retry::Harmless`] may be repeated.
    pub(super) fn retry_or_fail(&mut self, open: OpenRequest, harmless_retries: u8, now: Instant) {
        let mut request = open.request;
        let (retries, pause) = match open.options.retry {
            Retry::Never => (0, Duration::ZERO),
            Retry::Harmless => (harmless_retries, Duration::ZERO),
            Retry::Paced { retries, pause } => (retries, pause),
        };
        if request.attempts > retries.into() {
            return request.fail(BusError::Timeout(Heard::Silence));
        }
        request.not_before = request.not_before.max(Some(now + pause));
        self.enqueue(request);
    }
}
