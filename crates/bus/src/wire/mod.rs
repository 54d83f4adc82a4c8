//! Everything that the actor decides, with no I/O and no clock of its own.

mod receive;
mod send;

use std::collections::HashMap;
use std::time::Duration;

use bus2mqtt_codec::{Direction, Explain, Parsed};
use bus2mqtt_model::{BusMonitor, FrameKind};
use bytes::BytesMut;
use tokio::time::Instant;

use crate::echo::Echo;
use crate::outstanding::{Open, Outstanding};
use crate::peer::{Peer, PeerId};
use crate::receiver::Subscription;
use crate::request::{Priority, Request};
use crate::scheduler::Scheduler;
use crate::send_queue::SendQueue;
use crate::{BusError, Heard, LineSettings, Retry};

pub(crate) use send::Step;

/// What was on its way when the port opened must be in before we ask anything.
const SETTLE_AFTER_OPEN: Duration = Duration::from_millis(20);
/// So many timeouts of living devices with no byte between them suggest a dead connection.
const MUTE_AFTER_TIMEOUTS: u32 = 3;
/// So does a timeout after this long with no byte.
const MUTE_AFTER: Duration = Duration::from_secs(10);

pub(crate) struct Wire {
    pub(crate) line: LineSettings,
    pub(crate) monitor: BusMonitor,
    pub(crate) send_queue: SendQueue,
    explainer: Box<dyn Explain>,
    scheduler: Scheduler,
    outstanding: Outstanding,
    peers: HashMap<PeerId, Peer>,
    subscriptions: Vec<Subscription>,
    echo: Echo,
    buffer: BytesMut,
    received: u64,
    last_byte: Instant,
    last_frame: Instant,
    /// Whether the buffer was searched since the line fell silent.
    searched: bool,
    /// Whether the last bytes were noise, so that a run of it counts once.
    in_noise: bool,
    /// Whether that run may be a damaged frame with a secret in it.
    noise_is_secret: bool,
    /// When the last bit of our last frame leaves.
    sent_by: Instant,
    quiet_until: Instant,
    /// Since when a request waits only for the other side to stop talking.
    waiting_since: Option<Instant>,
    unheard_timeouts: u32,
    seems_mute: bool,
}

impl Wire {
    pub(crate) fn new(
        line: LineSettings,
        monitor: BusMonitor,
        explainer: Box<dyn Explain>,
        now: Instant,
    ) -> Self {
        Self {
            echo: Echo::new(line.echo),
            line,
            monitor,
            send_queue: SendQueue::default(),
            explainer,
            scheduler: Scheduler::default(),
            outstanding: Outstanding::default(),
            peers: HashMap::new(),
            subscriptions: Vec::new(),
            buffer: BytesMut::new(),
            received: 0,
            last_byte: now,
            last_frame: now,
            searched: true,
            in_noise: false,
            noise_is_secret: false,
            sent_by: now,
            quiet_until: now,
            waiting_since: None,
            unheard_timeouts: 0,
            seems_mute: false,
        }
    }

    pub(crate) fn enqueue(&mut self, mut request: Box<Request>) {
        if request.priority == Priority::Poll && self.peer(request.peer).is_dead() {
            request.priority = Priority::Probe;
        }
        self.scheduler.push(request);
    }

    pub(crate) fn subscribe(&mut self, subscription: Subscription) {
        self.subscriptions.retain(|old| !old.frames.is_closed());
        self.subscriptions.push(subscription);
    }

    /// A device has spoken by itself, so it lives.
    pub(crate) fn revive(&mut self, peer: PeerId) {
        self.peer(peer).heard(None);
    }

    /// Fails the commands whose tickets are void.
    pub(crate) fn purge(&mut self, now: Instant) {
        self.scheduler.purge(now);
    }

    /// When our last frame has left for certain.
    pub(crate) fn drained_at(&self) -> Instant {
        self.sent_by + SETTLE_AFTER_OPEN
    }

    pub(crate) fn opened(&mut self, now: Instant) {
        self.echo.await_nothing();
        self.buffer.clear();
        self.send_queue = SendQueue::default();
        (self.last_byte, self.quiet_until) = (now, now + SETTLE_AFTER_OPEN);
        (self.unheard_timeouts, self.seems_mute) = (0, false);
    }

