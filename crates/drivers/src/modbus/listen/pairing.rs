//! Pairs another master's requests with their replies. It takes `now`, and does no I/O.
//!
//! The reply to a read does not name its addresses. So it counts only if it follows its request
//! directly and in time, and no other request may still be waiting for a reply that looks the same.

use std::collections::VecDeque;
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{Answer, ReplyTo, Request};
use tokio::time::Instant;

use super::frames::{Read, is_idle_level, parse_request};

/// How long an adapter or a TCP server may hold bytes back.
const ADAPTER_DELAY: Duration = Duration::from_millis(60);
/// By this time the bus has passed on a 00 that follows a frame.
const STRAY_ZERO_TIMEOUT: Duration = Duration::from_millis(600);
/// More bytes than this between a request and a reply may be the remains of another request.
const MAX_STRAY_BYTES: usize = 4;
/// Enough for the longest reply.
const MAX_KEPT_NOISE: usize = 300;
const MAX_UNANSWERED: usize = 256;
const MAX_KNOWN_READS: usize = 256;
/// A late reply is reckoned with for at least and at most so many timeouts after its request.
const MIN_LATE_TIMEOUTS: u32 = 2;
const MAX_LATE_TIMEOUTS: u32 = 5;

/// What became of the master's reads.
pub(super) enum Event {
    Asked(Read),
    Answered { read: Read, answer: Answer, took: Duration },
    Missed(Read, Miss),
}

/// Why a read gave nothing. The later ones say more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Miss {
    NoReply,
    /// Noise came in place of the reply, or before it.
    Noise,
    /// A reply came, but may be the late one to another read.
    InDoubt,
    Late,
}

pub(super) struct Pairing {
    line: LineSettings,
    /// The last request, until it is answered or the master moves on.
    open: Option<OpenRequest>,
    /// Earlier reads whose replies may still come, oldest first.
    unanswered: VecDeque<Unanswered>,
    /// Reads that were answered, and whose requests can pass for replies.
    known_reads: VecDeque<Read>,
    /// A frame whose meaning depends on whether a 00 follows, and when it came.
    held: Option<(Vec<u8>, Instant)>,
    events: Vec<Event>,
}

struct OpenRequest {
    request: Request,
    asked_at: Instant,
    /// What has come since.
    noise: Vec<u8>,
}

struct Unanswered {
    read: Read,
    reply: ReplyTo,
    deadline: Instant,
    /// Whether a reply did follow it, but one that was in doubt.
    had_doubtful_reply: bool,
}

#[derive(PartialEq)]
enum Meaning {
    /// With its length, since a stray 00 may be a part of the frame.
    Request(Request, usize),
    /// It fits the open request.
    Reply(Answer),
    OtherReply,
}

impl Pairing {
    pub(super) fn new(line: LineSettings) -> Self {
        Self {
            line,
            open: None,
            unanswered: VecDeque::new(),
            known_reads: VecDeque::new(),
            held: None,
            events: Vec::new(),
        }
    }

    /// Takes the events since the last call.
    pub(super) fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub(super) fn hear_frame(&mut self, frame: Vec<u8>, now: Instant) {
        self.release_held(&[]);
        let with_zero = [&frame[..], &[0]].concat();
        if self.meaning(&frame, now) == self.meaning(&with_zero, now) {
            self.handle_frame(&frame, now);
        } else {
            self.held = Some((frame, now));
        }
    }

    pub(super) fn hear_noise(&mut self, noise: &[u8]) {
        let completes_held = self.held.is_some() && noise.first() == Some(&0);
        let (frame_end, noise) = noise.split_at(completes_held.into());
        self.release_held(frame_end);
        if let Some(open) = &mut self.open {
            open.noise.extend(noise);
            open.noise.truncate(MAX_KEPT_NOISE);
        }
    }

    /// Call this when frames may have been lost.
    pub(super) fn interrupt(&mut self, now: Instant) {
        self.held = None;
        self.close_unanswered(now);
    }

    /// Ends what has waited for too long.
    pub(super) fn expire(&mut self, now: Instant) {
        if let Some((_, heard_at)) = &self.held {
            if now - *heard_at < STRAY_ZERO_TIMEOUT {
                return;
            }
            self.release_held(&[]);
        }
        let Some(open) = &self.open else { return };
        if self.delay_of_reply(open, now) > self.line.timeout * MAX_LATE_TIMEOUTS {
            self.close_unanswered(now);
        }
    }

    fn release_held(&mut self, frame_end: &[u8]) {
        if let Some((mut frame, heard_at)) = self.held.take() {
            frame.extend(frame_end);
            self.handle_frame(&frame, heard_at);
        }
    }

    fn meaning(&self, frame: &[u8], now: Instant) -> Meaning {
        let as_request = match parse_request(frame) {
            Parsed::Frame { len, message } => Some((message, len)),
            Parsed::Incomplete | Parsed::Invalid(_) => None,
        };
        if let Some(open) = &self.open
            && let Some(answer) = ReplyTo::new(&open.request).parse(frame).message()
        {
            let is_request = as_request.as_ref().is_some_and(|(request, len)| {
                self.is_rather_a_request(request, *len < frame.len(), open, now)
            });
            if !is_request {
                return Meaning::Reply(answer);
            }
        }
        as_request.map_or(Meaning::OtherReply, |(request, len)| Meaning::Request(request, len))
    }

