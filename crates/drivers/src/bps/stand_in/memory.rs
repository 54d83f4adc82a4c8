//! What a real module would keep in its flash, and the signals that we have learnt of.

use std::collections::{BTreeMap, BTreeSet};

use bus2mqtt_codec_bps::LAST_ADDRESS;
use serde::{Deserialize, Serialize};

use super::StandInPlan;
use crate::bps::settings::TypeName;

/// Those that the appliance may set.
pub(super) const BAUD_RATES: [u32; 12] =
    [1200, 2400, 4800, 9600, 14_400, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600];

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Memory {
    /// A factory reset clears these.
    pub(super) settings: ModuleSettings,
    /// Signals that were reported and are not configured, by id.
    pub(super) signals: BTreeMap<u16, TypeName>,
    /// The signals that it has given when asked. For them, silence is a fault and not its way.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) readable: BTreeSet<u16>,
}

/// What the appliance has set.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct ModuleSettings {
    pub(super) address: Option<Changed<u8>>,
    pub(super) baud: Option<Changed<u32>>,
    pub(super) heartbeat: Option<u16>,
    pub(super) pairing_mode: u8,
    pub(super) serial: Option<Vec<u8>>,
    pub(super) key: Option<Vec<u8>>,
}

/// A setting that the configuration has too. Whoever changed it last is right.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Changed<T> {
    pub(super) configured: T,
    pub(super) to: T,
}

impl<T: Copy + PartialEq> Changed<T> {
    pub(super) fn new(configured: T, to: T) -> Option<Self> {
        (configured != to).then_some(Self { configured, to })
    }
}

impl Memory {
    /// Drops what the configuration has overruled since it was stored, or what cannot be.
    pub(super) fn yield_to(&mut self, plan: &StandInPlan) {
        let ModuleSettings { address, baud, .. } = &mut self.settings;
        address.take_if(|it| {
            it.configured != plan.settings.address || !(1..=LAST_ADDRESS).contains(&it.to)
        });
        baud.take_if(|it| it.configured != plan.baud || !BAUD_RATES.contains(&it.to));
        self.signals.retain(|id, _| plan.settings.signals.iter().all(|signal| signal.id != *id));
    }
}
