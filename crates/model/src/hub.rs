//! The hub, which holds the current state of every device and bus.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{broadcast, watch};

use crate::event::Retention;
use crate::guard::GuardSlot;
use crate::text::one_line;
use crate::watcher::Mailbox;
use crate::{
    Appearance, Appearances, BrokerStatus, BusMonitor, Change, Description, Device, EventLog,
    Guard, Json, LastError, Name, Origin, Outcome, Progress, ReadLog, TimedRun, Traffic,
    WarningLimiter, Watcher,
};

/// The name of the device that stands for the gateway itself.
pub const GATEWAY: &str = "bridge";

/// So many different failed commands are logged in each [`FAILURE_LOG_PERIOD`].
const MAX_LOGGED_FAILURES: usize = 16;
const FAILURE_LOG_PERIOD: Duration = Duration::from_secs(600);

/// The current state of every device and bus. Cheap to clone. Nothing in it ever waits for a
/// reader.
#[derive(Clone)]
pub struct Hub(Arc<Inner>);

struct Inner {
    devices: Mutex<BTreeMap<Name, Device>>,
    watchers: Mutex<Vec<Weak<Mailbox>>>,
    buses: Mutex<BTreeMap<Name, BusMonitor>>,
    /// By bus. A device that its bus has yet to find may be among them.
    appearances: Mutex<BTreeMap<Name, Appearances>>,
    /// One for each bus that only listens.
    read_logs: Mutex<BTreeMap<Name, ReadLog>>,
    /// By device and entity. They are not kept in the devices, since a run outlasts a reload that
    /// replaces its device, and is restored before its device is added.
    timed_runs: Mutex<BTreeMap<(Name, Name), TimedRun>>,
    /// The message of each problem, by its key.
    problems: Mutex<BTreeMap<String, String>>,
    logged_failures: WarningLimiter,
    guard: GuardSlot,
    broker: watch::Sender<BrokerStatus>,
    events: EventLog,
    outcomes: broadcast::Sender<Arc<Outcome>>,
    progress: broadcast::Sender<Arc<Progress>>,
    traffic: broadcast::Sender<Arc<Traffic>>,
}

impl Default for Hub {
    fn default() -> Self {
        Self(Arc::new(Inner {
            devices: Mutex::default(),
            watchers: Mutex::default(),
            buses: Mutex::default(),
            appearances: Mutex::default(),
            read_logs: Mutex::default(),
            timed_runs: Mutex::default(),
            problems: Mutex::default(),
            logged_failures: WarningLimiter::new(MAX_LOGGED_FAILURES, FAILURE_LOG_PERIOD),
            guard: GuardSlot::default(),
            broker: watch::Sender::default(),
            events: EventLog::default(),
            outcomes: broadcast::Sender::new(2048),
            progress: broadcast::Sender::new(64),
            traffic: broadcast::Sender::new(512),
        }))
    }
}

impl Hub {
    /// Returns `None` if the device's name is taken.
    pub(crate) fn insert_device(&self, device: Device) -> Option<Device> {
        let mut devices = self.0.devices.lock();
        if devices.contains_key(device.name()) {
            return None;
        }
        devices.insert(device.name().clone(), device.clone());
        drop(devices);
        self.notify(&Change::Description(device.name().clone()));
        Some(device)
    }

    /// The device with this name.
    pub fn device(&self, name: &str) -> Option<Device> {
        self.0.devices.lock().get(name).cloned()
    }

    /// Every device, by name.
    pub fn devices(&self) -> Vec<Device> {
        self.0.devices.lock().values().cloned().collect()
    }

    pub(crate) fn remove_devices(&self, should_remove: impl Fn(&Device) -> bool) {
        let mut devices = self.0.devices.lock();
        let removed: Vec<_> = devices.extract_if(.., |_, device| should_remove(device)).collect();
        drop(devices);
        for (name, device) in removed {
            device.shut_down();
            self.clear_problems(&name);
            self.notify(&Change::Description(name));
        }
    }

    /// Says how the devices of a bus are shown, both those that it has and those that it adds later.
    #[doc(hidden)]
    pub fn set_appearances(&self, bus: &Name, appearances: Appearances) {
        self.0.appearances.lock().insert(bus.clone(), appearances);
        for device in self.devices().iter().filter(|device| device.bus() == Some(bus)) {
            self.update_appearance(device);
        }
    }

