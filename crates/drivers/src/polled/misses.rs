//! Blanking the values that a device no longer gives, though it answers other reads.

use std::borrow::Borrow;

use bus2mqtt_model::{DeviceHandle, Value};

/// After so many misses in a row, the values of a read are blanked.
const MAX_MISSES: u8 = 3;

/// Shows these entities as having no value.
pub(crate) fn blank(device: &DeviceHandle, keys: impl IntoIterator<Item: Borrow<str>>) {
    for key in keys {
        device.set(key.borrow(), Value::None);
    }
}

/// How often in a row one read has given no value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Misses(u8);

impl Misses {
    /// Counts a miss, and blanks the read's entities if there are too many. While the device is
    /// offline one miss is enough, since their values are from before the outage.
    pub(crate) fn record(
        &mut self,
        device: &DeviceHandle,
        keys: impl IntoIterator<Item: Borrow<str>>,
    ) {
        self.0 = self.0.saturating_add(1);
        if self.are_too_many() || !device.is_online() {
            blank(device, keys);
        }
    }

    /// Call this when the read has given a value.
    pub(crate) fn reset(&mut self) {
        self.0 = 0;
    }

    /// Shows a problem in `/health` if the miss that was just recorded is the first one too many.
    pub(crate) fn report(self, device: &DeviceHandle, key: &str, message: impl FnOnce() -> String) {
        if self.0 == MAX_MISSES {
            device.set_problem(key, Some(message()));
        }
    }

    /// Like [`Misses::reset`], and ends the problem that [`Misses::report`] may have shown.
    pub(crate) fn reset_and_clear(&mut self, device: &DeviceHandle, key: &str) {
        if self.are_too_many() {
            device.set_problem(key, None);
        }
        self.reset();
    }

    pub(crate) fn count(self) -> u8 {
        self.0
    }

    pub(crate) fn are_too_many(self) -> bool {
        self.0 >= MAX_MISSES
    }
}
