//! One running module, as its poll, its commands and its answers share it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Lane;
use bus2mqtt_codec_bps::{Class, Command, Frame, Message, Reply, Request, SignalValue, TableEntry};
use bus2mqtt_model::{DeviceHandle, Failure, Job, Value};
use parking_lot::Mutex;
use tokio::sync::{Notify, RwLock, mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::entities;
use super::state::{Record, RecordStore, TableRow};
use crate::bps::exchange::{Incoming, Remote};
use crate::bps::payload;
use crate::bps::settings::{DeviceSettings, TypeName};
use crate::bps::signal::{MAX_SIGNALS, Signals};
use crate::context::Save;
use crate::identity::IdentityCheck;

pub(super) struct Module {
    pub(super) handle: DeviceHandle,
    pub(super) settings: DeviceSettings,
    /// Whether it was discovered rather than configured.
    pub(super) is_discovered: bool,
    pub(super) store: Arc<RecordStore>,
    pub(super) state: Mutex<State>,
    /// A firmware upgrade holds this for writing. Polls and commands hold it for reading.
    pub(super) upgrade_lock: RwLock<()>,
    pub(super) identity: IdentityCheck,
    /// Held while the serial number is being read.
    pub(super) identity_lock: tokio::sync::Mutex<()>,
    /// Starts the next poll at once.
    pub(super) poll_now: Notify,
    /// Whether its class and signal table are known.
    pub(super) is_described: watch::Sender<bool>,
    /// Cancelled when it is removed, which stops its task.
    pub(super) removed: CancellationToken,
    /// Its own requests, on their way to being answered.
    pub(super) requests: mpsc::Sender<Incoming>,
}

pub(super) struct State {
    pub(super) remote: Remote,
    pub(super) record: Record,
    pub(super) signals: Signals,
    /// The value that we or the module last set for each signal, for when the module asks.
    pub(super) values: BTreeMap<u16, SignalValue>,
    /// The baud rate that `set_baud` last gave it.
    pub(super) baud: Option<u32>,
    /// Whether it may be restarting, so that everything must be read again.
    pub(super) is_restarting: bool,
    /// The reads that it answered, however late, the last time that they were sent.
    pub(super) answered: Vec<Command>,
    /// How long its last ping took.
    pub(super) round_trip: Duration,
}

impl State {
    pub(super) fn new(remote: Remote, record: Record) -> Self {
        Self {
            remote,
            record,
            signals: Signals::default(),
            values: BTreeMap::new(),
            baud: None,
            is_restarting: false,
            answered: Vec::new(),
            round_trip: Duration::ZERO,
        }
    }

    pub(super) fn set_answered(&mut self, command: Command, is_answered: bool) {
        self.answered.retain(|other| *other != command);
        if is_answered {
            self.answered.push(command);
        }
    }
}

impl Module {
    pub(super) fn remote(&self) -> Remote {
        self.state.lock().remote.clone()
    }

    /// Its present address, which `set_address` may have changed.
    pub(super) fn address(&self) -> u8 {
        self.state.lock().remote.route.to
    }

    /// Sends a request for a user's command.
    pub(super) async fn execute(&self, request: Request, job: &Job) -> Result<Reply, Failure> {
        self.remote().execute(Lane::Command(job.ticket()), request).await
    }

    /// Takes a frame that the module sent by itself.
    pub(super) fn receive(&self, frame: &Frame) {
        self.poll_if_offline();
        match self.remote().receive(frame) {
            Incoming::Valid(Message::DataToHost(data)) => {
                self.handle.transient_event("data", payload::to_json(&data));
            }
            // A reply that came after its request had timed out.
            Incoming::Valid(Message::Reply(reply)) => {
                self.state.lock().set_answered(reply.command(), true);
            }
            // A module that asks faster than we can answer loses requests, as on a bad line.
            request => drop(self.requests.try_send(request)),
        }
    }

    /// Call this on a sign of life, so that an offline module comes back without delay.
    pub(super) fn poll_if_offline(&self) {
        if !self.handle.is_online() {
            self.poll_now.notify_one();
        }
    }

    /// Makes the poll wait for the module to boot, and then read everything again.
    pub(super) fn expect_restart(&self) {
        self.state.lock().is_restarting = true;
        self.handle.report_restart();
        self.poll_now.notify_one();
    }

    /// Edits its record. If that changes anything, describes the module again and returns the
    /// save, which goes ahead even if it is not awaited.
    pub(super) fn update_record(&self, edit: impl FnOnce(&mut Record)) -> Option<Save> {
        let old = self.state.lock().record.clone();
        let mut record = old.clone();
        edit(&mut record);
        self.state.lock().record = record.clone();
        if record == old || self.removed.is_cancelled() {
            return None;
        }
        self.describe();
        Some(self.store.save(self.handle.name(), record))
    }

    /// Records the signal table that the module has sent, as far as it can be used.
    pub(super) fn record_table(&self, entries: &[TableEntry]) {
        let mut table: Vec<TableRow> = Vec::new();
        for &TableEntry { id, type_code, precision } in entries {
            match self.settings.codes.type_of(type_code) {
                Some(kind) if table.iter().all(|row| row.id != id) => {
                    table.push(TableRow { id, kind: TypeName(kind), precision });
                }
                _ => self.remote().warn(&format!(
                    "its table lists the signal 0x{id:04X} twice, or with an unknown type"
                )),
            }
        }
        let mut problem = None;
        if table.len() > MAX_SIGNALS {
            // Configured signals sort first, so they are kept.
            table.sort_by_key(|row| self.settings.signal(row.id).is_none());
            table.truncate(MAX_SIGNALS);
            problem = Some(format!(
                "the module has over {MAX_SIGNALS} signals, so some are left out; configure those \
                 that you need"
            ));
        }
        self.handle.set_problem("table", problem);
        self.update_record(|record| record.signals = Some(table));
    }

    /// Gives the hub the entities, actions and problems that follow from the module's record.
    pub(super) fn describe(&self) {
        let record = self.state.lock().record.clone();
        let (signals, conflicts) = entities::signals(&self.settings, &record);
        let mut description = entities::description(&record, &signals, self.is_discovered);
        description.address = Some(self.address());
        self.handle.describe(description);
        self.replace_signals(signals);
        self.is_described.send_replace(record.is_complete());

        self.handle.set_problem("signals", (!conflicts.is_empty()).then(|| conflicts.join("; ")));
        let is_upgrading = self.upgrade_lock.try_read().is_err();
        let problem = "its firmware upgrade has not been verified; run the upgrade again before \
                       the module is rebooted or loses power";
        let was_interrupted = record.unverified && !is_upgrading;
        self.handle.set_problem("firmware", was_interrupted.then(|| problem.to_owned()));
    }

    /// Keeps the values of the signals that still exist with the same type, and blanks the others.
    fn replace_signals(&self, signals: Signals) {
        let mut state = self.state.lock();
        state
            .values
            .retain(|id, value| signals.get(*id).is_some_and(|new| new.kind == value.kind()));
        for signal in signals.iter() {
            if !state.values.contains_key(&signal.id()) {
                self.handle.set(signal.key(), Value::None);
            }
        }
        state.signals = signals;
    }
}

/// The class that a reply to a ping names. An unknown one counts as B, the most basic.
pub(super) fn class_or_basic(letter: u8) -> Class {
    Class::of(letter).unwrap_or(Class::B)
}