    /// The connection is gone. What may be repeated waits for the next one.
    pub(crate) fn closed(&mut self, now: Instant) {
        while !self.outstanding.open.is_empty() {
            let mut open = self.outstanding.give_up(0);
            open.request.heard = Heard::PortLost;
            // One repeat even with `retries = 0`: a peer may close an idle connection just then.
            self.retry(open, 1, now);
        }
    }

    /// The port cannot be opened.
    pub(crate) fn fail_all(&mut self, error: &BusError, now: Instant) {
        // Another adapter may take its place. A connection that is only renewed keeps what was learnt.
        self.echo = Echo::new(self.line.echo);
        // A request with a long timeout of its own must not hold up the readings once it is back.
        self.outstanding.lay_ghosts_by(now + self.line.timeout * 2);
        self.scheduler.drain().for_each(|request| request.fail(error.clone()));
    }

    fn peer(&mut self, id: PeerId) -> &mut Peer {
        self.peers.entry(id).or_default()
    }

    /// Ends the requests whose time is up, and says when the next one's is.
    fn expire(&mut self, now: Instant) -> Option<Instant> {
        self.echo.expire(now);
        while let Some(at) =
            self.outstanding.open.iter().position(|open| self.deadline(open) <= now)
        {
            let mut open = self.outstanding.give_up(at);
            if !self.buffer.is_empty() {
                open.request.heard = Heard::Noise;
            }
            self.monitor.update(|status| {
                status.timeouts += u64::from(!open.options.search);
                status.record_busy(open.line_time(now), now);
            });
            let was_dead = self.peer(open.request.peer).is_dead();
            self.peer(open.request.peer).missed();
            self.unheard_timeouts += u32::from(!was_dead && !open.options.search);
            self.seems_mute |= self.received == open.after_byte
                && (self.unheard_timeouts >= MUTE_AFTER_TIMEOUTS
                    || now - self.last_byte >= MUTE_AFTER);
            if open.request.priority == Priority::Probe {
                open.request.fail(BusError::Timeout(Heard::Silence));
            } else {
                self.retry(open, 0, now);
            }
        }
        self.outstanding.forget_ghosts(now);
        self.outstanding.open.iter().map(|open| self.deadline(open)).min()
    }

    /// A reply that has begun in time may finish.
    fn deadline(&self, open: &Open) -> Instant {
        if self.buffer.is_empty() || open.matcher.scan(&self.buffer) != Parsed::Incomplete {
            return open.deadline;
        }
        let longest = open.deadline + self.line.silence() * self.buffer.len() as u32;
        (self.last_byte + self.line.silence()).clamp(open.deadline, longest)
    }

    fn retry(&mut self, open: Open, at_least: u8, now: Instant) {
        let mut request = open.request;
        let (retries, pause) = match open.options.retry {
            Retry::Never => (0, Duration::ZERO),
            Retry::Harmless => (self.line.retries.max(at_least), Duration::ZERO),
            Retry::Paced { retries, pause } => (retries, pause),
        };
        if request.attempts > retries.into() {
            return request.fail(BusError::Timeout(Heard::Silence));
        }
        request.not_before = Some(now + pause);
        self.enqueue(request);
    }

    /// Returns whether the bytes are a secret, as far as that was found out.
    fn show(&mut self, kind: FrameKind, bytes: &[u8], mut is_secret: bool) -> bool {
        let explainer = &mut self.explainer;
        self.monitor.show(kind, || {
            let explanation = match kind {
                FrameKind::Sent => explainer.explain(bytes, Some(Direction::Sent)).message(),
                FrameKind::Echo | FrameKind::Noise => None,
                _ => explainer.explain(bytes, Some(Direction::Received)).message(),
            };
            let text = match (&explanation, kind) {
                (Some(explanation), _) if explanation.secret.is_some() || !is_secret => {
                    explanation.to_string()
                }
                (_, FrameKind::Echo) => "the adapter's echo".to_owned(),
                (_, FrameKind::Noise) => format!("{} bytes that are no frame", bytes.len()),
                _ if is_secret => "a frame that may hold a secret".to_owned(),
                _ => "a frame of an unknown kind".to_owned(),
            };
            is_secret |= explanation.is_some_and(|it| it.secret.is_some());
            (if is_secret { Vec::new() } else { bytes.to_vec() }, text)
        });
        is_secret
    }
}
