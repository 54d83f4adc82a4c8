//! What systemd is told. Without systemd, all of it does nothing.

use std::io;
use std::sync::mpsc::{self, SyncSender};

use sd_notify::NotifyState;
use tokio::time::{Interval, MissedTickBehavior};

/// So many messages wait while systemd reads none. More are dropped.
const BACKLOG: usize = 16;

type Message = Vec<NotifyState<'static>>;

/// Sends from a thread of its own, since a send blocks while systemd's socket is full.
pub(super) struct Systemd(Option<SyncSender<Message>>);

impl Systemd {
    pub(super) fn from_environment() -> io::Result<Self> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Self(None));
        }
        let (sender, messages) = mpsc::sync_channel::<Message>(BACKLOG);
        std::thread::Builder::new().name("systemd".into()).spawn(move || {
            for message in messages {
                if let Err(error) = sd_notify::notify(&message) {
                    tracing::warn!("cannot reach systemd: {error}");
                }
            }
        })?;
        Ok(Self(Some(sender)))
    }

    pub(super) fn ready(&self) {
        self.send(vec![NotifyState::Ready]);
    }

    pub(super) fn reloading(&self) {
        let mut message = vec![NotifyState::Reloading];
        message.extend(NotifyState::monotonic_usec_now());
        self.send(message);
    }

    pub(super) fn stopping(&self) {
        self.send(vec![NotifyState::Stopping]);
    }

    pub(super) fn feed_watchdog(&self) {
        self.send(vec![NotifyState::Watchdog]);
    }

    fn send(&self, message: Message) {
        if let Some(sender) = &self.0 {
            let _ = sender.try_send(message);
        }
    }
}

/// Says when systemd's watchdog is to be fed.
pub(super) struct Watchdog(Option<Interval>);

impl Watchdog {
    pub(super) fn from_environment() -> Self {
        let period = sd_notify::watchdog_enabled().map(|timeout| timeout / 3);
        Self(period.filter(|period| !period.is_zero()).map(|period| {
            let mut interval = tokio::time::interval(period);
            interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
            interval
        }))
    }

    pub(super) async fn due(&mut self) {
        match &mut self.0 {
            Some(interval) => drop(interval.tick().await),
            None => std::future::pending().await,
        }
    }
}
