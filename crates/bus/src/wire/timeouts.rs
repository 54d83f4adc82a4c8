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

impl Wire {
    /// Ends the open requests, because the connection is gone. Those that may be retried wait for
    /// the next one.
    pub(crate) fn closed(&mut self, now: Instant) {
        while !self.outstanding.open.is_empty() {
            let mut open = self.outstanding.time_out(0);
            open.request.heard = Heard::PortLost;
            open.request.noise.clear();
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
        if self.buffer.is_empty() || open.matcher.matches(&self.buffer) != Parsed::Incomplete {
            return open.deadline;
        }
        let pause = self.line.max_pause();
        let latest = open.deadline + pause * self.buffer.len() as u32;
        (self.last_byte_at + pause).clamp(open.deadline, latest)
    }

    fn time_out(&mut self, index: usize, now: Instant) {
        let mut open = self.outstanding.time_out(index);
        if !self.buffer.is_empty() {
            open.request.heard = Heard::Noise;
        }
        self.diagnose(&mut open);
        self.monitor.update(|status| {
            status.timeouts += u64::from(!open.options.search);
            status.record_busy(open.line_time(now), now);
        });

        let peer = self.peer(open.request.peer);
        let reply_was_likely = !peer.is_dead() && !open.options.search;
        peer.record_miss();
        if reply_was_likely {
            self.silent_timeouts += 1;
        }
        let is_suspicious =
            self.silent_timeouts >= MAX_SILENT_TIMEOUTS || now - self.last_byte_at >= MAX_SILENCE;
        if is_suspicious && self.received == open.received_before {
            self.is_long_silence = true;
        }

        if open.request.priority == Priority::DeadPoll {
            open.request.fail(BusError::Timeout(Heard::Silence));
        } else {
            self.retry_or_fail(open, self.line.retries, now);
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
