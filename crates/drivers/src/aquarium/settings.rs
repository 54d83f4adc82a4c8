//! The protocol's own keys, and the `initial` values.

use std::collections::BTreeMap;

use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::control::Control;
use super::layout::Layout;
use super::window::{TimerId, Window};
use crate::protocol::DeviceSetup;

const MOST_HYSTERESIS: f64 = 5.0;

#[derive(Deserialize, JsonSchema)]
pub(super) struct AquariumKeys {
    /// What one count of an aquarium controller's pH is worth: 1, 0.1, 0.01 or 0.001. The default
    /// is 0.1.
    ph_scale: Option<f64>,
    /// How far, in °C, the water must be back within its limit before the temperature alarm clears.
    /// The default is 0.
    #[schemars(range(min = 0, max = 5))]
    alarm_hysteresis: Option<f64>,
}

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) counts_per_ph: u16,
    /// In tenths of a degree.
    pub(super) hysteresis: i32,
    pub(super) initial_values: BTreeMap<Control, u16>,
    pub(super) initial_timers: BTreeMap<TimerId, Window>,
}

impl Settings {
    pub(super) fn read(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
    ) -> Result<Self, ConfigError> {
        let keys: AquariumKeys = device.table.take_inheriting(bus)?;
        let error = |key: &str, cause: &str| {
            if bus.has(key) && !device.table.has(key) { &*bus } else { &device.table }
                .error(key, cause)
        };
        if device.address.is_some() {
            return Err(error("address", "an aquarium controller has none; remove it"));
        }
        // No count is worth 10 pH, so 10 can only mean tenths.
        let scale = keys.ph_scale.unwrap_or(0.1);
        let is_meant =
            |counts: &u16| [f64::from(*counts), 1.0 / f64::from(*counts)].contains(&scale);
        let counts_per_ph = [1, 10, 100, 1000].into_iter().find(is_meant);
        let counts_per_ph =
            counts_per_ph.ok_or_else(|| error("ph_scale", "it is 1, 0.1, 0.01 or 0.001"))?;
        let hysteresis = keys.alarm_hysteresis.unwrap_or(0.0);
        if !(0.0..=MOST_HYSTERESIS).contains(&hysteresis) {
            return Err(error("alarm_hysteresis", &format!("it is 0 to {MOST_HYSTERESIS} °C")));
        }
        let (layout, overrides) = (Layout::fullest(), &device.overrides);
        let initial_value = |control: Control| {
            let entity = control.entity();
            Some((control, control.raw(&overrides.get(&entity.key)?.initial_for(&entity)?)?))
        };
        let mut initial_timers = BTreeMap::new();
        for timer in layout.timers() {
            let key = timer.key();
            if let Some(typed) = overrides.get(&*key).and_then(|change| change.initial.as_ref()) {
                let wrong = |cause| error("entity", &format!("`initial` of {key}: {cause}"));
                initial_timers.insert(timer, typed.parse().map_err(wrong)?);
            }
        }
        Ok(Self {
            counts_per_ph,
            hysteresis: (hysteresis * 10.0).round() as i32,
            initial_values: layout.controls().filter_map(initial_value).collect(),
            initial_timers,
        })
    }
}
