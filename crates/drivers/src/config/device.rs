//! A `[device]` table, as far as every protocol reads it alike.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Entity, Name, Override, Overrides, parse_bool};
use bus2mqtt_settings::{ConfigError, ConfigTable, suggest};

use super::keys::{DeviceKeys, EntityKeys};
use crate::protocol::DeviceSetup;
use crate::{Outline, Protocol};

const LONGEST_DISPLAY_NAME: usize = 200;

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
    /// The table, to point at.
    pub table: ConfigTable,
    change: Override,
}

pub(super) struct DeviceTable {
    pub(super) name: Name,
    pub(super) bus: Name,
    pub(super) protocol: Option<&'static Protocol>,
    table: ConfigTable,
    keys: DeviceKeys,
}

impl DeviceTable {
    pub(super) fn read(
        name: Name,
        mut table: ConfigTable,
        buses: &[&str],
    ) -> Result<Self, ConfigError> {
        let keys: DeviceKeys = table.take()?;
        let bus = keys.bus.as_deref().map_or(name.to_string(), |bus| bus.trim().to_lowercase());
        if !buses.contains(&bus.as_str()) {
            let known = suggest(&bus, buses.iter().copied());
            return Err(match &keys.bus {
                Some(typed) => table.error("bus", format!("there is no bus {typed:?}; {known}")),
                None => {
                    table.error("bus", format!("it is missing, so name the device's bus; {known}"))
                }
            });
        }
        let protocol = keys.protocol.as_deref().map(Protocol::find).transpose();
        let protocol = protocol.map_err(|cause| table.error("protocol", cause))?;
        Ok(Self { name, bus: bus.into(), protocol, table, keys })
    }

    pub(super) fn table(&self) -> &ConfigTable {
        &self.table
    }

    pub(super) fn set_up(
        mut self,
        protocol: &Protocol,
        bus_poll: Duration,
        settings: &mut Vec<EntitySettings>,
    ) -> Result<DeviceSetup, ConfigError> {
        let mut overrides = Overrides::new();
        for (entity, table) in self.table.take_named_tables("entity")? {
            let entity = EntitySettings::read(self.name.clone(), entity, table)?;
            overrides.insert(entity.entity.clone(), entity.change.clone());
            settings.push(entity);
        }
        Ok(DeviceSetup {
            name: self.name,
            table: self.table,
            address: self.keys.address.or(protocol.default_address),
            poll: self.keys.poll.map_or(bus_poll, |poll| poll.0),
            overrides: Arc::new(overrides),
        })
    }
}

impl EntitySettings {
    fn read(device: Name, entity: Name, mut table: ConfigTable) -> Result<Self, ConfigError> {
        let keys: EntityKeys = table.take()?;
        table.finish()?;
        let name = keys.name.map(|name| name.trim().to_owned());
        let is_unfit = |name: &String| {
            !(1..=LONGEST_DISPLAY_NAME).contains(&name.chars().count())
                || name.contains(char::is_control)
        };
        if name.as_ref().is_some_and(is_unfit) {
            let rule = format!("a name is one line of 1 to {LONGEST_DISPLAY_NAME} characters");
            return Err(table.error("name", rule));
        }
        if keys.max_on.is_some() && keys.initial.as_deref().and_then(parse_bool) == Some(true) {
            let cause =
                "the output would come on with no deadline stored, which contradicts `max_on`";
            return Err(table.error("initial", cause));
        }
        let mut change = Override::default();
        (change.name, change.hidden, change.initial) = (name, keys.hidden, keys.initial);
        change.class = keys.class.map(|class| class.trim().to_lowercase());
        Ok(Self { device, entity, max_on: keys.max_on.map(|limit| limit.0), table, change })
    }

    /// The class that the user chose.
    pub fn class(&self) -> Option<&str> {
        self.change.class.as_deref()
    }

    pub(super) fn check(&self, outline: &Outline) -> Result<(), ConfigError> {
        let missing =
            |cause| self.table.location().error(format!("device {} {cause}", self.device));
        outline
            .entity(&self.entity)
            .map_err(missing)?
            .map_or(Ok(()), |entity| self.check_against(entity))
    }

    fn check_against(&self, entity: &Entity) -> Result<(), ConfigError> {
        if self.max_on.is_some() && !(entity.writable && entity.is_binary()) {
            return Err(self
                .table
                .error("max_on", "it needs an output that is switched on and off"));
        }
        match &self.change.initial {
            Some(_) if !entity.writable => {
                Err(self.table.error("initial", "the entity is read-only"))
            }
            Some(typed) => {
                entity.accept(typed).map(drop).map_err(|cause| self.table.error("initial", cause))
            }
            None => Ok(()),
        }
    }
}
