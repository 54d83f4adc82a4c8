//! Lets other tasks, such as those of the HTTP routes, reach a value that one task owns.

use tokio::sync::{mpsc, oneshot};

/// Further callers wait until the owner has caught up.
const QUEUE_LEN: usize = 16;

/// A function that the owner runs on its value.
pub(crate) type Call<T> = Box<dyn FnOnce(&mut T) + Send>;

/// The callers' end.
pub(crate) struct Remote<T>(mpsc::Sender<Call<T>>);

impl<T> Clone for Remote<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Remote<T> {
    /// Also returns the calls, which the owner must run.
    pub(crate) fn new() -> (Self, mpsc::Receiver<Call<T>>) {
        let (sender, receiver) = mpsc::channel(QUEUE_LEN);
        (Self(sender), receiver)
    }

    /// Has the owner run `function`, which must not block. `None` if the owner has gone.
    pub(crate) async fn call<R: Send + 'static>(
        &self,
        function: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Option<R> {
        let (reply, result) = oneshot::channel();
        let call = Box::new(move |value: &mut T| drop(reply.send(function(value))));
        self.0.send(call).await.ok()?;
        result.await.ok()
    }
}
