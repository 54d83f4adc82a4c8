//! Follows the plan, and makes devices of what it hears.

use std::collections::HashMap;
use std::time::Duration;

use bus2mqtt_bus::Transport;
use indexmap::{IndexMap, IndexSet};
use tokio::time::Instant;

use super::ear::Lead;
use super::plan::{Action, Planner, Step, can_share};
use super::wire::{SLICE, SLOW};
use super::{Clock, Found, Report, Scope, SerialFormat, Wire};
use crate::Protocol;

/// As many as a bus may have.
const MOST_DEVICES: usize = 256;
/// How often a device is asked in vain to show itself again.
const MOST_DOUBTS: u8 = 2;

struct Search<'a> {
    scope: &'a Scope,
    clock: &'a Clock,
    planner: Planner<'a>,
    wire: Wire<'a>,
    /// The setting and the protocol of the first device.
    line: Option<(SerialFormat, &'static Protocol)>,
    devices: Vec<(&'static Protocol, Found)>,
    doubts: HashMap<(&'static str, Option<u8>), u8>,
    /// For each protocol, why a device of it is left out.
    left_out: IndexMap<&'static str, String>,
}

pub(super) async fn run(
    scope: &Scope,
    transport: &dyn Transport,
    clock: &Clock,
) -> Result<Report, String> {
    let planner = Planner::new(scope, transport.is_network());
    planner.check()?;
    let hunt = planner.hunt();
    let first = hunt.first().map_or(SerialFormat::no_parity(9600), |step| step.setting);
    let mut search = Search {
        scope,
        clock,
        planner,
        wire: Wire::open(transport, clock, first).await?,
        line: None,
        devices: Vec::new(),
        doubts: HashMap::new(),
        left_out: IndexMap::new(),
    };
    let mut is_whole = search.follow(hunt).await;
    if let Some((setting, protocol)) = search.line {
        is_whole = search.follow(search.planner.sweep(setting, protocol)).await;
    }
    let Search { wire, line, devices, left_out, .. } = search;
    Ok(Report {
        setting: line.map_or(first, |(setting, _)| setting),
        is_network: transport.is_network(),
        is_rate_known: !transport.is_network() || !scope.bauds.is_empty(),
        devices,
        slowest: wire.slowest,
        warnings: wire.warnings.into_iter().chain(left_out.into_values()).collect(),
        tally: wire.ear.tally,
        lost: wire.lost,
        is_whole,
    })
}

impl Search<'_> {
    /// Takes the steps, up to the one that finds the first device. False if it could not.
    async fn follow(&mut self, steps: Vec<Step>) -> bool {
        let (had_line, is_empty) = (self.line.is_some(), steps.is_empty());
        let mut left: Duration = steps.iter().map(Step::duration).sum();
        for step in steps {
            if self.must_stop() {
                return false;
            }
            self.clock.expected_end.set(Instant::now() + left);
            left -= step.duration();
            self.take(step, had_line).await;
            if self.line.is_some() != had_line {
                return true;
            }
        }
        if !is_empty {
            self.wire.pause(SLOW).await;
            self.take_leads().await;
        }
        self.wire.lost.is_none()
    }

    fn must_stop(&self) -> bool {
        self.clock.is_late() || self.wire.lost.is_some()
    }

    async fn take(&mut self, step: Step, had_line: bool) {
        let Step { setting, protocol, action, wait } = step;
        let found = self.devices.len();
        self.clock.step.replace(format!("{found} found; {} at {setting}", protocol.name));
        if !self.wire.tune(setting).await {
            return;
        }
        match action {
            Action::Hail { address, .. } if self.is_taken(protocol, address) => {}
            Action::Hail { way, address } => {
                self.planner.mark_tried(&step);
                self.wire.hail(protocol, way, address.unwrap_or_default(), wait).await;
            }
            Action::Listen => {
                let until = self.wire.tuned_at + wait;
                while Instant::now() < until && !self.must_stop() && self.line.is_some() == had_line
                {
                    self.wire.tune(setting).await;
                    self.wire.pause(SLICE.min(until - Instant::now())).await;
                    self.take_leads().await;
                }
            }
        }
        self.take_leads().await;
    }

    /// Whether a device that was found answers at this address, in frames of this kind.
    fn is_taken(&self, protocol: &Protocol, address: Option<u8>) -> bool {
        let is_there = |(_, found): &(&Protocol, Found)| found.occupies(protocol, address);
        address.is_some() && self.devices.iter().any(is_there)
    }

    async fn take_leads(&mut self) {
        // Those that come meanwhile wait for the next step, or a chatty line would never let go.
        for _ in 0..self.wire.ear.leads.len() {
            let Some(lead) = self.wire.ear.leads.pop_front() else { break };
            if self.is_worth_it(&lead) {
                self.confirm(lead).await;
            }
        }
    }

    fn is_worth_it(&mut self, Lead { protocol, found, .. }: &Lead) -> bool {
        let named = &self.scope.addresses;
        let is_named = |address| named.is_empty() || named.contains(&address);
        let doubts = self.doubts.get(&(protocol.name, found.info.address));
        let cause = match self.line {
            _ if self.devices.iter().any(|(_, known)| known.name == found.name) => return false,
            _ if doubts.is_some_and(|doubts| *doubts >= MOST_DOUBTS) => return false,
            _ if !found.info.sends_unasked && self.is_taken(protocol, found.info.address) => {
                return false;
            }
            _ if self.planner.protocols().all(|it| it.name != protocol.name) => {
                "this scan leaves its protocol out".to_owned()
            }
            _ if !found.info.sends_unasked && !found.info.address.is_none_or(is_named) => {
                "this scan leaves its address out".to_owned()
            }
            Some((_, first)) if !can_share(first, protocol) => {
                format!("it cannot share a line with {}", first.name)
            }
            _ if self.devices.len() >= MOST_DEVICES => {
                format!("a bus has at most {MOST_DEVICES} devices")
            }
            _ => return true,
        };
        self.left_out.insert(protocol.name, format!("{} was heard, but {cause}", found.name));
        false
    }

    /// On a pty every setting works, and a reply may come after the setting has changed. So a device
    /// is asked again, at its protocol's default first.
    async fn confirm(&mut self, lead: Lead) {
        let Lead { protocol, found, heard_at, before } = lead;
        let own = self.planner.settings(protocol);
        let candidates: IndexSet<SerialFormat> = match self.line {
            Some((line, _)) => [line].into(),
            None => own.first().copied().into_iter().chain([heard_at, before]).collect(),
        };
        let is_plausible = own.contains(&heard_at);
        for &setting in &candidates {
            let is_sure = found.info.sends_unasked && is_plausible && setting == heard_at;
            if self.wire.tune(setting).await && (is_sure || self.wire.meet(protocol, &found).await)
            {
                return self.accept(setting, protocol, found).await;
            }
        }
        if let Some(&setting) =
            candidates.first().filter(|_| found.info.sends_unasked && !is_plausible)
        {
            return self.accept(setting, protocol, found).await;
        }
        *self.doubts.entry((protocol.name, found.info.address)).or_default() += 1;
        let cause = match self.line {
            Some((line, _)) if line != heard_at => format!(
                "at {heard_at}, but the line runs at {line}; change its rate, or give it a line of \
                 its own"
            ),
            _ => "once, but did not answer again".to_owned(),
        };
        self.left_out.insert(protocol.name, format!("{} was heard {cause}", found.name));
    }

    async fn accept(
        &mut self,
        setting: SerialFormat,
        protocol: &'static Protocol,
        mut found: Found,
    ) {
        if let Some(examine) = protocol.probe.examine {
            examine(&mut self.wire, &found.name, &mut found.info).await;
        }
        // A device that speaks for itself may have been taken for a plain one of its framing.
        self.devices.retain(|(other, known)| {
            known.info.sends_unasked
                || other.framing != protocol.framing
                || known.info.address != found.info.address
        });
        self.left_out.retain(|_, cause| !cause.starts_with(&format!("{} ", found.name)));
        self.devices.push((protocol, found));
        self.line.get_or_insert((setting, protocol));
    }
}
