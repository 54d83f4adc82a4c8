//! The protocols of bus2mqtt: their settings, entities and requests.
//!
//! [`plan_buses`] checks the `[bus]` and `[device]` tables of a configuration, and each
//! [`BusPlan`] can then be started. A protocol is a folder here and a line in [`PROTOCOLS`].

// What the drivers share.
mod alarm_events;
mod config;
mod confirm;
mod context;
mod device_addresses;
mod freshness;
mod identity;
mod place;
mod polled;
mod protocol;
mod reread;
mod running;
pub mod scan;

// The drivers.
mod aquarium;
mod bh4p;
mod bhm;
mod bps;
#[cfg(test)]
mod example;
#[cfg(test)]
mod example_tests;
mod modbus;
mod rly8;

#[doc(hidden)]
pub use config::plan_tables;
#[doc(hidden)]
pub use config::read_appearance;
pub use config::{BusPlan, EntitySettings, plan_buses, schema};
pub use context::{Environment, WallClock};
#[doc(hidden)]
pub use modbus::library as templates;
#[doc(hidden)]
pub use place::{Place, Places};
pub use protocol::{Outline, Protocol};
pub use running::RunningBus;

/// Every protocol.
pub static PROTOCOLS: &[&Protocol] = &[
    &bhm::PROTOCOL,
    &rly8::PROTOCOL,
    &rly8::JSON_PROTOCOL,
    &bh4p::PROTOCOL,
    &aquarium::PROTOCOL,
    &bps::HOST_PROTOCOL,
    &bps::MODULE_PROTOCOL,
    &modbus::PROTOCOL,
    &modbus::TCP_PROTOCOL,
    #[cfg(test)]
    &example::PROTOCOL,
];
