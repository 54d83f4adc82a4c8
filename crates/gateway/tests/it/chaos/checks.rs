//! What the checks share: all that is known after a round, and when each device was reachable.
//!
//! A device is *settled* once the gateway has had time to recover from the last fault, restart or
//! reload that affected it. Most deadlines count from then.

use std::cell::RefCell;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use tokio::time::Instant;

use super::control_history::ControlHistory;
use super::controls::ControlTotals;
use super::devices::SiteDevice;
use super::history::{History, Timeline};
use super::host_faults::{DISK_RETRY, HostFaults};
use super::operator::{OperatorLog, Restart};
use super::record::Record;
use super::rule_history::RuleHistory;
use super::user::SentCommand;
use super::wall_clock::WallClock;
use crate::disk::DiskFault;

/// A dead device is back within 15 s of the fault's end, after the last timeouts have run out.
const RECOVERY: Duration = Duration::from_secs(20);
/// A newer BHM device whose registration was lost repeats it a minute later.
pub(super) const SLOW_RECOVERY: Duration = Duration::from_secs(75);
/// After a start or a reload on a line without faults, every device is heard within this time.
const START_RECOVERY: Duration = Duration::from_secs(5);
/// A fault that begins within this time may keep a write from getting through.
const FAULT_MARGIN: Duration = Duration::from_secs(4);
/// The time that the rules get on a settled device: a poll, and a write that takes effect late.
pub(super) const REACTION_TIME: Duration = Duration::from_secs(3);

/// How much was checked in all rounds, and what was found.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Totals {
    pub(super) exchanges: u64,
    pub(super) timeouts: u64,
    pub(super) late_replies: u64,
    pub(super) bad_frames: u64,
    pub(super) collisions: u64,
    pub(super) hung_adapters: usize,
    /// The second masters' requests that were answered.
    pub(super) foreign_exchanges: u64,
    pub(super) commands: usize,
    pub(super) values: usize,
    pub(super) switchings: usize,
    pub(super) deadlines: usize,
    pub(super) holds: usize,
    pub(super) releases: usize,
    pub(super) controls: ControlTotals,
    pub(super) events: usize,
    pub(super) reloads: usize,
    pub(super) restarts: usize,
    pub(super) disk_faults: usize,
    pub(super) broker_faults: usize,
    /// The longest that a value was shown after the device had changed it.
    pub(super) stalest: Duration,
    pub(super) findings: Vec<String>,
}

/// What happened in a round, apart from the faults of the lines.
pub(super) struct Round<'a> {
    pub(super) seed: u64,
    pub(super) began: Instant,
    pub(super) faults_ended: Instant,
    /// From then on each output got a last command, which must succeed.
    pub(super) last_commands: Instant,
    pub(super) record: &'a Record,
    pub(super) commands: &'a [SentCommand],
    pub(super) log: &'a OperatorLog,
    pub(super) host: &'a HostFaults,
    pub(super) clock: &'a WallClock,
    /// For each control.
    pub(super) control_histories: Vec<ControlHistory>,
    /// For each rule.
    pub(super) rule_histories: Vec<RuleHistory>,
    pub(super) totals: &'a RefCell<Totals>,
}

impl Round<'_> {
    /// Adds a finding, which fails the test.
    pub(super) fn report(&self, at: Instant, subject: &str, finding: &str) {
        let seconds = (at - self.began).as_secs_f64();
        let line = format!("seed {}, {seconds:.3} s, {subject}: {finding}", self.seed);
        self.totals.borrow_mut().findings.push(line);
    }

    /// The restarts that may have lost state.
    pub(super) fn restarts_with_loss(&self) -> impl Iterator<Item = &Restart> {
        self.log.restarts.iter().filter(|restart| restart.may_lose_state(self.host))
    }

    /// Whether a gateway may be starting with state that is out of date, or running with none.
    pub(super) fn may_lack_state(&self, at: Instant) -> bool {
        self.restarts_with_loss().any(|restart| {
            let until = self.without_state_until(restart).max(Some(restart.during.end));
            restart.ended <= at && Some(at) <= until
        })
    }

    /// If a gateway started while its disk could not be read: until when it may have had no state.
    fn without_state_until(&self, restart: &Restart) -> Option<Instant> {
        let mut until = None;
        for (fault, during) in &self.host.disk.past {
            let is_at_start = during.start <= restart.during.end && restart.ended < during.end;
            let prolongs = until.is_some_and(|until| during.start <= until);
            if *fault != DiskFault::ReadOnly && (is_at_start || prolongs) {
                until = Some(during.end + DISK_RETRY);
            }
        }
        until
    }
}

