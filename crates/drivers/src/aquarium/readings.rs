//! What the controller measures. Its checksum is weak, so each value must also be plausible.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_aquarium::{Feature, Record};
use bus2mqtt_model::{Entity, Failure, Json, Value};
use serde_json::{Map, json};
use tokio::time::Instant;

use super::control::Control;
use super::controller::{Controller, State};
use super::exchange::AskStatus;
use super::presence::SILENCE;

const READINGS: [Feature; 4] =
    [Feature::WaterTemperature, Feature::Ph, Feature::Humidity, Feature::Heater];
const REPORT_EVERY: Duration = Duration::from_secs(3);
/// A reading that is implausible this often in a row comes from its sensor, not from the line.
const STRIKES: u8 = 2;

pub(super) fn entity(feature: Feature) -> Option<Entity> {
    let sensor = Entity::sensor(feature.name());
    Some(match feature {
        Feature::WaterTemperature => sensor.unit("°C").class("temperature").precision(1),
        Feature::Ph => sensor.name("pH").class("ph"),
        Feature::Humidity => sensor.unit("%").class("humidity").precision(0),
        Feature::Heater => Entity::binary(feature.name()).class("running"),
        _ => return None,
    })
}

/// How often the controller gives an entity, if that is one of its readings.
pub(super) fn period_of(entity: &Entity) -> Option<Duration> {
    let is_reading = READINGS.iter().any(|feature| entity.key == feature.name());
    is_reading.then_some(REPORT_EVERY)
}

impl Controller {
    /// Takes a report or a status reply, and says whether all of it was plausible.
    pub(super) fn take_records(&self, state: &mut State, records: &[Record]) -> bool {
        (state.run.read_at, state.run.last_event) = (Some(Instant::now()), None);
        let readings = records.iter().filter(|it| !it.feature.is_stored() && it.index == 1);
        let readings: Vec<_> = readings.map(|record| (record, self.plausible(record))).collect();
        let mut may_be_damaged = false;
        for (record, value) in &readings {
            let strikes = state.run.strikes.entry(record.feature).or_default();
            *strikes = if value.is_some() { 0 } else { strikes.saturating_add(1) };
            may_be_damaged |= (1..STRIKES).contains(strikes);
        }
        // Damage that passes the checksum has changed a second byte as well.
        if may_be_damaged {
            return false;
        }
        readings.iter().for_each(|(record, _)| state.layout.add(record.feature));
        self.describe(state);
        for (record, value) in &readings {
            self.device.set(record.feature.name(), value.clone());
            self.device.set_problem(
                record.feature.name(),
                value.is_none().then(|| sensor_fault(record.feature)),
            );
        }
        // The document lists only readings here, but an output has the same form.
        for record in records {
            if let Some(control) = output_in(state, record) {
                self.take_from_panel(state, control, record.value);
            }
        }
        readings.iter().all(|(_, value)| value.is_some())
    }

    /// Judges the alarm again when a reading has expired. Never returns.
    pub(super) async fn follow_expired_readings(&self) {
        loop {
            self.freshness.expired().await;
            let ((), saving) = self.change(|_| ());
            self.publish(saving, Instant::now()).await;
        }
    }

    /// Asks for the readings, and returns them by entity if the reply is sound.
    pub(super) async fn read_status(
        &self,
        lane: Lane<'_>,
    ) -> Result<Result<Json, Failure>, BusError> {
        let reply = self.side_link.ask_in(lane, AskStatus).await?;
        let (taken, saving) = self.hear(|state| match &reply {
            Ok(records) if self.take_records(state, records) => Ok(self.as_json(records)),
            Ok(_) => Err("a reading is implausible"),
            Err(malformed) => Err(malformed.cause),
        });
        self.publish(saving, Instant::now()).await;
        Ok(taken.map_err(|cause| Failure::refused(format!("the reply is of no use: {cause}"))))
    }

    /// Asks a controller that talks but has not reported for a while: one that is just back, or one
    /// that is kept busy, since each command puts its next report off.
    pub(super) async fn freshen_readings(&self) {
        loop {
            let stale = |state: &mut State| {
                let is_stale =
                    state.run.read_at.is_none_or(|at| state.run.heard_at >= Some(at + SILENCE));
                is_stale.then(|| state.run.read_at = Some(Instant::now()))
            };
            self.next_errand(stale).await;
            let _ = self.read_status(Lane::Poll).await;
        }
    }

    fn plausible(&self, record: &Record) -> Option<Value> {
        let (raw, counts_per_ph) = (record.value, self.settings.counts_per_ph);
        match record.feature {
            Feature::WaterTemperature if (-200..=1000).contains(&raw.cast_signed()) => {
                Some(Value::tenths(raw.cast_signed()))
            }
            Feature::Ph if raw <= 14 * counts_per_ph => {
                Some((f64::from(raw) / f64::from(counts_per_ph)).into())
            }
            Feature::Humidity if raw <= 100 => Some(raw.into()),
            Feature::Heater if raw <= 1 => Some(Value::Bool(raw == 1)),
            _ => None,
        }
    }

    fn as_json(&self, records: &[Record]) -> Json {
        let field = |record: &Record| {
            Some((record.feature.name().to_owned(), json!(self.plausible(record)?)))
        };
        records
            .iter()
            .filter(|record| record.index == 1)
            .filter_map(field)
            .collect::<Map<_, _>>()
            .into()
    }
}

fn output_in(state: &State, record: &Record) -> Option<Control> {
    let (timer_switches, index) = (state.layout.timer_switches(), record.index);
    let control = match record.feature {
        _ if !state.layout.is_described() => return None,
        Feature::TimerSwitch if index <= timer_switches => Control::Switch(index),
        Feature::PlainSwitch => Control::Switch(timer_switches + index),
        other if index == 1 && other.is_stored() && state.layout.has(other) => {
            Control::Single(other)
        }
        _ => return None,
    };
    control.is_output().then_some(control)
}

fn sensor_fault(feature: Feature) -> String {
    let setting = if feature == Feature::Ph { " and `ph_scale`" } else { "" };
    format!("the controller reports an impossible {}; check the sensor{setting}", feature.name())
}
