//! Keeps outputs safe without the network: `max_on`, `for` and interlocks.
//!
//! The rules compare what each output should be with what its device confirms, and write until the
//! two agree. They also stand in the path of every command, as the hub's guard.
//!
//! [`Rules`] is the task and its interface. Its [`Engine`] holds the state and decides, without
//! waiting for anything; each file beside this one has one part of those decisions.

mod agenda;
mod dismiss;
mod engine;
mod guard;
mod identities;
mod interlock;
mod matching;
mod outputs;
mod problems;
mod restore;
mod stored;
mod time_limits;
mod timer;
mod tripping;
mod unreachable;
mod write_queue;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{BurstLimiter, DeviceHandle, Storage, Stored};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

pub(crate) use self::dismiss::dismiss_action;
use self::engine::Engine;
use self::identities::Identities;
pub(crate) use self::interlock::{Condition, Interlock};
use self::restore::Origin;
use self::stored::Document;
pub(crate) use self::stored::{DOCUMENT, migrate_version_1};
use self::time_limits::Departure;
use crate::BootClock;
use crate::locations::{Locations, Target};

/// How long a stop or a reload waits for devices to confirm that their outputs are off.
const SWITCH_OFF_TIMEOUT: Duration = Duration::from_secs(4);
/// A rule that keeps tripping must not wear out an SD card: after so many saves in a row, the next
/// ones come once in each [`SAVE_PAUSE`].
const SAVE_BURST: u32 = 10;
const SAVE_PAUSE: Duration = Duration::from_secs(1);

/// The rules as configured.
#[derive(Clone, Default)]
pub(crate) struct RuleSet {
    pub(crate) max_on: BTreeMap<Target, Duration>,
    pub(crate) interlocks: Vec<Interlock>,
    pub(crate) locations: Locations,
}

/// The rules at work.
pub(crate) struct Rules {
    gateway: DeviceHandle,
    engine: Mutex<Engine>,
    stored: Stored<Document>,
    clock: BootClock,
    /// Wakes the task when something other than a device's report has changed the engine.
    wake: Notify,
    /// The task has done all that was due.
    reviewed: Notify,
}

impl Rules {
    /// Takes up the stored timers and tripped rules, and guards the hub's commands from now on.
    pub(crate) fn new(
        gateway: DeviceHandle,
        set: RuleSet,
        storage: Arc<dyn Storage>,
        clock: BootClock,
    ) -> Arc<Self> {
        let engine = Engine::new(gateway.clone(), set, Identities::new(storage.clone()));
        let rules = Arc::new(Self {
            gateway,
            engine: Mutex::new(engine),
            stored: Stored::new(storage, DOCUMENT),
            clock,
            wake: Notify::new(),
            reviewed: Notify::new(),
        });
        rules.load();
        rules.gateway.hub().set_guard(&rules);
        rules.gateway.serve(Arc::new(dismiss::Dismisser(Arc::downgrade(&rules))));
        rules
    }

    /// Whether the rules keep the stored document of this name.
    pub(crate) fn stores(document: &str) -> bool {
        document == DOCUMENT || document == identities::DOCUMENT
    }

    /// Takes up a document whose file could not be read at the start.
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
        let origin = Origin {
            is_same_boot: document.boot.is_some()
                && document.boot.as_deref() == self.clock.boot_id(),
            may_be_outdated: self.stored.may_be_outdated(),
        };
        self.engine.lock().restore(document, origin, &self.clock);
    }

    /// Before a reload: switches off the timed outputs that `next` cannot reach, and lets no new
    /// timer start on them.
    pub(crate) async fn prepare_reload(&self, next: &RuleSet) {
        self.end_timers(Departure::Reload(next.locations.clone())).await;
    }

    /// Changes the rules. Timers and tripped rules go on, as they do through a restart.
    pub(crate) fn reconfigure(&self, set: RuleSet) {
        self.engine.lock().reconfigure(set, &self.clock);
        self.wake.notify_one();
    }

    /// Before a stop: ends every timer, and takes no more commands from users.
    pub(crate) async fn prepare_stop(&self) {
        self.end_timers(Departure::Stop).await;
    }

    /// Outputs that do not confirm in time keep their timer, which is then due.
    async fn end_timers(&self, departure: Departure) {
        self.engine.lock().begin_departure(departure);
        self.wake.notify_one();
        let all_confirmed = async {
            while self.engine.lock().is_switching_off() {
                self.reviewed.notified().await;
            }
        };
        let _ = tokio::time::timeout(SWITCH_OFF_TIMEOUT, all_confirmed).await;
    }

    /// Hands any change to the storage now.
    pub(crate) fn save(&self) {
        let mut engine = self.engine.lock();
        if std::mem::take(&mut engine.is_unsaved) {
            self.stored.save_in_background(&engine.to_document(&self.clock));
        }
    }

    /// Never returns.
    pub(crate) async fn run(self: Arc<Self>) {
        let hub = self.gateway.hub();
        let mut changes = hub.watch();
        let mut running_writes = FuturesUnordered::new();
        let mut saves = BurstLimiter::new(SAVE_BURST, SAVE_PAUSE);
        loop {
            while let Some(change) = changes.try_next() {
                self.engine.lock().note(&change);
            }
            let writes = self.engine.lock().review();
            for (output, request) in writes {
                let pending = hub.submit(request);
                running_writes.push(async move { (output, pending.outcome().await) });
            }
            let next_save = self.save_if_allowed(&mut saves);
            self.reviewed.notify_waiters();

            let next_review = self.engine.lock().agenda.next_time();
            let wake_at = next_review.into_iter().chain(next_save).min();
            let relevant_change = async {
                loop {
                    let change = changes.next().await;
                    if self.engine.lock().note(&change) {
                        return;
                    }
                }
            };
            tokio::select! {
                biased;
                Some((output, outcome)) = running_writes.next() => {
                    self.engine.lock().write_ended(&output, outcome.result.err());
                }
                () = self.wake.notified() => {}
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
                () = relevant_change => {}
            }
        }
    }

    /// Returns when to try again, if a change has to wait.
    fn save_if_allowed(&self, saves: &mut BurstLimiter) -> Option<Instant> {
        if !self.engine.lock().is_unsaved {
            return None;
        }
        let allowed_at = saves.next_allowed();
        if allowed_at > Instant::now() {
            return Some(allowed_at);
        }
        saves.record();
        self.save();
        None
    }
}
