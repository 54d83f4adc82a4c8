//! One component of a discovery message, with its options.
//!
//! Home Assistant logs an error for a state that it does not expect, and goes on showing the one
//! before. The templates here turn such a state into no reading.

use bus2mqtt_model::{Entity, Json, Range, Value, home_assistant};
use serde::{Deserialize, Serialize};
use serde_json::{Map, json};

/// The longest state that Home Assistant takes.
const MAX_STATE_CHARS: usize = 255;
/// The smallest step that Home Assistant accepts for a number.
pub(super) const MIN_STEP: f64 = 0.001;
/// Stands for "no limit". It is above any 64-bit register, yet does not overflow in a browser.
pub(super) const MAX_LIMIT: f64 = 1e20;
/// The error of floating point that is allowed for when steps are counted.
const STEP_TOLERANCE: f64 = 1e-6;

/// A kind of entity in Home Assistant. The names are also a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Platform {
    BinarySensor,
    Button,
    Climate,
    DeviceAutomation,
    Fan,
    Light,
    Number,
    Scene,
    Select,
    Sensor,
    Switch,
    Text,
    Valve,
}

/// An entity or trigger in Home Assistant.
#[derive(Serialize)]
pub(super) struct Component {
    /// The entity's key. A component that is no entity of ours has an id that no key can be: one
    /// with a dot, or `event`.
    #[serde(skip)]
    pub(super) id: String,
    pub(super) platform: Platform,
    #[serde(flatten)]
    options: Map<String, Json>,
}

/// The key of the entity that a component comes from.
pub(super) fn entity_key(component_id: &str) -> &str {
    component_id.split_once('.').map_or(component_id, |(key, _)| key)
}

/// How many digits a number has after its point.
fn decimals_of(number: f64) -> usize {
    number.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len())
}

/// A template that rounds a command to the nearest step within the range, if that has steps.
pub(super) fn rounding_template(range: &Range) -> Option<String> {
    if range.step <= 0.0 {
        return None;
    }
    let origin = range.step_origin();
    let steps_to = |limit: f64| (limit.clamp(-MAX_LIMIT, MAX_LIMIT) - origin) / range.step;
    let lowest = steps_to(range.min).round();
    // The maximum need not lie on a step.
    let highest = (steps_to(range.max) + STEP_TOLERANCE).floor();
    let decimals = decimals_of(range.step).max(decimals_of(origin));
    let step = range.step;
    let nearest = format!("((value - {origin}) / {step}) | round");
    let steps = format!("[{lowest}, {nearest}, {highest}] | sort");
    let rounded = format!("({origin} + ({steps})[1] * {step}) | round({decimals})");
    Some(format!("{{{{ {rounded} }}}}"))
}

impl Component {
    pub(super) fn new(id: &str, platform: Platform) -> Self {
        Self { id: id.to_owned(), platform, options: Map::new() }
    }

    /// Adds an option, unless it is `None`.
    pub(super) fn with(mut self, key: &str, value: impl Into<Json>) -> Self {
        let value = value.into();
        if !value.is_null() {
            self.options.insert(key.to_owned(), value);
        }
        self
    }

    /// The class is left off if Home Assistant does not allow it for the entity's kind or unit.
    pub(super) fn with_class(self, entity: &Entity) -> Self {
        self.with("device_class", home_assistant::device_class(entity))
    }

    fn has_state(&self) -> bool {
        self.options.contains_key("state_topic")
    }

    /// An entity that can only be set has no state, and needs no template for one.
    fn with_value_template(self, template: String) -> Self {
        let template = self.has_state().then_some(template);
        self.with("value_template", template)
    }

    pub(super) fn with_unit_and_class(self, entity: &Entity) -> Self {
        let unit = home_assistant::normalize_unit(entity.unit.as_deref().unwrap_or_default());
        self.with_class(entity).with("unit_of_measurement", (!unit.is_empty()).then_some(unit))
    }

    /// Call this after [`Component::with_unit_and_class`], since it depends on the class.
    pub(super) fn with_statistics(self, entity: &Entity) -> Self {
        let class = self.options.get("device_class").and_then(Json::as_str);
        let state_class = entity.trend.and_then(|trend| home_assistant::state_class(class, trend));
        self.with("state_class", state_class).with("suggested_display_precision", entity.precision)
    }

    pub(super) fn with_range(self, range: &Range) -> Self {
        let limit = |limit: f64| Value::from(limit.clamp(-MAX_LIMIT, MAX_LIMIT));
        let min = json!(limit(range.min));
        let max = json!(limit(range.max));
        let fits = format!("is_number(value) and {min} <= value | float <= {max}");
        self.with("min", min)
            .with("max", max)
            .with("step", json!(Value::from(range.step.max(MIN_STEP))))
            .with_value_template(format!("{{{{ value if {fits} else 'None' }}}}"))
    }

    /// Rounds a command to the nearest step within the range.
    ///
    /// Home Assistant may show a number with a class in another unit, and 70 °F is 21.111… °C. Call
    /// this after [`Component::with_unit_and_class`].
    pub(super) fn with_rounding(self, range: &Range) -> Self {
        if !self.options.contains_key("device_class") {
            return self;
        }
        self.with("command_template", rounding_template(range))
    }

    /// For writable text. Home Assistant's text takes `unknown`, not `None`, for no state.
    pub(super) fn with_max_length(self, max_len: usize) -> Self {
        let shortest_max = if self.has_state() { "unknown".len() } else { 1 };
        let max = max_len.clamp(shortest_max, MAX_STATE_CHARS);
        let fits = format!("value != 'None' and value | length <= {max}");
        self.with("max", max)
            .with_value_template(format!("{{{{ value if {fits} else 'unknown' }}}}"))
            // Sent as JSON, so that text that starts with a brace is not parsed as JSON.
            .with("command_template", "{{ {'value': value} | to_json }}")
    }

    /// Cuts the state to the length that Home Assistant accepts.
    pub(super) fn with_truncation(self) -> Self {
        self.with_value_template(format!("{{{{ value[:{MAX_STATE_CHARS}] }}}}"))
    }

    pub(super) fn with_options(self, options: &[String]) -> Self {
        let options = json!(options);
        self.with_value_template(format!("{{{{ value if value in {options} else 'None' }}}}"))
            .with("options", options)
    }

    /// A select takes `none` in any case for no state, so such an option is shown in brackets.
    pub(super) fn with_select_options(self, options: &[String]) -> Self {
        let Some(word) = options.iter().find(|option| option.eq_ignore_ascii_case("none")) else {
            return self.with_options(options);
        };
        let bracketed = format!("({word})");
        let shown = options.iter().map(|option| if option == word { &bracketed } else { option });
        let shown: Json = shown.map(String::as_str).collect();
        let known = format!("value if value in {} else 'None'", json!(options));
        let to_shown = format!("{{{{ '{bracketed}' if value == '{word}' else {known} }}}}");
        let from_shown = format!("{{{{ '{word}' if value == '{bracketed}' else value }}}}");
        self.with("options", shown)
            .with_value_template(to_shown)
            .with("command_template", from_shown)
    }
}
