//! An interlock as it is configured.

use std::fmt;

use bus2mqtt_model::{Entity, ErrorCode, Failure, Kind, Name, Value};
use serde::{Deserialize, Serialize};

use crate::locations::Target;

/// One `[[interlock]]` table: while `source` meets `condition`, `output` is held at `to`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Interlock {
    pub(crate) id: Option<Name>,
    /// Its place in the file, from 1.
    pub(crate) number: usize,
    pub(crate) name: Option<String>,
    /// The entity that the rule watches: the key `when`.
    pub(crate) source: Target,
    pub(crate) condition: Condition,
    /// Whether the rule trips while its source gives no valid reading.
    pub(crate) when_offline: bool,
    /// The entity that the rule holds: the key `set`.
    pub(crate) output: Target,
    /// The state to hold the output in. It stays a payload, because the output's type is not known
    /// until its device has described it.
    pub(crate) to: String,
    /// The payload to write once when the rule clears.
    pub(crate) release: Option<String>,
}

/// What trips an interlock. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Condition {
    /// A binary source is ON.
    On,
    /// A number is above `limit`. The rule clears at `limit - hysteresis` or below.
    Above { limit: f64, hysteresis: f64 },
    /// A number is below `limit`. The rule clears at `limit + hysteresis` or above.
    Below { limit: f64, hysteresis: f64 },
}

impl Condition {
    /// Why this condition does not suit an entity, as the rest of a sentence about that entity.
    pub(crate) fn mismatch(&self, entity: &Entity) -> Option<&'static str> {
        let is_number = matches!(entity.kind, Kind::Number(_));
        let is_binary = entity.is_binary();
        match self {
            Self::On if is_binary => None,
            Self::On if is_number => Some("is a number, so the rule needs `above` or `below`"),
            Self::Above { .. } | Self::Below { .. } if is_number => None,
            Self::Above { .. } | Self::Below { .. } if is_binary => {
                Some("is ON or OFF, so the rule takes no `above` or `below`")
            }
            _ => Some("is neither ON or OFF nor a number"),
        }
    }

    /// Whether two rules on one source, with these conditions, can never be tripped together.
    pub(crate) fn excludes(&self, other: &Self) -> bool {
        match (*self, *other) {
            (
                Self::Above { limit: high, hysteresis: high_hysteresis },
                Self::Below { limit: low, hysteresis: low_hysteresis },
            ) => {
                let low_clears_before_high_trips = low + low_hysteresis <= high;
                let high_clears_before_low_trips = low <= high - high_hysteresis;
                low_clears_before_high_trips && high_clears_before_low_trips
            }
            (Self::Below { .. }, Self::Above { .. }) => other.excludes(self),
            _ => false,
        }
    }

    /// Whether both conditions are `On`, both `Above`, or both `Below`.
    pub(crate) fn has_direction_of(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
    }

    /// Whether `value` is something that this condition can be tested on.
    pub(crate) fn is_valid_reading(&self, value: &Value) -> bool {
        self.holds(value).is_some()
    }

    /// Whether `value` trips a rule that is clear.
    pub(crate) fn is_tripped_by(&self, value: &Value) -> bool {
        self.holds(value) == Some(true)
    }

    /// Whether `value` clears a rule that is tripped. Only a valid reading does.
    pub(crate) fn is_cleared_by(&self, value: &Value) -> bool {
        let while_tripped = match *self {
            Self::On => Self::On,
            Self::Above { limit, hysteresis } => {
                Self::Above { limit: limit - hysteresis, hysteresis: 0.0 }
            }
            Self::Below { limit, hysteresis } => {
                Self::Below { limit: limit + hysteresis, hysteresis: 0.0 }
            }
        };
        while_tripped.holds(value) == Some(false)
    }

    /// Tests `value` against the limit, without hysteresis. `None` if it is no valid reading.
    fn holds(&self, value: &Value) -> Option<bool> {
        // Rounds away the error of binary floats, so that 30.3 less 0.1 is 30.2.
        let rounded = |limit: f64| Value::rounded(limit, 9).as_f64();
        match *self {
            Self::On => value.as_bool(),
            Self::Above { limit, .. } => Some(value.as_f64()? > rounded(limit)?),
            Self::Below { limit, .. } => Some(value.as_f64()? < rounded(limit)?),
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

    /// The key of the gateway's entity that shows whether the rule is tripped.
    pub(crate) fn key(&self) -> String {
        format!("{}{}", Self::KEY_PREFIX, self.label())
    }

    /// The rule's name in Home Assistant and on the dashboard.
    pub(crate) fn title(&self) -> String {
        self.name.clone().unwrap_or_else(|| format!("Interlock: {self}"))
    }

    /// The failure of a command that goes against this rule.
    pub(crate) fn refusal(&self) -> Failure {
        Failure::new(ErrorCode::Interlock, format!("an interlock holds {self}"))
    }
}
