//! What the WiFi module kept in its flash. This is a stored format.

use std::collections::{BTreeMap, BTreeSet};

use bus2mqtt_codec_aquarium::Identity;
use serde::{Deserialize, Serialize};

use super::alarm::Alarm;
use super::control::Control;
use super::window::{Edge, Window};

/// Entries that the present controller has no use for stay, so that no description erases any.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Memory {
    pub(super) registration: Option<Registration>,
    /// The last confirmed values, raw, by entity.
    values: BTreeMap<String, u16>,
    /// Outputs that a later command may have changed, though it was never answered.
    unconfirmed: BTreeSet<String>,
    /// By switch.
    pub(super) timers: BTreeMap<u8, Timers>,
    /// The alarm that was raised and not cleared.
    pub(super) alarm: Option<Alarm>,
    /// Set from a change of `alarm` until the event for it is in the stored event log.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) alarm_event_pending: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Registration {
    pub(super) vendor: u8,
    pub(super) model: u8,
    pub(super) version: u8,
    pub(super) attributes: Vec<u8>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Timers {
    /// None until it is set.
    pub(super) windows: [Option<Window>; 2],
    /// The last edge that was delivered, or that something else overruled.
    pub(super) settled: Option<Edge>,
}

impl From<Identity> for Registration {
    fn from(Identity { vendor, model, version, attributes, .. }: Identity) -> Self {
        Self { vendor, model, version, attributes: attributes.iter().map(|it| it.0).collect() }
    }
}

impl Memory {
    pub(super) fn value(&self, control: Control) -> Option<u16> {
        self.values.get(&control.key()).copied().filter(|raw| control.is_plausible(*raw))
    }

    /// The value, if the controller is known to hold it still.
    pub(super) fn confirmed(&self, control: Control) -> Option<u16> {
        self.value(control).filter(|_| !self.unconfirmed.contains(&control.key()))
    }

    pub(super) fn confirm(&mut self, control: Control, raw: u16) {
        self.unconfirmed.remove(&control.key());
        self.values.insert(control.key(), raw);
    }

    /// Notes that the controller may or may not have taken `raw`.
    pub(super) fn doubt(&mut self, control: Control, raw: u16) {
        if self.value(control).is_some_and(|stored| stored != raw) {
            self.unconfirmed.insert(control.key());
        }
    }

    /// Notes that the controller was given a value with no regard to the stored one.
    pub(super) fn mark_unconfirmed(&mut self, control: Control) {
        self.unconfirmed.insert(control.key());
    }

    /// Takes over all that a memory which began empty has learnt since this one was stored.
    pub(super) fn overlay(&mut self, newer: Self) {
        if newer.registration.is_some() {
            self.registration = newer.registration;
        }
        self.unconfirmed.retain(|key| !newer.values.contains_key(key));
        self.unconfirmed.extend(newer.unconfirmed);
        self.values.extend(newer.values);
        for (switch, timers) in newer.timers {
            let own = self.timers.entry(switch).or_default();
            for (own_window, window) in own.windows.iter_mut().zip(timers.windows) {
                if window.is_some() {
                    *own_window = window;
                    own.settled = timers.settled;
                }
            }
        }
        if newer.alarm.is_some() {
            self.alarm = newer.alarm;
        }
    }

    pub(super) fn erase_values_and_timers(&mut self) {
        self.values.clear();
        self.unconfirmed.clear();
        self.timers.clear();
    }
}
