//! All that is known of one device after a round, for the checks to go through.

use std::cell::RefCell;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use tokio::time::Instant;

use super::Tally;
use super::history::{History, Timeline};
use super::host_weather::HostWeather;
use super::interlocks::RuleHistory;
use super::operator::{Log, Restart};
use super::record::Record;
use super::site::Member;
use super::user::Ask;
use crate::disk::DiskFault;

/// A dead device is back within 15 s of the trouble's end, after the last timeouts have run out.
const RECOVERY: Duration = Duration::from_secs(20);
/// A newer BHM device whose registration was lost repeats it a minute later.
pub(super) const SLOW_RECOVERY: Duration = Duration::from_secs(75);
/// After a start or a reload on a calm line, every device is heard within this time.
const START_RECOVERY: Duration = Duration::from_secs(5);
/// Trouble that is this near may keep a write from getting through.
const NEAR: Duration = Duration::from_secs(4);
/// A read or write that the disk has failed is repeated within this time.
const DISK_RETRY: Duration = Duration::from_secs(11);

/// What happened in a round, apart from the lines.
pub(super) struct Round<'a> {
    pub(super) seed: u64,
    pub(super) began: Instant,
    /// When each output got a last command, which must succeed.
    pub(super) last_commands: Instant,
    pub(super) record: &'a Record,
    pub(super) asks: &'a [Ask],
    pub(super) log: &'a Log,
    pub(super) host: &'a HostWeather,
    /// For each rule.
    pub(super) rule_histories: Vec<RuleHistory>,
    pub(super) tally: &'a RefCell<Tally>,
}

impl Round<'_> {
    pub(super) fn find(&self, at: Instant, subject: &str, finding: &str) {
        let (seed, at) = (self.seed, (at - self.began).as_secs_f64());
        self.tally
            .borrow_mut()
            .findings
            .push(format!("seed {seed}, {at:.3} s, {subject}: {finding}"));
    }

    /// Whether the new gateway may have lacked something that the old one knew.
    pub(super) fn may_lose_state(&self, restart: &Restart) -> bool {
        let is_power_cut = restart.is_reboot && !restart.is_clean;
        let disk_was_faulty =
            self.host.disk.any_in(restart.during.start - DISK_RETRY..restart.during.end);
        is_power_cut || restart.was_writing || disk_was_faulty
    }

    pub(super) fn restarts_with_loss(&self) -> impl Iterator<Item = &Restart> {
        self.log.restarts.iter().filter(|restart| self.may_lose_state(restart))
    }

    /// If a gateway has started with no disk to read, until when it may have been without its state.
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

pub(super) struct Case<'a> {
    pub(super) round: &'a Round<'a>,
    pub(super) device: &'static str,
    pub(super) protocol: &'static str,
    pub(super) history: &'a History,
    /// The times in which the gateway could not be relied on to reach it, by their start. Each
    /// includes the time to recover.
    unsettled: Vec<Range<Instant>>,
}

impl<'a> Case<'a> {
    /// `line_troubles` are those of the member's line, which is `bus`.
    pub(super) fn new(
        round: &'a Round<'a>,
        (bus, line_troubles): (&str, &[Range<Instant>]),
        member: &Member,
        history: &'a History,
    ) -> Self {
        let Log { restarts, bus_restarts, absences, .. } = round.log;
        let recovery = if member.name == "mist" { SLOW_RECOVERY } else { RECOVERY };
        let mut unsettled = Vec::new();
        let mut add =
            |during: &Range<Instant>, recovery| unsettled.push(during.start..during.end + recovery);
        line_troubles.iter().for_each(|during| add(during, recovery));
        for restart in restarts {
            add(&restart.during, START_RECOVERY);
            if let Some(until) = round.without_state_until(restart) {
                add(&(restart.during.start..until), recovery);
            }
        }
        for (_, during) in bus_restarts.iter().filter(|(restarted, _)| *restarted == bus) {
            add(during, START_RECOVERY);
        }
        for absence in absences.iter().filter(|absence| absence.device == member.name) {
            add(&absence.during, START_RECOVERY);
        }
        unsettled.sort_by_key(|during| during.start);
        Self { round, device: member.name, protocol: member.protocol, history, unsettled }
    }

    pub(super) fn find(&self, at: Instant, entity: &str, finding: &str) {
        self.round.find(at, &format!("{}/{entity}", self.device), finding);
    }

    /// What the device really held.
    pub(super) fn truth(&self, entity: &str) -> &'a Timeline {
        self.history.facts.get(entity).unwrap_or(Timeline::never())
    }

    pub(super) fn shown(&self, entity: &str) -> &'a Timeline {
        self.round.record.shown(self.device, entity)
    }

    /// The first time from `at` on when the device has recovered, and no new trouble is near.
    pub(super) fn calm_from(&self, at: Instant) -> Instant {
        self.unsettled
            .iter()
            .fold(at, |at, during| if during.start < at + NEAR { at.max(during.end) } else { at })
    }

    /// Whether the line was sound, and the gateway had settled, throughout an edit.
    pub(super) fn was_calm_for(&self, edit: RangeInclusive<Instant>) -> bool {
        let is_the_edit = |during: &Range<Instant>| during.start == *edit.start();
        let mut others = self.unsettled.iter().filter(|during| !is_the_edit(during));
        !others.any(|during| during.start <= *edit.end() && *edit.start() < during.end)
    }

    /// The power cut after which an aquarium may still be getting its state back at this time.
    pub(super) fn restoring_since(&self, at: Instant) -> Option<Instant> {
        let mut reboots = self.history.reboots.iter().copied().rev();
        reboots
            .find(|cut| self.protocol == "aquarium" && (*cut..self.calm_from(*cut)).contains(&at))
    }
}
