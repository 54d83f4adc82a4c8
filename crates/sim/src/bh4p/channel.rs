//! One sensor of a detector, with its log.

use bus2mqtt_codec_bh4p::{Gas, Live, Parameters, Record, RecordTime, Status, Unit};

use crate::Fact;
use crate::device::on_off;

/// One sensor of a [`Detector`](super::Detector).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Channel {
    /// Whether it is in use.
    pub enabled: bool,
    /// What it measures.
    pub gas: Gas,
    /// The unit of its value and its limits.
    pub unit: Unit,
    /// How many decimals the display shows.
    pub decimals: u16,
    /// The limit of the low alarm.
    pub low_limit: f32,
    /// The limit of the high alarm.
    pub high_limit: f32,
    /// The most that it can measure.
    pub range: f32,
    /// What it reads.
    pub value: f32,
    /// Its status, in place of the one that follows from the value and the limits.
    pub forced_status: Option<Status>,
    /// What it reads in clean air, and drifts around.
    clean_air_value: f32,
    /// The value in tenths, the status and the time of each record.
    records: Vec<(u16, Status, RecordTime)>,
}

impl Channel {
    /// A channel with its low limit, high limit and range, that reads `value`.
    pub fn new(gas: Gas, unit: Unit, decimals: u16, limits: [f32; 3], value: f32) -> Self {
        let [low_limit, high_limit, range] = limits;
        Self {
            enabled: true,
            gas,
            unit,
            decimals,
            low_limit,
            high_limit,
            range,
            value,
            forced_status: None,
            clean_air_value: value,
            records: Vec::new(),
        }
    }

    /// Adds a record, with its time as the six bytes on the wire.
    pub fn log(&mut self, tenths: u16, status: Status, time: [u8; 6]) {
        self.records.push((tenths, status, RecordTime(time)));
    }

    /// Its status, from its value and its limits.
    pub fn status(&self) -> Status {
        let is_low = match self.gas {
            Gas::OXYGEN => self.value <= self.low_limit,
            _ => self.value >= self.low_limit,
        };
        match self.forced_status {
            Some(status) => status,
            None if self.value > self.range => Status::OverRange,
            None if self.value >= self.high_limit => Status::HighAlarm,
            None if is_low => Status::LowAlarm,
            None => Status::Normal,
        }
    }

    pub(super) fn parameters(&self, channel: u8) -> Parameters {
        let Self { enabled, gas, unit, decimals, low_limit, high_limit, range, .. } = *self;
        Parameters { channel, enabled, gas, unit, decimals, low_limit, high_limit, range }
    }

    pub(super) fn live(&self, channel: u8, muted: bool) -> Live {
        let Self { enabled, gas, unit, decimals, range, value, .. } = *self;
        let status = Some(self.status());
        let muted = Some(muted);
        Live { channel, enabled, updated: true, value, decimals, status, gas, unit, range, muted }
    }

    pub(super) fn record_count(&self) -> u32 {
        self.records.len().try_into().unwrap_or(u32::MAX)
    }

    pub(super) fn record(&self, channel: u8, index: u32) -> Option<Record> {
        let (tenths, status, time) = *self.records.get(usize::try_from(index).ok()?)?;
        Some(Record { channel, index, tenths, status: Some(status), time })
    }

    pub(super) fn clear_records(&mut self) {
        self.records.clear();
    }

    /// A small step, and a pull back to clean air, so that drift alone raises no alarm.
    pub(super) fn drift(&mut self, random: &mut fastrand::Rng) {
        let step = (random.f32() - 0.5) * self.range / 500.0;
        self.value = (self.value + step + (self.clean_air_value - self.value) / 10.0).max(0.0);
    }

    pub(super) fn facts(&self, number: usize) -> [Fact; 5] {
        let alarm = self.status().is_alarm();
        [
            ("", alarm.map_or("None".to_owned(), |_| payload(self.value))),
            ("_status", self.status().name().to_owned()),
            ("_alarm", alarm.map_or("None", on_off).to_owned()),
            ("_low_limit", payload(self.low_limit)),
            ("_high_limit", payload(self.high_limit)),
        ]
        .map(|(suffix, value)| Fact::reading(format!("channel_{number}{suffix}"), value))
    }
}

/// Rounded to three decimals, in its shortest form.
fn payload(amount: f32) -> String {
    match format!("{amount:.3}").parse::<f64>() {
        // Adding zero turns -0 into 0.
        Ok(rounded) if rounded.is_finite() => (rounded + 0.0).to_string(),
        _ => "None".to_owned(),
    }
}
