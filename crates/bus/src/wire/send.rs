//! When the line is free, and what happens to the frame that takes it.

use std::time::Duration;

use bus2mqtt_codec::Parsed;
use bus2mqtt_model::FrameKind;
use bytes::Bytes;
use tokio::time::Instant;

use super::Wire;
use crate::Heard;
use crate::echo::Sent;
use crate::outstanding::Open;
use crate::request::{Expect, Priority, Request};

/// How long a device that never pauses can keep us from talking, on full duplex.
const DUPLEX_TIMEOUT: Duration = Duration::from_millis(150);
/// However long a timeout is, a reply is late by no more than the line's timeout or this.
const LONGEST_LATENESS: Duration = Duration::from_secs(1);
/// A reply that is late by a whole timeout has yet to cross the wire and the adapter.
const LATENESS_MARGIN: Duration = Duration::from_millis(60);
/// A healthy TCP peer may take this long to acknowledge bytes that it has no reply to.
const LONGEST_ACK_DELAY: Duration = Duration::from_millis(500);

/// What the actor does next.
pub(crate) enum Step {
    Send(Bytes),
    /// Until then, or until bytes or a request arrive.
    Wait(Option<Instant>),
    /// Nothing has come for so long that a connection may be dead, though it looks open.
    Mute,
}

impl Wire {
    pub(crate) fn step(&mut self, now: Instant) -> Step {
        let silence = self.mind_silence(now);
        let timeout = self.expire(now);
        if std::mem::take(&mut self.seems_mute) {
            return Step::Mute;
        }
        self.purge(now);
        let wake = loop {
            let Some(place) = self.scheduler.choose(now, |it| self.outstanding.is_free(it)) else {
                self.waiting_since = None;
                if self.outstanding.open.is_empty() && now > self.last_byte + self.line.silence() {
                    self.scheduler.rest();
                }
                let times = [self.scheduler.next_ready(now), self.outstanding.next_ghost_leaves()];
                break times.into_iter().flatten().min();
            };
            let free_at = self.free_at(now);
            if free_at > now {
                break Some(free_at);
            } else if let Some(request) = self.scheduler.take(place).filter(|it| !it.is_abandoned())
            {
                return Step::Send(self.send(request, now));
            }
        };
        let unsent = self.send_queue.next_deadline();
        Step::Wait([silence, timeout, wake, unsent].into_iter().flatten().min())
    }

    /// How long the kernel may hold a request, counted from when its last bit should leave.
    fn send_timeout(&self, request: &Request) -> Duration {
        let own_timeout = request.options().and_then(|options| options.timeout);
        let timeout = own_timeout.unwrap_or(self.line.timeout);
        let can_fail_a_command = request.ticket.is_some() && request.options().is_some();
        if can_fail_a_command {
            return timeout;
        }
        // With a short timeout, each poll of a dead device would otherwise cost the connection.
        timeout.max(LONGEST_ACK_DELAY)
    }

    fn free_at(&mut self, now: Instant) -> Instant {
        let gap = self.line.gap();
        let mut ours = self.quiet_until.max(self.sent_by + gap);
        let (theirs, patience) = if self.line.full_duplex {
            (self.last_frame + gap, DUPLEX_TIMEOUT)
        } else {
            ours = ours.max(self.outstanding.held_until().unwrap_or(ours));
            let pause = if self.buffer.is_empty() { gap } else { gap.max(self.line.silence()) };
            (self.last_byte + pause, self.line.timeout + self.line.wire_time(self.buffer.len()))
        };
        if ours > now {
            return ours.max(theirs.min(ours + patience));
        }
        theirs.min(*self.waiting_since.get_or_insert(now) + patience.max(gap))
    }

    fn send(&mut self, mut request: Box<Request>, now: Instant) -> Bytes {
        if !self.line.full_duplex && self.outstanding.open.is_empty() {
            self.drop_fragment();
        }
        let bytes = request.bytes.clone();
        let sent_by = now + self.line.wire_time(bytes.len());
        (self.sent_by, self.waiting_since, self.in_noise) = (sent_by, None, false);
        self.send_queue.push(bytes.len(), sent_by + self.send_timeout(&request));
        let secret = request.options().is_some_and(|options| options.secret);
        let secret = self.show(FrameKind::Sent, &bytes, secret);
        self.monitor.update(|status| {
            status.bytes_sent += bytes.len() as u64;
            status.retries += u64::from(request.attempts > 0);
        });
        let until = sent_by + self.line.timeout;
        let mut sent = Sent { bytes: bytes.clone(), is_like_its_reply: false, secret, until };
        match &request.expect {
            Expect::Nothing(quiet) => {
                self.quiet_until = sent_by + *quiet;
                self.monitor.update(|status| status.record_busy(self.quiet_until - now, now));
                request.succeed(Vec::new());
            }
            Expect::Reply(matcher, options) => {
                let (matcher, options) = (matcher.clone(), *options);
                sent.is_like_its_reply = matches!(matcher.scan(&bytes), Parsed::Frame { .. });
                let timeout = options.timeout.unwrap_or(self.line.timeout);
                let mut hold = options.hold.unwrap_or(timeout).min(timeout);
                if options.optional {
                    hold = self.peer(request.peer).short_hold(hold);
                } else if request.priority >= Priority::Poll {
                    hold = self.peer(request.peer).hold_for_poll(hold, now);
                }
                if request.priority == Priority::Probe {
                    self.scheduler.charge_probe(now, sent_by + hold - now);
                }
                let lateness = timeout.min(self.line.timeout.max(LONGEST_LATENESS));
                (request.attempts, request.heard) = (request.attempts + 1, Heard::Silence);
                self.outstanding.open.push(Open {
                    request,
                    matcher,
                    options,
                    sent_at: now,
                    sent_by,
                    hold_until: sent_by + hold,
                    deadline: sent_by + timeout,
                    haunts_until: sent_by + timeout + lateness + LATENESS_MARGIN,
                    after_byte: self.received,
                });
            }
        }
        self.echo.expect(sent);
        bytes
    }
}
