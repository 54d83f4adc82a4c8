//! Binary and JSON frames of the DFRobot RLY-8 relay board, both directions.
//!
//! The two forms carry the same [`Request`]s and [`Reply`]s. In [`binary`] and in [`json`],
//! `Requests` and `Replies` are each both a `Parser` and a tokio-util `Encoder`.

pub mod binary;
mod explain;
pub mod json;
mod message;
mod relays;
mod validate;

pub use message::{AddressKey, Network, Property, Refusal, Reply, Request, Value};
pub use relays::{Relay, Relays};
pub use validate::{BAUD_RATES, Invalid, MAX_NAME_LEN};
