//! A board's identity, which is the name that it stores.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bus2mqtt_bus::BusError;
use bus2mqtt_codec_rly8::Value;

use super::device::Board;
use crate::polled::is_unanswered;

/// How long each attempt waits, on top of the time that the relays took to read. The line's
/// own timeout would hold up a board that never gives its name.
const NAME_TIMEOUT: Duration = Duration::from_millis(100);
const MAX_NAME_TIMEOUT: Duration = Duration::from_secs(2);
/// For a board that has given its name before, silence is most likely a lost frame.
const RETRIES_IF_NAMED: u8 = 5;
const RETRIES_AT_START: u8 = 2;

impl Board {
    /// Asks for the name and reports it. A board that does not give one is no failure.
    /// `status_time` is how long the relays just took to read.
    pub(super) async fn check_identity(&self, status_time: Duration) -> Result<(), BusError> {
        self.identity.run(self.ask_for_name(status_time)).await
    }

    async fn ask_for_name(&self, status_time: Duration) -> Result<(), BusError> {
        let timeout = (NAME_TIMEOUT + status_time).min(MAX_NAME_TIMEOUT);
        let retries = if self.identity.is_known() {
            RETRIES_IF_NAMED
        } else if self.has_ignored_name.load(Ordering::Relaxed) {
            0
        } else {
            RETRIES_AT_START
        };
        let is_current = |name: &str| self.identity.is_current(name.trim());
        match self.link.read_name(timeout, retries, is_current).await {
            Ok(Some(name)) => self.publish_setting(&Value::Name(name)),
            Err(error) if !is_unanswered(&error) => return Err(error),
            Ok(None) | Err(_) => self.has_ignored_name.store(true, Ordering::Relaxed),
        }
        Ok(())
    }
}
