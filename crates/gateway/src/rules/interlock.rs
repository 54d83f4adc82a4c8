//! An interlock as it is configured.

use std::fmt;

use bus2mqtt_model::{Entity, Kind, Name, Value};
use serde::{Deserialize, Serialize};

use crate::locations::Target;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Interlock {
    pub(crate) id: Option<Name>,
    /// Its place in the file, from 1.
    pub(crate) number: usize,
    pub(crate) name: Option<String>,
    pub(crate) source: Target,
    pub(crate) condition: Condition,
    pub(crate) when_offline: bool,
    pub(crate) output: Target,
    /// As payloads, since an entity that a device has yet to describe has no type.
    pub(crate) to: String,
    pub(crate) release: Option<String>,
}

/// This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Condition {
    On,
    Above { limit: f64, hysteresis: f64 },
    Below { limit: f64, hysteresis: f64 },
}

impl Condition {
    /// Why the condition cannot be asked of an entity.
    pub(crate) fn mismatch(&self, entity: &Entity) -> Option<&'static str> {
        match (self, &entity.kind) {
            (Self::On, _) if entity.is_binary() => None,
            (Self::On, Kind::Number(_)) => {
                Some("is a number, so the rule needs `above` or `below`")
            }
            (_, Kind::Number(_)) => None,
            _ if entity.is_binary() => {
                Some("is ON or OFF, so the rule takes no `above` or `below`")
            }
            _ => Some("is neither ON or OFF nor a number"),
        }
    }

    /// Whether no reading can leave both tripped.
    pub(crate) fn excludes(&self, other: &Self) -> bool {
        match (*self, *other) {
            (
                Self::Above { limit: high, hysteresis: down },
                Self::Below { limit: low, hysteresis: up },
            ) => low + up <= high && low <= high - down,
            (Self::Below { .. }, Self::Above { .. }) => other.excludes(self),
            _ => false,
        }
    }

    /// Whether both are `above`, both `below`, or both neither.
    pub(super) fn has_direction_of(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
    }

    /// Whether a value trips a rule that is clear.
    pub(super) fn is_tripped_by(&self, value: &Value) -> bool {
        self.holds(value, false) == Some(true)
    }

    /// Whether a rule is tripped after this value. `None` if it is no valid reading.
    pub(super) fn holds(&self, value: &Value, was_tripped: bool) -> Option<bool> {
        let threshold = |limit: f64, shift: f64| {
            let shift = if was_tripped { shift } else { 0.0 };
            // In decimals, so that 30.3 less 0.1 is 30.2.
            Value::rounded(limit + shift, 9).as_f64()
        };
        match *self {
            Self::On => value.as_bool(),
            Self::Above { limit, hysteresis } => {
                Some(value.as_f64()? > threshold(limit, -hysteresis)?)
            }
            Self::Below { limit, hysteresis } => {
                Some(value.as_f64()? < threshold(limit, hysteresis)?)
            }
        }
    }
}

impl fmt::Display for Interlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} when {}", self.output, self.to, self.source)?;
        match self.condition {
            Condition::On => Ok(()),
            Condition::Above { limit, .. } => write!(f, " is above {limit}"),
            Condition::Below { limit, .. } => write!(f, " is below {limit}"),
        }
    }
}

impl Interlock {
    /// The start of every interlock's [`Interlock::key`].
    pub(crate) const KEY_PREFIX: &str = "interlock_";

    /// Its `id`, or else its number.
    pub(crate) fn label(&self) -> String {
        self.id.as_ref().map_or_else(|| self.number.to_string(), Name::to_string)
    }

    /// The entity of the gateway that shows it.
    pub(crate) fn key(&self) -> String {
        format!("{}{}", Self::KEY_PREFIX, self.label())
    }

    pub(crate) fn title(&self) -> String {
        self.name.clone().unwrap_or_else(|| format!("Interlock: {self}"))
    }
}
