//! From our entities to Home Assistant's.
//!
//! Home Assistant logs an error for a state that it does not expect, and goes on showing the one
//! before. The templates here turn such a state into no reading.

use bus2mqtt_model::home_assistant::{
    self, BINARY_SENSOR_CLASSES, BUTTON_CLASSES, ENUM_CLASS, SWITCH_CLASSES, TEXT_SENSOR_CLASSES,
};
use bus2mqtt_model::{Action, Category, Description, Entity, Json, Kind, Name, Range, Value};
use serde::{Deserialize, Serialize};
use serde_json::{Map, json};

use crate::topics::Topics;

/// The actions that are worth a button: others return data, which Home Assistant cannot show.
const BUTTON_ACTIONS: [&str; 2] = ["refresh", "roll_call"];
/// The longest state that Home Assistant takes.
const MAX_STATE_CHARS: usize = 255;
const SMALLEST_STEP: f64 = 0.001;
/// Stands for "no limit", beyond any 64-bit register and short of an overflow in a browser.
const LARGEST_LIMIT: f64 = 1e20;

/// A kind of entity in Home Assistant. The names are also a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Platform {
    BinarySensor,
    Button,
    DeviceAutomation,
    Light,
    Number,
    Scene,
    Select,
    Sensor,
    Switch,
    Text,
}

#[derive(Serialize)]
pub(super) struct Component {
    /// An entity's key. What we add has a dot in it, or a key that no entity may have.
    #[serde(skip)]
    pub(super) id: String,
    pub(super) platform: Platform,
    #[serde(flatten)]
    options: Map<String, Json>,
}

/// The key of the entity that a component comes from.
pub(super) fn entity_of(component: &str) -> &str {
    component.split_once('.').map_or(component, |(entity, _)| entity)
}

/// The device whose components are built.
#[derive(Clone, Copy)]
pub(super) struct Owner<'a> {
    pub(super) topics: &'a Topics,
    pub(super) device: &'a Name,
    pub(super) description: &'a Description,
}

impl Owner<'_> {
    pub(super) fn components(&self) -> Vec<Component> {
        let visible = || self.description.entities.iter().filter(|entity| !entity.hidden);
        let levels: Vec<_> = visible().filter_map(|entity| self.brightness_of(entity)).collect();
        let mut components = Vec::new();
        for entity in visible().filter(|entity| !levels.contains(&&entity.key)) {
            components.push(self.entity(entity));
            if entity.kind == Kind::Scene {
                components.push(self.end_of_scene(entity));
            }
        }
        components.extend(self.description.actions.iter().filter_map(|it| self.action(it)));
        components.push(self.event_trigger());
        components
    }

    fn entity(&self, entity: &Entity) -> Component {
        let new = |platform| self.plain(entity, platform);
        match (&entity.kind, entity.writable) {
            (Kind::Binary, true) => new(Platform::Switch).class_among(entity, SWITCH_CLASSES),
            (Kind::Binary | Kind::Light { .. }, false) => {
                new(Platform::BinarySensor).class_among(entity, BINARY_SENSOR_CLASSES)
            }
            (Kind::Light { .. }, true) => self.dimmable(new(Platform::Light), entity),
            (Kind::Number(range), true) => new(Platform::Number).quantity(entity).limited(range),
            (Kind::Number(_), false) => new(Platform::Sensor).quantity(entity).statistics(entity),
            (Kind::Text { max_len }, true) => new(Platform::Text).editable(*max_len),
            (Kind::Text { .. }, false) => {
                new(Platform::Sensor).class_among(entity, TEXT_SENSOR_CLASSES).shortened()
            }
            (Kind::Choice(options), true) if !options.is_empty() => {
                new(Platform::Select).selectable(options)
            }
            (Kind::Choice(options), false) if !options.is_empty() => {
                new(Platform::Sensor).with("device_class", ENUM_CLASS).one_of(options)
            }
            (Kind::Button, _) => new(Platform::Button).class_among(entity, BUTTON_CLASSES),
            (Kind::Scene, _) => new(Platform::Scene).with("payload_on", "ON"),
            _ => new(Platform::Sensor).shortened(),
        }
    }

    /// What every entity has.
    fn plain(&self, entity: &Entity, platform: Platform) -> Component {
        let Self { topics, device, .. } = self;
        let is_sensor = matches!(platform, Platform::Sensor | Platform::BinarySensor);
        let category = match entity.category {
            Category::Config if !is_sensor => Some("config"),
            Category::Config | Category::Diagnostic => Some("diagnostic"),
            _ => None,
        };
        self.named(entity.key.as_str(), platform, &entity.name)
            .with("entity_category", category)
            .with("state_topic", entity.has_state().then(|| topics.state(device, &entity.key)))
            .with("command_topic", (!is_sensor).then(|| topics.set(device, &entity.key)))
    }

    fn named(&self, id: &str, platform: Platform, name: &str) -> Component {
        let unique_id = self.unique_id(id);
        let domain = json!(platform);
        let domain = domain.as_str().unwrap_or_default();
        let entity_id = format!("{domain}.{}", unique_id.replace(['-', '.'], "_"));
        Component::new(id, platform)
            .with("name", name)
            .with("unique_id", unique_id)
            .with("default_entity_id", entity_id)
    }

    fn unique_id(&self, component: &str) -> String {
        home_assistant::unique_id(&self.topics.id, self.device, component)
    }

    /// The entity that a light takes in as its level.
    fn brightness_of<'a>(&self, light: &'a Entity) -> Option<&'a Name> {
        let Kind::Light { brightness } = &light.kind else { return None };
        let level = self.description.entity(brightness)?;
        (light.writable && level.writable && !level.hidden).then_some(brightness)
    }

    /// Home Assistant sends a level only when one was asked for, and before `ON`.
    fn dimmable(&self, light: Component, entity: &Entity) -> Component {
        let Some(level) = self.brightness_of(entity) else { return light };
        light
            .with("brightness_state_topic", self.topics.state(self.device, level))
            .with("brightness_command_topic", self.topics.set(self.device, level))
            .with("brightness_scale", 100)
            .with("brightness_value_template", "{{ value | float(0) }}")
    }

    /// A scene of Home Assistant can only be started.
    fn end_of_scene(&self, scene: &Entity) -> Component {
        self.named(&format!("{}.off", scene.key), Platform::Button, &format!("{} off", scene.name))
            .with("command_topic", self.topics.set(self.device, &scene.key))
            .with("payload_press", "OFF")
    }

    fn action(&self, action: &Action) -> Option<Component> {
        let is_bare = !action.maintenance && action.arguments.iter().all(|it| !it.required);
        (is_bare && BUTTON_ACTIONS.contains(&action.name)).then(|| {
            let name = Entity::new(action.name, Kind::Button).name;
            self.named(&format!("action.{}", action.name), Platform::Button, &name)
                .with("entity_category", "diagnostic")
                .with("command_topic", self.topics.action(self.device, action.name))
                .with("payload_press", "{}")
        })
    }

    /// Unlike an event entity, a trigger has no state that a restart could bring back as news.
    fn event_trigger(&self) -> Component {
        Component::new("event", Platform::DeviceAutomation)
            .with("unique_id", self.unique_id("event"))
            .with("automation_type", "trigger")
            .with("type", "event")
            .with("subtype", "any")
            .with("topic", self.topics.event(self.device))
            .with("qos", 1)
    }
}

