//! The state that all request handlers share.

use std::sync::Arc;

use bus2mqtt_model::Hub;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use crate::server::StopSignal;
use crate::settings::Settings;

pub(crate) const MAX_EVENT_STREAMS: usize = 16;

pub(crate) struct Api {
    pub(crate) hub: Hub,
    pub(crate) settings: Settings,
    pub(crate) started_at: Instant,
    pub(crate) stop_signal: StopSignal,
    /// Each open event stream holds one permit.
    pub(crate) stream_permits: Arc<Semaphore>,
    /// Has one permit, so that only one firmware image is in memory at a time.
    pub(crate) upgrade_permit: Arc<Semaphore>,
}

impl Api {
    pub(crate) fn new(hub: Hub, settings: Settings, stop_signal: StopSignal) -> Self {
        Self {
            hub,
            settings,
            started_at: Instant::now(),
            stop_signal,
            stream_permits: Arc::new(Semaphore::new(MAX_EVENT_STREAMS)),
            upgrade_permit: Arc::new(Semaphore::new(1)),
        }
    }
}
