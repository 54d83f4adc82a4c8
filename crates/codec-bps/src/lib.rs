//! Beecom BP-S frames, both directions.
//!
//! [`Codec`] finds [`Frame`]s in a stream, and [`Frame::message`] reads one as a [`Message`]. The
//! two steps are separate because a frame with a good checksum and malformed data still gets an
//! error reply, and because each device may number the signal types in its own way ([`TypeCodes`]).

mod command;
mod error;
mod explain;
mod fields;
mod frame;
mod message;
mod reply;
mod reply_fields;
mod request;
mod signal;

pub use command::Command;
pub use error::{EncodeError, Unreadable};
pub use explain::{Explainer, address_text};
pub use frame::{Codec, Frame, HOST, LAST_ADDRESS, MAX_LENGTH, Route};
pub use message::Message;
pub use reply::Reply;
pub use reply_fields::{Class, InfoItem, NETWORK_STATES, PAIRING_MEDIA, SignalError, TableEntry};
pub use request::{ADDRESS_KINDS, KEY_PARAMETER, Request, SERIAL_PARAMETER, image_checksum};
pub use signal::{Signal, SignalType, SignalValue, TypeCodes};
