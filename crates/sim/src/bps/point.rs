//! A signal of a simulated device.

use bus2mqtt_codec_bps::{Signal, SignalError, SignalType, SignalValue};

use crate::Fact;

/// A signal of a simulated device.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Point {
    /// Its id.
    pub id: u16,
    /// Its type.
    pub kind: SignalType,
    /// Its value, if it has one yet.
    pub value: Option<SignalValue>,
    /// How many decimals of a float are to be shown.
    pub precision: u8,
    name: String,
    options: &'static [&'static str],
    pub(super) is_output: bool,
}

impl Point {
    /// A signal that the gateway sets, and that has no value yet.
    pub fn unset(id: u16, kind: SignalType) -> Self {
        let name = Signal::default_name(id);
        let precision = if kind == SignalType::Float { 1 } else { 0 };
        Self { id, kind, value: None, precision, name, options: &[], is_output: true }
    }

    /// A signal that the gateway sets.
    pub fn output(id: u16, value: SignalValue) -> Self {
        Self { value: Some(value.clone()), ..Self::unset(id, value.kind()) }
    }

    /// A signal that the device measures.
    pub fn reading(id: u16, value: SignalValue) -> Self {
        Self { is_output: false, ..Self::output(id, value) }
    }

    /// Gives it the name, and the options from 0 on, that the gateway is configured with.
    #[must_use]
    pub fn named(self, name: &str, options: &'static [&'static str]) -> Self {
        Self { name: name.to_owned(), options, ..self }
    }

    pub(super) fn signal(&self) -> Option<Signal> {
        Some(Signal { id: self.id, value: self.value.clone()? })
    }

    pub(super) fn fact(&self) -> Option<Fact> {
        let value = self.value.as_ref()?;
        let option = value.number().and_then(|number| self.options.get(number as usize));
        let text = option.map_or_else(|| value.to_string(), |option| (*option).to_owned());
        let fact = if self.is_output { Fact::output } else { Fact::reading };
        Some(fact(&self.name, text))
    }
}

/// Checks that the gateway may set these values.
pub(super) fn check(points: &[Point], signals: &[Signal]) -> Result<(), SignalError> {
    for Signal { id, value } in signals {
        let point = points.iter().find(|point| point.id == *id).ok_or(SignalError::unknown(*id))?;
        if !point.is_output || point.kind != value.kind() {
            return Err(SignalError::unfit(*id));
        }
    }
    Ok(())
}

/// Gives a point its new value.
pub(super) fn apply(points: &mut [Point], signal: &Signal) {
    if let Some(point) = points.iter_mut().find(|point| point.id == signal.id) {
        point.value = Some(signal.value.clone());
    }
}
