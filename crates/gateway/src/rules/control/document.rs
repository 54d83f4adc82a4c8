//! The stored format of the controls' state. Later releases must still read it.

use bus2mqtt_model::Name;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::definition::{Control, Threshold};
use super::state::{ControlState, Decision, Overruled, Pulse};
use crate::clock::BootClock;
use crate::locations::{Location, Target};

/// The name of the stored document.
pub(crate) const DOCUMENT: &str = "controls";

/// What the controls keep through a restart or a reload, in version 1 of the format.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Document {
    /// The boot that the deadlines count from.
    pub(crate) boot: Option<String>,
    pub(crate) controls: Vec<StoredControl>,
}

/// A [`ControlState`], with all that is needed to recognise its control after an edit. Deadlines
/// are in milliseconds since the boot.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredControl {
    pub(crate) name: Name,
    pub(crate) output: Target,
    pub(crate) location: Option<Location>,
    enabled: bool,
    /// The key of the sensor's entity, which says what the threshold is a number of.
    sensor_key: Option<Name>,
    threshold_in_file: Option<Threshold>,
    threshold: Option<f64>,
    sensor_holds: bool,
    decision: Option<Decision>,
    overruled: Option<Overruled>,
    pub(crate) may_have_on: bool,
    minimum_time_ends: Option<u64>,
    stays_off_until: Option<u64>,
    last_pulse: Option<StoredPulse>,
    has_earlier_timer: bool,
    unsettled_until: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct StoredPulse {
    scheduled_end: Timestamp,
    deadline: u64,
}

impl StoredControl {
    pub(crate) fn new(
        control: &Control,
        state: &ControlState,
        location: Option<Location>,
        clock: &BootClock,
    ) -> Self {
        let to_millis = |deadline| clock.millis_since_boot(deadline);
        let to_stored = |Pulse { scheduled_end, deadline }| StoredPulse {
            scheduled_end,
            deadline: to_millis(deadline),
        };
        Self {
            name: control.name.clone(),
            output: control.output.clone(),
            location,
            enabled: !state.is_disabled,
            sensor_key: sensor_key(control),
            threshold_in_file: control.sensor.as_ref().map(|sensor| sensor.threshold),
            threshold: state.threshold,
            sensor_holds: state.sensor_holds,
            decision: state.decision,
            overruled: state.overruled,
            may_have_on: state.may_have_on,
            minimum_time_ends: state.minimum_time_ends.map(to_millis),
            stays_off_until: state.stays_off_until.map(to_millis),
            last_pulse: state.last_pulse.map(to_stored),
            has_earlier_timer: state.has_earlier_timer,
            unsettled_until: state.unsettled_until.map(to_millis),
        }
    }

    /// What a person has set. A threshold that was changed in the file wins over the stored one.
    pub(crate) fn settings_for(&self, control: &Control) -> ControlState {
        let in_file = control.sensor.as_ref().map(|sensor| sensor.threshold);
        let is_unchanged =
            in_file == self.threshold_in_file && sensor_key(control) == self.sensor_key;
        ControlState {
            is_disabled: !self.enabled,
            threshold: self.threshold.filter(|_| is_unchanged),
            sensor_holds: self.sensor_holds && is_unchanged,
            ..ControlState::default()
        }
    }

    /// The whole state, for a control on the same output. `clock` is `None` after a reboot.
    pub(crate) fn state_for(&self, control: &Control, clock: Option<&BootClock>) -> ControlState {
        let now = Instant::now();
        // After a reboot nobody knows how long ago anything began, so each deadline has passed.
        let instant = |millis| clock.map_or(now, |clock| clock.instant(millis));
        let to_pulse = |stored: &StoredPulse| Pulse {
            scheduled_end: stored.scheduled_end,
            deadline: instant(stored.deadline),
        };
        let is_on = self.decision.is_some_and(|decision| decision.is_on);
        let minimum_time = if is_on { control.min_on } else { control.min_off };
        // An edit may have made the minimum shorter.
        let within = |minimum| move |millis| instant(millis).min(now + minimum);
        ControlState {
            decision: self.decision,
            overruled: self.overruled,
            may_have_on: self.may_have_on,
            minimum_time_ends: self.minimum_time_ends.map(within(minimum_time)),
            stays_off_until: self.stays_off_until.map(within(control.min_off)),
            last_pulse: self.last_pulse.as_ref().filter(|_| control.has_pulses()).map(to_pulse),
            // A reboot makes every timer due, however little of its `max_on` has run.
            has_earlier_timer: self.has_earlier_timer || clock.is_none(),
            unsettled_until: self.unsettled_until.map(instant),
            ..self.settings_for(control)
        }
    }
}

fn sensor_key(control: &Control) -> Option<Name> {
    control.sensor.as_ref().map(|sensor| sensor.source.entity.clone())
}
