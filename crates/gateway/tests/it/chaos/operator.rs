//! Edits the configuration, reloads, stops, kills and reboots, and writes down when.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use bus2mqtt_gateway::Gateway;
use bus2mqtt_model::Hub;
use fastrand::Rng;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::history::Timeline;
use super::record::{self, SharedRecord};
use super::setup::{BUSES, RULES, Setup};
use super::site::{Member, Wiring};
use crate::machine::{Machine, config, serve};

const BAD_FILES: [&str; 4] =
    ["", "\n# nothing\n", "[bus.shed\n", "id = 'site'\n[bus.shed]\nprot = 1\n"];
/// How long after an edit `/health` is looked at.
const LOOK_AFTER: Duration = Duration::from_secs(1);

/// From the beginning of a stop, or from a crash, until the next gateway has started.
pub(super) struct Restart {
    pub(super) during: Range<Instant>,
    /// When the old gateway had ended.
    pub(super) ended: Instant,
    pub(super) is_clean: bool,
    pub(super) is_reboot: bool,
    /// Whether the old gateway's last write may have been cut short.
    pub(super) was_writing: bool,
}

/// A time in which a device was not in the configuration.
pub(super) struct Absence {
    pub(super) device: &'static str,
    /// From the beginning of the edit that took it out.
    pub(super) during: Range<Instant>,
    /// When that edit had taken effect.
    pub(super) effective: Instant,
    /// Whether the old gateway had the chance to switch off first.
    pub(super) was_announced: bool,
    /// What `/health` said just after.
    pub(super) problems: Vec<String>,
}

/// What the operator has done.
#[derive(Default)]
pub(super) struct Log {
    pub(super) restarts: Vec<Restart>,
    /// When a reload restarted a bus.
    pub(super) bus_restarts: Vec<(&'static str, Range<Instant>)>,
    pub(super) absences: Vec<Absence>,
    /// For each of [`RULES`], `ON` while it is configured.
    pub(super) rules: BTreeMap<usize, Timeline>,
    pub(super) reloads: usize,
    /// What went wrong with a reload itself.
    pub(super) findings: Vec<(Instant, String)>,
}

pub(super) struct Operator<'a> {
    machine: &'a Machine,
    wirings: &'a [Wiring],
    record: SharedRecord,
    /// The hub of the gateway that runs, for the user.
    hub: &'a RefCell<Option<Hub>>,
    running: Option<(Gateway, JoinSet<()>)>,
    began: Instant,
    pub(super) log: Log,
}

