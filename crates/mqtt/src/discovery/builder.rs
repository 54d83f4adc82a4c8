//! Chooses a Home Assistant component for each entity, thermostat and action of a device.

use bus2mqtt_model::home_assistant::{self, ENUM_CLASS};
use bus2mqtt_model::{
    Action, Category, Description, Entity, GATEWAY, Kind, Name, ShownAs, ThermostatControls,
};
use serde_json::json;

use super::climate::{self, ClimateOptions};
use super::component::{Component, Platform};
use crate::topics::Topics;

/// The id of the component for a device's last error. No entity may be named `result`.
const LAST_ERROR_ID: &str = "result.last_error";

/// Builds the components of one device.
#[derive(Clone, Copy)]
pub(super) struct ComponentBuilder<'a> {
    pub(super) topics: &'a Topics,
    pub(super) device: &'a Name,
    pub(super) description: &'a Description,
}

impl ComponentBuilder<'_> {
    pub(super) fn components(&self) -> Vec<Component> {
        let visible = || self.description.entities.iter().filter(|entity| !entity.hidden);
        // A brightness is part of its light's component, and gets none of its own.
        let brightness_keys: Vec<&Name> =
            visible().filter_map(|entity| self.brightness_of(entity)).collect();
        let mut components = Vec::new();
        for entity in visible() {
            if brightness_keys.contains(&&entity.key) {
                continue;
            }
            components.push(self.entity(entity));
            if entity.kind == Kind::Scene {
                components.push(self.scene_off_button(entity));
            }
        }
        for controls in self.description.working_thermostats() {
            components.push(self.thermostat(controls));
        }
        for action in self.description.actions.iter().filter(|action| is_button(action)) {
            components.push(self.action_button(action));
        }
        // A device that only measures gets none, since there may be thousands of those.
        if !self.description.listen_only && visible().any(|entity| entity.writable) {
            components.push(self.last_error_sensor());
        }
        components.push(self.event_trigger());
        components
    }

    fn entity(&self, entity: &Entity) -> Component {
        let new = |platform| self.base(entity, platform);
        match (&entity.kind, entity.writable) {
            (Kind::Binary, true) => self.switch(entity),
            (Kind::Binary | Kind::Light { .. }, false) => {
                new(Platform::BinarySensor).with_class(entity)
            }
            (Kind::Light { .. }, true) => self.with_brightness(new(Platform::Light), entity),
            (Kind::Number(range), true) => new(Platform::Number)
                .with_unit_and_class(entity)
                .with_range(range)
                .with_rounding(range),
            (Kind::Number(_), false) => {
                new(Platform::Sensor).with_unit_and_class(entity).with_statistics(entity)
            }
            (Kind::Text { max_len }, true) => new(Platform::Text).with_max_length(*max_len),
            (Kind::Text { .. }, false) => {
                new(Platform::Sensor).with_class(entity).with_truncation()
            }
            (Kind::Choice(options), true) if !options.is_empty() => {
                new(Platform::Select).with_select_options(options)
            }
            (Kind::Choice(options), false) if !options.is_empty() => {
                new(Platform::Sensor).with("device_class", ENUM_CLASS).with_options(options)
            }
            (Kind::Button, _) => new(Platform::Button).with_class(entity),
            (Kind::Scene, _) => new(Platform::Scene).with("payload_on", "ON"),
            _ => new(Platform::Sensor).with_truncation(),
        }
    }

    fn switch(&self, entity: &Entity) -> Component {
        let new = |platform| self.base(entity, platform);
        match entity.shown_as {
            None => new(Platform::Switch).with_class(entity),
            Some(ShownAs::Light) => new(Platform::Light),
            Some(ShownAs::Fan) => new(Platform::Fan),
            Some(ShownAs::Valve) => {
                let classes = ShownAs::Valve.classes();
                let class = entity.class.as_deref().filter(|class| classes.contains(class));
                new(Platform::Valve)
                    .with("device_class", class)
                    .with("payload_open", "ON")
                    .with("payload_close", "OFF")
                    .with("state_open", "ON")
                    .with("state_closed", "OFF")
            }
        }
    }

    /// A component with the options that every entity has.
    fn base(&self, entity: &Entity, platform: Platform) -> Component {
        let Self { topics, device, .. } = self;
        let is_sensor = matches!(platform, Platform::Sensor | Platform::BinarySensor);
        let category = match entity.category {
            Category::Config if !is_sensor => Some("config"),
            Category::Config | Category::Diagnostic => Some("diagnostic"),
            _ => None,
        };
        self.named(entity.key.as_str(), platform, &entity.name)
            .with("entity_category", category)
            .with("icon", entity.icon.as_deref())
            .with("enabled_by_default", (!entity.enabled).then_some(false))
            .with("state_topic", entity.has_state().then(|| topics.state(device, &entity.key)))
            .with("command_topic", (!is_sensor).then(|| topics.set(device, &entity.key)))
    }

    /// A component with a name and ids.
    fn named(&self, id: &str, platform: Platform, name: &str) -> Component {
        Component::new(id, platform)
            .with("name", name)
            .with("unique_id", self.unique_id(id))
            .with("default_entity_id", self.entity_id(id, platform))
    }

    fn entity_id(&self, id: &str, platform: Platform) -> String {
        let domain = json!(platform);
        let domain = domain.as_str().unwrap_or_default();
        format!("{domain}.{}", self.unique_id(id).replace(['-', '.'], "_"))
    }

    fn unique_id(&self, component: &str) -> String {
        home_assistant::unique_id(&self.topics.id, self.device, component)
    }

    /// The key of a light's brightness, if Home Assistant can control the two as one light.
    fn brightness_of<'a>(&self, light: &'a Entity) -> Option<&'a Name> {
        let Kind::Light { brightness } = &light.kind else { return None };
        let level = self.description.entity(brightness)?;
        (light.writable && level.writable && !level.hidden).then_some(brightness)
    }

    /// Home Assistant sends a level only when one was asked for, and before `ON`.
    fn with_brightness(&self, light: Component, entity: &Entity) -> Component {
        let Some(level) = self.brightness_of(entity) else { return light };
        light
            .with("brightness_state_topic", self.topics.state(self.device, level))
            .with("brightness_command_topic", self.topics.set(self.device, level))
            .with("brightness_scale", 100)
            .with("brightness_value_template", "{{ value | float(0) }}")
    }

    /// Home Assistant can only start a scene, so a button ends it.
    fn scene_off_button(&self, scene: &Entity) -> Component {
        self.named(&format!("{}.off", scene.key), Platform::Button, &format!("{} off", scene.name))
            .with("command_topic", self.topics.set(self.device, &scene.key))
            .with("payload_press", "OFF")
    }

    /// Its entity id is made from its key alone, since the domain already says `climate`.
    fn thermostat(&self, controls: ThermostatControls<'_>) -> Component {
        let thermostat = controls.thermostat;
        let id = climate::component_id(&thermostat.key);
        let component = self
            .named(&id, Platform::Climate, &thermostat.name)
            .with("default_entity_id", self.entity_id(&thermostat.key, Platform::Climate));
        ClimateOptions { topics: self.topics, device: self.device, controls }.add_to(component)
    }

    fn action_button(&self, action: &Action) -> Component {
        let display_name = Entity::new(action.name, Kind::Button).name;
        self.named(&format!("action.{}", action.name), Platform::Button, &display_name)
            .with("entity_category", "diagnostic")
            .with("command_topic", self.topics.action(self.device, action.name))
            .with("payload_press", "{}")
    }

    /// It stays available while its device is offline, which is when commands fail most.
    fn last_error_sensor(&self) -> Component {
        self.named(LAST_ERROR_ID, Platform::Sensor, "Last error")
            .with("default_entity_id", self.last_error_entity_id())
            .with("entity_category", "diagnostic")
            .with("icon", "mdi:alert-circle-outline")
            .with("state_topic", self.topics.last_error(self.device))
            .with("availability", json!([{"topic": self.topics.availability(GATEWAY)}]))
    }

    /// Leaves `…_last_error` to an entity of the device that has that key.
    fn last_error_entity_id(&self) -> String {
        let entities = &self.description.entities;
        let is_taken = |key: &str| entities.iter().any(|it| it.key.replace('-', "_") == key);
        let mut key = "last_error".to_owned();
        while is_taken(&key) {
            key.insert_str(0, "command_");
        }
        self.entity_id(&key, Platform::Sensor)
    }

    /// A trigger is used instead of an event entity. That has a state, which could fire an
    /// automation again after a restart.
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

/// A button sends no arguments and cannot confirm maintenance.
fn is_button(action: &Action) -> bool {
    let needs_input =
        action.maintenance || action.arguments.iter().any(|argument| argument.required);
    action.button && !needs_input
}
