//! The task that has every read, change and reload of the set-up in turn.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use bus2mqtt_http::Notices;
use bus2mqtt_http::editing::{Change, Changed, Overview, Reason, Refusal};
use bus2mqtt_model::Hub;
use serde_json::json;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::listing::{self, Listing};
use super::plan::{self, Plan, mend_first};
use super::running::{Cause, Reload, Running};
use super::stored::{StoredFile, advice};
use crate::config::{Config, ReadError, Source};
use crate::rules::UNREACHABLE_PROBLEMS;

/// How often a `setup.toml` that could not be read at the start is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How long checking a configuration may take. It reads templates and secrets.
const CHECK_TIMEOUT: Duration = Duration::from_secs(20);
/// The key of the problem in `/health`.
const PROBLEM: &str = "setup";

pub(super) enum Request {
    Overview(oneshot::Sender<Result<Overview, Refusal>>),
    Change(Change, oneshot::Sender<Result<Changed, Refusal>>),
}

pub(super) struct Task {
    file: StoredFile,
    hub: Hub,
    notices: Notices,
    running: watch::Receiver<Running>,
    reloads: mpsc::Sender<Reload>,
    /// The thread of a check that took too long. No other starts while it hangs.
    checker: Option<JoinHandle<()>>,
    /// A text that was read late and has a mistake, so that it is not checked every second.
    refused_text: Option<Arc<str>>,
}

pub(super) fn stopping() -> Refusal {
    Refusal::new(Reason::Unavailable, "the gateway is stopping; try again when it has started")
}

impl Task {
    pub(super) fn new(
        file: StoredFile,
        hub: Hub,
        notices: Notices,
        running: watch::Receiver<Running>,
        reloads: mpsc::Sender<Reload>,
    ) -> Self {
        let task = Self { file, hub, notices, running, reloads, checker: None, refused_text: None };
        if task.running().lacks_setup() {
            task.report_missing(&format!("{} cannot be read", task.running().setup_path.display()));
        }
        task
    }

