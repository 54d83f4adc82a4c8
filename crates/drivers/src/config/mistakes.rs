//! Names the likely cause of mistakes for which "missing" or "unknown key" would mislead.

use bus2mqtt_model::Name;
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::SchemaGenerator;

use crate::protocol::Sharing;
use crate::{PROTOCOLS, Protocol};

/// Refuses a device that exists only because sub-tables still have its old name.
pub(super) fn check_for_half_a_rename(
    devices: &[(Name, ConfigTable)],
    bus_names: &[&str],
) -> Result<(), ConfigError> {
    for (name, table) in devices {
        // A device that is named as its bus needs no key of its own.
        if bus_names.contains(&name.as_str()) {
            continue;
        }
        if let Some(header) = table.only_sub_tables() {
            let cause = format!(
                "it is missing, since there is [{header}] but no [device.{name}] with keys. If you \
                 have renamed the device, rename each table that starts with device.{name} too; \
                 otherwise name the device's bus"
            );
            return Err(table.error("bus", cause));
        }
    }
    Ok(())
}

/// Like [`ConfigTable::finish`] for a device, but tells if its key belongs to another protocol.
pub(super) fn finish_device(table: &ConfigTable, protocol: &Protocol) -> Result<(), ConfigError> {
    check_for_foreign_key(table, protocol)?;
    table.finish()
}

/// Refuses a device with a key that only another protocol has. The device may have failed before
/// its protocol took all of its keys.
pub(super) fn check_for_foreign_key(
    table: &ConfigTable,
    protocol: &Protocol,
) -> Result<(), ConfigError> {
    let owner_of = |key| PROTOCOLS.iter().find(|other| has_device_key(other, key));
    // A protocol takes the keys of the one that it is built on too, as BHM takes `register`.
    let base = Protocol::find(protocol.framing).unwrap_or(protocol);
    let is_own = |key: &str| has_device_key(protocol, key) || has_device_key(base, key);
    let mut foreign_keys = table.untaken_keys().filter(|key| !is_own(key));
    let Some((key, owner)) = foreign_keys.find_map(|key| Some((key, owner_of(key)?))) else {
        return Ok(());
    };
    let fix = if owner.sharing == Sharing::Mixed && protocol.sharing == Sharing::Mixed {
        format!("add protocol = \"{}\" to its table", owner.name)
    } else {
        format!("put it on a bus with protocol = \"{}\"", owner.name)
    };
    Err(table.error(
        key,
        format!(
            "it is an unknown key for the protocol {}, which this device has. If it is a {} \
             device, {fix}; otherwise remove the key",
            protocol.name, owner.name
        ),
    ))
}

fn has_device_key(protocol: &Protocol, key: &str) -> bool {
    let keys = (protocol.schema)(&mut SchemaGenerator::default());
    let mut schemas = [keys.device, keys.inherited].into_iter().flatten();
    schemas.any(|schema| schema.get("properties").is_some_and(|keys| keys.get(key).is_some()))
}
