//! The `alarm` and `alarm_cleared` events of a detector's channels, through restarts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec_bh4p::Status;
use bus2mqtt_model::{DeviceHandle, Json, Stored};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use crate::alarm_events::AlarmEvents;
use crate::context::Context;

const SAVE_RETRY_DELAY: Duration = Duration::from_secs(60);

/// Channels are numbered from 1 here, as in the events.
pub(super) struct Alarms {
    /// The status in each channel's last `alarm` event. It outlasts a reload but not the process,
    /// since an alarm that stands when the gateway starts is announced again.
    announced: Arc<Mutex<BTreeMap<u8, Status>>>,
    state: Mutex<State>,
    events: AlarmEvents,
    stored: Stored<Document>,
}

struct State {
    /// The channels that have had an `alarm`, and no `alarm_cleared` since.
    in_alarm: BTreeSet<u8>,
    /// Those, and the channels whose `alarm_cleared` is not yet in the stored event log.
    document: Document,
}

/// This is a stored format.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Document {
    channels_in_alarm: BTreeSet<u8>,
}

impl Alarms {
    pub(super) fn new(context: &Context, device: &DeviceHandle) -> Self {
        let stored = context.stored::<Document>(device.name());
        let announced = context.kept_across_reloads::<BTreeMap<u8, Status>>(device.name());
        let mut document = stored.load().unwrap_or_default();
        // The disk may have failed since these were announced.
        document.channels_in_alarm.extend(announced.lock().keys());
        let state = State { in_alarm: document.channels_in_alarm.clone(), document };
        Self { announced, state: Mutex::new(state), events: AlarmEvents::new(device), stored }
    }

    /// Takes a channel's status, and raises an event with `details` if an alarm begins, changes or
    /// ends. Only a normal reading ends one.
    pub(super) fn update(&self, channel: u8, status: Status, details: impl FnOnce() -> Json) {
        match status.is_alarm() {
            Some(true) => self.begin(channel, status, details),
            Some(false) => self.end(channel, details),
            None => {}
        }
    }

    fn begin(&self, channel: u8, status: Status, details: impl FnOnce() -> Json) {
        let previous = self.announced.lock().insert(channel, status);
        if previous == Some(status) {
            return;
        }
        let mut state = self.state.lock();
        state.in_alarm.insert(channel);
        state.document.channels_in_alarm.insert(channel);
        // Saves take effect in order, so this is on disk before the event is.
        self.stored.save_in_background(&state.document);
        self.events.raise("alarm", details());
    }

    fn end(&self, channel: u8, details: impl FnOnce() -> Json) {
        self.announced.lock().remove(&channel);
        let was_in_alarm = self.state.lock().in_alarm.remove(&channel);
        if was_in_alarm {
            self.events.raise("alarm_cleared", details());
        }
    }

    /// Takes each alarm off the disk once its end is in the stored event log. Never returns.
    pub(super) async fn keep_stored(self: Arc<Self>) {
        loop {
            self.events.all_stored().await;
            self.drop_ended_alarms();
            while !self.save().await {
                sleep(SAVE_RETRY_DELAY).await;
            }
        }
    }

    fn drop_ended_alarms(&self) {
        let state = &mut *self.state.lock();
        state.document.channels_in_alarm.clone_from(&state.in_alarm);
    }

    async fn save(&self) -> bool {
        let saving = self.stored.save(&self.state.lock().document);
        saving.await.is_ok()
    }
}
