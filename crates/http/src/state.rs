//! The state that all request handlers share.

use std::sync::Arc;

use bus2mqtt_model::Hub;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::backend::Backend;
use crate::error::Error;
use crate::server::StopSignal;
use crate::settings::Settings;

pub(crate) const MAX_EVENT_STREAMS: usize = 16;

pub(crate) struct Api {
    pub(crate) hub: Hub,
    pub(crate) settings: Settings,
    /// `None` while set-up is off.
    pub(crate) backend: Option<Backend>,
    pub(crate) started_at: Instant,
    pub(crate) stop_signal: StopSignal,
    /// Each open event stream holds one permit.
    pub(crate) stream_permits: Arc<Semaphore>,
    /// Has one permit, so that only one firmware image is in memory at a time.
    pub(crate) upgrade_permit: Arc<Semaphore>,
}

impl Api {
    pub(crate) fn new(
        hub: Hub,
        settings: Settings,
        backend: Option<Backend>,
        stop_signal: StopSignal,
    ) -> Self {
        Self {
            hub,
            settings,
            backend,
            started_at: Instant::now(),
            stop_signal,
            stream_permits: Arc::new(Semaphore::new(MAX_EVENT_STREAMS)),
            upgrade_permit: Arc::new(Semaphore::new(1)),
        }
    }

    /// Every set-up route starts with this, which refuses it while set-up is off.
    pub(crate) fn backend(&self) -> Result<&Backend, Error> {
        const OFF: &str = "set-up in the dashboard and the API is off; to turn it on, write \
                           `setup = true` under [http] in the configuration, and reload the gateway";
        self.backend.as_ref().ok_or_else(|| Error::forbidden(OFF))
    }
}