impl<'a> Operator<'a> {
    /// Starts the first gateway. Findings and traces are timed from `began`.
    pub(super) async fn start(
        machine: &'a Machine,
        wirings: &'a [Wiring],
        (record, hub): (&SharedRecord, &'a RefCell<Option<Hub>>),
        began: Instant,
    ) -> Self {
        let (record, log) = (record.clone(), Log::default());
        let mut operator = Self { machine, wirings, record, hub, running: None, began, log };
        let setup = operator.setup();
        operator.start_gateway(setup).await;
        operator
    }

    fn setup(&self) -> Setup {
        self.record.lock().setup.clone()
    }

    fn gateway(&mut self) -> &mut Gateway {
        &mut self.running.as_mut().unwrap().0
    }

    pub(super) async fn wait(&mut self, duration: Duration) {
        serve(self.gateway(), duration).await;
    }

    /// Interferes at random until `end`, and then brings every device and rule back.
    pub(super) async fn interfere(&mut self, end: Instant, random: &mut Rng) {
        loop {
            // An odd time, so that it seldom falls on a step of the user's.
            let pause = Duration::from_millis(random.u64(2000..50_000));
            self.wait(pause.min(end - Instant::now())).await;
            if Instant::now() >= end {
                break;
            }
            let mut next = self.setup();
            for _ in 0..random.u8(..4) {
                next.edit(random);
            }
            match random.u8(..10) {
                0 => self.reload_bad_file(random.choice(BAD_FILES).unwrap()).await,
                1..=5 => self.reload(next).await,
                _ => self.restart(next, random).await,
            }
        }
        let mut whole = self.setup();
        whole.add_everything();
        self.reload(whole).await;
    }

    async fn reload_bad_file(&mut self, text: &str) {
        self.trace("a reload of a bad file");
        self.log.reloads += 1;
        if self.gateway().reload(config(text)).await {
            self.log.findings.push((Instant::now(), format!("wrong reload: {text:?} was taken")));
        }
    }

    async fn reload(&mut self, next: Setup) {
        self.trace("a reload");
        self.log.reloads += 1;
        let (began, before) = (Instant::now(), self.setup());
        let is_applied = self.gateway().reload(config(&next.to_toml())).await;
        let hub = self.gateway().hub().clone();
        assert!(is_applied, "{:?}", hub.problems());
        self.use_setup(next.clone());
        self.record.lock().note_everything(Some(&hub));
        for (bus, ..) in BUSES {
            if before.bus_to_toml(bus) != next.bus_to_toml(bus) {
                self.log.bus_restarts.push((bus, began..Instant::now()));
            }
        }
        self.note_absences(&before, began, true).await;
    }

    async fn restart(&mut self, next: Setup, random: &mut Rng) {
        let (is_clean, is_reboot) = (random.bool(), random.u8(..4) == 0);
        self.trace(&format!("a restart; clean: {is_clean}, with a reboot: {is_reboot}"));
        let (began, before) = (Instant::now(), self.setup());
        let (gateway, recording) = self.running.take().unwrap();
        if is_clean {
            gateway.stop().await;
        } else {
            drop(gateway);
        }
        drop(recording);
        self.hub.replace(None);
        self.record.lock().note_everything(None);
        let (ended, was_writing) = (Instant::now(), self.machine.disk.is_writing());

        for member in self.members() {
            if random.bool() {
                (member.touch_unheard)(random);
            }
        }
        sleep(Duration::from_millis(random.u64(500..8000))).await;
        if is_reboot {
            self.machine.reboot();
        }
        self.start_gateway(next).await;
        let during = began..Instant::now();
        self.log.restarts.push(Restart { during, ended, is_clean, is_reboot, was_writing });
        self.note_absences(&before, began, is_clean).await;
    }

    async fn start_gateway(&mut self, setup: Setup) {
        let gateway = self.machine.start(&setup.to_toml()).await;
        self.trace("started");
        self.use_setup(setup);
        let recording = record::follow(gateway.hub(), &self.record, self.began);
        self.hub.replace(Some(gateway.hub().clone()));
        self.running = Some((gateway, recording));
    }

    fn use_setup(&mut self, setup: Setup) {
        for rule in 0..RULES.len() {
            let state = if setup.has_rule(rule) { "ON" } else { "OFF" };
            self.log.rules.entry(rule).or_default().note(state);
        }
        self.record.lock().setup = setup;
    }

    async fn note_absences(&mut self, before: &Setup, began: Instant, was_announced: bool) {
        let (now, effective) = (self.setup(), Instant::now());
        self.wait(LOOK_AFTER).await;
        let problems = self.gateway().hub().problems();
        for device in self.members().map(|member| member.name) {
            match (before.device_name(device), now.device_name(device)) {
                (Some(_), None) => self.log.absences.push(Absence {
                    device,
                    during: began..effective,
                    effective,
                    was_announced,
                    problems: problems.clone(),
                }),
                (None, Some(_)) => {
                    let absence = self.log.absences.iter_mut().rfind(|it| it.device == device);
                    absence.unwrap().during.end = effective;
                }
                _ => {}
            }
        }
    }

    fn members(&self) -> impl Iterator<Item = &'a Member> + use<'a> {
        self.wirings.iter().flat_map(|wiring| &wiring.members)
    }

    fn trace(&self, what: &str) {
        super::trace(self.began, what);
    }
}
