//! One module: what is known of it, and its entities' commands.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Lane;
use bus2mqtt_codec_bps::{Command, Frame, Message, Reply, Request, SignalValue};
use bus2mqtt_model::{Arguments, DeviceHandle, ErrorCode, Failure, Handler, Job, Json, Value};
use futures_util::future::{BoxFuture, join};
use parking_lot::Mutex;
use tokio::sync::{Notify, RwLock, RwLockReadGuard, mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::describe::{HEARTBEAT, PAIRING};
use super::line::Line;
use super::record::Record;
use crate::bps::complaints::Complaints;
use crate::bps::content;
use crate::bps::remote::{Remote, Unasked, unreadable};
use crate::bps::settings::Settings;
use crate::bps::signal::{self, Spec};
use crate::identity::IdentityCheck;

/// How many of a module's own requests wait for their answer.
const MOST_UNANSWERED: usize = 64;

pub(super) struct Module {
    pub(super) line: Arc<Line>,
    pub(super) device: DeviceHandle,
    pub(super) settings: Settings,
    pub(super) state: Mutex<State>,
    /// Polls and commands share it; an upgrade has it alone.
    pub(super) turn: RwLock<()>,
    pub(super) identity: IdentityCheck,
    /// Held while the serial number is asked for.
    pub(super) identifying: tokio::sync::Mutex<()>,
    /// Makes a poll due.
    pub(super) wake: Notify,
    /// Whether its signal table is known.
    pub(super) is_described: watch::Sender<bool>,
    pub(super) forgotten: CancellationToken,
    unanswered: mpsc::Sender<Unasked>,
}

pub(super) struct State {
    pub(super) remote: Remote,
    pub(super) record: Record,
    pub(super) signals: Vec<Spec>,
    /// What we or the module last set, for when it asks.
    pub(super) values: BTreeMap<u16, SignalValue>,
    /// The baud rate that it was last told.
    pub(super) baud: Option<u32>,
    /// It was told to start again, so everything is to be read anew.
    pub(super) is_restarting: bool,
    /// The reads that it answered, however late, when they were last made.
    pub(super) answered: Vec<Command>,
    /// How long its last ping took.
    pub(super) round_trip: Duration,
}

impl State {
    pub(super) fn note_answer(&mut self, command: Command, is_answered: bool) {
        self.answered.retain(|other| *other != command);
        self.answered.extend(is_answered.then_some(command));
    }
}

impl Module {
    pub(super) fn start(line: &Arc<Line>, settings: Settings, record: Record) -> Option<Arc<Self>> {
        let complaints = Arc::new(Complaints::new(&settings.name));
        let (unanswered, requests) = mpsc::channel(MOST_UNANSWERED);
        let device = line.context.add_device(&settings.name)?;
        let module = Arc::new(Self {
            line: line.clone(),
            identity: IdentityCheck::new(&device, &line.context.bus),
            identifying: tokio::sync::Mutex::default(),
            device,
            state: Mutex::new(State {
                remote: line.remote(settings.address, settings.codes, &complaints),
                record,
                signals: Vec::new(),
                values: BTreeMap::new(),
                baud: None,
                is_restarting: false,
                answered: Vec::new(),
                round_trip: Duration::ZERO,
            }),
            settings,
            turn: RwLock::default(),
            wake: Notify::new(),
            is_described: watch::Sender::new(false),
            forgotten: CancellationToken::new(),
            unanswered,
        });
        module.describe();
        module.device.serve(module.clone());
        let this = module.clone();
        line.context.spawn_until(module.forgotten.clone(), async move {
            join(this.keep_polling(), this.serve(requests)).await;
        });
        Some(module)
    }

    pub(super) fn remote(&self) -> Remote {
        self.state.lock().remote.clone()
    }

    pub(super) fn address(&self) -> u8 {
        self.state.lock().remote.route.to
    }

    /// Changes its record. If that is news, it is shown and stored; await the result to know when.
    pub(super) fn note(
        &self,
        change: impl FnOnce(&mut Record),
    ) -> Option<BoxFuture<'static, io::Result<()>>> {
        let mut record = self.state.lock().record.clone();
        change(&mut record);
        let old = std::mem::replace(&mut self.state.lock().record, record.clone());
        (old != record && !self.forgotten.is_cancelled()).then(|| {
            self.describe();
            self.line.store(self.device.name(), Some(record))
        })
    }

    /// Takes a frame that it sent by itself.
    pub(super) fn hear(&self, frame: Frame) {
        if !self.device.is_online() {
            self.wake.notify_one();
        }
        match self.remote().read(&frame) {
            Unasked::Message(Message::DataToHost(data)) => {
                self.device.transient_event("data", content::shown(&data));
            }
            Unasked::Message(Message::Reply(_)) => {
                if let Some(command) = Command::of(frame.command) {
                    self.state.lock().note_answer(command, true);
                }
            }
            // One that asks faster than the line can answer loses requests, as on a bad line.
            other => drop(self.unanswered.try_send(other)),
        }
    }

    pub(super) async fn order(&self, request: Request, job: &Job) -> Result<Reply, Failure> {
        self.remote().order(Lane::Command(job.ticket()), request).await
    }

    /// Like [`Module::order`], for a command whose reply is published as an entity's value.
    async fn order_output(&self, request: Request, job: &Job) -> Result<Reply, Failure> {
        let reply = self.order(request, job).await?;
        // The command was sent, so the failure must not say that nothing was.
        let unidentified = |error| {
            let message = format!("it was acknowledged, but the module was then lost: {error}");
            Failure::new(ErrorCode::Timeout, message)
        };
        self.check_identity().await.map_err(unidentified)?;
        Ok(reply)
    }

    fn share_turn(&self) -> Result<RwLockReadGuard<'_, ()>, Failure> {
        let busy = |_| Failure::new(ErrorCode::Busy, "its firmware is being upgraded");
        self.turn.try_read().map_err(busy)
    }

    async fn report(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let (signal, shown) = signal::prepare(&self.state.lock().signals, entity, value)?;
        let outcome = self.order_output(Request::Report(vec![signal.clone()]), job).await;
        let values = &mut self.state.lock().values;
        match &outcome {
            Ok(_) => {
                values.insert(signal.id, signal.value);
                self.device.set(entity, shown);
            }
            // It has the old value or the new one, and cannot be asked which.
            Err(Failure { code: ErrorCode::Timeout, .. })
                if values.get(&signal.id) != Some(&signal.value) =>
            {
                values.remove(&signal.id);
                self.device.set(entity, Value::None);
            }
            Err(_) => {}
        }
        outcome.map(drop)
    }

    async fn set_heartbeat(&self, value: &Value, job: &Job) -> Result<(), Failure> {
        let wanted = value.as_integer().ok_or_else(|| Failure::invalid("give whole seconds"))?;
        let reply = self.order_output(Request::Heartbeat(Some(wanted)), job).await;
        if reply.as_ref().is_err_and(|failure| failure.code == ErrorCode::Timeout)
            && let Ok(Some(Reply::Heartbeat(held))) =
                self.remote().ask(Lane::Poll, Request::Heartbeat(None)).await
            && !self.identity.is_due()
        {
            self.device.set(HEARTBEAT, held);
        }
        let Reply::Heartbeat(held) = reply? else { return Err(unreadable()) };
        self.device.set(HEARTBEAT, held);
        if held != wanted {
            return Err(Failure::refused(format!("it does not take {wanted} s, and has {held} s")));
        }
        Ok(())
    }
}

impl Handler for Module {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let _turn = self.share_turn()?;
        match entity {
            HEARTBEAT => self.set_heartbeat(value, job).await?,
            PAIRING => {
                self.order_output(Request::Pairing(*value == Value::ON), job).await?;
                self.device.set(PAIRING, value.clone());
            }
            _ => self.report(entity, value, job).await?,
        }
        Ok(())
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let turn = self.share_turn()?;
        if action == "firmware" {
            drop(turn);
            return self.upgrade(arguments, job).await;
        }
        self.act(action, arguments, job).await
    }
}
