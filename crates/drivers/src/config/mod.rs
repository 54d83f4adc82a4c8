//! The `[bus]` and `[device]` tables, and the rules that hold between buses.

mod bus;
mod device;
mod keys;
mod looks;
mod schema;

use std::collections::HashMap;

use bus2mqtt_model::{GATEWAY, Name};
use bus2mqtt_settings::{ConfigError, ConfigTable};

pub use bus::BusPlan;
use device::DeviceTable;
pub use device::EntitySettings;
pub(crate) use looks::{default_trend, label, option_names};
pub(crate) use schema::named;
pub use schema::schema;

/// Leaves room for the names that are made from it, such as `<bus>_bad_frames`.
const LONGEST_BUS_NAME: usize = 48;
/// Topics under a device that are not entities.
const RESERVED_ENTITIES: [&str; 4] = ["availability", "result", "event", "action"];

/// Takes and checks the `[bus]` and `[device]` tables of a configuration. It opens no port.
pub fn plan_buses(root: &mut ConfigTable) -> Result<Vec<BusPlan>, ConfigError> {
    let buses = root.take_named_tables("bus")?;
    let devices = root.take_named_tables("device")?;
    if let Some((_, table)) = buses.iter().chain(&devices).find(|(name, _)| name == GATEWAY) {
        let cause = format!("the name `{GATEWAY}` is the gateway's own; choose another");
        return Err(table.location().error(cause));
    }
    if let Some((_, table)) = buses.iter().find(|(name, _)| name.len() > LONGEST_BUS_NAME) {
        let cause = format!("a bus name has at most {LONGEST_BUS_NAME} characters");
        return Err(table.location().error(cause));
    }
    let names: Vec<&str> = buses.iter().map(|(name, _)| name.as_str()).collect();
    let mut by_bus: HashMap<Name, Vec<DeviceTable>> = HashMap::new();
    for (name, table) in devices {
        let device = DeviceTable::read(name, table, &names)?;
        by_bus.entry(device.bus.clone()).or_default().push(device);
    }
    let mut plans = Vec::new();
    for (name, table) in buses {
        let devices = by_bus.remove(&name).unwrap_or_default();
        plans.push(BusPlan::read(name, table, devices)?);
    }
    check_ports(&plans)?;
    check_device_names(&plans)?;
    check_home_assistant_ids(&plans)?;
    Ok(plans)
}

fn check_ports(plans: &[BusPlan]) -> Result<(), ConfigError> {
    let mut users = HashMap::new();
    for plan in plans {
        // Two names may lead to one device.
        if let Some(other) = users.insert(plan.real_port(), &plan.name) {
            let (name, port) = (&plan.name, &plan.port);
            let cause = format!(
                "buses {other} and {name} both use the port {port}; put their devices on one bus"
            );
            return Err(plan.port_location.error(cause));
        }
    }
    Ok(())
}

fn check_device_names(plans: &[BusPlan]) -> Result<(), ConfigError> {
    for plan in plans {
        let mut namesakes =
            plan.devices().iter().filter(|(name, _)| plans.iter().any(|bus| bus.name == *name));
        let clash = namesakes.find(|(name, location)| {
            // A device that stands for its bus is configured where the bus is.
            let is_the_bus = *location == plan.location;
            *name != plan.name || !(is_the_bus || plan.devices().len() == 1)
        });
        if let Some((name, location)) = clash {
            let cause = format!(
                "`{name}` is the name of a bus, which only that bus's one device may share; rename the device"
            );
            return Err(location.error(cause));
        }
    }
    Ok(())
}

fn check_home_assistant_ids(plans: &[BusPlan]) -> Result<(), ConfigError> {
    let outline_of = |device: &str| {
        plans
            .iter()
            .find(|plan| plan.devices().iter().any(|(name, _)| name == device))?
            .outline(device)
    };
    let names: std::collections::HashSet<&str> =
        plans.iter().flat_map(BusPlan::devices).map(|(name, _)| name.as_str()).collect();
    for (plan, (device, location)) in
        plans.iter().flat_map(|plan| plan.devices().iter().map(move |it| (plan, it)))
    {
        // Home Assistant's ids join device and entity with `_`, so `a_b` + `c` meets `a` + `b_c`.
        let splits = device.match_indices('_').map(|(at, _)| (&device[..at], &device[at + 1..]));
        let rivals: Vec<_> = splits
            .filter(|(shorter, _)| names.contains(shorter))
            .filter_map(|(shorter, rest)| Some((shorter, rest, outline_of(shorter)?)))
            .collect();
        let own = (!rivals.is_empty()).then(|| plan.outline(device)).flatten();
        for key in own.iter().flat_map(|outline| &outline.entities).map(|entity| &entity.key) {
            for (shorter, rest, outline) in &rivals {
                if let Ok(Some(other)) = outline.entity(&format!("{rest}_{key}")) {
                    let other = &other.key;
                    let cause = format!(
                        "{device}/{key} and {shorter}/{other} would share a Home Assistant id; rename one"
                    );
                    return Err(location.error(cause));
                }
            }
        }
    }
    Ok(())
}

/// Refuses an entity that the user declares, as a register or signal, under a name that is taken.
pub(crate) fn check_entity_name(key: &Name, table: &ConfigTable) -> Result<(), ConfigError> {
    if RESERVED_ENTITIES.contains(&key.as_str()) {
        let cause = format!(
            "an entity cannot be named `{key}`, since that topic has another use; rename it"
        );
        return Err(table.location().error(cause));
    }
    Ok(())
}
