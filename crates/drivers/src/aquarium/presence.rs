//! Whether the controller is there, and what it is told while it is.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_aquarium::{Connection, MAX_SWITCH, ToController};
use futures_util::future::join_all;
use tokio::time::Instant;

use super::controller::{Controller, Saving, State};
use super::exchange::Order;
use crate::pace::PROBE_PERIOD;

/// Three reports are missing.
pub(super) const SILENCE: Duration = Duration::from_secs(10);

impl Controller {
    /// Like [`Controller::change`], for what a frame of the controller said. Any frame is life.
    pub(super) fn hear<T>(&self, work: impl FnOnce(&mut State) -> T) -> (T, Saving) {
        let is_back = !self.device.is_online();
        let changed = self.change(|state| {
            state.run.heard_at = Some(Instant::now());
            if is_back {
                state.run.told_connection = None;
                state.run.setbacks.clear();
                state.run.read_at = None;
                self.freshness.drop_values_from_before_outage();
            }
            let result = work(state);
            if !is_back {
                // Any frame that leaves a reading unconfirmed counts against that reading.
                self.freshness.record_miss();
            }
            result
        });
        // A frame may have waited for its turn while the port was lost.
        if is_back && self.link.bus().port_fault().is_none() {
            self.show(&self.state.lock(), true);
            self.device.set_online();
        }
        self.news.send_replace(());
        changed
    }

    pub(super) async fn watch_presence(&self) {
        let mut bus = self.link.bus().clone();
        let mut due = Instant::now();
        loop {
            if let Some(fault) = bus.port_fault() {
                self.device.set_offline_quietly(&fault);
                self.freshness.record_miss();
                bus.port_changed().await;
                due = Instant::now();
                continue;
            }
            tokio::select! {
                biased;
                () = bus.port_changed() => due = Instant::now(),
                next = self.check_presence(due) => due = next,
            }
        }
    }

    /// Probes a controller that is silent at `due`, and says when to check again.
    async fn check_presence(&self, due: Instant) -> Instant {
        tokio::time::sleep_until(due).await;
        let trusted_until = || {
            let until = self.state.lock().run.heard_at? + SILENCE;
            (self.device.is_online() && until > Instant::now()).then_some(until)
        };
        if let Some(until) = trusted_until() {
            return until;
        }
        let mut probed = self.read_status(Lane::Poll).await.map(drop);
        if probed.is_err() && trusted_until().is_none() {
            // 0x29 is optional, and 0x05 is not.
            probed =
                self.send_aside(Lane::Poll, Order::once(announcement(self.connection()))).await;
        }
        match probed {
            Err(error @ BusError::Timeout(_)) if trusted_until().is_none() => {
                self.device.set_offline(&format!("it sends no reports, and a probe got {error}"));
                self.freshness.record_miss();
            }
            _ => {}
        }
        Instant::now() + PROBE_PERIOD
    }

    /// Tells the controller whether the broker is connected: when that changes, and when it may
    /// have forgotten.
    pub(super) async fn tell_connection(&self) {
        let mut broker = self.device.hub().broker();
        loop {
            let connection = self.connection();
            let tell = async {
                let untold = |state: &mut State| {
                    (state.run.told_connection.replace(connection) != Some(connection))
                        .then_some(())
                };
                self.next_errand(untold).await;
                let _ = self.send_aside(Lane::Confirm, Order::new(announcement(connection))).await;
            };
            let is_connected = connection == Connection::Connected;
            let outdated = async { drop(broker.wait_for(|it| it.connected != is_connected).await) };
            tokio::select! {
                biased;
                () = outdated => {}
                () = tell => {}
            }
        }
    }

    /// Keeps the controller's display in step with timers that were edited elsewhere.
    pub(super) async fn tell_timers(&self) {
        // Side by side, so that the repeats for one switch do not hold up another's news.
        join_all((1..=MAX_SWITCH).map(|switch| self.tell_timers_of(switch))).await;
    }

    async fn tell_timers_of(&self, switch: u8) {
        let untold = |state: &mut State| {
            state.run.untold_timers.remove(&switch).then(|| self.timers_of(state, switch))
        };
        let is_edited = |state: &mut State| state.run.untold_timers.contains(&switch).then_some(());
        loop {
            let told = self.next_errand(untold).await;
            let order = Order::new(ToController::TimersChanged(told));
            let is_lost = tokio::select! {
                biased;
                sent = self.send_aside(Lane::Confirm, order) => {
                    sent.is_err() && !self.device.is_online()
                }
                // What is outdated is not repeated.
                () = self.next_errand(is_edited) => continue,
            };
            let state = &mut *self.state.lock();
            // This may have overwritten a newer edit on the panel.
            if is_lost || self.timers_of(state, switch) != told {
                state.run.untold_timers.insert(switch);
            }
        }
    }

    /// Sends what the controller is free to refuse.
    async fn send_aside(&self, lane: Lane<'_>, order: Order) -> Result<(), BusError> {
        self.side_link.ask_in(lane, order).await?;
        let ((), saving) = self.hear(|_| ());
        self.publish(saving, Instant::now()).await;
        Ok(())
    }

    fn connection(&self) -> Connection {
        let is_connected = self.device.hub().broker().borrow().connected;
        if is_connected { Connection::Connected } else { Connection::Connecting }
    }
}

fn announcement(state: Connection) -> ToController {
    ToController::Connection { state, production: true }
}
