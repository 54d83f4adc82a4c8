//! Simulated devices and lines for the tests and the demo of bus2mqtt.
//!
//! The devices share the gateway's codecs, so they prove its logic, not its bytes.

pub mod aquarium;

pub mod bh4p;

pub mod bhm;

pub mod bps;

pub mod modbus;

pub mod rly8;

mod broker;
mod device;
mod examples;
mod faults;
mod line;
mod pty;
mod stall;
mod tcp;

#[doc(hidden)]
pub use broker::{Broker, BrokerMessage};
pub use device::{Device, Fact, Inbox, Outbox};
pub use examples::{EXAMPLES, Example};
pub use faults::Faults;
pub use line::{Attached, Frame, Line};
pub use pty::Pty;
