//! A `[bus]` table with its devices.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_model::home_assistant::{key_with_same_id, may_share_ids};
use bus2mqtt_model::{Appearance, Appearances, Entity, Hub, Name, Overrides, Thermostat};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location};

use super::device::DeviceTable;
use super::entity::EntitySettings;
use super::groups::{Group, default_line, group_by_protocol, list_neighbours};
use super::keys::{BusKeys, find_protocol, warn_of_serial_keys};
use super::mistakes::{check_for_foreign_key, finish_device};
use super::timing::{TimingKeys, TimingSetup, refuse_meaningless};
use crate::modbus::share::ShareSettings;
use crate::place::Places;
use crate::protocol::{DeviceSetup, Neighbour, Plan, PlanFn, Setup};
use crate::{Outline, Protocol};

const DEFAULT_POLL: Duration = Duration::from_secs(1);

/// A bus with its devices, checked and ready to start.
pub struct BusPlan {
    pub(crate) name: Name,
    pub(crate) port: Port,
    real_port: Port,
    pub(crate) line: LineSettings,
    /// One for each protocol on the line.
    pub(crate) plans: Vec<(&'static Protocol, Arc<dyn Plan>)>,
    /// What the user changed about entities, by device.
    pub(crate) overrides: HashMap<Name, Arc<Overrides>>,
    /// The thermostats of the configuration and of templates, by device.
    pub(crate) thermostats: HashMap<Name, Arc<[Thermostat]>>,
    /// How it is served as Modbus TCP, if it is.
    pub(crate) share: Option<ShareSettings>,
    /// Where its table is in the file.
    pub(super) location: Location,
    /// Where its `port` key is.
    pub(super) port_location: Location,
    devices: Vec<(Name, Location)>,
    /// Whether it has no `[device]` table, and so one device with its own name.
    has_implied_device: bool,
    neighbours: Vec<Neighbour>,
    entities: Vec<EntitySettings>,
    appearances: Appearances,
    fingerprint: u64,
}

impl BusPlan {
    pub(super) fn read(
        name: Name,
        mut table: ConfigTable,
        mut devices: Vec<DeviceTable>,
    ) -> Result<Self, ConfigError> {
        let mut hasher = DefaultHasher::new();
        table.fingerprint().hash(&mut hasher);

        let keys: BusKeys = table.take()?;
        let port = read_port(&keys.port, &table)?;
        let bus_protocol = find_protocol(keys.protocol.as_deref(), &table)?;
        let has_implied_device =
            devices.is_empty() && bus_protocol.is_some_and(|protocol| protocol.implies_device);
        if has_implied_device {
            let implied = ConfigTable::empty(format!("device.{name}"), table.location().clone());
            devices.push(DeviceTable::read(name.clone(), implied, &[&name])?);
        }
        for device in &devices {
            device.fingerprint.hash(&mut hasher);
        }
        let poll = keys.poll.map_or(DEFAULT_POLL, |poll| poll.0);
        let timing_keys = TimingKeys::take(&mut table)?;
        let timing = TimingSetup::of_bus(timing_keys);
        let mut entities = Vec::new();
        let groups = group_by_protocol(devices, bus_protocol, &table, poll, timing, &mut entities)?;
        for fingerprint in entities.iter().filter_map(|entity| entity.fingerprint) {
            fingerprint.hash(&mut hasher);
        }
        let line = default_line(&groups, &keys, &port, &table)?;
        let mut line = keys.apply(line, &table)?;
        line.timeout = timing_keys.timeout().unwrap_or(line.timeout);
        let neighbours = list_neighbours(&groups)?;
        let protocols: Vec<_> = groups.iter().map(|group| group.protocol).collect();
        let share = ShareSettings::take(&mut table, &protocols, &line, timing.resolve())?;

        let mut bus = Self {
            location: table.location().clone(),
            port_location: table.at("port"),
            name,
            real_port: resolve_symlinks(&port),
            port,
            line,
            plans: Vec::new(),
            overrides: HashMap::new(),
            thermostats: HashMap::new(),
            share,
            devices: Vec::new(),
            has_implied_device,
            neighbours: Vec::new(),
            entities,
            appearances: Appearances::new(),
            fingerprint: 0,
        };
        for Group { protocol, mut devices } in groups {
            refuse_meaningless(&table, protocol.meaningless_keys)?;
            if protocol.envelope.is_some() {
                warn_of_serial_keys(&table, protocol);
            }
            let make_plan = if bus.line.listen_only {
                listen_plan(protocol, &devices, &table)?
            } else {
                protocol.plan
            };
            let plan = make_plan(Setup {
                bus: &bus.name,
                bus_table: &mut table,
                port: &bus.port,
                poll,
                timing,
                devices: &mut devices,
                neighbours: &neighbours,
            });
            if plan.is_err() {
                // A device with the wrong protocol lacks keys too, which would be the lesser news.
                for device in &devices {
                    check_for_foreign_key(&device.table, protocol)?;
                }
            }
            let plan = plan?;
            plan.fingerprint().hash(&mut hasher);
            bus.add_plan(protocol, plan, devices)?;
        }
        table.finish()?;
        bus.neighbours = neighbours;
        bus.fingerprint = hasher.finish();
        Ok(bus)
    }

