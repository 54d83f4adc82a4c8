//! The one path of every command: validate, interlock, queue, confirm, result.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::payload::{parse_bool, quote};
use crate::{
    Arguments, Availability, COMMAND_DEADLINE, Command, Device, Entity, ErrorCode, Failure, Hub,
    Job, Json, Kind, Name, Origin, Outcome, Request, RequestedValue, Ticket, Value,
};

/// How many commands may wait for one device; more are `busy`.
pub const MAX_PENDING_PER_DEVICE: usize = 64;

/// A driver's side of a device's commands.
///
/// Commands arrive checked, one at a time for each entity or action, and side by side otherwise.
pub trait Handler: Send + Sync + 'static {
    /// Sets an entity, and returns once the device has confirmed it.
    fn set(
        &self,
        entity: &str,
        value: &Value,
        job: &Job,
    ) -> impl Future<Output = Result<(), Failure>> + Send;

    /// Carries out an action, and returns its data or null.
    fn call(
        &self,
        action: &str,
        arguments: &Arguments,
        job: &Job,
    ) -> impl Future<Output = Result<Json, Failure>> + Send;
}

pub(crate) trait AnyHandler: Send + Sync {
    fn run<'a>(&'a self, work: &'a Work, job: &'a Job) -> BoxFuture<'a, Result<Json, Failure>>;
}

impl<H: Handler> AnyHandler for H {
    fn run<'a>(&'a self, work: &'a Work, job: &'a Job) -> BoxFuture<'a, Result<Json, Failure>> {
        Box::pin(async move {
            match work {
                Work::Set(value) => self.set(&job.target, value, job).await.map(|()| Json::Null),
                Work::Call(arguments) => self.call(&job.target, arguments, job).await,
            }
        })
    }
}

/// The rules that watch over outputs.
pub trait Guard: Send + Sync {
    /// Refuses a write, or does what must be done before it goes on the wire.
    fn prepare<'a>(&'a self, write: &'a Write) -> BoxFuture<'a, Result<(), Failure>>;

    /// Learns how a write that it let through has ended.
    fn finish(&self, write: &Write, failure: Option<&Failure>);

    /// The state that an interlock or a time limit wants an output in now.
    fn demand(&self, _device: &Name, _entity: &str) -> Option<Value> {
        None
    }
}

/// A change of an output that is about to be sent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Write {
    /// The device.
    pub device: Name,
    /// The entity.
    pub entity: Name,
    /// Its new value.
    pub value: Value,
    /// For how long.
    pub duration: Option<Duration>,
    /// Who asks.
    pub origin: Origin,
    /// The means to withdraw it while it waits for the line.
    pub ticket: Ticket,
}

/// A command that was taken. It runs on whether or not anyone waits for it.
#[derive(Debug)]
pub struct Pending(oneshot::Receiver<Outcome>, Outcome);

impl Pending {
    /// Waits for the result.
    pub async fn outcome(self) -> Outcome {
        self.0.await.unwrap_or(self.1)
    }
}

pub(crate) enum Work {
    Set(Value),
    Call(Arguments),
}

enum Intent {
    Set { value: Value, duration: Option<Duration>, replaces: bool },
    Toggle { duration: Option<Duration> },
    Call { arguments: Arguments, works_offline: bool },
}

/// The commands that wait for one device or run on it, oldest first.
#[derive(Default)]
pub(crate) struct Queue(Vec<Queued>);

struct Queued {
    target: Name,
    origin: Origin,
    ticket: Ticket,
    /// Dropped when it is this command's turn.
    turn: Option<oneshot::Sender<()>>,
    serial: u64,
}