    /// Judges a frame that is both a valid request and a valid reply to the open one.
    fn is_rather_a_request(
        &self,
        request: &Request,
        needs_stray_zero: bool,
        open: &OpenRequest,
        now: Instant,
    ) -> bool {
        // The reply to a write repeats it.
        let Some(read) = Read::of(request) else { return false };
        let is_known = *request == open.request || self.known_reads.contains(&read);
        let master_leaves_zeros = open.noise.first() == Some(&0);
        // A master waits for its own timeout before it asks again, and most replies come sooner.
        let is_slow = self.delay_of_reply(open, now) > self.line.timeout / 8;
        is_known || (needs_stray_zero && master_leaves_zeros) || is_slow
    }

    fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.unanswered.retain(|earlier| now <= earlier.deadline);
        match self.meaning(frame, now) {
            Meaning::Request(request, len) => {
                self.close_unanswered(now);
                self.events.extend(Read::of(&request).map(Event::Asked));
                let noise = frame[len..].to_vec();
                self.open = Some(OpenRequest { request, asked_at: now, noise });
            }
            Meaning::Reply(answer) => self.handle_reply(frame, answer, now),
            Meaning::OtherReply => self.handle_other_reply(frame, now),
        }
    }

    fn handle_reply(&mut self, frame: &[u8], answer: Answer, now: Instant) {
        let Some(open) = self.open.take() else { return };
        let Some(read) = Read::of(&open.request) else { return };
        let miss = if !are_stray_bytes(&open.noise) {
            Miss::Noise
        } else if self.delay_of_reply(&open, now) > self.line.timeout {
            Miss::Late
        } else if self.rivals(read, frame).next().is_some() {
            Miss::InDoubt
        } else {
            self.remember(read);
            return self.events.push(Event::Answered { read, answer, took: now - open.asked_at });
        };
        self.events.push(Event::Missed(read, miss));

        // If this was a rival's reply, the read's own is still to come, perhaps after the next
        // request. That doubt is not passed on again, or one lost reply would end all readings.
        if self.rivals(read, frame).any(|rival| !rival.had_doubtful_reply) {
            let deadline = now + self.line.timeout + self.transfer_time(read);
            let reply = ReplyTo::new(&open.request);
            self.add_unanswered(Unanswered { read, reply, deadline, had_doubtful_reply: true });
        }
    }

    /// The other reads that `frame` could answer as well.
    fn rivals(&self, read: Read, frame: &[u8]) -> impl Iterator<Item = &Unanswered> {
        self.unanswered.iter().filter(move |other| other.read != read && other.fits(frame))
    }

    fn handle_other_reply(&mut self, frame: &[u8], now: Instant) {
        let position = self.unanswered.iter().position(|earlier| earlier.fits(frame));
        match position.and_then(|index| self.unanswered.remove(index)) {
            Some(earlier) => self.events.push(Event::Missed(earlier.read, Miss::Late)),
            // We have missed its request, so the master has moved on.
            None => self.close_unanswered(now),
        }
    }

    /// Gives up the open request, and reckons with its late reply.
    fn close_unanswered(&mut self, now: Instant) {
        let Some(open) = self.open.take() else { return };
        let Some(read) = Read::of(&open.request) else { return };
        let miss = if are_stray_bytes(&open.noise) { Miss::NoReply } else { Miss::Noise };
        self.events.push(Event::Missed(read, miss));
        if read.is_damaged_reply(&open.noise) {
            return;
        }
        // The master's own timeout may be longer than ours, and a reply late by as much again.
        let timeout = self.line.timeout;
        let waited = now - open.asked_at;
        let wait = (waited * 2).clamp(timeout * MIN_LATE_TIMEOUTS, timeout * MAX_LATE_TIMEOUTS);
        let deadline = open.asked_at + wait + self.transfer_time(read);
        let reply = ReplyTo::new(&open.request);
        self.add_unanswered(Unanswered { read, reply, deadline, had_doubtful_reply: false });
    }

    fn add_unanswered(&mut self, unanswered: Unanswered) {
        if self.unanswered.len() == MAX_UNANSWERED {
            self.unanswered.pop_front();
        }
        self.unanswered.push_back(unanswered);
    }

    fn remember(&mut self, read: Read) {
        if !read.can_pass_for_a_reply() || self.known_reads.contains(&read) {
            return;
        }
        if self.known_reads.len() == MAX_KNOWN_READS {
            self.known_reads.pop_front();
        }
        self.known_reads.push_back(read);
    }

    /// How long the slave has taken at least, if the end of its reply reaches us now.
    fn delay_of_reply(&self, open: &OpenRequest, now: Instant) -> Duration {
        let transfer_time = Read::of(&open.request).map(|read| self.transfer_time(read));
        (now - open.asked_at).saturating_sub(transfer_time.unwrap_or_default())
    }

    /// How long the reply to a read may take from its first bit until we have it.
    fn transfer_time(&self, read: Read) -> Duration {
        self.line.wire_time(read.reply_len()) + ADAPTER_DELAY
    }
}

impl Unanswered {
    fn fits(&self, frame: &[u8]) -> bool {
        self.reply.parse(frame).message().is_some()
    }
}

/// Whether noise is too little to be what is left of a request.
fn are_stray_bytes(noise: &[u8]) -> bool {
    let other_bytes = noise.iter().filter(|byte| !is_idle_level(**byte)).count();
    noise.len() <= MAX_STRAY_BYTES && other_bytes <= 1
}
