//! The running gateway: its configuration, its rules and its stored state.
//!
//! [`Gateway::start`] takes a [`Config`] and a [`Host`], which has the ports, the disk and the
//! clocks. The binary gives it the real ones, and the tests give it simulated ones.
//!
//! Only bus2mqtt's own crates use this one. Nothing in it is a public interface, and any release
//! may change it.
#![doc(hidden)]

pub mod config;

mod clock;
mod diagnostics;
mod gateway;
mod host;
mod locations;
mod remote;
mod renames;
mod rules;
mod scan;
mod service;
mod setup;
mod state;

pub use clock::BootClock;
pub use config::Config;
pub use gateway::{Gateway, Interruption};
pub use host::{Host, Transports};
pub use scan::serial_ports;
pub use service::listen;
pub use setup::Reload;
pub use state::{Disk, DiskResult};
