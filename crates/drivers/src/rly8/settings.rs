//! A board's configuration keys.

use bus2mqtt_codec_rly8::{AddressKey, Value};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::protocol::DeviceSetup;

/// The two forms of the protocol: binary on RS-485 and USB, JSON on Ethernet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Binary,
    Json,
}

/// Which value means on. The manuals disagree.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Polarity {
    /// For an RLY-8 whose status has 0 for a relay that is on.
    pub(super) invert_status: bool,
    /// For an RLY-8 that switches a relay on when it is sent 0.
    pub(super) invert_command: bool,
}

/// Takes a board's keys, and checks its address.
pub(super) fn take(
    form: Form,
    device: &mut DeviceSetup,
    bus: &mut ConfigTable,
) -> Result<Polarity, ConfigError> {
    if form == Form::Json {
        refuse_binary_keys(&device.table, bus)?;
        return Ok(Polarity::default());
    }
    let polarity = device.table.take_inheriting(bus)?;
    let address = Value::Address(AddressKey::default(), device.address.unwrap_or_default());
    address.check().map_err(|cause| device.table.error("address", cause.to_string()))?;
    Ok(polarity)
}

fn refuse_binary_keys(device: &ConfigTable, bus: &ConfigTable) -> Result<(), ConfigError> {
    for key in ["address", "invert_status", "invert_command"] {
        if let Some(table) = [device, bus].into_iter().find(|table| table.has(key)) {
            return Err(table.error(key, "it is for rly8, not for rly8-json; remove it"));
        }
    }
    Ok(())
}
