//! An MQTT 3.1.1 client with a clean session. Only this module knows rumqttc.
//!
//! It uses rumqttc's packets but not its event loop. That loop stops reading while a write waits,
//! and must either hold a huge message in memory or drop the connection.
//!
//! | File | Job |
//! |---|---|
//! | `connection.rs` | the protocol: publishing, subscribing, acknowledgements and pings |
//! | `packet_stream.rs` | writes and reads packets on a byte stream |
//! | `reader.rs` | parses packets in bounded memory |
//! | `connector.rs` | opens the byte stream, over TCP or TLS |
//! | `error.rs` | why a connection failed, in words for the user |

mod connection;
mod connector;
mod error;
mod packet_stream;
mod reader;

pub(crate) use self::connection::{Connection, Incoming, Message, PublishMode};
pub use self::connector::{Connector, NetworkConnector, Stream};
pub(crate) use self::error::ConnectionError;