impl Queue {
    fn join(&mut self, job: &Job, replaces: bool) -> Result<(u64, oneshot::Receiver<()>), Failure> {
        let now = Instant::now();
        let is_replaced =
            |queued: &Queued| replaces && queued.target == job.target && !queued.origin.is_safety();
        let staying = self.0.iter().filter(|queued| queued.ticket.check(now).is_ok());
        let staying = staying.filter(|queued| !is_replaced(queued)).count();
        if staying >= MAX_PENDING_PER_DEVICE && !job.origin.is_safety() {
            let message = format!("{MAX_PENDING_PER_DEVICE} commands wait for this device already");
            return Err(Failure::new(ErrorCode::Busy, message));
        }
        for queued in self.0.iter().filter(|queued| is_replaced(queued)) {
            queued.ticket.cancel(match job.origin {
                Origin::Interlock => Failure::new(ErrorCode::Interlock, "an interlock took over"),
                _ => Failure::new(ErrorCode::Superseded, "a newer value replaced this one"),
            });
        }
        let (turn, my_turn) = oneshot::channel();
        let turn = self.0.iter().any(|queued| queued.target == job.target).then_some(turn);
        let serial = self.0.last().map_or(0, |last| last.serial + 1);
        let (target, origin, ticket) = (job.target.clone(), job.origin, job.ticket.clone());
        self.0.push(Queued { target, origin, ticket, turn, serial });
        Ok((serial, my_turn))
    }

    fn leave(&mut self, serial: u64, target: &Name) {
        self.0.retain(|queued| queued.serial != serial);
        if let Some(next) = self.0.iter_mut().find(|queued| queued.target == *target) {
            next.turn = None;
        }
    }

    pub(crate) fn cancel_all(&self, reason: &Failure) {
        self.0.iter().for_each(|queued| queued.ticket.cancel(reason.clone()));
    }
}

impl Hub {
    /// Takes a command, in the order of the calls. Exactly one [`Outcome`] follows, for the caller
    /// and on [`Hub::outcomes`].
    pub fn submit(&self, request: Request) -> Pending {
        let Request { device, target, command, origin, id } = request;
        let taken = self.take(&device, &target, command, origin, id.clone());
        let result = Err(Failure::new(ErrorCode::Offline, "the gateway is stopping"));
        let unfinished = Outcome { device, command: target, origin, id, result };
        let (sender, receiver) = oneshot::channel();
        let (hub, outcome) = (self.clone(), unfinished.clone());
        let report = move |result| {
            let outcome = Outcome { result, ..outcome };
            hub.report_outcome(&outcome);
            // Nobody needs to be waiting.
            let _ = sender.send(outcome);
        };
        match taken {
            Ok(run) => drop(tokio::spawn(async move { report(run.await) })),
            Err(failure) => report(Err(failure)),
        }
        Pending(receiver, unfinished)
    }

    fn take(
        &self,
        device: &str,
        target: &str,
        command: Command,
        origin: Origin,
        id: Option<Json>,
    ) -> Result<impl Future<Output = Result<Json, Failure>> + use<>, Failure> {
        let no_device = || format!("there is no device {}", quote(device));
        let device =
            self.device(device).ok_or_else(|| Failure::new(ErrorCode::Unknown, no_device()))?;
        let deadline = (!origin.is_safety()).then(|| Instant::now() + COMMAND_DEADLINE);
        let mut job = Job {
            hub: self.clone(),
            device: device.name().clone(),
            target: target.into(),
            origin,
            id,
            confirmed: false,
            ticket: Ticket::new(deadline),
            permits: Default::default(),
        };
        let intent = validate(&device, target, command, &mut job)?;
        if !matches!(intent, Intent::Call { works_offline: true, .. }) {
            require_reachable(&device)?;
        }
        let replaces = matches!(intent, Intent::Set { replaces: true, .. });
        let (serial, turn) = device.with_queue(|queue| queue.join(&job, replaces))?;
        Ok(async move {
            let result = tokio::select! {
                biased;
                failure = job.ticket.cancelled() => Err(failure),
                _ = turn => Ok(()),
            };
            let result = match result {
                Ok(()) => carry_out(&device, intent, &job).await,
                Err(failure) => Err(failure),
            };
            for (guard, write) in job.permits.lock().drain(..) {
                guard.finish(&write, result.as_ref().err());
            }
            device.with_queue(|queue| queue.leave(serial, &job.target));
            result
        })
    }
}

