//! The task that runs the engine, and what the rest of the gateway calls.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{BurstLimiter, DeviceHandle, Storage, Stored, Watcher};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::control::document as controls;
use super::engine::{Engine, Transition};
use super::restore::Trust;
use super::types::document::{DOCUMENT, Document};
use super::types::identities::{self, Identities};
use super::types::rule_set::RuleSet;
use super::types::timer::earliest;
use crate::clock::{BootClock, ClockWatch, LocalClock};

/// How long a stop or a reload waits for devices to confirm that their outputs are off.
const SWITCH_OFF_TIMEOUT: Duration = Duration::from_secs(4);
/// A rule that keeps tripping must not wear out an SD card. After this many saves in a row, there
/// is only one in each [`SAVE_PAUSE`].
const SAVE_BURST: u32 = 10;
const SAVE_PAUSE: Duration = Duration::from_secs(1);

/// The running rules: the engine, and what connects it to the hub and the disk.
pub(crate) struct Rules {
    /// The gateway's own device.
    gateway: DeviceHandle,
    pub(super) engine: Mutex<Engine>,
    pub(super) stored: Stored<Document>,
    stored_controls: Stored<controls::Document>,
    pub(super) clock: BootClock,
    /// Wakes the task. Notify it after changing the engine from outside the task.
    pub(super) wake: Notify,
    /// Notified each time the task has done all the reviews that were due.
    reviewed: Notify,
}

impl Rules {
    /// Makes the engine, and restores the stored identities, timers, rules and controls.
    pub(super) fn new(
        gateway: DeviceHandle,
        rule_set: RuleSet,
        storage: Arc<dyn Storage>,
        clock: BootClock,
        local_clock: &Arc<LocalClock>,
    ) -> Self {
        let identities = Identities::new(storage.clone());
        let mut engine = Engine::new(gateway.clone(), rule_set, identities, local_clock);
        engine.load_identities();
        let rules = Self {
            gateway,
            engine: Mutex::new(engine),
            stored: Stored::new(storage.clone(), DOCUMENT),
            stored_controls: Stored::new(storage, controls::DOCUMENT),
            clock,
            wake: Notify::new(),
            reviewed: Notify::new(),
        };
        rules.load();
        rules.load_controls();
        rules
    }

    /// Whether the stored document of this name belongs to the rules.
    pub(crate) fn stores(document: &str) -> bool {
        [DOCUMENT, identities::DOCUMENT, controls::DOCUMENT].contains(&document)
    }

    /// Loads a document whose file could not be read at the start.
    pub(crate) fn load_late(&self, document: &str) {
        if document == DOCUMENT {
            self.load();
            self.engine.lock().is_unsaved = true;
        } else if document == controls::DOCUMENT {
            self.load_controls_late();
        } else {
            self.engine.lock().load_identities();
        }
        self.wake.notify_one();
    }

    fn load(&self) {
        let document = self.stored.load().unwrap_or_default();
        let trust = Trust {
            is_same_boot: self.clock.is_same_boot(document.boot.as_deref()),
            may_be_outdated: self.stored.may_be_outdated(),
        };
        self.engine.lock().restore(document, trust, &self.clock);
    }

    /// Gives the controls their stored state, or has them wait if that cannot be read yet.
    fn load_controls(&self) {
        let mut engine = self.engine.lock();
        engine.controls.awaits_state_until = None;
        if self.stored_controls.is_unread() {
            engine.await_control_state();
        } else if let Some(document) = self.stored_controls.load() {
            let is_same_boot = self.clock.is_same_boot(document.boot.as_deref());
            engine.restore_controls(&document, is_same_boot.then_some(&self.clock));
        }
        engine.review_all_controls();
    }

    fn load_controls_late(&self) {
        if self.engine.lock().controls.is_awaiting_state() {
            return self.load_controls();
        }
        let document = self.stored_controls.load().unwrap_or_default();
        let mut engine = self.engine.lock();
        engine.restore_control_settings(&document);
        engine.review_all_controls();
        engine.is_unsaved = true;
    }

    /// Reviews the controls if the wall clock was set or the time zone has changed.
    pub(crate) fn check_clock(&self) {
        let mut engine = self.engine.lock();
        if engine.controls.by_output.is_empty() {
            return;
        }
        let now = engine.local_clock.now();
        if engine.clock_watch.has_jumped_to(&now) {
            engine.clock_watch = ClockWatch::new(now);
            engine.review_all_controls();
            self.wake.notify_one();
        }
    }

