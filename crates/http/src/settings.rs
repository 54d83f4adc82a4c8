//! The settings of the API.

use bus2mqtt_model::Secret;

/// The settings of the API.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The gateway's id, which `/health` and `/metrics` show.
    pub id: String,
    /// The bearer token. Without one, only programs on this machine get an answer.
    pub token: Option<Secret>,
}

impl Settings {
    /// Settings with no token.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), token: None }
    }
}