fn require_reachable(device: &Device) -> Result<(), Failure> {
    match device.availability() {
        Availability::Offline(reason) => {
            Err(Failure::new(ErrorCode::Offline, format!("{} is offline: {reason}", device.name())))
        }
        Availability::Online | Availability::Unknown => Ok(()),
    }
}

fn validate(
    device: &Device,
    target: &str,
    command: Command,
    job: &mut Job,
) -> Result<Intent, Failure> {
    let description = device.description();
    // A device that has yet to describe itself may well have the target.
    let missing = || match require_reachable(device) {
        Err(offline) if description.partial => offline,
        _ => Failure::unknown(target),
    };
    match command {
        Command::Unreadable(failure) => Err(failure),
        Command::Set { value, duration } => {
            validate_set(description.entity(target).ok_or_else(missing)?, value, duration)
        }
        Command::Call { mut arguments, image } => {
            let action = description.action(target).ok_or_else(missing)?;
            let confirm = arguments.shift_remove("confirm");
            let confirm = confirm.map(|given| parse_bool(given.to_string().trim_matches('"')));
            job.confirmed = confirm == Some(Some(true));
            if action.takes_image && image.is_none() {
                let message = "an image goes over HTTP only; use `bus2mqtt firmware`";
                return Err(Failure::new(ErrorCode::Forbidden, message));
            } else if action.maintenance {
                job.require_maintenance()?;
            }
            let arguments = action.check(arguments, image)?;
            Ok(Intent::Call { arguments, works_offline: action.works_offline })
        }
    }
}

fn validate_set(
    entity: &Entity,
    value: RequestedValue,
    duration: Option<Duration>,
) -> Result<Intent, Failure> {
    if !entity.writable {
        return Err(Failure::invalid(format!("{} is read-only", entity.key)));
    } else if duration.is_some() && !entity.is_binary() {
        return Err(Failure::invalid("\"for\" needs an output that is switched on and off"));
    } else if duration.is_some_and(|duration| duration.is_zero()) {
        return Err(Failure::invalid("\"for\" must be longer than 0"));
    }
    let value = match value {
        _ if entity.kind == Kind::Button => Value::ON,
        RequestedValue::Typed(text)
            if entity.is_binary() && text.trim().eq_ignore_ascii_case("toggle") =>
        {
            return Ok(Intent::Toggle { duration });
        }
        RequestedValue::Typed(text) => entity.accept(&text).map_err(Failure::invalid)?,
        RequestedValue::Missing => return Err(Failure::invalid("\"value\" is missing")),
        RequestedValue::Unreadable(failure) => return Err(failure),
    };
    if duration.is_some() && value != Value::ON {
        return Err(Failure::invalid(
            "\"for\" goes with ON only: the gateway never switches on later",
        ));
    }
    Ok(Intent::Set { value, duration, replaces: entity.has_state() })
}

async fn carry_out(device: &Device, intent: Intent, job: &Job) -> Result<Json, Failure> {
    let (work, duration) = match intent {
        Intent::Set { value, duration, .. } => (Work::Set(value), duration),
        Intent::Call { arguments, .. } => (Work::Call(arguments), None),
        Intent::Toggle { duration } => match device.value(&job.target) {
            Some(Value::Bool(on)) => (Work::Set(Value::Bool(!on)), duration.filter(|_| !on)),
            _ => return Err(Failure::refused("its state is not known; send ON or OFF")),
        },
    };
    if let Work::Set(value) = &work {
        job.permit_for(&job.device, job.target.clone(), value.clone(), duration).await?;
    }
    let stopped = || Failure::new(ErrorCode::Offline, "the device is not being served");
    device.handler().ok_or_else(stopped)?.run(&work, job).await
}

pub(crate) type SharedHandler = Arc<dyn AnyHandler>;
