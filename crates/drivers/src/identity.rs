//! Noticing that a device was swapped for another: when to read its identity, and whether a new
//! one comes from a command of ours.

use bus2mqtt_bus::Bus;
use bus2mqtt_model::{DeviceHandle, Failure};
use parking_lot::Mutex;

use crate::polled::timed_out;

/// How many identities are remembered that a command set and that the device has yet to show.
const MAX_ASSIGNED: usize = 8;

/// Tracks whether the device that answers is still known to be the one that was identified.
///
/// A driver looks at [`IdentityCheck::is_due`] after it gets a reply and before it publishes it,
/// because the bus may have connected anew while the request was waiting.
pub(crate) struct IdentityCheck {
    device: DeviceHandle,
    bus: Bus,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The value of [`Bus::times_opened`] when the device was last asked.
    asked_on: Option<u64>,
    /// Identities that our commands set or may have set, newest first.
    assigned: Vec<String>,
    /// Whether a command may have changed the identity to one that we cannot foresee.
    may_be_reset: bool,
}

impl IdentityCheck {
    pub(crate) fn new(device: &DeviceHandle, bus: &Bus) -> Self {
        Self { device: device.clone(), bus: bus.clone(), state: Mutex::default() }
    }

    /// Whether the device has yet to be asked since the start, an outage or a new connection.
    pub(crate) fn is_due(&self) -> bool {
        self.state.lock().asked_on != Some(self.bus.times_opened())
    }

    /// Makes the check due. Call this when the device misses a poll.
    pub(crate) fn make_due(&self) {
        self.state.lock().asked_on = None;
    }

    /// Runs `ask`, which reads and reports the identity. The check stays due if that fails, or if
    /// the bus connects anew meanwhile.
    pub(crate) async fn run<E>(&self, ask: impl Future<Output = Result<(), E>>) -> Result<(), E> {
        let connection = self.bus.times_opened();
        ask.await?;
        self.state.lock().asked_on = Some(connection);
        Ok(())
    }

    /// Whether the device has given an identity in this run.
    pub(crate) fn is_known(&self) -> bool {
        self.device.identity().is_some()
    }

    /// Whether this is the identity that the device last gave.
    pub(crate) fn is_current(&self, text: &str) -> bool {
        self.device.identity().is_some_and(|identity| *identity.text == *text)
    }

    /// Runs a `command` that sets the identity to `text`, so that the device does not then look like
    /// another one. The new identity counts only once the device shows it.
    pub(crate) async fn assign<T>(
        &self,
        text: &str,
        command: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        {
            let assigned = &mut self.state.lock().assigned;
            assigned.insert(0, text.to_owned());
            assigned.truncate(MAX_ASSIGNED);
        }

        let result = command.await;
        if result.is_ok() || timed_out(&result) {
            self.make_due();
            return result;
        }

        // The command was refused or never sent.
        let assigned = &mut self.state.lock().assigned;
        if let Some(index) = assigned.iter().position(|expected| expected == text) {
            assigned.remove(index);
        }
        result
    }

    /// Accepts whatever identity comes next as the same device's, as after a factory reset.
    pub(crate) fn expect_any(&self) {
        self.state.lock().may_be_reset = true;
    }

    /// Reports an identity that two reads agree on. Returns whether it shows that another device
    /// has taken the place of one that was identified earlier in this run.
    pub(crate) fn report(&self, text: &str) -> bool {
        let mut state = self.state.lock();
        let is_assigned = state.may_be_reset || state.assigned.iter().any(|known| known == text);
        state.assigned.retain(|expected| expected != text);
        state.may_be_reset = false;
        drop(state);

        if is_assigned {
            self.device.report_assigned_identity(text);
            return false;
        }
        let is_another_device = self.is_known() && !self.is_current(text);
        self.device.report_identity(text);
        is_another_device
    }
}