impl Component {
    pub(super) fn new(id: &str, platform: Platform) -> Self {
        Self { id: id.to_owned(), platform, options: Map::new() }
    }

    /// Adds an option, unless it is `None`.
    fn with(mut self, key: &str, value: impl Into<Json>) -> Self {
        let value = value.into();
        if !value.is_null() {
            self.options.insert(key.to_owned(), value);
        }
        self
    }

    fn class_among(self, entity: &Entity, allowed: &[&str]) -> Self {
        self.with("device_class", entity.class.as_deref().filter(|it| allowed.contains(it)))
    }

    fn quantity(self, entity: &Entity) -> Self {
        let unit = home_assistant::normalize_unit(entity.unit.as_deref().unwrap_or_default());
        let class =
            entity.class.as_deref().filter(|class| home_assistant::allows_unit(class, &unit));
        self.with("device_class", class)
            .with("unit_of_measurement", (!unit.is_empty()).then_some(unit))
    }

    fn statistics(self, entity: &Entity) -> Self {
        let class = self.options.get("device_class").and_then(Json::as_str);
        let state_class = entity.trend.and_then(|trend| home_assistant::state_class(class, trend));
        self.with("state_class", state_class).with("suggested_display_precision", entity.precision)
    }

    fn limited(self, range: &Range) -> Self {
        let limit = |limit: f64| Value::from(limit.clamp(-LARGEST_LIMIT, LARGEST_LIMIT));
        let (min, max) = (json!(limit(range.min)), json!(limit(range.max)));
        let fits = format!("is_number(value) and {min} <= value | float <= {max}");
        self.with("min", min)
            .with("max", max)
            .with("step", json!(Value::from(range.step.max(SMALLEST_STEP))))
            .with("value_template", format!("{{{{ value if {fits} else 'None' }}}}"))
    }

    /// A text of Home Assistant knows no `None`, but shows the word `unknown` as no state.
    fn editable(self, max_len: usize) -> Self {
        let max = max_len.clamp("unknown".len(), MAX_STATE_CHARS);
        let fits = format!("value != 'None' and value | length <= {max}");
        self.with("max", max)
            .with("value_template", format!("{{{{ value if {fits} else 'unknown' }}}}"))
            // As JSON, so that text with a brace in front is not taken for JSON.
            .with("command_template", "{{ {'value': value} | to_json }}")
    }

    fn shortened(self) -> Self {
        self.with("value_template", format!("{{{{ value[:{MAX_STATE_CHARS}] }}}}"))
    }

    fn one_of(self, options: &[String]) -> Self {
        let options = json!(options);
        self.with("value_template", format!("{{{{ value if value in {options} else 'None' }}}}"))
            .with("options", options)
    }

    /// A select takes `none` in any case for no state, so such an option is shown in brackets.
    fn selectable(self, options: &[String]) -> Self {
        let Some(word) = options.iter().find(|option| option.eq_ignore_ascii_case("none")) else {
            return self.one_of(options);
        };
        let shown =
            |option: &String| if option == word { format!("({word})") } else { option.clone() };
        let known = format!("value if value in {} else 'None'", json!(options));
        self.with("options", options.iter().map(shown).collect::<Json>())
            .with(
                "value_template",
                format!("{{{{ '({word})' if value == '{word}' else {known} }}}}"),
            )
            .with(
                "command_template",
                format!("{{{{ '{word}' if value == '({word})' else value }}}}"),
            )
    }
}
