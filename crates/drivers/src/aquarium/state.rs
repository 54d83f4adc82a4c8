//! What the WiFi module kept in its flash. Every type here is a stored format.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::capabilities::{Capabilities, Registration};
use super::control::Control;
use super::window::{Edge, Window};

/// Entries that the present controller does not use are kept, so a registration erases nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct StoredState {
    pub(super) registration: Option<Registration>,
    /// The last confirmed raw values, by entity key.
    values: BTreeMap<String, u16>,
    /// Outputs that may differ from their stored value, as after a command that timed out.
    unconfirmed: BTreeSet<String>,
    /// Outputs for which a new value is on its way. If we end meanwhile, they are unconfirmed.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    being_written: BTreeSet<String>,
    /// By switch number.
    pub(super) timers: BTreeMap<u8, StoredTimers>,
    /// The alarm that was raised and not yet cleared.
    pub(super) alarm: Option<Alarm>,
    /// True from a change of `alarm` until the event for it is in the stored event log.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) alarm_event_pending: bool,
}

/// The two timers of a switch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct StoredTimers {
    /// Each is `None` until it is set.
    pub(super) windows: [Option<Window>; 2],
    /// The last edge that was carried out, or that a user or an interlock overruled.
    #[serde(rename = "settled")]
    pub(super) handled_edge: Option<Edge>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Alarm {
    #[serde(rename = "low_alarm")]
    Low,
    #[serde(rename = "high_alarm")]
    High,
}

impl StoredState {
    /// What the registration lists or, without one, what has a stored value or timer.
    pub(super) fn capabilities(&self) -> Capabilities {
        if let Some(registration) = &self.registration {
            return Capabilities::registered(registration);
        }
        let mut capabilities = Capabilities::default();
        for switch in self.timers.keys() {
            capabilities.infer_timer_switch(*switch);
        }
        for control in Capabilities::all().controls() {
            if self.value(control).is_some() {
                capabilities.infer(control);
            }
        }
        capabilities
    }

    pub(super) fn value(&self, control: Control) -> Option<u16> {
        self.values.get(&control.key()).copied().filter(|raw| control.is_plausible(*raw))
    }

    /// The value, if the controller is known to hold it still.
    pub(super) fn confirmed_value(&self, control: Control) -> Option<u16> {
        self.value(control).filter(|_| !self.unconfirmed.contains(&control.key()))
    }

    /// Whether a value is stored, and it is not `raw`.
    pub(super) fn differs(&self, control: Control, raw: u16) -> bool {
        self.value(control).is_some_and(|stored| stored != raw)
    }

    pub(super) fn confirm(&mut self, control: Control, raw: u16) {
        self.unconfirmed.remove(&control.key());
        self.values.insert(control.key(), raw);
    }

    pub(super) fn mark_unconfirmed(&mut self, control: Control) {
        self.unconfirmed.insert(control.key());
    }

    /// Notes that `raw` is about to be sent, if that changes the output.
    pub(super) fn begin_write(&mut self, control: Control, raw: u16) {
        if self.differs(control, raw) {
            self.being_written.insert(control.key());
        }
    }

    pub(super) fn end_write(&mut self, control: Control) {
        self.being_written.remove(&control.key());
    }

    /// Call this after loading: the controller may or may not have got the writes of the last run.
    pub(super) fn mark_interrupted_writes(&mut self) {
        self.unconfirmed.append(&mut self.being_written);
    }

    /// Adds what was learnt while this state could not be read. `newer` started out empty.
    pub(super) fn merge(&mut self, newer: Self) {
        if newer.registration.is_some() {
            self.registration = newer.registration;
        }
        self.unconfirmed.retain(|key| !newer.values.contains_key(key));
        self.unconfirmed.extend(newer.unconfirmed);
        self.unconfirmed.extend(newer.being_written);
        self.values.extend(newer.values);
        for (switch, newer_timers) in newer.timers {
            let timers = self.timers.entry(switch).or_default();
            for (slot, window) in newer_timers.windows.into_iter().enumerate() {
                if window.is_some() {
                    timers.windows[slot] = window;
                    timers.handled_edge = newer_timers.handled_edge;
                }
            }
        }
        self.alarm = newer.alarm.or(self.alarm);
    }

    pub(super) fn erase_values_and_timers(&mut self) {
        self.values.clear();
        self.unconfirmed.clear();
        self.timers.clear();
    }
}
