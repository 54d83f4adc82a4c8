//! The configuration keys of a controller, and the `initial` values of its entities.

use std::collections::BTreeMap;

use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::capabilities::Capabilities;
use super::control::{Control, TimerId};
use super::numbering::SwitchNumbering;
use super::window::Window;
use crate::protocol::DeviceSetup;

/// In °C.
const MAX_HYSTERESIS: f64 = 5.0;

#[derive(Deserialize, JsonSchema)]
pub(super) struct AquariumKeys {
    /// What one count of an aquarium controller's pH is worth: 1, 0.1, 0.01 or 0.001. The default
    /// is 0.1.
    ph_scale: Option<f64>,
    /// How far, in °C, the water must be back within its limit before the temperature alarm clears.
    /// The default is 0.
    #[schemars(range(min = 0, max = 5))]
    alarm_hysteresis: Option<f64>,
    /// How an aquarium controller numbers its plain switches on the wire: "shared" (the default)
    /// after its timer switches, or "separate" from 1.
    switch_numbering: Option<SwitchNumbering>,
}

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) counts_per_ph: u16,
    /// In tenths of a degree.
    pub(super) hysteresis: i32,
    pub(super) switch_numbering: SwitchNumbering,
    /// Raw values for the controls that were never set.
    pub(super) initial_values: BTreeMap<Control, u16>,
    /// Windows for the timers that were never set.
    pub(super) initial_timers: BTreeMap<TimerId, Window>,
}

impl Settings {
    pub(super) fn take(
        device: &mut DeviceSetup,
        bus: &mut ConfigTable,
    ) -> Result<Self, ConfigError> {
        let keys: AquariumKeys = device.table.take_inheriting(bus)?;
        let error = |key: &str, cause: &str| {
            let is_inherited = bus.has(key) && !device.table.has(key);
            if is_inherited { bus.error(key, cause) } else { device.table.error(key, cause) }
        };
        if device.address.is_some() {
            return Err(error("address", "an aquarium controller has none; remove it"));
        }
        // One count is never worth 10 pH, so 10, 100 and 1000 are taken as counts per pH.
        let counts_per_ph = match keys.ph_scale.unwrap_or(0.1) {
            1.0 => 1,
            0.1 | 10.0 => 10,
            0.01 | 100.0 => 100,
            0.001 | 1000.0 => 1000,
            _ => return Err(error("ph_scale", "it is 1, 0.1, 0.01 or 0.001")),
        };
        let hysteresis = keys.alarm_hysteresis.unwrap_or(0.0);
        if !(0.0..=MAX_HYSTERESIS).contains(&hysteresis) {
            return Err(error("alarm_hysteresis", &format!("it is 0 to {MAX_HYSTERESIS} °C")));
        }
        let hysteresis = (hysteresis * 10.0).round() as i32;

        let mut initial_values = BTreeMap::new();
        for control in Capabilities::all().controls() {
            if let Some(overrides) = device.overrides.get(&*control.key())
                && let Some(value) = overrides.initial_for(&control.entity())
                && let Some(raw) = control.encode(&value)
            {
                initial_values.insert(control, raw);
            }
        }
        let mut initial_timers = BTreeMap::new();
        for timer in Capabilities::all().timers() {
            let key = timer.key();
            if let Some(overrides) = device.overrides.get(&*key)
                && let Some(text) = &overrides.initial
            {
                let invalid = |cause| error("entity", &format!("`initial` of {key}: {cause}"));
                initial_timers.insert(timer, text.parse().map_err(invalid)?);
            }
        }
        let switch_numbering = keys.switch_numbering.unwrap_or_default();
        Ok(Self { counts_per_ph, hysteresis, switch_numbering, initial_values, initial_timers })
    }
}
