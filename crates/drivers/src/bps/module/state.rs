//! What is stored: the settings that a real module keeps in its flash, and the learnt signals.

use std::collections::{BTreeMap, BTreeSet};

use bus2mqtt_codec_bps::LAST_ADDRESS;
use serde::{Deserialize, Serialize};

use crate::bps::settings::{BusSettings, DeviceSettings, TypeName};

/// The baud rates that the appliance may set.
pub(super) const BAUD_RATES: [u32; 12] =
    [1200, 2400, 4800, 9600, 14_400, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600];

/// The stored document.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    pub(super) settings: ModuleSettings,
    /// The types of the signals that the appliance has reported and that are not configured, by id.
    pub(super) signals: BTreeMap<u16, TypeName>,
    /// The signals that the appliance has ever given when asked. An unanswered read of one of these
    /// is a fault, while other signals may simply not be readable.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) readable: BTreeSet<u16>,
}

/// What the appliance has set in its module, which is us. A factory reset clears it.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct ModuleSettings {
    pub(super) address: Option<Override<u8>>,
    pub(super) baud: Option<Override<u32>>,
    pub(super) heartbeat: Option<u16>,
    pub(super) pairing_mode: u8,
    pub(super) serial: Option<Vec<u8>>,
    pub(super) key: Option<Vec<u8>>,
}

/// A value that the appliance has set in place of the configured one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Override<T> {
    /// What the configuration said at the time. The override ends when that is edited.
    configured: T,
    #[serde(rename = "to")]
    pub(super) value: T,
}

impl<T: Copy + PartialEq> Override<T> {
    /// `None` if there is nothing to override.
    pub(super) fn new(configured: T, value: T) -> Option<Self> {
        (configured != value).then_some(Self { configured, value })
    }
}

impl Record {
    /// Drops what is invalid, and what an edit of the configuration has replaced.
    pub(super) fn drop_outdated(&mut self, device: &DeviceSettings, bus: &BusSettings) {
        self.settings.address.take_if(|address| {
            address.configured != device.address || !(1..=LAST_ADDRESS).contains(&address.value)
        });
        let baud = &mut self.settings.baud;
        baud.take_if(|baud| baud.configured != bus.baud || !BAUD_RATES.contains(&baud.value));
        self.signals.retain(|id, _| device.signal(*id).is_none());
    }
}
