//! The appliance as a device: its signals, its reports and its commands.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Bus, BusError, Lane};
use bus2mqtt_codec_bps::{Codec, HOST, Message, Request, Route, Signal, SignalError};
use bus2mqtt_model::{
    Action, Arguments, Description, DeviceHandle, Failure, Handler, Job, Json, Stored, Value,
};
use futures_util::future::{BoxFuture, join3};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::StandInPlan;
use super::memory::Memory;
use crate::bps::complaints::Complaints;
use crate::bps::content;
use crate::bps::remote::{HOLD, Remote};
use crate::bps::settings::TypeName;
use crate::bps::signal::{self, Declared, Implausible, MAX_SIGNALS, Spec};
use crate::confirm::confirm;
use crate::context::Context;
use crate::freshness::Freshness;

/// An appliance that takes longer than this to give a value may not give any.
pub(super) const READ_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Appliance {
    pub(super) plan: Arc<StandInPlan>,
    pub(super) device: DeviceHandle,
    pub(super) freshness: Freshness,
    pub(super) bus: Bus,
    pub(super) complaints: Arc<Complaints>,
    pub(super) state: Mutex<State>,
    /// A valid frame has come.
    pub(super) heard: Notify,
    /// A read of a signal that it usually gives has timed out, which counts as a failed probe.
    pub(super) missed: Notify,
    /// Keeps a request from following an unanswered one at once.
    courtesy: tokio::sync::Mutex<()>,
    stored: Stored<Memory>,
}

pub(super) struct State {
    pub(super) memory: Memory,
    /// The configured ones first.
    pub(super) signals: Vec<Spec>,
    /// Those whose last value was outside their limits.
    beyond_limits: BTreeSet<u16>,
    /// Those that it was asked for and has never given.
    unreadable: BTreeSet<u16>,
    /// When its last frame came, unless a read has gone unanswered since.
    pub(super) heard_at: Option<Instant>,
}

/// Each has its own open request, so that a read that is ignored holds up no command.
#[derive(Clone, Copy)]
pub(super) enum Errand {
    Read,
    Other,
}

impl Appliance {
    pub(super) fn start(plan: Arc<StandInPlan>, context: &Context) {
        let name = &plan.settings.name;
        let Some(device) = context.add_device(name) else { return };
        let stored = context.stored::<Memory>(name);
        let memory = stored.load().unwrap_or_default();
        let period = plan.refresh_period();
        let freshness =
            context.expiry.watch(&device, move |entity| entity.readable.then_some(period));
        let appliance = Arc::new(Self {
            freshness,
            complaints: Arc::new(Complaints::new(name)),
            plan,
            device,
            bus: context.bus.clone(),
            state: Mutex::new(State {
                memory,
                signals: Vec::new(),
                beyond_limits: BTreeSet::new(),
                unreadable: BTreeSet::new(),
                heard_at: None,
            }),
            heard: Notify::new(),
            missed: Notify::new(),
            courtesy: tokio::sync::Mutex::default(),
            stored,
        });
        appliance.remember(|memory| memory.yield_to(&appliance.plan));
        if appliance.baud() != appliance.plan.baud {
            let (name, baud) = (appliance.device.name(), appliance.baud());
            tracing::info!("{name}: using {baud} baud, as the appliance has asked");
            context.bus.set_baud(baud);
        }
        appliance.describe();
        appliance.device.serve(appliance.clone());
        let unasked = context.bus.listen(Codec);
        context.spawn(async move {
            join3(appliance.serve(unasked), appliance.watch(), appliance.keep_fresh()).await;
        });
    }

    pub(super) fn address(&self) -> u8 {
        self.state.lock().memory.settings.address.map_or(self.plan.settings.address, |it| it.to)
    }

    pub(super) fn baud(&self) -> u32 {
        self.state.lock().memory.settings.baud.map_or(self.plan.baud, |it| it.to)
    }

    pub(super) fn remote(&self, errand: Errand) -> Remote {
        let framing = match errand {
            Errand::Read => "bps reads",
            Errand::Other => "bps",
        };
        Remote {
            is_sought: false,
            link: self.bus.link(framing, HOST),
            route: Route { from: self.address(), to: HOST },
            codes: self.plan.settings.codes,
            timeout: self.plan.timeout,
            complaints: self.complaints.clone(),
        }
    }

    /// Runs an exchange once the one before is answered, or has had a fair time.
    pub(super) async fn politely<T>(&self, exchange: impl Future<Output = T>) -> T {
        let (turn, mut exchange) = (self.courtesy.lock().await, Box::pin(exchange));
        let prompt = timeout(HOLD, &mut exchange).await;
        drop(turn);
        match prompt {
            Ok(outcome) => outcome,
            Err(_) => exchange.await,
        }
    }

