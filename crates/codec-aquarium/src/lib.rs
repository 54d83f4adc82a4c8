//! Frames of the Yuying aquarium controller, both directions.
//!
//! A frame is `to len command data xor`. The gateway takes the place of the controller's WiFi
//! module, and either end may start an exchange.

mod codec;
mod command;
mod explain;
mod feature;
mod fields;
mod frame;
mod time;
mod to_controller;
mod to_gateway;

pub use codec::{ControllerCodec, GatewayCodec};
pub use command::Command;
pub use explain::Explainer;
pub use feature::{Attribute, Feature, Identity, Record, Wanted};
pub use fields::{MAX_SWITCH, Switching};
pub use frame::{EncodeError, MAX_FRAME_LEN, Malformed};
pub use time::{CalendarTime, SwitchTimers, TimeOfDay, Timer};
pub use to_controller::{Connection, ToController};
pub use to_gateway::{ResetMode, ToGateway};
