//! What the set-up routes need from the gateway, of which this crate knows nothing else.

use std::sync::Arc;

use serde_json::Value;
use tokio::sync::broadcast;

use crate::scanner::Scanner;
use crate::setup::types::Editor;

/// How many notices a slow client may fall behind before it loses some.
const NOTICE_BACKLOG: usize = 64;

/// The gateway's side of the set-up routes. A server that has none answers them with 403.
#[derive(Clone)]
pub struct Backend {
    /// Reads and changes the set-up.
    pub editor: Arc<dyn Editor>,
    /// The events that the gateway adds to `/api/events`.
    pub notices: Notices,
    /// Lists ports and scans them.
    pub scanner: Arc<dyn Scanner>,
}

/// Sends events of the topic `setup` to every client of `/api/events`.
#[derive(Clone)]
pub struct Notices(broadcast::Sender<Arc<Notice>>);

pub(crate) struct Notice {
    pub(crate) event: &'static str,
    pub(crate) data: Value,
}

impl Default for Notices {
    fn default() -> Self {
        Self(broadcast::Sender::new(NOTICE_BACKLOG))
    }
}

impl Notices {
    /// Sends an event of this name. It never waits.
    pub fn send(&self, event: &'static str, data: Value) {
        // An error means that no client is listening.
        let _ = self.0.send(Arc::new(Notice { event, data }));
    }

    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Arc<Notice>> {
        self.0.subscribe()
    }
}
