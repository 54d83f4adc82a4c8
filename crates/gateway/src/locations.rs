//! Where each entity physically is, whatever the configuration calls it.
//!
//! Names change with an edit. What the rules remember therefore goes by port, address and register.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::path::{Path, PathBuf};

use bus2mqtt_bus::Port;
use bus2mqtt_drivers::{BusPlan, Place, Places};
use bus2mqtt_model::Name;
use serde::{Deserialize, Serialize};

/// An entity, by the names of its device and itself. This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) device: Name,
    pub(crate) entity: Name,
}

impl Target {
    pub(crate) fn new(device: &str, entity: &str) -> Self {
        Self { device: device.into(), entity: entity.into() }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.device, self.entity)
    }
}

/// The keys of `map` that are entities of `device`.
pub(crate) fn targets_on<'a, T>(
    map: &'a BTreeMap<Target, T>,
    device: &'a Name,
) -> impl Iterator<Item = &'a Target> {
    // Targets sort by device first, and no entity's name sorts before "-".
    let first = Target { device: device.clone(), entity: "-".into() };
    let from_first = map.range(first..).map(|(target, _)| target);
    from_first.take_while(move |target| target.device == *device)
}

/// Where an entity physically is: port, device address and register. This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Location {
    port: String,
    #[serde(flatten)]
    place: Place,
}

impl Location {
    /// The same output of another device.
    pub(crate) fn on_device(&self, device: &DeviceLocation) -> Self {
        let mut place = self.place.clone();
        place.device.clone_from(&device.address);
        Self { port: device.port.clone(), place }
    }

    pub(crate) fn protocol(&self) -> &str {
        &self.place.protocol
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Place { device, point, .. } = &self.place;
        if device.is_empty() {
            write!(f, "{point} on {}", self.port)
        } else {
            write!(f, "{point} at {device} on {}", self.port)
        }
    }
}

/// Where a device physically is. This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DeviceLocation {
    port: String,
    pub(crate) protocol: String,
    address: String,
}

/// Translates between names and locations, for one configuration.
#[derive(Clone, Default)]
pub(crate) struct Locations {
    buses: Vec<BusLocations>,
    /// The index in `buses` of each configured device.
    bus_of_device: HashMap<Name, usize>,
}

/// The locations on one bus.
#[derive(Clone)]
struct BusLocations {
    port: String,
    /// The device that `port` leads to, if it is a symlink.
    real_port: String,
    places: Places,
}

impl Locations {
    pub(crate) fn of(plans: &[BusPlan]) -> Self {
        let mut locations = Self::default();
        for (index, plan) in plans.iter().enumerate() {
            locations.buses.push(BusLocations {
                port: port_text(plan.port()),
                real_port: port_text(plan.real_port()),
                places: plan.places(),
            });
            for (device, _) in plan.devices() {
                locations.bus_of_device.insert(device.clone(), index);
            }
        }
        locations
    }

    /// Where an entity is, if the configuration has it or could discover it.
    pub(crate) fn locate(&self, target: &Target) -> Option<Location> {
        self.buses_for(&target.device).iter().find_map(|bus| {
            let place = bus.places.place_of(&target.device, &target.entity)?;
            Some(Location { port: bus.port.clone(), place })
        })
    }

    /// Where a device is, if the configuration has it or could discover it.
    pub(crate) fn locate_device(&self, device: &Name) -> Option<DeviceLocation> {
        self.buses_for(device).iter().find_map(|bus| {
            let (protocol, address) = bus.places.device_place(device)?;
            Some(DeviceLocation { port: bus.port.clone(), protocol: protocol.to_owned(), address })
        })
    }

    /// The name of the configured device at a location.
    pub(crate) fn find_device(&self, location: &DeviceLocation) -> Option<Name> {
        let mut devices = self.bus_of_device.keys();
        devices.find(|device| self.locate_device(device).as_ref() == Some(location)).cloned()
    }

    /// The name under which the output at a location can be switched off.
    pub(crate) fn find_switch(&self, location: &Location) -> Option<Target> {
        let bus = self.bus_on(&location.port)?;
        let (device, entity) = bus.places.switch_at(&location.place)?;
        Some(Target { device, entity })
    }

    /// A location from another configuration, with its port written as this one writes it.
    pub(crate) fn with_current_port_name(&self, location: &Location) -> Location {
        let port = self.bus_on(&location.port).map_or(&location.port, |bus| &bus.port);
        Location { port: port.clone(), place: location.place.clone() }
    }

    /// The bus that has this device, or all that might discover it.
    fn buses_for(&self, device: &Name) -> &[BusLocations] {
        match self.bus_of_device.get(device) {
            Some(index) => std::slice::from_ref(&self.buses[*index]),
            None => &self.buses,
        }
    }

    /// The bus whose port has this name, or is a symlink to it. A common edit replaces
    /// `/dev/ttyUSB0` with the stable name that leads to it.
    fn bus_on(&self, port: &str) -> Option<&BusLocations> {
        let as_written = self.buses.iter().find(|bus| bus.port == port);
        as_written.or_else(|| self.buses.iter().find(|bus| bus.real_port == port))
    }
}

/// A port as it is stored.
pub(crate) fn port_text(port: &Port) -> String {
    match port {
        Port::Serial(path) => absolute(path).display().to_string(),
        other => other.to_string(),
    }
}

/// Makes a path independent of the working directory. Symlinks are not resolved.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}
