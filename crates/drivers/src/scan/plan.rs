//! What to try, the likeliest first. The time limit cuts the list short.

use std::collections::HashSet;
use std::time::Duration;

use bus2mqtt_bus::Parity;
use indexmap::{IndexMap, IndexSet};

use super::{Scope, SerialFormat};
use crate::protocol::Sharing;
use crate::{PROTOCOLS, Protocol};

/// A prompt reply begins within this. One that comes later still counts, since it names its sender;
/// it only risks a collision.
const HURRIED: Duration = Duration::from_millis(35);
/// A short request and a short reply, in bytes.
const EXCHANGE_LEN: usize = 16;
const FIRST_LISTEN: Duration = Duration::from_millis(300);
/// A device that is silent for longer is waited for last.
pub(super) const SHORT_LISTEN: Duration = Duration::from_secs(5);
/// What the line behind a TCP port is taken to run at.
const BEHIND_TCP: u32 = 9600;

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) setting: SerialFormat,
    pub(super) protocol: &'static Protocol,
    pub(super) action: Action,
    /// For a hail, how long to wait after it; else how long to have stayed at the setting.
    pub(super) wait: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Action {
    /// Sends this one of the protocol's hails.
    Hail {
        way: usize,
        address: Option<u8>,
    },
    Listen,
}

/// How many of a protocol's addresses.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    First,
    Likely,
    Usual,
    All,
}

/// One round over some places.
#[derive(Clone, Copy)]
struct Pass {
    reach: Reach,
    every_way: bool,
    is_patient: bool,
    /// Whether it also repeats what was tried, in case a frame was lost.
    repeats: bool,
    /// The longest silence of a device that it sits out.
    listens: Duration,
}

impl Pass {
    fn over(reach: Reach) -> Self {
        Self { reach, every_way: false, is_patient: false, repeats: false, listens: Duration::ZERO }
    }
}

