//! Keeps the controller's display up to date: the connection state, and timers that were edited.

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_aquarium::{Connection, MAX_SWITCH, ToController};
use futures_util::future::join_all;
use tokio::time::Instant;

use super::device::Controller;
use super::exchange::AckedRequest;
use super::live::LiveState;

impl Controller {
    /// Tells the controller whether the broker is connected: when that changes, and when the
    /// controller may have forgotten it. Never returns.
    pub(super) async fn send_connection_state(&self) {
        let mut broker = self.handle.hub().broker();
        loop {
            let connection = self.connection();
            let is_unsent = |state: &LiveState| state.volatile.sent_connection != Some(connection);
            let send = async {
                self.wait_until_ready_and(is_unsent).await;
                self.state.lock().volatile.sent_connection = Some(connection);
                let request = AckedRequest::new(connection_message(connection));
                let _ = self.notify(Lane::Confirm, request).await;
            };
            let is_connected = connection == Connection::Connected;
            tokio::select! {
                biased;
                _ = broker.wait_for(|status| status.connected != is_connected) => {}
                () = send => {}
            }
        }
    }

    /// Sends the timers that were edited through the gateway. Never returns.
    pub(super) async fn send_edited_timers(&self) {
        // One loop for each switch, so that the retries for one do not delay another.
        join_all((1..=MAX_SWITCH).map(|switch| self.send_edited_timers_of(switch))).await;
    }

    async fn send_edited_timers_of(&self, switch: u8) {
        let is_edited = |state: &LiveState| state.volatile.unsent_timers.contains(&switch);
        loop {
            self.wait_until_ready_and(is_edited).await;
            self.state.lock().volatile.unsent_timers.remove(&switch);
            let timers = self.state.lock().switch_timers(switch);
            let request = AckedRequest::new(ToController::TimersChanged(timers));
            let result = tokio::select! {
                biased;
                result = self.notify(Lane::Confirm, request) => result,
                // A newer edit ends the retries for this one.
                () = self.wait_until_ready_and(is_edited) => continue,
            };
            let went_offline = result.is_err() && !self.handle.is_online();
            let mut state = self.state.lock();
            // If the timers have changed, our request may have overwritten an edit on the panel.
            if went_offline || state.switch_timers(switch) != timers {
                state.volatile.unsent_timers.insert(switch);
            }
        }
    }

    /// Sends a request that the controller may ignore. ERROR counts as an answer, like OK.
    pub(super) async fn notify(
        &self,
        lane: Lane<'_>,
        request: AckedRequest,
    ) -> Result<(), BusError> {
        self.link.background().ask_in(lane, request).await?;
        let ((), save) = self.change_on_frame(|_| ());
        self.publish(save, Instant::now()).await;
        Ok(())
    }

    pub(super) fn connection(&self) -> Connection {
        let is_connected = self.handle.hub().broker().borrow().connected;
        if is_connected { Connection::Connected } else { Connection::Connecting }
    }
}

/// The request 0x05.
pub(super) fn connection_message(state: Connection) -> ToController {
    ToController::Connection { state, production: true }
}
