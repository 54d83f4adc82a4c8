//! The part of a `[device]` table that is the same for every protocol.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Appearance, EntityAppearance, Name, Overrides};
use bus2mqtt_settings::{ConfigError, ConfigTable, suggest};

use super::climate::DeviceThermostats;
use super::entity::EntitySettings;
use super::keys::{DeviceKeys, find_protocol};
use super::names::label;
use super::timing::{TimingKeys, TimingSetup, refuse_meaningless};
use crate::Protocol;
use crate::protocol::DeviceSetup;

/// A `[device]` table whose common keys are read. The rest is left for its protocol.
pub(super) struct DeviceTable {
    pub(super) bus: Name,
    /// `None` if it has the protocol of its bus.
    pub(super) protocol: Option<&'static Protocol>,
    pub(super) table: ConfigTable,
    /// Of the keys that the running bus depends on. Each `[entity]` table has its own.
    pub(super) fingerprint: u64,
    name: Name,
    keys: DeviceKeys,
}

impl DeviceTable {
    pub(super) fn read(
        name: Name,
        mut table: ConfigTable,
        bus_names: &[&str],
    ) -> Result<Self, ConfigError> {
        let fingerprint = table.fingerprint_without(&["name", "area", "entity"]);
        let keys: DeviceKeys = table.take()?;
        let bus = match &keys.bus {
            Some(typed) => typed.trim().to_lowercase(),
            None => name.to_string(),
        };
        if !bus_names.contains(&bus.as_str()) {
            let hint = suggest(&bus, bus_names.iter().copied());
            let cause = match &keys.bus {
                Some(typed) => format!("there is no bus {typed:?}; {hint}"),
                None => format!("it is missing, so name the device's bus; {hint}"),
            };
            return Err(table.error("bus", cause));
        }
        let protocol = find_protocol(keys.protocol.as_deref(), &table)?;
        Ok(Self { bus: bus.into(), protocol, table, fingerprint, name, keys })
    }

    /// Fills in the defaults, and adds the device's `[entity]` tables to `entities`.
    pub(super) fn into_setup(
        mut self,
        protocol: &Protocol,
        bus_poll: Duration,
        bus_timing: TimingSetup,
        entities: &mut Vec<EntitySettings>,
    ) -> Result<DeviceSetup, ConfigError> {
        refuse_meaningless(&self.table, protocol.meaningless_keys)?;
        let timing = bus_timing.with_device(TimingKeys::take(&mut self.table)?);
        let mut appearance = read_appearance(&self.table, self.keys.name, self.keys.area)?;
        let mut overrides = Overrides::new();
        for (key, table) in self.table.take_named_tables("entity")? {
            let settings = EntitySettings::read(self.name.clone(), key.clone(), table)?;
            if settings.appearance != EntityAppearance::default() {
                appearance.entities.insert(key.clone(), settings.appearance.clone());
            }
            overrides.insert(key, settings.changes.clone());
            entities.push(settings);
        }
        let thermostats = DeviceThermostats::take(&mut self.table)?;
        Ok(DeviceSetup {
            name: self.name,
            table: self.table,
            address: self.keys.address.or(protocol.default_address),
            poll: self.keys.poll.map_or(bus_poll, |poll| poll.0),
            timing,
            overrides: Arc::new(overrides),
            appearance,
            thermostats,
        })
    }
}

/// Checks the keys `name` and `area` of a device or a control.
pub fn read_appearance(
    table: &ConfigTable,
    name: Option<String>,
    area: Option<String>,
) -> Result<Appearance, ConfigError> {
    Ok(Appearance {
        name: name.map(|name| label(table, "name", &name)).transpose()?,
        area: area.map(|area| label(table, "area", &area)).transpose()?,
        ..Appearance::default()
    })
}