    fn appearance_of(&self, device: &Device) -> Option<Arc<Appearance>> {
        self.0.appearances.lock().get(device.bus()?)?.get(device.name()).cloned()
    }

    pub(crate) fn update_appearance(&self, device: &Device) {
        let description = device.description();
        if description.appearance() != self.appearance_of(device).as_ref() {
            self.describe(device, Description::clone(&description));
        }
    }

    /// Gives a device a description. One on a bus gets the appearance that was set for it.
    pub(crate) fn describe(&self, device: &Device, mut description: Description) {
        let name = device.name();
        if device.bus().is_some() {
            description.set_appearance(self.appearance_of(device));
            let problem = description.appearance().and_then(|it| it.problem(&description.entities));
            self.set_problem(&format!("{name}/as"), problem.map(|text| format!("{name}: {text}")));
        }
        if device.replace_description(description) {
            self.notify(&Change::Description(name.clone()));
        }
    }

    /// Follows the changes from now on.
    pub fn watch(&self) -> Watcher {
        let mailbox = Arc::<Mailbox>::default();
        self.0.watchers.lock().push(Arc::downgrade(&mailbox));
        Watcher(mailbox)
    }

    /// Tells every watcher of a change, and forgets the watchers that were dropped.
    pub(crate) fn notify(&self, change: &Change) {
        self.0.watchers.lock().retain(|watcher| {
            let Some(mailbox) = watcher.upgrade() else { return false };
            mailbox.push(change);
            true
        });
    }

    /// Adds a bus, and returns the monitor through which it reports.
    pub fn add_bus(&self, name: Name, port: String, protocol: String) -> BusMonitor {
        let monitor = BusMonitor::new(name.clone(), port, protocol, self.0.traffic.clone());
        self.0.buses.lock().insert(name, monitor.clone());
        monitor
    }

    /// Removes a bus with its devices.
    pub fn remove_bus(&self, name: &str) {
        self.0.buses.lock().remove(name);
        self.0.appearances.lock().remove(name);
        self.0.read_logs.lock().remove(name);
        self.clear_problems(name);
        self.remove_devices(|device| device.bus().is_some_and(|bus| bus == name));
    }

    /// Every bus, by name.
    pub fn buses(&self) -> Vec<BusMonitor> {
        self.0.buses.lock().values().cloned().collect()
    }

    /// The bus with this name.
    #[doc(hidden)]
    pub fn bus(&self, name: &str) -> Option<BusMonitor> {
        self.0.buses.lock().get(name).cloned()
    }

    /// Marks a bus as one that only listens, and returns the log for the reads that it hears.
    #[doc(hidden)]
    pub fn add_read_log(&self, bus: Name) -> ReadLog {
        let log = ReadLog::default();
        self.0.read_logs.lock().insert(bus, log.clone());
        log
    }

    /// The reads that pass by on a bus; `None` unless it only listens.
    #[doc(hidden)]
    pub fn read_log(&self, bus: &str) -> Option<ReadLog> {
        self.0.read_logs.lock().get(bus).cloned()
    }

    /// Reports an output's timed run, or with `None` that it has none. This only shows the run:
    /// the rules are what ends it.
    #[doc(hidden)]
    pub fn set_timed_run(&self, device: &Name, entity: &Name, run: Option<TimedRun>) {
        let output = (device.clone(), entity.clone());
        let old = match run {
            Some(run) => self.0.timed_runs.lock().insert(output, run),
            None => self.0.timed_runs.lock().remove(&output),
        };
        if old != run {
            self.notify(&Change::TimedRun { device: device.clone(), entity: entity.clone() });
        }
    }

    /// An output's timed run, if it has one.
    #[doc(hidden)]
    pub fn timed_run(&self, device: &Name, entity: &Name) -> Option<TimedRun> {
        self.0.timed_runs.lock().get(&(device.clone(), entity.clone())).copied()
    }

    /// Reports a problem that the user should fix, or with `None` that it is gone. It is logged
    /// once. A problem whose key starts with `<device>/` or `<bus>/` is removed with its owner.
    pub fn set_problem(&self, key: &str, message: Option<String>) {
        let mut problems = self.0.problems.lock();
        let Some(message) = message else {
            problems.remove(key);
            return;
        };
        if problems.get(key) != Some(&message) {
            tracing::warn!("{message}");
            problems.insert(key.to_owned(), message);
        }
    }

