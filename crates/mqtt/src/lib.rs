//! The MQTT bridge of bus2mqtt, with Home Assistant discovery.
//!
//! [`run()`] publishes the state of a [`Hub`](bus2mqtt_model::Hub) on a broker, and takes
//! commands from there.
//!
//! | Module | Job |
//! |---|---|
//! | `run` | connects, and reconnects after a failure |
//! | `clear` | removes all that a gateway has published |
//! | `session` | serves one connection |
//! | `retry` | the timeout of an attempt to connect, and the pause after it |
//! | `limit_finder` | finds out what the broker does not take |
//! | `shared_base` | notices another gateway with our base topic |
//! | `bridge` | what is kept from one connection to the next |
//! | `commands` | commands and their results |
//! | `delivery` | publishes events, and checks that the broker passes our messages on |
//! | `retained` | keeps values, availability and discovery on the broker up to date |
//! | `discovery` | builds the messages for Home Assistant |
//! | `health` | logs and reports how the connection is doing |
//! | `client` | MQTT packets over TCP or TLS |
//!
//! Items that are hidden from this documentation serve bus2mqtt's own crates, and may change.

mod bridge;
mod clear;
mod client;
mod commands;
mod delivery;
mod discovery;
mod health;
mod limit_finder;
mod retained;
mod retry;
mod run;
mod session;
mod settings;
mod setup_error;
mod shared_base;
mod tls;
mod topics;
mod url;

#[doc(hidden)]
pub use clear::clear;
#[doc(hidden)]
pub use client::{BrokerLogin, Connector, NetworkConnector, Stream};
pub use run::run;
#[doc(hidden)]
pub use run::{run_with, stores};
pub use settings::Settings;
pub use setup_error::SetupError;
pub use url::{BrokerUrl, UrlError};

/// Every device class that Home Assistant has for some kind of entity, in alphabetical order.
pub fn known_classes() -> Vec<&'static str> {
    bus2mqtt_model::home_assistant::known_classes()
}

/// Whether `class` is among the [`known_classes`].
pub fn is_known_class(class: &str) -> bool {
    bus2mqtt_model::home_assistant::is_known_class(class)
}
