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

use super::devices::{SimulatedBus, SiteDevice};
use super::history::Timeline;
use super::host_faults::{DISK_RETRY, HostFaults};
use super::record::{self, SharedRecord};
use super::simulation::trace;
use super::site::{BUSES, RULES};
use super::site_config::{ControlInFile, SiteConfig};
use super::site_controls::CONTROLS;
use crate::machine::{self, Machine, serve};

const BAD_FILES: [&str; 4] =
    ["", "\n# nothing\n", "[bus.shed\n", "id = 'site'\n[bus.shed]\nprot = 1\n"];
/// How long after an edit `/health` is looked at.
const HEALTH_CHECK_DELAY: Duration = Duration::from_secs(1);

/// From the beginning of a stop, or from a crash, until the next gateway has started.
pub(super) struct Restart {
    pub(super) during: Range<Instant>,
    /// When the old gateway had ended.
    pub(super) ended: Instant,
    /// Whether the old gateway was stopped, and did not crash.
    pub(super) is_clean: bool,
    /// Whether the machine rebooted too.
    pub(super) is_reboot: bool,
    /// Whether the old gateway's last write may have been cut short.
    pub(super) was_writing: bool,
}

impl Restart {
    /// Whether the new gateway may lack something that the old one knew.
    pub(super) fn may_lose_state(&self, host: &HostFaults) -> bool {
        let is_power_cut = self.is_reboot && !self.is_clean;
        let disk_was_faulty = host.disk.any_in(self.during.start - DISK_RETRY..self.during.end);
        is_power_cut || self.was_writing || disk_was_faulty
    }
}

/// A time in which a device was not in the configuration.
pub(super) struct Absence {
    pub(super) device: &'static str,
    /// From the beginning of the edit that took it out.
    pub(super) during: Range<Instant>,
    /// When that edit had taken effect.
    pub(super) effective: Instant,
    /// Whether the old gateway had the chance to switch off first.
    pub(super) was_orderly: bool,
    /// What `/health` said just after.
    pub(super) problems: Vec<String>,
}

/// An edit that added, changed, renamed or removed a control.
pub(super) struct ControlEdit {
    /// Into [`CONTROLS`].
    pub(super) index: usize,
    /// From the beginning of the edit until it had taken effect.
    pub(super) during: Range<Instant>,
    pub(super) after: Option<ControlInFile>,
}

/// What the operator has done.
#[derive(Default)]
pub(super) struct OperatorLog {
    pub(super) restarts: Vec<Restart>,
    /// When a reload restarted a bus.
    pub(super) bus_restarts: Vec<(&'static str, Range<Instant>)>,
    pub(super) absences: Vec<Absence>,
    /// For each of [`RULES`], `ON` while it is configured.
    pub(super) rules: BTreeMap<usize, Timeline>,
    /// The first gateway's controls count as added.
    pub(super) control_edits: Vec<ControlEdit>,
    pub(super) reloads: usize,
    /// What went wrong with a reload itself.
    pub(super) findings: Vec<(Instant, String)>,
}

pub(super) struct Operator<'a> {
    machine: &'a Machine,
    buses: &'a [SimulatedBus],
    record: SharedRecord,
    /// The hub of the gateway that runs, for the user.
    hub: &'a RefCell<Option<Hub>>,
    /// The gateway, and the tasks that record it.
    running: Option<(Gateway, JoinSet<()>)>,
    began: Instant,
    pub(super) log: OperatorLog,
}

impl<'a> Operator<'a> {
    /// Starts the first gateway. Findings and traces are timed from `began`.
    pub(super) async fn start(
        machine: &'a Machine,
        buses: &'a [SimulatedBus],
        record: SharedRecord,
        hub: &'a RefCell<Option<Hub>>,
        began: Instant,
    ) -> Self {
        let log = OperatorLog::default();
        let mut operator = Self { machine, buses, record, hub, running: None, began, log };
        let config = operator.config();
        operator.start_gateway(config).await;
        operator.note_control_edits(&SiteConfig::new(), Instant::now());
        operator
    }

    fn config(&self) -> SiteConfig {
        self.record.lock().config.clone()
    }

    fn gateway(&mut self) -> &mut Gateway {
        &mut self.running.as_mut().unwrap().0
    }

    pub(super) async fn wait(&mut self, duration: Duration) {
        serve(self.gateway(), duration).await;
    }

    /// Edits, reloads and restarts at random until `end`, and then brings everything back.
    pub(super) async fn run_until(&mut self, end: Instant, random: &mut Rng) {
        loop {
            // An odd time, so that it seldom falls on a step of the user's.
            let pause = Duration::from_millis(random.u64(2000..50_000));
            self.wait(pause.min(end - Instant::now())).await;
            if Instant::now() >= end {
                break;
            }
            let mut next = self.config();
            for _ in 0..random.u8(..4) {
                next.edit(random);
            }
            match random.u8(..10) {
                0 => self.reload_bad_file(random.choice(BAD_FILES).unwrap()).await,
                1..=5 => self.reload(next).await,
                _ => self.restart(next, random).await,
            }
        }
        let mut complete = self.config();
        complete.add_everything();
        self.reload(complete).await;
    }

