//! BHM greenhouse sensors, stations and lights.

mod examples;
mod memory;
mod module;
#[cfg(test)]
mod tests;

pub use bus2mqtt_codec_bhm::Model;
pub use bus2mqtt_codec_bhm::registers::{Climate, Output};
pub(crate) use examples::{
    CO2_EXAMPLE, LIGHT_EXAMPLE, SHT30_EXAMPLE, STATION_EXAMPLE, UNKNOWN_EXAMPLE,
};
pub use module::{Module, Quirks};
