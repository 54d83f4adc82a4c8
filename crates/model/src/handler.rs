//! How a driver carries out commands.

use futures_util::future::BoxFuture;

use crate::{Arguments, Failure, Job, Json, Value};

/// The part of a driver that carries out a device's commands.
///
/// Commands are checked before they arrive. Those for one entity or action arrive one at a time;
/// those for different ones may run concurrently.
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

/// A checked command, as a [`Handler`] gets it.
pub(crate) enum Work {
    Set(Value),
    Call(Arguments),
}

/// A [`Handler`] with boxed futures, so that it can be stored as a trait object.
pub(crate) trait DynHandler: Send + Sync {
    fn run<'a>(&'a self, work: &'a Work, job: &'a Job) -> BoxFuture<'a, Result<Json, Failure>>;
}

impl<H: Handler> DynHandler for H {
    fn run<'a>(&'a self, work: &'a Work, job: &'a Job) -> BoxFuture<'a, Result<Json, Failure>> {
        Box::pin(async move {
            match work {
                Work::Set(value) => self.set(&job.target, value, job).await.map(|()| Json::Null),
                Work::Call(arguments) => self.call(&job.target, arguments, job).await,
            }
        })
    }
}