    async fn reload_bad_file(&mut self, text: &str) {
        self.trace("a reload of a bad file");
        self.log.reloads += 1;
        let is_applied = self.gateway().reload(machine::config(text)).await;
        if is_applied {
            self.log.findings.push((Instant::now(), format!("wrong reload: {text:?} was taken")));
        }
    }

    async fn reload(&mut self, next: SiteConfig) {
        self.trace("a reload");
        self.log.reloads += 1;
        let began = Instant::now();
        let before = self.config();
        let is_applied = self.gateway().reload(machine::config(&next.to_toml())).await;
        let hub = self.gateway().hub().clone();
        assert!(is_applied, "{:?}", hub.problems());
        self.use_config(next.clone());
        self.record.lock().note_everything(Some(&hub));
        for bus in BUSES.iter() {
            if before.bus_to_toml(bus) != next.bus_to_toml(bus) {
                self.log.bus_restarts.push((bus.name, began..Instant::now()));
            }
        }
        self.note_control_edits(&before, began);
        self.note_absences(&before, began, true).await;
    }

    async fn restart(&mut self, next: SiteConfig, random: &mut Rng) {
        let is_clean = random.bool();
        let is_reboot = random.u8(..4) == 0;
        self.trace(&format!("a restart; clean: {is_clean}, with a reboot: {is_reboot}"));
        let began = Instant::now();
        let before = self.config();
        let (gateway, recording) = self.running.take().unwrap();
        if is_clean {
            self.stop(gateway).await;
        } else {
            drop(gateway);
        }
        drop(recording);
        self.hub.replace(None);
        self.record.lock().note_everything(None);
        let ended = Instant::now();
        let was_writing = self.machine.disk.is_writing();

        for device in self.devices() {
            if random.bool() {
                (device.change_while_stopped)(random);
            }
        }
        sleep(Duration::from_millis(random.u64(500..8000))).await;
        if is_reboot {
            self.machine.reboot();
        }
        self.start_gateway(next).await;
        let during = began..Instant::now();
        self.log.restarts.push(Restart { during, ended, is_clean, is_reboot, was_writing });
        self.note_control_edits(&before, began);
        self.note_absences(&before, began, is_clean).await;
    }

    /// A gateway shows nothing once it has signed off, however long it then waits for its disk.
    async fn stop(&self, gateway: Gateway) {
        let mut broker = gateway.hub().broker();
        let note_sign_off = async {
            let _ = broker.wait_for(|status| status.error.as_deref() == Some("stopped")).await;
            self.record.lock().note_everything(None);
            std::future::pending().await
        };
        tokio::select! {
            biased;
            () = gateway.stop() => {}
            () = note_sign_off => {}
        }
    }

    async fn start_gateway(&mut self, config: SiteConfig) {
        let gateway = self.machine.start(&config.to_toml()).await;
        self.trace("started");
        self.use_config(config);
        let recording = record::follow(gateway.hub(), &self.record, self.began);
        self.hub.replace(Some(gateway.hub().clone()));
        self.running = Some((gateway, recording));
    }

    fn use_config(&mut self, config: SiteConfig) {
        for rule in 0..RULES.len() {
            let state = if config.has_rule(rule) { "ON" } else { "OFF" };
            self.log.rules.entry(rule).or_default().note(state);
        }
        self.record.lock().config = config;
    }

    fn note_control_edits(&mut self, before: &SiteConfig, began: Instant) {
        let config = self.config();
        for index in 0..CONTROLS.len() {
            let after = config.control(index);
            if after != before.control(index) {
                let during = began..Instant::now();
                self.log.control_edits.push(ControlEdit { index, during, after });
            }
        }
    }

    /// Logs the devices that an edit has removed or brought back.
    async fn note_absences(&mut self, before: &SiteConfig, began: Instant, was_orderly: bool) {
        let after = self.config();
        let effective = Instant::now();
        self.wait(HEALTH_CHECK_DELAY).await;
        let problems = self.gateway().hub().problems();
        for device in self.devices().map(|device| device.name) {
            match (before.device_name(device), after.device_name(device)) {
                (Some(_), None) => self.log.absences.push(Absence {
                    device,
                    during: began..effective,
                    effective,
                    was_orderly,
                    problems: problems.clone(),
                }),
                (None, Some(_)) => {
                    let absence =
                        self.log.absences.iter_mut().rfind(|absence| absence.device == device);
                    absence.unwrap().during.end = effective;
                }
                _ => {}
            }
        }
    }

    fn devices(&self) -> impl Iterator<Item = &'a SiteDevice> + use<'a> {
        self.buses.iter().flat_map(|bus| &bus.devices)
    }

    fn trace(&self, what: &str) {
        trace(self.began, what);
    }
}