    /// Changes the memory. If that is news, it is shown and stored; await the result to know when.
    pub(super) fn remember(
        &self,
        change: impl FnOnce(&mut Memory),
    ) -> Option<BoxFuture<'static, io::Result<()>>> {
        let mut memory = self.state.lock().memory.clone();
        change(&mut memory);
        let old = std::mem::replace(&mut self.state.lock().memory, memory.clone());
        (old != memory).then(|| {
            self.describe();
            self.stored.save(&memory)
        })
    }

    /// Publishes values from the appliance. One that is refused does not take the others along.
    pub(super) fn take_values(&self, signals: &[Signal]) -> Result<(), SignalError> {
        self.learn(signals);
        let state = &mut *self.state.lock();
        let mut outcome = Ok(());
        for Signal { id, value } in signals {
            let Some(spec) = state.signals.iter().find(|spec| spec.id() == *id) else {
                let problem = format!(
                    "it reports over {MAX_SIGNALS} signals; configure those that you need, and \
                     call forget"
                );
                self.device.set_problem("signals", Some(problem));
                outcome = outcome.and(Err(SignalError::unknown(*id)));
                continue;
            };
            match spec.judge(value) {
                Ok(shown) => {
                    state.beyond_limits.remove(id);
                    self.device.set(spec.key(), shown);
                }
                Err(cause) => {
                    self.complaints.raise(spec.complaint(cause));
                    // Twice is no damaged frame: the old value no longer holds.
                    if cause == Implausible::Limits && !state.beyond_limits.insert(*id) {
                        self.device.set(spec.key(), Value::None);
                    }
                    outcome = outcome.and(Err(SignalError::unfit(*id)));
                }
            }
        }
        outcome
    }

    /// Notes whether the appliance gave a signal when it was asked for it.
    pub(super) fn note_read(&self, id: u16, was_given: bool) {
        // Stored, so that a read that is lost just after a start is not taken for a refusal.
        if was_given && !self.state.lock().memory.readable.contains(&id) {
            self.remember(|memory| {
                memory.readable.insert(id);
            });
        }
        let mut state = self.state.lock();
        let is_news = if was_given {
            state.unreadable.remove(&id)
        } else {
            !state.memory.readable.contains(&id) && state.unreadable.insert(id)
        };
        drop(state);
        if is_news {
            self.describe();
        }
    }

    /// Adds the signals that are new, as far as there is room.
    fn learn(&self, signals: &[Signal]) {
        let state = self.state.lock();
        let is_new = |signal: &&Signal| state.signals.iter().all(|spec| spec.id() != signal.id);
        let room = MAX_SIGNALS.saturating_sub(state.signals.len());
        let new = signals.iter().filter(is_new).take(room);
        let new: Vec<_> = new.map(|signal| (signal.id, TypeName(signal.value.kind()))).collect();
        drop(state);
        if !new.is_empty() {
            self.remember(|memory| memory.signals.extend(new));
        }
    }

    fn describe(&self) {
        let address = self.address();
        let mut state = self.state.lock();
        let learnt = state.memory.signals.iter();
        let learnt =
            learnt.map(|(id, kind)| Spec { kind: kind.0, declared: Declared::unnamed(*id, false) });
        let configured = self.plan.settings.signals.iter().filter_map(Declared::spec);
        state.signals = configured.chain(learnt).take(MAX_SIGNALS).collect();
        let actions = [
            Action::new("refresh", "Asks the appliance for every signal.").works_offline(),
            content::send_action(),
            Action::new("forget", "Removes the signals that are not configured.")
                .maintenance()
                .works_offline(),
        ];
        let entity = |spec: &Spec| spec.entity().readable(!state.unreadable.contains(&spec.id()));
        let mut description = Description::new(state.signals.iter().map(entity).collect(), actions);
        (description.model, description.address) = (Some("BP-S appliance".into()), Some(address));
        self.device.describe(description);
    }

    /// Reads a signal back after a command, and says whether it is as `wanted`. Where the appliance
    /// never gives it, its acknowledgement is all the confirmation that there is.
    async fn shows(
        &self,
        (id, entity): (u16, &str),
        wanted: &Value,
        acknowledged: Option<Instant>,
    ) -> Result<bool, BusError> {
        if self.state.lock().memory.readable.contains(&id) {
            self.read(id, Lane::Confirm).await?;
        } else {
            let read = timeout(READ_TIMEOUT, self.read(id, Lane::Confirm)).await;
            if read.is_err() {
                self.note_read(id, false);
            }
        }
        let Some(acknowledged) = acknowledged else { return Ok(false) };
        let given = self.device.reading(entity).filter(|reading| reading.at >= acknowledged);
        match given.map(|reading| reading.value) {
            None | Some(Value::None) => self.device.set(entity, wanted.clone()),
            Some(value) => return Ok(value == *wanted),
        }
        Ok(true)
    }
}

impl Handler for Appliance {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let (signal, wanted) = signal::prepare(&self.state.lock().signals, entity, value)?;
        let (id, remote) = (signal.id, self.remote(Errand::Other));
        let order = remote.order(Lane::Command(job.ticket()), Request::Set(vec![signal]));
        let written = self.politely(order).await.map(drop);
        let acknowledged = written.is_ok().then(Instant::now);
        let mismatch = || {
            let held = self.device.value(entity).unwrap_or(Value::None).to_string();
            format!("the appliance acknowledged it, but has {held:?}")
        };
        confirm(written, || self.shows((id, entity), &wanted, acknowledged), mismatch).await
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match action {
            "refresh" => self.refresh().await,
            "send" => self.remote(Errand::Other).pass_on(Message::DataToHost, arguments, job).await,
            "forget" => {
                self.remember(|memory| {
                    memory.signals.clear();
                    memory.readable.clear();
                });
                self.device.set_problem("signals", None);
                Ok(Json::Null)
            }
            _ => Err(Failure::unknown(action)),
        }
    }
}
