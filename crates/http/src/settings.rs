//! The settings of the API.

use std::net::IpAddr;

use bus2mqtt_model::Secret;

/// The settings of the API.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The gateway's id, which `/health` and `/metrics` show.
    pub id: String,
    /// The bearer token. Without one, only programs on this machine get an answer.
    pub token: Option<Secret>,
    /// Set only in the Home Assistant add-on.
    #[doc(hidden)]
    pub ingress: Option<Ingress>,
}

/// Who may use the API of the Home Assistant add-on, besides a client that has the user's token.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ingress {
    /// The address of Home Assistant's proxy, which passes on requests of signed-in users only.
    pub peer: IpAddr,
    /// The token of the client commands in the add-on's container.
    pub client_token: Secret,
}

impl Settings {
    /// Settings with no token.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), token: None, ingress: None }
    }
}
