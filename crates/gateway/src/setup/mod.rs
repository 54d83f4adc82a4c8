//! The set-up: the tables in `setup.toml`, which the API reads and changes.
//!
//! One task has every read, change and reload in turn. It makes a whole [`Config`] of a change,
//! stores the file, and only then hands the gateway a [`Reload`]. So the disk never holds up the
//! gateway, and a reload never falls between the check and the store.
//!
//! Each file uses only those below it.
//!
//! | File | Job |
//! |---|---|
//! | this one | [`Setup`], the gateway's end of the task; and the routes' end |
//! | `task` | the task: the steps of a change, a reload and a late load |
//! | `plan` | checks a change, and makes the new file and configuration |
//! | `permitted` | the paths and addresses that the API may name |
//! | `document` | edits the text of `setup.toml`, and keeps its comments |
//! | `messages` | turns a file and a line into a table and a key |
//! | `listing` | the tables of both files as JSON, and their revision |
//! | `stored` | the file on a disk that may fail or hang |
//! | `running` | what the gateway runs with, and the [`Reload`] that changes it |

mod document;
mod listing;
mod messages;
mod permitted;
mod plan;
mod running;
mod stored;
mod task;

use std::sync::Arc;

use bus2mqtt_http::Notices;
use bus2mqtt_http::editing::{Change, Changed, Editor, Overview, Reason, Refusal};
use bus2mqtt_model::Hub;
use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;

pub(crate) use self::permitted::check_port;
pub use self::running::Reload;
pub(crate) use self::running::{Cause, Running};
use self::stored::StoredFile;
use self::task::{Request, Task, stopping};
use crate::config::{Config, Source};
use crate::state::Disk;

const MAX_WAITING_REQUESTS: usize = 64;

/// The gateway's end of the task.
pub(crate) struct Setup {
    running: watch::Sender<Running>,
    requests: mpsc::Sender<Request>,
    /// The user's file, as it was read for a reload.
    sources: mpsc::UnboundedSender<anyhow::Result<Source>>,
    reloads: mpsc::Receiver<Reload>,
}

impl Setup {
    /// Spawns the task, which never ends.
    pub(crate) fn start(
        config: &Config,
        disk: Arc<dyn Disk>,
        hub: &Hub,
        notices: &Notices,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let running = watch::Sender::new(Running::of(config));
        let (requests, request_receiver) = mpsc::channel(MAX_WAITING_REQUESTS);
        let (sources, source_receiver) = mpsc::unbounded_channel();
        let (reload_sender, reloads) = mpsc::channel(1);
        let file = StoredFile::new(disk, running.borrow().setup_path.clone());
        let task =
            Task::new(file, hub.clone(), notices.clone(), running.subscribe(), reload_sender);
        tasks.spawn(task.run(request_receiver, source_receiver));
        Self { running, requests, sources, reloads }
    }

    pub(crate) fn editor(&self) -> Arc<dyn Editor> {
        Arc::new(RoutesEnd(self.requests.clone()))
    }

    pub(crate) fn running(&self) -> Running {
        self.running.borrow().clone()
    }

    pub(crate) fn set_running(&self, running: Running) {
        self.running.send_replace(running);
    }

    /// Has the task add `setup.toml` to the user's file. The result is a [`Reload`].
    pub(crate) fn request_reload(&self, source: anyhow::Result<Source>) {
        // The task lives as long as the gateway.
        let _ = self.sources.send(source);
    }

    /// Safe to cancel.
    pub(crate) async fn next_reload(&mut self) -> Option<Reload> {
        self.reloads.recv().await
    }

    /// Refuses every further change, since the gateway is stopping.
    pub(crate) fn close(&mut self) {
        self.reloads.close();
        // Dropping a reload tells the task that it will not be applied.
        drop(self.reloads.try_recv());
    }
}

/// The routes' end of the task.
struct RoutesEnd(mpsc::Sender<Request>);

impl RoutesEnd {
    fn send(&self, request: Request) -> Result<(), Refusal> {
        self.0.try_send(request).map_err(|error| match error {
            TrySendError::Full(_) => Refusal::new(
                Reason::Busy,
                format!("{MAX_WAITING_REQUESTS} set-up requests are waiting already; try again"),
            ),
            TrySendError::Closed(_) => stopping(),
        })
    }
}

impl Editor for RoutesEnd {
    fn overview(&self) -> BoxFuture<'_, Result<Overview, Refusal>> {
        Box::pin(async {
            let (reply, result) = oneshot::channel();
            self.send(Request::Overview(reply))?;
            result.await.map_err(|_| stopping())?
        })
    }

    fn change(&self, change: Change) -> BoxFuture<'_, Result<Changed, Refusal>> {
        Box::pin(async {
            let (reply, result) = oneshot::channel();
            self.send(Request::Change(change, reply))?;
            result.await.map_err(|_| stopping())?
        })
    }

    fn templates(&self) -> BoxFuture<'_, Result<Value, Refusal>> {
        Box::pin(async {
            // Parsing them all would hold up the buses.
            let listing = tokio::task::spawn_blocking(bus2mqtt_drivers::templates::list);
            match listing.await.map_err(|_| stopping())? {
                Ok(templates) => Ok(json!(templates)),
                Err(error) => Err(Refusal::new(Reason::Unavailable, error.to_string())),
            }
        })
    }
}
