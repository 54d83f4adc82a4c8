//! What a slave's registers mean, for its facts and its drift.

use std::ops::RangeInclusive;

use bus2mqtt_codec_modbus::Table;

use crate::Fact;
use crate::device::on_off;

/// A value of a slave that has a name.
#[derive(Clone, Debug)]
pub struct Point {
    entity: String,
    pub(super) table: Table,
    pub(super) address: u16,
    pub(super) form: Form,
    is_output: bool,
    drift: Option<Drift>,
}

#[derive(Clone, Debug)]
struct Drift {
    /// How far the value moves at a time.
    steps: RangeInclusive<f64>,
    /// The range that the value stays in.
    within: RangeInclusive<f64>,
}

/// How a [`Point`]'s value is encoded.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Form {
    /// On unless it is 0.
    Bit,
    /// One register.
    Whole,
    /// One register of signed tenths.
    Tenths,
    /// An `f32` in two registers, the high one first.
    Float,
    /// One register with an index into these names.
    Options(&'static [&'static str]),
}

impl Point {
    /// Something that the device measures.
    pub fn reading(entity: impl Into<String>, table: Table, address: u16, form: Form) -> Self {
        Self { entity: entity.into(), table, address, form, is_output: false, drift: None }
    }

    /// Something that commands change.
    pub fn output(entity: impl Into<String>, table: Table, address: u16, form: Form) -> Self {
        Self { is_output: true, ..Self::reading(entity, table, address, form) }
    }

    /// Lets it move by one of `steps` at a time, and stay `within`.
    #[must_use]
    pub fn drifting(self, steps: RangeInclusive<f64>, within: RangeInclusive<f64>) -> Self {
        Self { drift: Some(Drift { steps, within }), ..self }
    }

    pub(super) fn fact(&self, words: &[u16]) -> Fact {
        let number = self.form.decode(words);
        let value = match self.form {
            Form::Bit => on_off(number != 0.0).to_owned(),
            Form::Whole | Form::Tenths => number.to_string(),
            Form::Float if number.is_finite() => (number as f32).to_string(),
            Form::Float => "None".to_owned(),
            Form::Options(names) => (*names.get(number as usize).unwrap_or(&"None")).to_owned(),
        };
        Fact { entity: self.entity.clone(), value, is_output: self.is_output }
    }

    /// Its registers a moment later; none if it stays as it is.
    pub(super) fn drift(&self, words: &[u16], random: &mut fastrand::Rng) -> Option<Vec<u16>> {
        let Drift { steps, within } = self.drift.as_ref()?;
        let step = steps.start() + (steps.end() - steps.start()) * random.f64();
        let moved = (self.form.decode(words) + step).max(*within.start()).min(*within.end());
        Some(self.form.encode((moved * 1000.0).round() / 1000.0))
    }
}

impl Form {
    /// How many registers or bits it takes.
    pub(super) fn width(self) -> u16 {
        if matches!(self, Self::Float) { 2 } else { 1 }
    }

    pub(super) fn encode(self, number: f64) -> Vec<u16> {
        match self {
            Self::Bit | Self::Whole | Self::Options(_) => vec![number.round() as u16],
            Self::Tenths => vec![((number * 10.0).round() as i16).cast_unsigned()],
            Self::Float => {
                let bits = (number as f32).to_bits();
                vec![(bits >> 16) as u16, bits as u16]
            }
        }
    }

    fn decode(self, words: &[u16]) -> f64 {
        let bits = words.iter().fold(0u32, |bits, word| bits << 16 | u32::from(*word));
        match self {
            Self::Bit | Self::Whole | Self::Options(_) => bits.into(),
            Self::Tenths => f64::from(bits as i16) / 10.0,
            Self::Float => f32::from_bits(bits).into(),
        }
    }
}
