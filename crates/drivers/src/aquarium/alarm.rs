//! The temperature alarm, which the gateway raises from the stored limits.

use bus2mqtt_codec_aquarium::Feature;
use bus2mqtt_model::{Device, DeviceHandle, Value};
use serde_json::json;

use super::control::Control;
use super::entities::TEMPERATURE_ALARM;
use super::live::LiveState;
use super::state::Alarm;
use crate::alarm_events::AlarmEvents;

const CHANNEL: &str = Feature::WaterTemperature.name();

/// Compares the water temperature with the limits. Sets the alarm's entity, and raises an event if
/// the alarm has changed.
pub(super) fn update(state: &mut LiveState, device: &DeviceHandle, events: &AlarmEvents) {
    // A controller without an alarm switch always has its alarm enabled.
    let has_switch = state.capabilities.has(Feature::AlarmEnabled);
    let is_enabled = !has_switch || setting(state, Feature::AlarmEnabled) == Some(1);
    // This alarm is the gateway's, so it goes by the temperature that is shown, with its `offset`.
    let reading = Device::value(device, CHANNEL);
    let mut exceeded = None;
    if is_enabled {
        let Some(degrees) = reading.as_ref().and_then(Value::as_f64) else {
            // The stored alarm stays raised until a reading clears it.
            device.set(TEMPERATURE_ALARM, Value::None);
            return;
        };
        exceeded = exceeded_limit(state, (degrees * 10.0).round() as i32);
    }
    device.set(TEMPERATURE_ALARM, exceeded.is_some());

    let alarm = exceeded.map(|(alarm, _)| alarm);
    if alarm == state.stored.alarm && !state.volatile.alarm_event_may_be_lost {
        return;
    }
    state.stored.alarm = alarm;
    state.stored.alarm_event_pending = true;
    state.volatile.alarm_event_may_be_lost = false;
    if let Some((status, limit)) = exceeded {
        let limit = Value::tenths(limit);
        let details =
            json!({"channel": CHANNEL, "status": status, "value": reading, "limit": limit});
        events.raise("alarm", details);
    } else {
        let details = json!({"channel": CHANNEL, "status": "normal", "value": reading});
        events.raise("alarm_cleared", details);
    }
}

/// The alarm that a temperature causes, and the limit that it exceeds. Both are in tenths.
fn exceeded_limit(state: &LiveState, tenths: i32) -> Option<(Alarm, i32)> {
    let margin =
        |alarm| if state.stored.alarm == Some(alarm) { state.settings.hysteresis } else { 0 };
    if let Some(high) = setting(state, Feature::AlarmHigh)
        && tenths > high - margin(Alarm::High)
    {
        return Some((Alarm::High, high));
    }
    let low = setting(state, Feature::AlarmLow)?;
    (tenths < low + margin(Alarm::Low)).then_some((Alarm::Low, low))
}

/// The raw value of an alarm setting, if the controller has it and it is set.
fn setting(state: &LiveState, feature: Feature) -> Option<i32> {
    let raw = state.stored_or_initial(Control::Single(feature))?;
    state.capabilities.has(feature).then_some(raw.into())
}
