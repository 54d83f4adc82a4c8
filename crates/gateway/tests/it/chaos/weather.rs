//! Calm and trouble on one line, in turn.

use std::ops::Range;
use std::time::Duration;

use bus2mqtt_sim::{Faults, Outbox};
use fastrand::Rng;
use tokio::time::Instant;

use super::site::Wiring;

/// No reply is later than this, in milliseconds, before splits and the wire add theirs. The bus
/// guards against replies for one more timeout; nothing could tell a later one from another's.
const LATEST: u64 = 800;
/// The kernel sends what it has held at most this many milliseconds after the network is back.
const LATEST_RETRANSMISSION: u64 = 12_000;

pub(super) struct Weather {
    /// When anything was wrong, in order.
    pub(super) troubles: Vec<Range<Instant>>,
    /// Those of them in which the adapter was pulled out.
    pub(super) unplugged: Vec<Range<Instant>>,
    next_change: Instant,
    is_plugged: bool,
    is_stalled: bool,
    is_powered: Vec<bool>,
}

impl Weather {
    pub(super) fn calm(wiring: &Wiring) -> Self {
        let is_powered = vec![true; wiring.members.len()];
        let (troubles, unplugged) = Default::default();
        let next_change = Instant::now();
        Self { troubles, unplugged, next_change, is_plugged: true, is_stalled: false, is_powered }
    }

    pub(super) fn is_powered(&self, member: usize) -> bool {
        self.is_powered[member]
    }

    /// Changes what is wrong, if that is due.
    pub(super) fn advance(&mut self, wiring: &Wiring, random: &mut Rng) {
        let now = Instant::now();
        // A line that is not served does not tick its devices, but real ones go on.
        let is_served = wiring.line.is_served();
        let members = wiring.members.iter().zip(&self.is_powered);
        for (member, _) in members.filter(|(_, is_powered)| **is_powered && !is_served) {
            member.device.with(|device| device.tick(now, &mut Outbox::default()));
        }
        if now < self.next_change {
            return;
        }
        let is_troubled = random.u8(..12) > 0;
        let tenths = if is_troubled { random.u64(1..120) } else { random.u64(100..900) };
        self.next_change = now + Duration::from_millis(tenths * 100);
        self.troubles.extend(is_troubled.then_some(now..self.next_change));
        self.set(wiring, is_troubled, random);
        self.unplugged.extend((!self.is_plugged).then_some(now..self.next_change));
    }

    /// Ends the trouble for good.
    pub(super) fn clear(&mut self, wiring: &Wiring, random: &mut Rng) {
        self.set(wiring, false, random);
        for last in [self.troubles.last_mut(), self.unplugged.last_mut()].into_iter().flatten() {
            last.end = last.end.min(Instant::now());
        }
    }

    /// A network that drops packets, or a serial port that stops sending, holds our bytes.
    fn stall_or_restore(&mut self, wiring: &Wiring, is_troubled: bool, random: &mut Rng) {
        let one_in = if wiring.is_tcp() { 4 } else { 30 };
        let stalls = is_troubled && random.u8(..one_in) == 0;
        if stalls && !self.is_stalled {
            wiring.line.stall();
        } else if self.is_stalled && !stalls {
            wiring.line.restore(Duration::from_millis(random.u64(..LATEST_RETRANSMISSION)));
        }
        self.is_stalled = stalls;
    }

    fn set(&mut self, wiring: &Wiring, is_troubled: bool, random: &mut Rng) {
        self.stall_or_restore(wiring, is_troubled, random);
        let mut one_in = |count: u8| is_troubled && random.u8(..count) == 0;
        // Nothing could tell that the far end of a stalled connection is gone.
        self.is_plugged = self.is_stalled || !one_in(12);
        wiring.line.set_plugged(self.is_plugged);
        let mut slowest = 0;
        for (member, is_powered) in wiring.members.iter().zip(&mut self.is_powered) {
            *is_powered = !one_in(12);
            member.device.set_powered(*is_powered);
            (member.ignore_writes)(one_in(10));
            let delay = [700, 400, 100].into_iter().find(|_| one_in(12)).unwrap_or(0);
            member.device.set_delay(Duration::from_millis(delay));
            slowest = slowest.max(delay);
        }
        let mut faults = Faults::default();
        (faults.echo, faults.strict_gap) = (one_in(3), one_in(2));
        faults.late_by = 1..LATEST - slowest;
        for (chance, worst) in [
            (&mut faults.stray, 1.0),
            (&mut faults.noise, 1.0),
            (&mut faults.split, 1.0),
            (&mut faults.flip, 0.3),
            (&mut faults.truncate, 0.3),
            (&mut faults.lose_reply, 0.5),
            (&mut faults.late, 0.5),
            (&mut faults.lose_request, 0.5),
        ] {
            *chance = if is_troubled && random.bool() { random.f64() * worst } else { 0.0 };
        }
        wiring.line.set_faults(|old| *old = faults);
    }
}
