//! Decodes what the controller measures. Its checksum is weak, so each value is range-checked too.

use bus2mqtt_codec_aquarium::{Feature, Record};
use bus2mqtt_model::Value;
use tokio::time::Instant;

use super::capabilities::Capabilities;
use super::control::Control;
use super::device::Controller;
use super::live::LiveState;

/// A reading that is implausible this often in a row is blamed on its sensor, not on the line.
const BROKEN_SENSOR_COUNT: u8 = 2;

/// The values of one report, by feature.
pub(super) type Readings = Vec<(Feature, Value)>;

impl Controller {
    /// Shows the records of a report or a status reply. Returns the readings if all are plausible.
    pub(super) fn accept_records(
        &self,
        state: &mut LiveState,
        records: &[Record],
    ) -> Option<Readings> {
        state.volatile.last_read_at = Some(Instant::now());
        state.volatile.last_event = None;
        let mut readings = Readings::new();
        let mut may_be_damaged = false;
        for record in
            records.iter().filter(|record| !record.feature.is_stored() && record.index == 1)
        {
            let value = decode(record, state.settings.counts_per_ph);
            let count = state.volatile.implausible_counts.entry(record.feature).or_default();
            *count = if value == Value::None { count.saturating_add(1) } else { 0 };
            may_be_damaged |= (1..BROKEN_SENSOR_COUNT).contains(count);
            readings.push((record.feature, value));
        }
        // Damage that passes the XOR checksum has changed a second byte, so trust no value.
        if may_be_damaged {
            return None;
        }
        state.capabilities.features.extend(readings.iter().map(|(feature, _)| feature));
        self.update_description(state);
        for (feature, value) in &readings {
            self.handle.set(feature.name(), value.clone());
            let problem = (*value == Value::None).then(|| broken_sensor_message(*feature));
            self.handle.set_problem(feature.name(), problem);
        }
        // The vendor's document lists only readings here, but a record can hold an output too.
        for record in records {
            if let Some(output) = output_of(record, &state.capabilities) {
                state.accept_output(output, record.value);
            }
        }
        readings.iter().all(|(_, value)| *value != Value::None).then_some(readings)
    }
}

/// The value of a reading, or [`Value::None`] if it is implausible.
fn decode(record: &Record, counts_per_ph: u16) -> Value {
    let raw = record.value;
    match record.feature {
        Feature::WaterTemperature if (-200..=1000).contains(&raw.cast_signed()) => {
            Value::tenths(raw.cast_signed())
        }
        Feature::Ph if raw <= 14 * counts_per_ph => {
            (f64::from(raw) / f64::from(counts_per_ph)).into()
        }
        Feature::Humidity if raw <= 100 => raw.into(),
        Feature::Heater if raw <= 1 => Value::Bool(raw == 1),
        _ => Value::None,
    }
}

/// The output that a record is about. Without a registration, its index cannot be interpreted.
fn output_of(record: &Record, capabilities: &Capabilities) -> Option<Control> {
    if !capabilities.is_registered() || !record.feature.is_stored() {
        return None;
    }
    let position = usize::from(record.index).checked_sub(1)?;
    let control = *capabilities.controls_of(record.feature).get(position)?;
    control.is_output().then_some(control)
}

fn broken_sensor_message(feature: Feature) -> String {
    let setting = if feature == Feature::Ph { " and `ph_scale`" } else { "" };
    format!("the controller reports an impossible {}; check the sensor{setting}", feature.name())
}
