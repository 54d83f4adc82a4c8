//! Notifications for systemd, and its watchdog. Both do nothing if systemd did not start us.

use std::io;
use std::sync::mpsc::{self, SyncSender};

use sd_notify::NotifyState;
use tokio::time::{Interval, MissedTickBehavior};

/// How many messages can wait for systemd. Any more are dropped.
const MAX_QUEUED_MESSAGES: usize = 16;

type Message = Vec<NotifyState<'static>>;

/// Sends notifications from a separate thread, because a send blocks while systemd's socket is full.
pub(super) struct Systemd(Option<SyncSender<Message>>);

impl Systemd {
    pub(super) fn from_environment() -> io::Result<Self> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Self(None));
        }
        let (sender, messages) = mpsc::sync_channel::<Message>(MAX_QUEUED_MESSAGES);
        std::thread::Builder::new().name("systemd".into()).spawn(move || {
            for message in messages {
                if let Err(error) = sd_notify::notify(&message) {
                    tracing::warn!("cannot tell systemd the state of the gateway: {error}");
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

/// Times the keep-alive messages for systemd's watchdog.
pub(super) struct Watchdog(Option<Interval>);

impl Watchdog {
    pub(super) fn from_environment() -> Self {
        let period = sd_notify::watchdog_enabled().unwrap_or_default() / 3;
        if period.is_zero() {
            return Self(None);
        }
        let mut interval = tokio::time::interval(period);
        interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self(Some(interval))
    }

    /// Waits until the next keep-alive is due, or for ever if the watchdog is off.
    pub(super) async fn tick(&mut self) {
        let Some(interval) = &mut self.0 else { return std::future::pending().await };
        interval.tick().await;
    }
}