    /// Never returns.
    pub(super) async fn run(
        mut self,
        mut requests: mpsc::Receiver<Request>,
        mut sources: mpsc::UnboundedReceiver<anyhow::Result<Source>>,
    ) {
        let mut retry = interval(RETRY_INTERVAL);
        retry.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let lacks_setup = self.running().lacks_setup();
            tokio::select! {
                biased;
                () = self.file.finish() => {}
                Some(source) = sources.recv() => self.reload(source).await,
                Some(request) = requests.recv() => self.answer(request).await,
                _ = retry.tick(), if lacks_setup => self.load_late().await,
            }
        }
    }

    fn running(&self) -> Running {
        self.running.borrow().clone()
    }

    async fn answer(&mut self, request: Request) {
        // An error in sending means that the client has gone.
        match request {
            Request::Overview(reply) => drop(reply.send(self.overview().await)),
            // A client that has given up while it waited must not find its change made later.
            Request::Change(_, reply) if reply.is_closed() => {}
            Request::Change(change, reply) => drop(reply.send(self.change(change).await)),
        }
    }

    /// Shows `setup.toml` as it is on the disk, since a change starts from that. If it cannot be
    /// used, shows what is running and says why.
    async fn overview(&mut self) -> Result<Overview, Refusal> {
        let on_disk = self.read_for_change().await;
        let running = self.running();
        self.in_background(move || {
            let user = Listing::of(running.source.text(), running.source.path());
            let user = user.map_err(mend_first)?;
            let overview_with = |text: &str| {
                let setup = Listing::of(text, &running.setup_path).map_err(mend_first)?;
                Ok(listing::overview(&user, &setup, text))
            };
            on_disk.and_then(|text| overview_with(&text)).or_else(|refusal| {
                let overview = overview_with(running.source.setup().map_or("", |text| text))?;
                Ok(Overview { problem: Some(refusal.message), ..overview })
            })
        })
        .await?
    }

    async fn change(&mut self, change: Change) -> Result<Changed, Refusal> {
        let old_text = self.read_for_change().await?;
        let running = self.running();
        let planning = {
            let old_text = old_text.clone();
            let running = running.clone();
            let hub = self.hub.clone();
            move || plan::make(change, &running, &old_text, &hub)
        };
        let Plan { text, config, revision, mut warnings } = self.in_background(planning).await??;
        if self.reloads.is_closed() {
            return Err(stopping());
        }
        // Written even if it is the same, since a file that was edited by hand may not be synced.
        if let Err(error) = self.file.replace(&old_text, &text).await {
            let cause = self.describe_disk_error("written", &error);
            tracing::warn!("a change of the set-up is refused: {cause}");
            return Err(Refusal::new(Reason::Unavailable, format!("nothing is changed: {cause}")));
        }
        let left_on_before = self.hub.problems_starting_with(UNREACHABLE_PROBLEMS);
        if !self.hand_over(Ok(config), Cause::Change).await {
            let message =
                "the change is stored, and comes into effect when the gateway next starts";
            return Err(Refusal::new(Reason::Unavailable, message));
        }
        let left_on = self.hub.problems_starting_with(UNREACHABLE_PROBLEMS);
        warnings.extend(left_on.into_iter().filter(|problem| !left_on_before.contains(problem)));
        self.notices.send("setup", json!({"revision": revision}));
        Ok(Changed { ok: true, revision, warnings })
    }

    async fn read_for_change(&mut self) -> Result<Arc<str>, Refusal> {
        let text = match self.file.read().await {
            Ok(text) => text,
            Err(ReadError::Content(error)) => return Err(mend_first(error)),
            Err(ReadError::Disk(error)) => {
                let cause = self.describe_disk_error("read", &error);
                let message = format!("the set-up cannot be changed: {cause}");
                return Err(Refusal::new(Reason::Unavailable, message));
            }
        };
        if self.running().lacks_setup() {
            self.apply_late(text.clone()).await;
        }
        if self.running().lacks_setup() {
            let message =
                "the set-up cannot be changed until it is loaded; /health says why it is not";
            return Err(Refusal::new(Reason::Unavailable, message));
        }
        Ok(text)
    }

    async fn reload(&mut self, source: anyhow::Result<Source>) {
        let config = self.read_both_files(source).await;
        if self.hand_over(config, Cause::Request).await {
            self.refused_text = None;
            self.announce().await;
        }
    }

    async fn read_both_files(&mut self, source: anyhow::Result<Source>) -> anyhow::Result<Config> {
        let source = source?;
        let text = match self.file.read().await {
            Ok(text) => Some(text),
            Err(ReadError::Content(error)) => return Err(error.into()),
            // A failed disk must not keep the user from reloading their own file.
            Err(ReadError::Disk(error)) => {
                let cause = self.describe_disk_error("read", &error);
                tracing::warn!("the reload keeps the set-up that is running: {cause}");
                self.running().source.setup().cloned()
            }
        };
        self.read_config(source.with_setup(text)).await
    }

    async fn read_config(&mut self, source: Source) -> anyhow::Result<Config> {
        let config = self.in_background(move || Config::read(source)).await;
        Ok(config.map_err(|refusal| anyhow!(refusal.message))??)
    }

    /// Tries again to read the file that the gateway has started without.
    async fn load_late(&mut self) {
        match self.file.read().await {
            Ok(text) => self.apply_late(text).await,
            Err(ReadError::Content(error)) => self.report_missing(&error.to_string()),
            Err(ReadError::Disk(error)) => {
                self.report_missing(&self.describe_disk_error("read", &error));
            }
        }
    }

    async fn apply_late(&mut self, text: Arc<str>) {
        if self.refused_text.as_ref() == Some(&text) {
            return;
        }
        match self.read_config(self.running().source.with_setup(Some(text.clone()))).await {
            Ok(config) => {
                if self.hand_over(Ok(config), Cause::LateRead).await {
                    self.announce().await;
                }
            }
            Err(error) => {
                self.report_missing(&format!("{error:#}. Mend that, and reload"));
                self.refused_text = Some(text);
            }
        }
    }

    fn report_missing(&self, cause: &str) {
        let message = format!(
            "the set-up is missing, so the devices and rules that were added in the dashboard do \
             not run until it is loaded: {cause}"
        );
        self.hub.set_problem(PROBLEM, Some(message));
    }

    fn describe_disk_error(&self, participle: &str, error: &io::Error) -> String {
        let path = self.running().setup_path;
        format!("{} cannot be {participle}: {error}. {}", path.display(), advice(error))
    }

    /// Has the gateway apply a configuration, and returns whether it has.
    async fn hand_over(&mut self, config: anyhow::Result<Config>, cause: Cause) -> bool {
        let (done, is_applied) = oneshot::channel();
        // If the gateway is stopping, this drops `done`.
        let _ = self.reloads.send(Reload { config: Box::new(config), cause, done }).await;
        let is_applied = is_applied.await.unwrap_or(false);
        if !self.running().lacks_setup() {
            self.hub.set_problem(PROBLEM, None);
        }
        is_applied
    }

    /// Tells the clients the revision that is running now.
    async fn announce(&mut self) {
        let Running { source, is_setup_on: true, .. } = self.running() else { return };
        let revision = self.in_background(move || {
            let user = Listing::of(source.text(), source.path()).ok()?;
            Some(user.revision_with(source.setup().map_or("", |text| text)))
        });
        if let Ok(Some(revision)) = revision.await {
            self.notices.send("setup", json!({"revision": revision}));
        }
    }

    /// Runs `work` on another thread, since it takes long and may read from a disk that hangs.
    async fn in_background<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let hangs = || {
            let message = "the configuration, or a file that it names, cannot be read because its \
                           disk does not answer; check the disk";
            Refusal::new(Reason::Unavailable, message)
        };
        if self.checker.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return Err(hangs());
        }
        let (reply, result) = oneshot::channel();
        let thread = spawn_blocking(move || drop(reply.send(work())));
        match timeout(CHECK_TIMEOUT, result).await {
            Ok(result) => result.map_err(|_| stopping()),
            Err(_) => {
                self.checker = Some(thread);
                Err(hangs())
            }
        }
    }
}
