//! The MQTT bridge of bus2mqtt, with Home Assistant discovery.
//!
//! [`run`] shows a [`Hub`](bus2mqtt_model::Hub) on a broker and takes commands from there.
//!
//! Items that are hidden from this documentation serve bus2mqtt's own crates, and may change.

mod bridge;
mod client;
mod commands;
mod delivery;
mod discovery;
mod health;
mod manifest;
mod mirror;
mod session;
mod settings;
mod tls;
mod topics;
mod url;

pub use bridge::run;
#[doc(hidden)]
pub use bridge::run_with;
#[doc(hidden)]
pub use bridge::stores;
#[doc(hidden)]
pub use client::{Connector, NetworkConnector, Stream};
pub use settings::{Settings, SetupError};
pub use url::{BrokerUrl, UrlError};

/// Every device class that Home Assistant has for some kind of entity, in alphabetical order.
pub fn known_classes() -> Vec<&'static str> {
    bus2mqtt_model::home_assistant::known_classes()
}

/// Whether `class` is among the [`known_classes`].
pub fn is_known_class(class: &str) -> bool {
    bus2mqtt_model::home_assistant::is_known_class(class)
}
