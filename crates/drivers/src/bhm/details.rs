//! Reading a device's firmware version and name, which some devices never give.

use bus2mqtt_codec_bhm::registers::{self, firmware_text, name_text};

use super::device::BhmDevice;
use super::models::{DEVICE_NAME, FIRMWARE};
use crate::modbus::{RETRY_IGNORED_AFTER, ReadReply, Span};
use crate::polled::{Schedule, blank};

const MAX_ATTEMPTS: u8 = 3;

/// Reads the details once, with a few attempts. Make a new one to have them read again.
pub(super) struct DetailsReader {
    attempts_left: u8,
    schedule: Schedule,
}

impl DetailsReader {
    pub(super) fn new() -> Self {
        Self { attempts_left: MAX_ATTEMPTS, schedule: Schedule::every(RETRY_IGNORED_AFTER) }
    }

    pub(super) async fn read_if_due(&mut self, device: &BhmDevice) {
        if self.attempts_left == 0 || !self.schedule.is_due() {
            return;
        }
        let is_done = read_text(device, FIRMWARE, registers::FIRMWARE, firmware_text).await
            && read_text(device, DEVICE_NAME, registers::NAME, name_text).await;
        self.attempts_left = if is_done { 0 } else { self.attempts_left - 1 };
        self.schedule.postpone(RETRY_IGNORED_AFTER);

        let handle = device.handle();
        let never_read =
            [FIRMWARE, DEVICE_NAME].into_iter().filter(|key| handle.value(key).is_none());
        blank(handle, never_read);
        // The description has the firmware version too.
        device.describe();
    }
}

/// Reads two registers into an entity. Returns whether the answer is final: a text or a refusal.
async fn read_text(
    device: &BhmDevice,
    entity: &str,
    address: u16,
    decode: fn(&[u16]) -> String,
) -> bool {
    let text = match device.modbus.slave.read_optional(Span::holding(address, 2)).await {
        Ok(ReadReply::Values(words)) => Some(decode(&words)),
        Ok(ReadReply::Refused(exception)) if !exception.is_transient() => None,
        _ => return false,
    };
    device.handle().set(entity, text);
    true
}
