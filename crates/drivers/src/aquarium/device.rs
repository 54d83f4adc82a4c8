//! The running controller, which all tasks and commands share.
//!
//! Every change takes two steps. [`Controller::change`] edits the state and starts to save it.
//! [`Controller::publish`] waits for that save, and then shows the new values in the hub.

use bus2mqtt_bus::Link;
use bus2mqtt_codec_aquarium::Timer;
use bus2mqtt_model::{DeviceHandle, Json, Value, WarningLimiter};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};

use super::live::LiveState;
use super::settings::Settings;
use super::store::SAVE_RETRY_DELAY;
use super::{alarm, entities};
use crate::alarm_events::AlarmEvents;
use crate::context::{Context, Save};
use crate::freshness::Freshness;
use crate::polled::PolledDevice;

const UNREGISTERED: &str = "the controller describes itself only when it boots, so its switches \
                            and settings are not all known; switch it off and on once";

pub(super) struct Controller {
    pub(super) handle: DeviceHandle,
    pub(super) link: Link,
    pub(super) state: Mutex<LiveState>,
    /// Wakes the tasks that wait for a change of `state`.
    pub(super) changes: watch::Sender<()>,
    pub(super) freshness: Freshness,
    pub(super) warnings: WarningLimiter,
    alarm_events: AlarmEvents,
}

impl Controller {
    pub(super) fn new(context: &Context, device: PolledDevice, settings: Settings) -> Self {
        let PolledDevice { handle, link, freshness, .. } = device;
        let state = LiveState::load(context, handle.name(), settings);
        handle.describe(entities::description(&state.capabilities));
        let controller = Self {
            link,
            state: Mutex::new(state),
            changes: watch::Sender::new(()),
            freshness,
            warnings: WarningLimiter::default(),
            alarm_events: AlarmEvents::new(&handle),
            handle,
        };
        controller.show_settings();
        controller
    }

    /// Edits the state, and starts a save if one is needed. Pass that save to [`Self::publish`].
    #[must_use]
    pub(super) fn change<T>(&self, edit: impl FnOnce(&mut LiveState) -> T) -> (T, Option<Save>) {
        let state = &mut *self.state.lock();
        let result = edit(state);
        self.update_description(state);
        alarm::update(state, &self.handle, &self.alarm_events);
        (result, state.store.save_if_needed(&state.stored))
    }

    /// Like [`Self::change`], for a frame from the controller. Any frame shows that it is online.
    #[must_use]
    pub(super) fn change_on_frame<T>(
        &self,
        edit: impl FnOnce(&mut LiveState) -> T,
    ) -> (T, Option<Save>) {
        let was_online = self.handle.is_online();
        let changed = self.change(|state| {
            state.volatile.last_frame_at = Some(Instant::now());
            if !was_online {
                state.volatile.sent_connection = None;
                state.volatile.failed_edges.clear();
                state.volatile.last_read_at = None;
                self.freshness.drop_values_from_before_outage();
            }
            let result = edit(state);
            if was_online {
                // This lets readings expire if frames keep arriving without them.
                self.freshness.record_miss();
            }
            result
        });
        // The port may have been lost while this frame was in the queue.
        if !was_online && self.link.bus().port_fault().is_none() {
            self.show_outputs();
            self.show_settings();
            self.handle.set_online();
        }
        self.wake_tasks();
        changed
    }

    /// Waits for a save until `deadline` at most, and then shows the stored values in the hub.
    pub(super) async fn publish(&self, save: Option<Save>, deadline: Instant) {
        if let Some(save) = save
            && let Ok(Err(_)) = timeout_at(deadline, save).await
        {
            self.state.lock().store.retry_at = Some(Instant::now() + SAVE_RETRY_DELAY);
        }
        // An offline controller may have no power, so its outputs are not known.
        if self.handle.is_online() {
            self.show_outputs();
        }
        self.show_settings();
    }

    /// Edits the state and publishes it, without waiting for the disk.
    pub(super) async fn change_and_publish(&self, edit: impl FnOnce(&mut LiveState)) {
        let ((), save) = self.change(edit);
        self.publish(save, Instant::now()).await;
    }

    pub(super) fn update_description(&self, state: &mut LiveState) {
        if state.described != state.capabilities {
            state.described.clone_from(&state.capabilities);
            self.handle.describe(entities::description(&state.capabilities));
        }
    }

