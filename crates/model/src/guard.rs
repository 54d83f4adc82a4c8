//! The hook through which interlocks and time limits see every write.

use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use crate::{Failure, Name, Origin, Ticket, Value};

/// The rules that protect outputs: interlocks and time limits.
pub trait Guard: Send + Sync {
    /// Called before a write is sent. It may refuse the write, or first store its deadline.
    fn prepare<'a>(&'a self, write: &'a Write) -> BoxFuture<'a, Result<(), Failure>>;

    /// Called when a write that [`Guard::prepare`] allowed has ended.
    fn finish(&self, write: &Write, failure: Option<&Failure>);

    /// The state that an interlock or a time limit wants an output in now.
    fn demand(&self, _device: &Name, _entity: &str) -> Option<Value> {
        None
    }

    /// Whether an earlier write of `value` may go out again, as a part of a write to another entity.
    #[doc(hidden)]
    fn may_repeat(&self, device: &Name, entity: &str, value: &Value) -> bool {
        self.demand(device, entity).is_none_or(|demanded| demanded == *value)
    }

    /// Whether any output of the device has an interlock or a `max_on`, tripped or not.
    #[doc(hidden)]
    fn has_guarded_output(&self, _device: &Name) -> bool {
        false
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
    /// How long the output is to stay on, if the command has a `for`.
    pub duration: Option<Duration>,
    /// Where the command comes from.
    pub origin: Origin,
    /// Lets the guard cancel the write while it waits for the line.
    pub ticket: Ticket,
}

/// Where the hub keeps the current guard, without keeping it alive. Clones share the slot.
#[derive(Clone, Default)]
pub(crate) struct GuardSlot(Arc<Mutex<Option<Weak<dyn Guard>>>>);

impl GuardSlot {
    pub(crate) fn set(&self, guard: Weak<dyn Guard>) {
        *self.0.lock() = Some(guard);
    }

    pub(crate) fn get(&self) -> Option<Arc<dyn Guard>> {
        self.0.lock().as_ref()?.upgrade()
    }
}