    /// Frees the controls' names for the devices of a new configuration. The rules must be
    /// reconfigured before the next await.
    pub(crate) fn remove_control_devices(&self) {
        self.engine.lock().remove_control_devices();
    }

    /// Call before a reload. Switches off the timed outputs that `next` cannot reach, and lets no
    /// new timer start on them.
    pub(crate) async fn prepare_reload(&self, next: &RuleSet) {
        self.switch_off_before(Transition::Reload(next.locations.clone())).await;
    }

    pub(super) fn reconfigure(&self, rule_set: RuleSet) {
        self.engine.lock().reconfigure(rule_set, &self.clock);
        self.wake.notify_one();
    }

    /// Call before a stop. Switches off every timed output, and refuses further commands.
    pub(crate) async fn prepare_stop(&self) {
        self.switch_off_before(Transition::Stop).await;
    }

    /// Switches off the timed outputs that `transition` puts out of reach, and waits for their
    /// devices. An output that does not confirm in time keeps its timer, which is then due.
    async fn switch_off_before(&self, transition: Transition) {
        self.engine.lock().begin_transition(transition);
        self.engine.lock().end_controlled_runs_before_reload();
        self.wake.notify_one();
        let all_confirmed = async {
            while self.engine.lock().is_switching_off() {
                self.reviewed.notified().await;
            }
        };
        let _ = tokio::time::timeout(SWITCH_OFF_TIMEOUT, all_confirmed).await;
    }

    /// Hands the state to the storage if it has changed. It does not wait for the disk.
    pub(crate) fn save(&self) {
        let mut engine = self.engine.lock();
        if engine.is_unsaved {
            engine.is_unsaved = false;
            self.stored.save_in_background(&engine.to_document(&self.clock));
            drop(engine);
            drop(self.save_controls());
        }
    }

    /// Hands the controls' state to the storage. Await the result to know that it is on the disk.
    pub(super) fn save_controls(&self) -> BoxFuture<'static, io::Result<()>> {
        let document = self.engine.lock().controls_document(&self.clock);
        // A gateway that has never had a control gets no file for them.
        if document.controls.is_empty() && self.stored_controls.load().is_none() {
            return Box::pin(std::future::ready(Ok(())));
        }
        self.stored_controls.save(&document)
    }

    /// Reviews what is due, starts the writes that this calls for, saves, and waits. Never returns.
    pub(crate) async fn run(self: Arc<Self>) {
        let hub = self.gateway.hub();
        let mut changes = hub.watch();
        let mut running_writes = FuturesUnordered::new();
        let mut save_limiter = BurstLimiter::new(SAVE_BURST, SAVE_PAUSE);
        loop {
            while let Some(change) = changes.try_next() {
                self.engine.lock().handle_change(&change);
            }
            let writes = self.engine.lock().review();
            for (output, request) in writes {
                let pending = hub.submit(request);
                running_writes.push(async move { (output, pending.outcome().await) });
            }
            let next_save = self.save_if_allowed(&mut save_limiter);
            self.reviewed.notify_waiters();

            let next_review = self.engine.lock().agenda.next_time();
            let wake_at = earliest(next_review, next_save);
            tokio::select! {
                biased;
                Some((output, outcome)) = running_writes.next() => {
                    self.engine.lock().own_write_ended(&output, outcome.result.err());
                }
                () = self.wake.notified() => {}
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
                () = self.wait_for_relevant_change(&mut changes) => {}
            }
        }
    }

    /// Passes the hub's changes to the engine, until one concerns the rules. Safe to cancel.
    async fn wait_for_relevant_change(&self, changes: &mut Watcher) {
        loop {
            let change = changes.next().await;
            let is_relevant = self.engine.lock().handle_change(&change);
            if is_relevant {
                return;
            }
        }
    }

    /// Saves any change, unless the limiter says to wait. Then it returns when to try again.
    fn save_if_allowed(&self, limiter: &mut BurstLimiter) -> Option<Instant> {
        if !self.engine.lock().is_unsaved {
            return None;
        }
        let allowed_at = limiter.next_allowed();
        if allowed_at > Instant::now() {
            return Some(allowed_at);
        }
        limiter.record();
        self.save();
        None
    }
}
