//! A command while a driver carries it out.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::broadcast;
use tokio::time::Instant;

use crate::guard::GuardSlot;
use crate::{
    COMMAND_DEADLINE, ErrorCode, Failure, Guard, Json, Name, Origin, Request, Ticket, Value, Write,
};

/// A command while a driver carries it out.
pub struct Job {
    device: Name,
    /// The entity or action.
    pub(crate) target: Name,
    pub(crate) origin: Origin,
    id: Option<Json>,
    /// Whether the user sent `"confirm": true`.
    pub(crate) is_confirmed: bool,
    pub(crate) ticket: Ticket,
    guard: GuardSlot,
    /// The writes that a guard has allowed. It is told how they ended.
    allowed_writes: Mutex<Vec<(Arc<dyn Guard>, Write)>>,
    progress: broadcast::Sender<Arc<Progress>>,
}

/// How far a long action has come.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Progress {
    /// The device.
    pub device: Name,
    /// The action.
    pub command: Name,
    /// The [`Request::id`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<Json>,
    /// What it is doing, in one word.
    pub step: &'static str,
    /// How much of the step is done.
    pub done: u64,
    /// How much there is.
    pub total: u64,
}

impl Job {
    pub(crate) fn new(
        device: &Name,
        request: &Request,
        guard: &GuardSlot,
        progress: broadcast::Sender<Arc<Progress>>,
    ) -> Self {
        let expires = !request.origin.is_safety();
        Self {
            device: device.clone(),
            target: request.target.as_str().into(),
            origin: request.origin,
            id: request.id.clone(),
            is_confirmed: false,
            ticket: Ticket::new(expires.then(|| Instant::now() + COMMAND_DEADLINE)),
            guard: guard.clone(),
            allowed_writes: Mutex::default(),
            progress,
        }
    }

    /// Says whether the command may still be sent. Pass it to the bus with each request.
    pub fn ticket(&self) -> &Ticket {
        &self.ticket
    }

    /// Where the command comes from.
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// Checks interlocks and time limits. An action must call this before it changes an output.
    /// A command that sets an entity has been checked already.
    pub async fn permit(&self, device: &Name, entity: &str, value: Value) -> Result<(), Failure> {
        self.check_rules(device, entity.into(), value, None).await
    }

    /// [`Job::permit`] for a write that may have a `for`.
    pub(crate) async fn check_rules(
        &self,
        device: &Name,
        entity: Name,
        value: Value,
        duration: Option<Duration>,
    ) -> Result<(), Failure> {
        let Some(guard) = self.guard.get() else {
            return match duration {
                Some(_) => {
                    Err(Failure::refused("nothing is running that could switch it off again"))
                }
                None => Ok(()),
            };
        };
        let write = Write {
            device: device.clone(),
            entity,
            value,
            duration,
            origin: self.origin,
            ticket: self.ticket.clone(),
        };
        guard.prepare(&write).await?;
        self.allowed_writes.lock().push((guard, write));
        Ok(())
    }

    /// Tells the rules how the writes that they allowed have ended.
    pub(crate) fn finish_writes(&self, failure: Option<&Failure>) {
        for (guard, write) in self.allowed_writes.lock().drain(..) {
            guard.finish(&write, failure);
        }
    }

    /// Fails unless maintenance was confirmed and is allowed. Call this in an action that is
    /// maintenance only with some arguments.
    pub fn require_maintenance(&self) -> Result<(), Failure> {
        let missing = if self.origin == (Origin::Mqtt { allow_maintenance: false }) {
            "over MQTT it needs allow_maintenance = true under [mqtt]"
        } else if !self.is_confirmed {
            "it needs \"confirm\": true"
        } else {
            return Ok(());
        };
        let message = format!("{} is maintenance: {missing}", self.target);
        Err(Failure::new(ErrorCode::Forbidden, message))
    }

    /// Reports how far the action has come, to whoever follows
    /// [`Hub::progress`](crate::Hub::progress).
    pub fn progress(&self, step: &'static str, done: u64, total: u64) {
        let progress = Progress {
            device: self.device.clone(),
            command: self.target.clone(),
            id: self.id.clone(),
            step,
            done,
            total,
        };
        let _ = self.progress.send(Arc::new(progress));
    }
}
