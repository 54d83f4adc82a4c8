//! Beecom BP-S: a [`Module`] for the gateway as host, and an [`Appliance`] for the gateway as module.

mod appliance;
mod endpoint;
mod flash;
mod module;
mod point;

pub use appliance::Appliance;
pub use endpoint::Quirks;
pub use module::Module;
pub use point::Point;