    /// Adds one protocol's plan and devices. A key that the protocol did not take is refused.
    fn add_plan(
        &mut self,
        protocol: &'static Protocol,
        plan: Box<dyn Plan>,
        devices: Vec<DeviceSetup>,
    ) -> Result<(), ConfigError> {
        for device in devices {
            finish_device(&device.table, protocol)?;
            self.devices.push((device.name.clone(), device.table.location().clone()));
            if self.line.listen_only {
                device.thermostats.check_for_listening(&self.name)?;
            }
            let thermostats = device.thermostats.check(|| plan.outline(&device.name))?;
            if !thermostats.is_empty() {
                self.thermostats.insert(device.name.clone(), thermostats.into());
            }
            if device.appearance != Appearance::default() {
                self.appearances.insert(device.name.clone(), Arc::new(device.appearance));
            }
            if !device.overrides.is_empty() {
                self.overrides.insert(device.name, device.overrides);
            }
        }
        for name in plan.extra_devices() {
            self.devices.push((name, self.location.clone()));
        }
        self.plans.push((protocol, plan.into()));
        Ok(())
    }

    /// Refuses an entity on this bus that would get the Home Assistant id of one of
    /// `other_entities`, which belong to `other_device`.
    #[doc(hidden)]
    pub fn check_ids_against(
        &self,
        other_device: &str,
        other_entities: &[Entity],
    ) -> Result<(), ConfigError> {
        for (device, location) in &self.devices {
            if !may_share_ids(device, other_device) {
                continue;
            }
            let Some(outline) = self.outline(device) else { continue };
            for Entity { key, .. } in &outline.entities {
                let Some(other_key) = key_with_same_id(device, key, other_device) else { continue };
                if other_entities.iter().any(|other| other.key == *other_key) {
                    return Err(location.error(format!(
                        "{device}/{key} and {other_device}/{other_key} would share a Home \
                         Assistant id; rename the device {device}"
                    )));
                }
            }
        }
        Ok(())
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its port.
    pub fn port(&self) -> &Port {
        &self.port
    }

    /// Its port, with symlinks resolved when the plan was made. A path that did not exist then is
    /// left as it was configured.
    #[doc(hidden)]
    pub fn real_port(&self) -> &Port {
        &self.real_port
    }

    /// Whether it has `listen_only`, so that nothing on it can be set.
    #[doc(hidden)]
    pub fn is_listen_only(&self) -> bool {
        self.line.listen_only
    }

    /// The devices that it is sure to have, each with where it was configured.
    pub fn devices(&self) -> &[(Name, Location)] {
        &self.devices
    }

    /// Whether it has no `[device]` table, and so one device with its own name.
    #[doc(hidden)]
    pub fn has_implied_device(&self) -> bool {
        self.has_implied_device
    }

    /// The device of this bus that has the protocol and the address of `earlier`'s first one.
    #[doc(hidden)]
    pub fn successor_of_first_device(&self, earlier: &Self) -> Option<&Name> {
        let old = earlier.neighbours.first()?;
        let is_same =
            |new: &&Neighbour| new.protocol.name == old.protocol.name && new.address == old.address;
        self.neighbours.iter().find(is_same).map(|new| &new.name)
    }

    /// Its `[device.<name>.entity.<key>]` tables.
    pub fn entities(&self) -> &[EntitySettings] {
        &self.entities
    }

    /// What a device may expose, if the bus has it or could discover it under this name.
    pub fn outline(&self, device: &str) -> Option<Outline> {
        self.plans.iter().find_map(|(_, plan)| plan.outline(device))
    }

    /// Where its devices and entities are.
    #[doc(hidden)]
    pub fn places(&self) -> Places {
        Places { plans: self.plans.clone() }
    }

    /// The share of the line's time that its polls need, where 1 is all of it. If one device with
    /// its pauses needs a greater share of the time, it is that.
    pub fn demand(&self) -> f64 {
        let busiest_device = self.busiest_paused_device().map_or(0.0, |(_, share)| share);
        self.line_demand().max(busiest_device)
    }

    /// The device whose `pause` decides the [`demand`](Self::demand), if one does.
    #[doc(hidden)]
    pub fn limited_by_pause_of(&self) -> Option<Name> {
        let (device, share) = self.busiest_paused_device()?;
        (share > self.line_demand()).then_some(device)
    }

    fn line_demand(&self) -> f64 {
        self.plans.iter().map(|(_, plan)| plan.demand(&self.line)).sum()
    }

    fn busiest_paused_device(&self) -> Option<(Name, f64)> {
        let devices = self.plans.iter().flat_map(|(_, plan)| plan.paused_devices(&self.line));
        devices.max_by(|(_, one), (_, other)| one.total_cmp(other))
    }

    /// Shows the bus's devices with the names, areas and icons of this plan. The bus may be running.
    #[doc(hidden)]
    pub fn apply_appearances(&self, hub: &Hub) {
        hub.set_appearances(&self.name, self.appearances.clone());
    }

    /// Equal for two plans that were made from the same settings, apart from how devices are shown.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }
}

/// How a protocol plans its devices on a bus with `listen_only`, or why it cannot.
fn listen_plan(
    protocol: &Protocol,
    devices: &[DeviceSetup],
    bus_table: &ConfigTable,
) -> Result<PlanFn, ConfigError> {
    const SILENT: &str = "a bus with listen_only sends nothing";
    const SHARED: &str = "with listen_only, all devices have the timeout of their bus";
    refuse_meaningless(
        bus_table,
        &[("pause", SILENT), ("settle", SILENT), ("connect_pause", SILENT)],
    )?;
    for device in devices {
        refuse_meaningless(
            &device.table,
            &[("pause", SILENT), ("settle", SILENT), ("timeout", SHARED)],
        )?;
    }
    protocol.listen_plan.ok_or_else(|| {
        let speaker = devices.first().map_or("this bus", |device| device.name.as_str());
        let cause = format!(
            "it works with protocol = \"modbus\" only, and {speaker} has {}; remove \
             listen_only, or describe the registers as a modbus device",
            protocol.name
        );
        bus_table.error("listen_only", cause)
    })
}

fn resolve_symlinks(port: &Port) -> Port {
    match port {
        Port::Serial(path) => Port::Serial(path.canonicalize().unwrap_or_else(|_| path.clone())),
        other => other.clone(),
    }
}

/// A relative path starts at the folder of the configuration file.
fn read_port(typed: &str, table: &ConfigTable) -> Result<Port, ConfigError> {
    match typed.parse::<Port>() {
        Ok(Port::Serial(path)) => Ok(Port::Serial(table.location().resolve(path))),
        Ok(port) => Ok(port),
        Err(cause) => Err(table.error("port", cause)),
    }
}