    fn show_outputs(&self) {
        let state = self.state.lock();
        for control in state.capabilities.controls().filter(|control| control.is_output()) {
            let value = state.stored.confirmed_value(control).map(|raw| control.decode(raw));
            self.set_if_changed(&control.key(), value.into());
        }
    }

    /// Shows the controls that are not outputs, the timers, and what the user has yet to set up.
    fn show_settings(&self) {
        let state = self.state.lock();
        let mut unset = Vec::new();
        for control in state.capabilities.controls() {
            let value = state.stored_or_initial(control).map(|raw| control.decode(raw));
            if value.is_none() {
                unset.push(control.key());
            }
            if !control.is_output() {
                self.set_if_changed(&control.key(), value.into());
            }
        }
        for timer in state.capabilities.timers() {
            self.set_if_changed(&timer.key(), Timer::from(state.window(timer)).to_string().into());
        }
        let problem = || {
            format!(
                "unset, and so 0 after a power cut, which can stop a heater or a filter: {}; set each \
             once, or give it an `initial`",
                unset.join(", ")
            )
        };
        self.handle.set_problem("unset", (!unset.is_empty()).then(problem));
        let was_heard = state.volatile.last_frame_at.is_some();
        let needs_boot = was_heard && !state.capabilities.is_registered();
        self.handle.set_problem("undescribed", needs_boot.then(|| UNREGISTERED.to_owned()));
    }

    /// An unchanged value keeps its timestamp, since the controller has not reported it again.
    fn set_if_changed(&self, entity: &str, value: Value) {
        if self.handle.value(entity).as_ref() != Some(&value) {
            self.handle.set(entity, value);
        }
    }

    /// Raises an event, unless it equals the last one because the controller repeated its request.
    pub(super) fn raise_once(&self, state: &mut LiveState, name: &'static str, details: Json) {
        let event = Some((name, details.clone()));
        if state.volatile.last_event != event {
            state.volatile.last_event = event;
            self.handle.event(name, details);
        }
    }

    pub(super) fn wake_tasks(&self) {
        self.changes.send_replace(());
    }

    /// Whether the controller is online, and not in the middle of booting.
    pub(super) fn is_ready(&self, state: &LiveState) -> bool {
        self.handle.is_online() && !state.is_booting()
    }

    /// Waits for a change of the state, for the end of a boot, or until `deadline`. Safe to cancel.
    pub(super) async fn wait_for_change(
        &self,
        changes: &mut watch::Receiver<()>,
        deadline: Option<Instant>,
    ) {
        let boot_end = self.state.lock().volatile.booting_until.filter(|end| *end > Instant::now());
        match [boot_end, deadline].into_iter().flatten().min() {
            Some(earliest) => drop(timeout_at(earliest, changes.changed()).await),
            None => drop(changes.changed().await),
        }
    }

    /// Waits until the controller is ready and `condition` holds. Safe to cancel.
    pub(super) async fn wait_until_ready_and(&self, condition: impl Fn(&LiveState) -> bool) {
        let mut changes = self.changes.subscribe();
        let is_met = |state: &LiveState| self.is_ready(state) && condition(state);
        while !is_met(&self.state.lock()) {
            self.wait_for_change(&mut changes, None).await;
        }
    }

    /// Checks the alarm again whenever a reading expires. Never returns.
    pub(super) async fn update_alarm_on_expiry(&self) {
        loop {
            self.freshness.expired().await;
            // Every change updates the alarm, even an empty one.
            self.change_and_publish(|_| ()).await;
        }
    }

    /// Clears `alarm_event_pending` once the event log has the event on disk. Never returns.
    pub(super) async fn confirm_alarm_events(&self) {
        loop {
            self.alarm_events.all_stored().await;
            self.change_and_publish(|state| state.stored.alarm_event_pending = false).await;
        }
    }

    /// Finds out whether a state file that could not be read does not exist at all. An unreadable
    /// file cannot be replaced, so a save that succeeds proves that there was none.
    pub(super) async fn retry_unreadable_store(&self) {
        while self.state.lock().store.is_unreadable {
            let save = self.state.lock().store.save_again();
            if save.await.is_err() {
                sleep(SAVE_RETRY_DELAY).await;
                continue;
            }
            self.state.lock().store.mark_readable();
            self.publish(None, Instant::now()).await;
            self.wake_tasks();
        }
    }
}