type Place = (SerialFormat, &'static Protocol);
type Key = (SerialFormat, &'static str, Action);

pub(super) struct Planner<'a> {
    scope: &'a Scope,
    is_network: bool,
    tried: HashSet<Key>,
}

impl Step {
    fn key(&self) -> Key {
        (self.setting, self.protocol.name, self.action)
    }

    /// About how long it takes. Listening mostly goes on beside other steps.
    pub(super) fn duration(&self) -> Duration {
        self.wait + self.setting.wire_time(EXCHANGE_LEN)
    }
}

/// Whether devices of the two can be on one line.
pub(super) fn can_share(one: &Protocol, other: &Protocol) -> bool {
    match one.sharing {
        Sharing::Alone => false,
        Sharing::OwnKind => one.name == other.name,
        Sharing::Mixed => other.sharing == Sharing::Mixed,
    }
}

impl<'a> Planner<'a> {
    pub(super) fn new(scope: &'a Scope, is_network: bool) -> Self {
        Self { scope, is_network, tried: HashSet::new() }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        if self.protocols().next().is_some() {
            return Ok(());
        }
        let cause = |protocol: &&Protocol| match &protocol.probe.addresses {
            _ if self.settings(protocol).is_empty() => {
                format!("{} runs over TCP only, so scan tcp://host:port", protocol.name)
            }
            Some(known) => {
                let (first, last) = (known.all.start(), known.all.end());
                format!("{} has the addresses {first}-{last}", protocol.name)
            }
            None => String::new(),
        };
        let causes: Vec<_> = self.scope.protocols.iter().map(cause).collect();
        Err(format!("there is nothing to try: {}", causes.join("; ")))
    }

    /// Those in scope. One that only runs over TCP is the likeliest there.
    pub(super) fn protocols(&self) -> impl Iterator<Item = &'static Protocol> {
        let named = &self.scope.protocols;
        let (serial, tcp): (Vec<_>, Vec<_>) = PROTOCOLS.iter().partition(|it| it.baud.is_some());
        tcp.into_iter().chain(serial).filter(move |protocol: &&'static Protocol| {
            (named.is_empty() || named.iter().any(|it| it.name == protocol.name))
                && !self.settings(protocol).is_empty()
                && !self.addresses(protocol, Reach::All).is_empty()
        })
    }

    /// Those to try for a protocol. The first is its home: its default, if that is in scope.
    pub(super) fn settings(&self, protocol: &Protocol) -> Vec<SerialFormat> {
        let Scope { bauds, parities, .. } = self.scope;
        if self.is_network {
            let baud = bauds.first().copied().unwrap_or(BEHIND_TCP);
            return vec![SerialFormat {
                baud,
                parity: parities.first().copied().unwrap_or(Parity::None),
            }];
        }
        let Some(default) = protocol.baud.map(SerialFormat::no_parity) else { return Vec::new() };
        let own = || [default].into_iter().chain(protocol.probe.other_formats.iter().copied());
        let rates: IndexSet<_> = if bauds.is_empty() {
            own().map(|it| it.baud).collect()
        } else {
            bauds.iter().copied().collect()
        };
        let kinds: IndexSet<_> = if parities.is_empty() {
            own().map(|it| it.parity).collect()
        } else {
            parities.iter().copied().collect()
        };
        let known = own().filter(|it| rates.contains(&it.baud) && kinds.contains(&it.parity));
        let each = kinds
            .iter()
            .flat_map(|&parity| rates.iter().map(move |&baud| SerialFormat { baud, parity }));
        let named = each.filter(|_| !(bauds.is_empty() && parities.is_empty()));
        Vec::from_iter(known.chain(named).collect::<IndexSet<_>>())
    }

    pub(super) fn mark_tried(&mut self, step: &Step) {
        self.tried.insert(step.key());
    }

    /// The steps to find a first device.
    pub(super) fn hunt(&self) -> Vec<Step> {
        let mut ranked = Vec::new();
        for protocol in self.protocols() {
            ranked.extend(self.settings(protocol).into_iter().map(|it| (it, protocol)).enumerate());
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        let places = |is_home: bool| -> Vec<Place> {
            ranked.iter().filter(|(rank, _)| (*rank == 0) == is_home).map(|it| it.1).collect()
        };
        let (home, away, over) = (&places(true)[..], &places(false)[..], Pass::over);
        let unlikely = if self.scope.all { away } else { &[] };
        let listen = |&(setting, protocol): &Place| Step {
            setting,
            protocol,
            action: Action::Listen,
            wait: FIRST_LISTEN,
        };
        let passes = [
            (home, Pass { is_patient: true, ..over(Reach::First) }),
            (home, over(Reach::Likely)),
            (away, over(Reach::First)),
            (home, Pass { every_way: true, repeats: true, ..over(Reach::First) }),
            (
                home,
                Pass { is_patient: self.scope.all, listens: SHORT_LISTEN, ..over(Reach::Usual) },
            ),
            (away, Pass { listens: SHORT_LISTEN, ..over(Reach::Likely) }),
            (home, Pass { every_way: true, ..over(Reach::Likely) }),
            (away, Pass { every_way: true, ..over(Reach::First) }),
            (home, over(Reach::All)),
            (away, over(Reach::Usual)),
            (home, Pass { every_way: true, listens: Duration::MAX, ..over(Reach::All) }),
            (unlikely, Pass { listens: Duration::MAX, ..over(Reach::All) }),
        ];
        home.first().map(listen).into_iter().chain(self.steps(&passes)).collect()
    }

    /// The steps to find the other devices of a line that has one of the protocol `first`.
    pub(super) fn sweep(&self, line: SerialFormat, first: &'static Protocol) -> Vec<Step> {
        let others = || self.protocols().filter(|it| can_share(first, it));
        let here: Vec<Place> = others().map(|protocol| (line, protocol)).collect();
        let own: Vec<Place> = here.iter().copied().filter(|it| it.1.name == first.name).collect();
        // A device that was left at its own default rate is worth a word.
        let homes: Vec<Place> =
            others().filter_map(|it| Some((*self.settings(it).first()?, it))).collect();
        let (over, unlikely) = (Pass::over, if self.scope.all { &here[..] } else { &[] });
        self.steps(&[
            (&here, Pass { is_patient: true, repeats: true, ..over(Reach::Likely) }),
            (&here, Pass { every_way: true, ..over(Reach::First) }),
            (&own, Pass { is_patient: self.scope.all, ..over(Reach::Usual) }),
            (&here, Pass { is_patient: self.scope.all, ..over(Reach::Usual) }),
            (&own, over(Reach::All)),
            (unlikely, Pass { every_way: true, listens: Duration::MAX, ..over(Reach::All) }),
            (&homes, Pass { is_patient: true, ..over(Reach::First) }),
        ])
    }

    fn steps(&self, passes: &[(&[Place], Pass)]) -> Vec<Step> {
        let (mut steps, mut planned) = (Vec::new(), self.tried.clone());
        for (places, pass) in passes {
            let mut by_setting = IndexMap::<SerialFormat, Vec<&'static Protocol>>::new();
            places.iter().for_each(|it| by_setting.entry(it.0).or_default().push(it.1));
            for (setting, protocols) in by_setting {
                let hails = protocols.iter().flat_map(|it| self.hails((setting, it), *pass));
                steps.extend(hails.filter(|step| planned.insert(step.key()) || pass.repeats));
                for protocol in protocols {
                    let wait = protocol.probe.report_interval.filter(|wait| *wait <= pass.listens);
                    steps.extend(wait.map(|wait| Step {
                        setting,
                        protocol,
                        action: Action::Listen,
                        wait,
                    }));
                }
            }
        }
        steps
    }

    fn hails(&self, (setting, protocol): Place, pass: Pass) -> Vec<Step> {
        let probe = protocol.probe;
        let is_patient = pass.is_patient || probe.addresses.is_none();
        let wait = if is_patient { probe.reply_timeout } else { probe.reply_timeout.min(HURRIED) };
        let ways = (0..probe.request_count()).filter(|way| pass.every_way || *way == 0);
        let hail =
            |way, address| Step { setting, protocol, action: Action::Hail { way, address }, wait };
        let addresses = self.addresses(protocol, pass.reach);
        ways.flat_map(|way| addresses.iter().map(move |address| hail(way, *address))).collect()
    }

    fn addresses(&self, protocol: &Protocol, reach: Reach) -> Vec<Option<u8>> {
        let Some(known) = &protocol.probe.addresses else { return vec![None] };
        let named = &self.scope.addresses;
        let likely = known.likely.iter().copied();
        let ordered: IndexSet<u8> = match reach {
            _ if !named.is_empty() => {
                likely.filter(|it| named.contains(it)).chain(named.iter().copied()).collect()
            }
            Reach::First | Reach::Likely => likely.collect(),
            Reach::Usual => likely.chain(known.usual.clone()).collect(),
            Reach::All => likely.chain(known.all.clone()).collect(),
        };
        let most = match reach {
            Reach::First => 3,
            Reach::Likely => 16,
            Reach::Usual | Reach::All => usize::MAX,
        };
        ordered.into_iter().filter(|it| known.all.contains(it)).take(most).map(Some).collect()
    }
}
