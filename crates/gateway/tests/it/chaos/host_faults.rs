//! The faults of the gateway's disk and of its broker, which come and go at random.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::simulation::trace;
use super::site::ID;
use crate::disk::DiskFault;
use crate::machine::Machine;

/// A read or write that the disk has failed is repeated within this time.
pub(super) const DISK_RETRY: Duration = Duration::from_secs(11);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum BrokerFault {
    /// It is down, and comes back with or without its retained messages.
    Down { loses_retained: bool },
    /// It keeps its connections, but neither reads nor answers.
    Frozen,
    /// It acknowledges our messages and drops them: all of them, or only the events.
    Denying { only_events: bool },
}

/// The faults of the disk, or of the broker, one after the other.
pub(super) struct FaultSchedule<F> {
    pub(super) past: Vec<(F, Range<Instant>)>,
    next_change: Instant,
}

impl<F: Copy> FaultSchedule<F> {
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

    /// Starts the next period, which has a fault one time in `one_in`.
    fn start_period(&mut self, one_in: u8, choices: &[F], random: &mut Rng) {
        let now = Instant::now();
        self.next_change = now + Duration::from_millis(random.u64(10..400) * 100);
        if random.u8(..one_in) == 0 {
            self.past.push((*random.choice(choices).unwrap(), now..self.next_change));
        }
    }

    fn is_due(&self) -> bool {
        Instant::now() >= self.next_change
    }

    fn end(&mut self) {
        if let Some((_, during)) = self.past.last_mut() {
            during.end = during.end.min(Instant::now());
        }
    }
}

pub(super) struct HostFaults {
    pub(super) disk: FaultSchedule<DiskFault>,
    pub(super) broker: FaultSchedule<BrokerFault>,
    began: Instant,
}

impl HostFaults {
    /// Starts with nothing wrong. Traces are timed from `began`.
    pub(super) fn new(began: Instant) -> Self {
        Self { disk: FaultSchedule::new(), broker: FaultSchedule::new(), began }
    }

    /// Changes what is wrong, if that is due.
    pub(super) fn advance(&mut self, machine: &Machine, random: &mut Rng) {
        let disk_faults = [DiskFault::ReadOnly, DiskFault::Broken, DiskFault::Hanging];
        if self.disk.is_due() {
            self.disk.start_period(5, &disk_faults, random);
            self.apply_to_disk(machine);
        }
        let broker_faults = [
            BrokerFault::Down { loses_retained: true },
            BrokerFault::Down { loses_retained: false },
            BrokerFault::Frozen,
            BrokerFault::Denying { only_events: true },
            BrokerFault::Denying { only_events: false },
        ];
        if self.broker.is_due() {
            self.broker.start_period(3, &broker_faults, random);
            self.apply_to_broker(machine);
        }
    }

    /// Ends all faults for the rest of the round.
    pub(super) fn clear(&mut self, machine: &Machine) {
        self.disk.end();
        self.broker.end();
        self.apply_to_disk(machine);
        self.apply_to_broker(machine);
    }

    fn apply_to_disk(&self, machine: &Machine) {
        let fault = self.disk.at(Instant::now()).unwrap_or_default();
        trace(self.began, &format!("the disk's fault: {fault:?}"));
        machine.disk.set_fault(fault);
    }

    fn apply_to_broker(&self, Machine { broker, .. }: &Machine) {
        let fault = self.broker.at(Instant::now());
        trace(self.began, &format!("the broker's fault: {fault:?}"));
        broker.allow_everything();
        broker.set_frozen(fault == Some(BrokerFault::Frozen));
        if let Some(BrokerFault::Down { loses_retained }) = fault {
            broker.go_down();
            if loses_retained {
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
