//! What a device is and what it exposes.

use std::sync::Arc;

use crate::appearance::AppliedAppearance;
use crate::{Action, Appearance, Entity, Name, Number, Thermostat, ThermostatControls};

/// What a device is and what it exposes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// Who makes it.
    pub manufacturer: Option<String>,
    /// What it is.
    pub model: Option<String>,
    /// Its serial number.
    pub serial: Option<String>,
    /// Its firmware version.
    pub firmware: Option<String>,
    /// Its address on the line.
    pub address: Option<u8>,
    /// Its values and controls.
    pub entities: Vec<Entity>,
    /// What it can be asked to do. Devices of one kind share the list.
    pub actions: Arc<[Action]>,
    /// The names of its events that are alarms. When too many events wait for the broker, alarms
    /// are the last to be dropped.
    pub alarms: &'static [&'static str],
    /// Whether more entities may follow once the device answers. An entity that is missing from a
    /// partial description is not removed from Home Assistant.
    pub partial: bool,
    /// Whether its bus never transmits, so that every command is refused.
    #[doc(hidden)]
    pub listen_only: bool,
    /// Its thermostats, with those whose entities it does not have, or not yet.
    #[doc(hidden)]
    pub thermostats: Vec<Thermostat>,
    /// What is added to the readings of these entities.
    pub(crate) offsets: Vec<(Name, Number)>,
    pub(crate) appearance: Option<Box<AppliedAppearance>>,
}

impl Description {
    /// A complete description.
    pub fn new(entities: Vec<Entity>, actions: impl Into<Arc<[Action]>>) -> Self {
        Self { entities, actions: actions.into(), ..Self::default() }
    }

    /// Names the maker and the model.
    #[must_use]
    pub fn product(self, manufacturer: impl Into<String>, model: impl Into<String>) -> Self {
        Self { manufacturer: Some(manufacturer.into()), model: Some(model.into()), ..self }
    }

    /// Names the events that are [`alarms`](#structfield.alarms).
    #[must_use]
    pub fn alarms(self, alarms: &'static [&'static str]) -> Self {
        Self { alarms, ..self }
    }

    /// Marks it as [`partial`](#structfield.partial).
    #[must_use]
    pub fn partial(self) -> Self {
        Self { partial: true, ..self }
    }

    /// Shows it as the user wants, in place of any earlier appearance.
    #[doc(hidden)]
    pub fn set_appearance(&mut self, appearance: Option<Arc<Appearance>>) {
        if let Some(earlier) = self.appearance.take() {
            earlier.undo(&mut self.entities);
        }
        if let Some(appearance) = appearance {
            let applied = AppliedAppearance::apply(appearance, &mut self.entities);
            self.appearance = Some(Box::new(applied));
        }
    }

    pub(crate) fn appearance(&self) -> Option<&Arc<Appearance>> {
        self.appearance.as_ref().map(|applied| &applied.appearance)
    }

    /// The name that the user gave it for people.
    #[doc(hidden)]
    pub fn display_name(&self) -> Option<&str> {
        self.appearance()?.name.as_deref()
    }

    /// The room or place that the user gave it.
    #[doc(hidden)]
    pub fn area(&self) -> Option<&str> {
        self.appearance()?.area.as_deref()
    }

    /// The entity with this key.
    pub fn entity(&self, key: &str) -> Option<&Entity> {
        self.entities.iter().find(|entity| entity.key == key)
    }

    /// The thermostats whose entities all exist and suit them.
    #[doc(hidden)]
    pub fn working_thermostats(&self) -> impl Iterator<Item = ThermostatControls<'_>> {
        self.thermostats.iter().filter_map(|thermostat| thermostat.controls(&self.entities))
    }

    /// The working thermostat whose mode is shown and set by this key.
    #[doc(hidden)]
    pub fn thermostat_with_mode_key(&self, key: &str) -> Option<ThermostatControls<'_>> {
        let mut with_modes = self.thermostats.iter().filter(|thermostat| thermostat.has_modes());
        with_modes.find(|thermostat| thermostat.mode_key == key)?.controls(&self.entities)
    }

    /// The action with this name.
    pub fn action(&self, name: &str) -> Option<&Action> {
        self.actions.iter().find(|action| action.name == name)
    }
}
