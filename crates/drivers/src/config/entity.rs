//! A `[device.<name>.entity.<key>]` table: what the user changes about one entity.

use std::time::Duration;

use bus2mqtt_model::home_assistant::{is_known_class, known_classes};
use bus2mqtt_model::{Entity, EntityAppearance, Name, Override, Value, parse_bool};
use bus2mqtt_settings::{ConfigError, ConfigTable, suggest};

use super::classes::{class_name, review_override};
use super::keys::{AsKey, EntityKeys};
use super::names::{icon_name, label};
use crate::Outline;
use crate::place::is_switch;

/// A `[device.<name>.entity.<key>]` table.
#[derive(Debug)]
#[non_exhaustive]
pub struct EntitySettings {
    /// The device.
    pub device: Name,
    /// The entity.
    pub entity: Name,
    /// How long the output may be on.
    pub max_on: Option<Duration>,
    /// The table, so that an error can give its file and line.
    pub table: ConfigTable,
    pub(super) changes: Override,
    pub(super) appearance: EntityAppearance,
    /// Of the keys that the running bus depends on. `None` if it has none of them.
    pub(super) fingerprint: Option<u64>,
}

impl EntitySettings {
    pub(super) fn read(
        device: Name,
        entity: Name,
        mut table: ConfigTable,
    ) -> Result<Self, ConfigError> {
        let fingerprint = table.fingerprint_without(&["name", "icon", "as"]);
        let keys: EntityKeys = table.take()?;
        table.finish()?;
        let appearance = EntityAppearance {
            name: keys.name.map(|name| label(&table, "name", &name)).transpose()?,
            icon: keys.icon.map(|icon| icon_name(&table, &icon)).transpose()?,
            shown_as: keys.shown_as.and_then(AsKey::shown_as),
        };
        let mut changes = Override::default();
        if let Some(offset) = keys.offset {
            let Value::Number(offset) = offset.into() else {
                return Err(table.error("offset", "write a number, such as -0.5"));
            };
            changes.offset = Some(offset);
        }
        let starts_on = keys.initial.as_deref().and_then(parse_bool) == Some(true);
        if keys.max_on.is_some() && starts_on {
            let cause = "the output would come on with no deadline stored, which contradicts \
                         `max_on`; remove one of the two";
            return Err(table.error("initial", cause));
        }
        changes.class = keys.class.as_deref().map(class_name);
        changes.hidden = keys.hidden;
        changes.initial = keys.initial;
        let max_on = keys.max_on.map(|limit| limit.0);
        let affects_bus = changes != Override::default() || max_on.is_some();
        let fingerprint = affects_bus.then_some(fingerprint);
        Ok(Self { device, entity, max_on, table, changes, appearance, fingerprint })
    }

    /// The class that the user chose.
    pub fn class(&self) -> Option<&str> {
        self.changes.class.as_deref()
    }

    /// Checks the table against its entity, as far as that is known before the device answers.
    pub(super) fn check(&self, outline: Option<&Outline>) -> Result<(), ConfigError> {
        match outline.map(|outline| outline.entity(&self.entity)) {
            Some(Ok(Some(entity))) => {
                self.check_max_on(entity)?;
                self.check_initial(entity)?;
                if let Some(cause) = self.appearance.mismatch_with(entity) {
                    return Err(self.table.error("as", cause));
                }
                if let Some(cause) = self.changes.offset_mismatch(entity) {
                    return Err(self.table.error("offset", cause));
                }
                self.review_class(entity);
            }
            Some(Err(cause)) => {
                return Err(self.table.location().error(format!("device {} {cause}", self.device)));
            }
            Some(Ok(None)) | None => {}
        }
        self.check_class()
    }

    /// Refuses the keys that would need a write on a bus with `listen_only`.
    pub(super) fn check_for_listening(&self, bus: &Name) -> Result<(), ConfigError> {
        if self.max_on.is_some() {
            let cause = format!(
                "bus {bus} has listen_only = true, so the gateway could never switch the output \
                 off; remove one of the two"
            );
            return Err(self.table.error("max_on", cause));
        }
        Ok(())
    }

    fn check_max_on(&self, entity: &Entity) -> Result<(), ConfigError> {
        if self.max_on.is_some() && !is_switch(entity) {
            let cause = "it needs an output that is switched on and off";
            return Err(self.table.error("max_on", cause));
        }
        Ok(())
    }

    fn check_initial(&self, entity: &Entity) -> Result<(), ConfigError> {
        let Some(initial) = &self.changes.initial else { return Ok(()) };
        if !entity.writable {
            return Err(self.table.error("initial", "the entity is read-only"));
        }
        entity.accept(initial).map_err(|cause| self.table.error("initial", cause))?;
        Ok(())
    }

    /// Warns of a class that Home Assistant will not get.
    fn review_class(&self, entity: &Entity) {
        let Some(class) = self.class() else { return };
        let Some(shown_as) = self.appearance.shown_as else {
            return review_override(&self.table, entity, class);
        };
        let fix = match shown_as.classes() {
            classes if classes.contains(&class) => return,
            [] => "remove this key".to_owned(),
            classes => format!("write {}", classes.join(" or ")),
        };
        let kind = shown_as.as_str();
        self.table.warn("class", format!("{class:?} is left off, since no {kind} has it; {fix}"));
    }

    fn check_class(&self) -> Result<(), ConfigError> {
        let Some(class) = self.class() else { return Ok(()) };
        if !is_known_class(class) {
            let hint = suggest(class, known_classes());
            let cause = format!("Home Assistant has no class {class:?}; {hint}");
            return Err(self.table.error("class", cause));
        }
        Ok(())
    }
}
