//! Calm and trouble on the gateway's disk and at its broker, in turn.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::setup::ID;
use crate::disk::DiskFault;
use crate::machine::Machine;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum BrokerFault {
    /// It is down, and comes back with or without its retained messages.
    Down {
        forgets: bool,
    },
    Frozen,
    /// It acknowledges our messages and drops them: all of them, or only the events.
    Denying {
        only_events: bool,
    },
}

/// The faults of one thing, one after the other.
pub(super) struct Faults<F> {
    pub(super) past: Vec<(F, Range<Instant>)>,
    next_change: Instant,
}

impl<F: Copy> Faults<F> {
    fn new() -> Self {
        Self { past: Vec::new(), next_change: Instant::now() }
    }

    pub(super) fn at(&self, time: Instant) -> Option<F> {
        self.past.iter().rfind(|(_, during)| during.contains(&time)).map(|(fault, _)| *fault)
    }

    /// Whether there was any at some time in `times`.
    pub(super) fn any_in(&self, times: Range<Instant>) -> bool {
        self.past.iter().any(|(_, during)| during.start <= times.end && times.start < during.end)
    }

    /// Starts a spell of calm or, one time in `one_in`, of trouble. Returns whether one was due.
    fn advance(&mut self, one_in: u8, choices: &[F], random: &mut Rng) -> bool {
        let now = Instant::now();
        if now < self.next_change {
            return false;
        }
        self.next_change = now + Duration::from_millis(random.u64(10..400) * 100);
        if random.u8(..one_in) == 0 {
            self.past.push((*random.choice(choices).unwrap(), now..self.next_change));
        }
        true
    }

    fn end(&mut self) {
        if let Some((_, during)) = self.past.last_mut() {
            during.end = during.end.min(Instant::now());
        }
    }
}

pub(super) struct HostWeather {
    pub(super) disk: Faults<DiskFault>,
    pub(super) broker: Faults<BrokerFault>,
    began: Instant,
}

impl HostWeather {
    pub(super) fn calm(began: Instant) -> Self {
        Self { disk: Faults::new(), broker: Faults::new(), began }
    }

    /// Changes what is wrong, if that is due.
    pub(super) fn advance(&mut self, machine: &Machine, random: &mut Rng) {
        let disk_faults = [DiskFault::ReadOnly, DiskFault::Broken, DiskFault::Hanging];
        if self.disk.advance(5, &disk_faults, random) {
            self.apply_to_disk(machine);
        }
        let broker_faults = [
            BrokerFault::Down { forgets: true },
            BrokerFault::Down { forgets: false },
            BrokerFault::Frozen,
            BrokerFault::Denying { only_events: true },
            BrokerFault::Denying { only_events: false },
        ];
        if self.broker.advance(3, &broker_faults, random) {
            self.apply_to_broker(machine);
        }
    }

    /// Ends the trouble for good.
    pub(super) fn clear(&mut self, machine: &Machine) {
        self.disk.end();
        self.broker.end();
        self.apply_to_disk(machine);
        self.apply_to_broker(machine);
    }

    fn apply_to_disk(&self, machine: &Machine) {
        let fault = self.disk.at(Instant::now()).unwrap_or_default();
        super::trace(self.began, &format!("the disk's fault: {fault:?}"));
        machine.disk.set_fault(fault);
    }

    fn apply_to_broker(&self, Machine { broker, .. }: &Machine) {
        let fault = self.broker.at(Instant::now());
        super::trace(self.began, &format!("the broker's fault: {fault:?}"));
        broker.allow_everything();
        broker.set_frozen(fault == Some(BrokerFault::Frozen));
        if let Some(BrokerFault::Down { forgets }) = fault {
            broker.go_down();
            if forgets {
                broker.forget_retained();
            }
            return;
        }
        broker.come_up();
        match fault {
            Some(BrokerFault::Denying { only_events: true }) => {
                broker.deny_publishing(&format!("{ID}/+/event"));
            }
            Some(BrokerFault::Denying { only_events: false }) => broker.deny_publishing("#"),
            _ => {}
        }
    }
}
