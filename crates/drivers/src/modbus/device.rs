//! The running device that polls and commands share.

use std::sync::Arc;

use bus2mqtt_model::DeviceHandle;
use tokio::sync::Mutex;

use super::exchange::Slave;
use super::map::RegisterMap;
use crate::freshness::Freshness;

/// A slave with its register map.
pub(crate) struct ModbusDevice {
    pub(crate) map: Arc<RegisterMap>,
    pub(crate) handle: DeviceHandle,
    pub(crate) freshness: Freshness,
    pub(crate) slave: Slave,
    /// Held from reading a flag's register until the device shows the write. Otherwise a write of
    /// another flag in that register would undo it.
    pub(super) flag_lock: Mutex<()>,
}

impl ModbusDevice {
    pub(crate) fn new(map: Arc<RegisterMap>, freshness: Freshness, slave: Slave) -> Self {
        let handle = freshness.device().clone();
        Self { map, handle, freshness, slave, flag_lock: Mutex::new(()) }
    }
}
