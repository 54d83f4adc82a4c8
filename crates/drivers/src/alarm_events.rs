//! Alarm events, and knowing when the event log has them on disk.
//!
//! A driver stores which alarms stand, and the event log stores the events. A kill can fall between
//! the two writes, so a driver counts an alarm as begun or ended only once its event is stored.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{DeviceHandle, Event, Json};
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

/// In a flood of events we may miss ours. The log has long stored it by this time.
const STORE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct AlarmEvents {
    device: DeviceHandle,
    /// The log stores events in order, so only the newest needs to be waited for.
    newest: Mutex<Option<Raised>>,
    was_raised: Notify,
}

struct Raised {
    name: &'static str,
    /// In the milliseconds of [`Event::time`].
    not_before: i64,
    /// Gives events as they are stored.
    stored_events: Receiver<Arc<Event>>,
}

impl AlarmEvents {
    pub(crate) fn new(device: &DeviceHandle) -> Self {
        Self { device: device.clone(), newest: Mutex::default(), was_raised: Notify::new() }
    }

    pub(crate) fn raise(&self, name: &'static str, details: Json) {
        let stored_events = self.device.hub().events().live();
        let not_before = Timestamp::now().as_millisecond();
        self.device.event(name, details);
        *self.newest.lock() = Some(Raised { name, not_before, stored_events });
        self.was_raised.notify_one();
    }

    /// Waits until an event has been raised, and every event that was raised is stored.
    pub(crate) async fn all_stored(&self) {
        loop {
            self.was_raised.notified().await;
            let Some(raised) = self.newest.lock().take() else { continue };
            let _ = tokio::time::timeout(STORE_TIMEOUT, self.stored(raised)).await;
            if self.newest.lock().is_none() {
                return;
            }
        }
    }

    async fn stored(&self, mut raised: Raised) {
        loop {
            let event = match raised.stored_events.recv().await {
                Ok(event) => event,
                Err(RecvError::Lagged(_)) => continue,
                Err(RecvError::Closed) => return,
            };
            let is_same_kind = event.device == *self.device.name() && event.event == raised.name;
            if is_same_kind && event.time.as_millisecond() >= raised.not_before {
                return;
            }
        }
    }
}
