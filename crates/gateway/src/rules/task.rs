//! The task that runs the engine, and what the rest of the gateway calls.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{BurstLimiter, DeviceHandle, Storage, Stored, Watcher};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::engine::{Engine, Transition};
use super::restore::Trust;
use super::types::document::{DOCUMENT, Document};
use super::types::identities::{self, Identities};
use super::types::rule_set::RuleSet;
use super::types::timer::earliest;
use crate::clock::BootClock;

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
    pub(super) clock: BootClock,
    /// Wakes the task. Notify it after changing the engine from outside the task.
    pub(super) wake: Notify,
    /// Notified each time the task has done all the reviews that were due.
    reviewed: Notify,
}

impl Rules {
    /// Makes the engine, and restores the stored identities, timers and tripped rules.
    pub(super) fn new(
        gateway: DeviceHandle,
        rule_set: RuleSet,
        storage: Arc<dyn Storage>,
        clock: BootClock,
    ) -> Self {
        let mut engine = Engine::new(gateway.clone(), rule_set, Identities::new(storage.clone()));
        engine.load_identities();
        let rules = Self {
            gateway,
            engine: Mutex::new(engine),
            stored: Stored::new(storage, DOCUMENT),
            clock,
            wake: Notify::new(),
            reviewed: Notify::new(),
        };
        rules.load();
        rules
    }

    /// Whether the stored document of this name belongs to the rules.
    pub(crate) fn stores(document: &str) -> bool {
        document == DOCUMENT || document == identities::DOCUMENT
    }

    /// Loads a document whose file could not be read at the start.
    pub(crate) fn load_late(&self, document: &str) {
        if document == DOCUMENT {
            self.load();
            self.engine.lock().is_unsaved = true;
        } else {
            self.engine.lock().load_identities();
        }
        self.wake.notify_one();
    }

    fn load(&self) {
        let document = self.stored.load().unwrap_or_default();
        let stored_boot = document.boot.as_deref();
        let trust = Trust {
            is_same_boot: stored_boot.is_some() && stored_boot == self.clock.boot_id(),
            may_be_outdated: self.stored.may_be_outdated(),
        };
        self.engine.lock().restore(document, trust, &self.clock);
    }

    /// Call before a reload. Switches off the timed outputs that `next` cannot reach, and lets no
    /// new timer start on them.
    pub(crate) async fn prepare_reload(&self, next: &RuleSet) {
        self.switch_off_before(Transition::Reload(next.locations.clone())).await;
    }

    /// Changes the rules. Timers and tripped rules go on, as they do through a restart.
    pub(crate) fn reconfigure(&self, rule_set: RuleSet) {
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
        }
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
