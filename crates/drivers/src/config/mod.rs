//! Reads and checks the `[bus]` and `[device]` tables.
//!
//! | File | Job |
//! |---|---|
//! | `checks.rs` | what must hold over all buses: ports, device names, and every entity |
//! | `bus.rs` | a `[bus]` table, which becomes a [`BusPlan`] |
//! | `groups.rs` | sorts a bus's devices by protocol, and checks that they can share the line |
//! | `device.rs` | a `[device]` table |
//! | `entity.rs` | a `[device.<name>.entity.<key>]` table |
//! | `climate.rs` | a `[device.<name>.climate.<key>]` table |
//! | `mistakes.rs` | names the likely cause where a plain error would mislead |
//! | `names.rs` | checks the names and labels that a user gives to entities |
//! | `classes.rs` | mends a `unit` and a `class`, and warns of what Home Assistant will not get |
//! | `types.rs` | the many names of a `type` |
//! | `schema.rs` | the JSON Schema of these tables |
//! | `keys.rs` | the keys that every protocol has |
//! | `timing.rs` | `pause`, `timeout` and `settle`, and whose value counts |

mod bus;
mod checks;
mod classes;
mod climate;
mod device;
mod entity;
mod groups;
mod keys;
mod mistakes;
mod names;
mod schema;
mod timing;
mod types;

use std::collections::HashMap;

use bus2mqtt_model::{GATEWAY, Name};
use bus2mqtt_settings::{ConfigError, ConfigTable};

pub use bus::BusPlan;
pub(crate) use classes::{
    class_name, review_class_name, review_entity, review_state_class, unit_name,
};
pub(crate) use climate::{DeviceThermostats, take_template_thermostats};
use device::DeviceTable;
pub use device::read_appearance;
pub use entity::EntitySettings;
pub(crate) use names::{check_entity_name, icon_name, label, option_names};
pub(crate) use schema::named;
pub use schema::schema;
pub(crate) use timing::{TimingKeys, TimingSetup};
pub(crate) use types::TypeNames;

/// Leaves room for the entity names that are made from it, such as `<bus>_bad_frames`.
const MAX_BUS_NAME_LEN: usize = 48;

/// Takes and checks the `[bus]` and `[device]` tables of a configuration. It opens no port.
pub fn plan_buses(root: &mut ConfigTable) -> Result<Vec<BusPlan>, ConfigError> {
    let buses = root.take_named_tables("bus")?;
    let devices = root.take_named_tables("device")?;
    plan_tables(buses, devices)
}

/// Like [`plan_buses`], for tables that may come from several files.
pub fn plan_tables(
    buses: Vec<(Name, ConfigTable)>,
    devices: Vec<(Name, ConfigTable)>,
) -> Result<Vec<BusPlan>, ConfigError> {
    for (name, table) in buses.iter().chain(&devices) {
        if name == GATEWAY {
            let cause = format!("the name `{GATEWAY}` is the gateway's own; choose another");
            return Err(table.location().error(cause));
        }
    }
    for (name, table) in &buses {
        if name.len() > MAX_BUS_NAME_LEN {
            let cause = format!("a bus name has at most {MAX_BUS_NAME_LEN} characters");
            return Err(table.location().error(cause));
        }
    }

    let bus_names: Vec<&str> = buses.iter().map(|(name, _)| name.as_str()).collect();
    mistakes::check_for_half_a_rename(&devices, &bus_names)?;
    let mut devices_by_bus: HashMap<Name, Vec<DeviceTable>> = HashMap::new();
    for (name, table) in devices {
        let device = DeviceTable::read(name, table, &bus_names)?;
        devices_by_bus.entry(device.bus.clone()).or_default().push(device);
    }
    let mut plans = Vec::new();
    for (name, table) in buses {
        let devices = devices_by_bus.remove(&name).unwrap_or_default();
        plans.push(BusPlan::read(name, table, devices)?);
    }

    checks::check_ports(&plans)?;
    checks::check_share_addresses(&plans)?;
    checks::check_device_names(&plans)?;
    checks::check_entities(&plans)?;
    Ok(plans)
}
