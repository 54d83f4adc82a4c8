//! The temperature alarm, which the gateway raises from the stored limits.

use bus2mqtt_codec_aquarium::Feature;
use bus2mqtt_model::{Entity, Value};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::Instant;

use super::control::Control;
use super::controller::{Controller, State};

const KEY: &str = "temperature_alarm";
const CHANNEL: &str = Feature::WaterTemperature.name();

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Alarm {
    #[serde(rename = "low_alarm")]
    Low,
    #[serde(rename = "high_alarm")]
    High,
}

pub(super) fn entity() -> Entity {
    Entity::binary(KEY).class("problem")
}

impl Controller {
    /// Compares the water temperature with the limits, and shows and announces the result.
    pub(super) fn judge_alarm(&self, state: &mut State) {
        let has_switch = state.layout.has(Feature::AlarmEnabled);
        let is_disabled = has_switch && self.alarm_setting(state, Feature::AlarmEnabled) != Some(1);
        let reading = self.device.value(CHANNEL);
        let found = match reading.as_ref().and_then(Value::as_f64) {
            _ if is_disabled => None,
            Some(degrees) => self.exceeded_limit(state, (degrees * 10.0).round() as i32),
            // An alarm stays raised until a reading clears it.
            None => return self.device.set(KEY, Value::None),
        };
        self.device.set(KEY, found.is_some());

        let alarm = found.map(|(alarm, _)| alarm);
        if alarm == state.memory.alarm && !state.run.alarm_event_may_be_lost {
            return;
        }
        state.memory.alarm = alarm;
        state.memory.alarm_event_pending = true;
        state.run.alarm_event_may_be_lost = false;
        match found {
            Some((status, limit)) => {
                let limit = Value::tenths(limit);
                let details =
                    json!({"channel": CHANNEL, "status": status, "value": reading, "limit": limit});
                self.alarm_events.raise("alarm", details);
            }
            None => {
                let details = json!({"channel": CHANNEL, "status": "normal", "value": reading});
                self.alarm_events.raise("alarm_cleared", details);
            }
        }
    }

    /// Notes on disk when the event for the alarm's last change is stored. Never returns.
    pub(super) async fn confirm_alarm_events(&self) {
        loop {
            self.alarm_events.all_stored().await;
            let ((), saving) = self.change(|state| state.memory.alarm_event_pending = false);
            self.publish(saving, Instant::now()).await;
        }
    }

    /// The alarm that a temperature calls for, with its limit. Both numbers are in tenths.
    fn exceeded_limit(&self, state: &State, tenths: i32) -> Option<(Alarm, i32)> {
        let margin = |alarm| {
            let is_raised = state.memory.alarm == Some(alarm);
            if is_raised { self.settings.hysteresis } else { 0 }
        };
        if let Some(high) = self.alarm_setting(state, Feature::AlarmHigh)
            && tenths > high - margin(Alarm::High)
        {
            return Some((Alarm::High, high));
        }
        let low = self.alarm_setting(state, Feature::AlarmLow)?;
        (tenths < low + margin(Alarm::Low)).then_some((Alarm::Low, low))
    }

    fn alarm_setting(&self, state: &State, feature: Feature) -> Option<i32> {
        if !state.layout.has(feature) {
            return None;
        }
        self.stored_or_initial(state, Control::Single(feature)).map(i32::from)
    }
}