/// The checks of one device. Each file of checks adds its methods.
pub(super) struct DeviceChecks<'a> {
    pub(super) round: &'a Round<'a>,
    pub(super) device: &'static str,
    pub(super) protocol: &'static str,
    pub(super) history: &'a History,
    /// The periods in which the device was not settled, sorted by their start.
    unsettled: Vec<Range<Instant>>,
}

impl<'a> DeviceChecks<'a> {
    /// `line_faults` are the faulty periods of the device's line, which is `bus`.
    pub(super) fn new(
        round: &'a Round<'a>,
        bus: &str,
        line_faults: &[Range<Instant>],
        device: &SiteDevice,
        history: &'a History,
    ) -> Self {
        let OperatorLog { restarts, bus_restarts, absences, .. } = round.log;
        let recovery = if device.name == "mist" { SLOW_RECOVERY } else { RECOVERY };
        let mut unsettled = Vec::new();
        for during in line_faults {
            unsettled.push(during.start..during.end + recovery);
        }
        for restart in restarts {
            unsettled.push(restart.during.start..restart.during.end + START_RECOVERY);
            if let Some(until) = round.without_state_until(restart) {
                unsettled.push(restart.during.start..until + recovery);
            }
        }
        for (_, during) in bus_restarts.iter().filter(|(restarted, _)| *restarted == bus) {
            unsettled.push(during.start..during.end + START_RECOVERY);
        }
        for absence in absences.iter().filter(|absence| absence.device == device.name) {
            unsettled.push(absence.during.start..absence.during.end + START_RECOVERY);
        }
        if device.name == "mist" {
            // It answers nothing until it has registered, and its first tries can collide with polls.
            let first_value = round.record.shown("mist", "power").changes.first();
            unsettled.extend(first_value.map(|(at, _)| round.began..*at));
        }
        unsettled.sort_by_key(|during| during.start);
        Self { round, device: device.name, protocol: device.protocol, history, unsettled }
    }

    /// Adds a finding about one of the device's entities.
    pub(super) fn report(&self, at: Instant, entity: &str, finding: &str) {
        self.round.report(at, &format!("{}/{entity}", self.device), finding);
    }

    /// The values that the device really had.
    pub(super) fn truth(&self, entity: &str) -> &'a Timeline {
        self.history.facts.get(entity).unwrap_or(Timeline::empty())
    }

    /// The values that the gateway showed.
    pub(super) fn shown(&self, entity: &str) -> &'a Timeline {
        self.round.record.shown(self.device, entity)
    }

    /// The first time from `at` on when the device is settled, and no new fault is about to begin.
    pub(super) fn settled_from(&self, at: Instant) -> Instant {
        let mut settled = at;
        for during in &self.unsettled {
            if during.start < settled + FAULT_MARGIN {
                settled = settled.max(during.end);
            }
        }
        settled
    }

    /// The time by which the rules must have acted on something that happened `at`.
    pub(super) fn reaction_deadline(&self, at: Instant) -> Instant {
        self.settled_from(at) + REACTION_TIME
    }

    /// Whether nothing but an edit itself unsettled the device while that edit was applied.
    pub(super) fn was_settled_during(&self, edit: RangeInclusive<Instant>) -> bool {
        let mut others = self.unsettled.iter().filter(|during| during.start != *edit.start());
        !others.any(|during| during.start <= *edit.end() && *edit.start() < during.end)
    }
}