    fn clear_problems(&self, owner: &str) {
        let prefix = format!("{owner}/");
        self.0.problems.lock().retain(|key, _| !key.starts_with(&prefix));
    }

    /// The problems that the user should fix.
    pub fn problems(&self) -> Vec<String> {
        let mut problems: Vec<String> = self.0.problems.lock().values().cloned().collect();
        problems.extend(self.buses().iter().flat_map(BusMonitor::problems));
        problems
    }

    /// The problems whose key starts with `prefix`.
    #[doc(hidden)]
    pub fn problems_starting_with(&self, prefix: &str) -> Vec<String> {
        let problems = self.0.problems.lock();
        let matching = problems.iter().filter(|(key, _)| key.starts_with(prefix));
        matching.map(|(_, message)| message.clone()).collect()
    }

    /// Reports on the connection to the broker.
    pub fn set_broker(&self, status: BrokerStatus) {
        self.0.broker.send_if_modified(|current| {
            let is_changed = *current != status;
            *current = status;
            is_changed
        });
    }

    /// Follows the connection to the broker.
    pub fn broker(&self) -> watch::Receiver<BrokerStatus> {
        self.0.broker.subscribe()
    }

    /// Has `guard` check every write, until the caller drops it.
    pub fn set_guard(&self, guard: &Arc<impl Guard + 'static>) {
        self.0.guard.set(Arc::downgrade(guard) as Weak<dyn Guard>);
    }

    pub(crate) fn guard(&self) -> &GuardSlot {
        &self.0.guard
    }

    /// The events that the broker has yet to acknowledge.
    pub fn events(&self) -> &EventLog {
        &self.0.events
    }

    /// Raises an event about a device that the caller does not drive. It is kept until the broker
    /// has it.
    pub fn raise_event(&self, device: &Name, name: &str, details: Json) {
        self.0.events.raise(device, name, details, Retention::Durable);
    }

    /// Follows the results of users' commands. Only those that came over MQTT carry their data.
    pub fn outcomes(&self) -> broadcast::Receiver<Arc<Outcome>> {
        self.0.outcomes.subscribe()
    }

    pub(crate) fn report_outcome(&self, outcome: &Outcome) {
        if let Err(failure) = &outcome.result {
            tracing::debug!("{:?} of {:?} failed: {failure}", outcome.command, outcome.device);
        }
        if let Some(error) = LastError::of(outcome) {
            self.log_failure(outcome, &error);
            self.record_last_error(&outcome.device, error);
        }
        let public = match outcome.origin {
            Origin::Mqtt { .. } => outcome.clone(),
            Origin::Http | Origin::Share { .. } => outcome.without_data(),
            // No user waits for these. They are reported as events, or in a control's `status`.
            Origin::Schedule | Origin::TimeLimit | Origin::Interlock | Origin::Control => return,
        };
        let _ = self.0.outcomes.send(Arc::new(public));
    }

    fn log_failure(&self, outcome: &Outcome, error: &LastError) {
        // The rules report their own failures, once they last.
        if outcome.origin.is_safety() || outcome.origin == Origin::Control {
            return;
        }
        let target = format!("{}/{}", one_line(&outcome.device, Name::MAX_LEN), error.command);
        let limiter = &self.0.logged_failures;
        if !limiter.allows(&format!("{target} {:?}", error.code)) {
            return;
        }
        tracing::warn!("the command for {target} failed: {}", error.message);
        if limiter.is_exhausted() {
            tracing::warn!("many commands fail, so further ones are not logged for a while");
        }
    }

    fn record_last_error(&self, device: &str, error: LastError) {
        let Some(device) = self.device(device) else { return };
        if device.replace_last_error(error) {
            self.notify(&Change::LastError(device.name().clone()));
        }
    }

    /// Follows the progress of long actions.
    pub fn progress(&self) -> broadcast::Receiver<Arc<Progress>> {
        self.0.progress.subscribe()
    }

    pub(crate) fn progress_sender(&self) -> broadcast::Sender<Arc<Progress>> {
        self.0.progress.clone()
    }

    /// Follows the frames on every bus. They are only decoded while someone follows them.
    pub fn traffic(&self) -> broadcast::Receiver<Arc<Traffic>> {
        self.0.traffic.subscribe()
    }
}
