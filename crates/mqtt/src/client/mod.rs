//! An MQTT 3.1.1 client with a clean session. Only this module knows rumqttc.
//!
//! It uses rumqttc's packets but not its event loop. That loop stops reading while a write waits,
//! and must either hold a huge message in memory or drop the connection.
//!
//! | File | Job |
//! |---|---|
//! | `connection.rs` | the protocol: publishing, subscribing, acknowledgements and pings |
//! | `limits.rs` | asks the broker what it does not take |
//! | `sizes.rs` | remembers large packets, in case the broker hangs up over one |
//! | `withheld.rs` | what is too large to be sent |
//! | `keep_alive.rs` | when to ping, and when to give the broker up |
//! | `message.rs` | what a connection sends and receives |
//! | `packet_stream.rs` | writes and reads packets on a byte stream |
//! | `reader.rs` | parses packets in bounded memory |
//! | `connector.rs` | opens the byte stream, over TCP or TLS |
//! | `error.rs` | why a connection failed, in words for the user |

mod connection;
mod connector;
mod error;
mod keep_alive;
mod limits;
mod message;
mod packet_stream;
mod reader;
mod sizes;
mod withheld;

pub(crate) use self::connection::Connection;
pub use self::connector::{BrokerLogin, Connector, NetworkConnector, Stream};
pub(crate) use self::error::ConnectionError;
pub(crate) use self::limits::{Limits, ask_for_limits};
pub(crate) use self::message::{Incoming, Message, PublishMode};
pub(crate) use self::sizes::SentSizes;
