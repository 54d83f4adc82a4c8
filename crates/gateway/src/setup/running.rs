//! What the gateway runs with, and how it is handed something new.

use std::path::PathBuf;
use std::sync::Arc;

use bus2mqtt_drivers::BusPlan;
use tokio::sync::oneshot;

use crate::config::{Config, SETUP_FILE, Source};

/// The configuration that was last applied. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Running {
    pub(crate) source: Arc<Source>,
    pub(crate) setup_path: PathBuf,
    /// Whether the user's file has nothing but comments and white space.
    pub(crate) has_no_keys: bool,
    pub(super) is_setup_on: bool,
    /// Those of its buses, which tell whether a template file has been edited since.
    fingerprints: Arc<[u64]>,
}

impl Running {
    pub(crate) fn of(config: &Config) -> Self {
        Self {
            source: Arc::new(config.source.clone()),
            setup_path: config.state_dir.join(SETUP_FILE),
            has_no_keys: config.has_no_keys,
            is_setup_on: config.http.setup,
            fingerprints: config.buses.iter().map(BusPlan::fingerprint).collect(),
        }
    }

    /// Whether `setup.toml` could not be read at the start, nor since.
    pub(crate) fn lacks_setup(&self) -> bool {
        self.source.setup().is_none()
    }

    pub(super) fn has_buses_of(&self, config: &Config) -> bool {
        config.buses.iter().map(BusPlan::fingerprint).eq(self.fingerprints.iter().copied())
    }
}

/// A configuration for [`Gateway::apply_reload`](crate::Gateway::apply_reload). No other is made
/// until this one is applied or dropped.
pub struct Reload {
    pub(crate) config: Box<anyhow::Result<Config>>,
    pub(crate) cause: Cause,
    /// Is told whether it was applied.
    pub(crate) done: oneshot::Sender<bool>,
}

impl Reload {
    /// Whether it answers a [`Gateway::request_reload`](crate::Gateway::request_reload).
    pub fn was_requested(&self) -> bool {
        self.cause == Cause::Request
    }
}

impl std::fmt::Debug for Reload {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Reload({:?})", self.cause)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The user has asked for both files to be read again.
    Request,
    /// The API has changed `setup.toml`.
    Change,
    /// `setup.toml` could not be read at the start, and now can.
    LateRead,
}
