//! What the driver's loops and commands share, and how a change reaches the disk and the hub.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::Link;
use bus2mqtt_codec_aquarium::{Command, Connection, Feature, Timer};
use bus2mqtt_model::{DeviceHandle, Json, Stored, Value};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::clock::Clock;
use super::control::Control;
use super::layout::Layout;
use super::memory::Memory;
use super::readings;
use super::schedule::Setback;
use super::settings::Settings;
use crate::alarm_events::AlarmEvents;
use crate::context::Context;
use crate::freshness::Freshness;

pub(super) const SAVE_AGAIN_AFTER: Duration = Duration::from_secs(60);

pub(super) struct Controller {
    pub(super) device: DeviceHandle,
    pub(super) settings: Settings,
    /// For commands and answers.
    pub(super) link: Link,
    /// For requests that a controller may ignore. The bus keeps one request open on each link, so
    /// these never hold up a command.
    pub(super) side_link: Link,
    pub(super) state: Mutex<State>,
    /// Tells the loops to look at the state again.
    pub(super) news: watch::Sender<()>,
    pub(super) freshness: Freshness,
    pub(super) alarm_events: AlarmEvents,
    pub(super) stored: Stored<Memory>,
    /// A copy of the memory for as long as the stored one cannot be read.
    pub(super) unstored: Arc<Mutex<Option<Memory>>>,
}

pub(super) struct State {
    pub(super) memory: Memory,
    pub(super) layout: Layout,
    pub(super) clock: Clock,
    /// What holds for this run only.
    pub(super) run: Run,
    saved: Memory,
    save_again_at: Option<Instant>,
    described: Layout,
}

#[derive(Default)]
pub(super) struct Run {
    pub(super) heard_at: Option<Instant>,
    /// When readings last came or were asked for.
    pub(super) read_at: Option<Instant>,
    /// Until when a controller that has registered is expected to ask for its state.
    pub(super) booting_until: Option<Instant>,
    /// How often its state was handed back.
    pub(super) restores: u32,
    pub(super) told_connection: Option<Connection>,
    /// The switches whose timers it has yet to be told.
    pub(super) untold_timers: BTreeSet<u8>,
    /// How often in a row each reading was implausible.
    pub(super) strikes: BTreeMap<Feature, u8>,
    /// By switch.
    pub(super) setbacks: BTreeMap<u8, Setback>,
    /// The last event since the last report.
    pub(super) last_event: Option<(&'static str, Json)>,
    pub(super) complained_of: BTreeSet<Command>,
    /// Whether the last run may have ended before its last alarm event was stored.
    pub(super) alarm_event_may_be_lost: bool,
    /// Whether there may be a stored state that could not be read.
    pub(super) is_stored_state_unread: bool,
}

/// A change on its way to the disk, to be [published](Controller::publish).
#[must_use]
pub(super) struct Saving(Option<BoxFuture<'static, io::Result<()>>>);

impl Controller {
    pub(super) fn new(context: &Context, device: DeviceHandle, settings: Settings) -> Self {
        let stored = context.stored::<Memory>(device.name());
        let unstored = context.kept_across_reloads::<Option<Memory>>(device.name());
        let loaded = stored.load();
        let is_stored_state_unread = loaded.is_none() && stored.may_be_outdated();
        let saved = loaded.unwrap_or_default();
        let mut memory = saved.clone();
        let mut untold_timers = BTreeSet::new();
        if let Some(newer) = unstored.lock().take() {
            memory.overlay(newer);
            // The controller has not been shown the stored timers.
            untold_timers.extend(memory.timers.keys());
        }
        if is_stored_state_unread {
            *unstored.lock() = Some(memory.clone());
        }
        let layout = Layout::remembered(&memory);
        device.describe(layout.description());
        let run = Run {
            alarm_event_may_be_lost: memory.alarm_event_pending,
            is_stored_state_unread,
            untold_timers,
            ..Run::default()
        };
        let state = State {
            saved,
            save_again_at: None,
            described: layout.clone(),
            memory,
            layout,
            clock: Clock::new(context.environment.clock.clone()),
            run,
        };
        let [link, side_link] = [0, 1].map(|lane| context.bus.link(context.protocol, lane));
        let (state, news) = (Mutex::new(state), watch::Sender::new(()));
        let freshness = context.expiry.watch(&device, readings::period_of);
        let alarm_events = AlarmEvents::new(&device);
        let controller = Self {
            device,
            settings,
            link,
            side_link,
            state,
            news,
            freshness,
            alarm_events,
            stored,
            unstored,
        };
        controller.show(&controller.state.lock(), false);
        controller
    }

    /// Changes the state, and starts to store it if need be.
    pub(super) fn change<T>(&self, work: impl FnOnce(&mut State) -> T) -> (T, Saving) {
        let state = &mut *self.state.lock();
        let result = work(state);
        self.describe(state);
        self.judge_alarm(state);
        let is_due = state.save_again_at.take_if(|at| *at <= Instant::now()).is_some();
        if !is_due && state.memory == state.saved {
            return (result, Saving(None));
        }
        state.saved.clone_from(&state.memory);
        if state.run.is_stored_state_unread {
            *self.unstored.lock() = Some(state.memory.clone());
        }
        (result, Saving(Some(self.stored.save(&state.memory))))
    }

    /// Shows a change once it is stored, or once the disk has had its time.
    pub(super) async fn publish(&self, saving: Saving, deadline: Instant) {
        if let Some(saving) = saving.0
            && let Ok(Err(_)) = tokio::time::timeout_at(deadline, saving).await
        {
            self.state.lock().save_again_at = Some(Instant::now() + SAVE_AGAIN_AFTER);
        }
        self.show(&self.state.lock(), self.device.is_online());
    }

    pub(super) fn describe(&self, state: &mut State) {
        if state.described != state.layout {
            state.described.clone_from(&state.layout);
            self.device.describe(state.layout.description());
        }
    }

    /// What the controller is given when it boots, unless that is the 0 of an unset value.
    pub(super) fn stored_or_initial(&self, state: &State, control: Control) -> Option<u16> {
        state.memory.value(control).or_else(|| self.settings.initial_values.get(&control).copied())
    }

    /// Puts the stored values in the hub. Outputs wait until the controller is there to hold them.
    pub(super) fn show(&self, state: &State, is_heard: bool) {
        for control in state.layout.controls().filter(|control| is_heard || !control.is_output()) {
            let raw = if control.is_output() {
                state.memory.confirmed(control)
            } else {
                self.stored_or_initial(state, control)
            };
            self.show_value(&control.key(), raw.map(|raw| control.value(raw)).into());
        }
        for timer in state.layout.timers() {
            let window = self.windows(state, timer.switch)[timer.slot];
            self.show_value(&timer.key(), Timer::from(window).to_string().into());
        }
        self.device.set_problem("unset", self.unset(state));
        let undescribed = "the controller describes itself only when it boots, so its switches \
                           and settings are not all known; switch it off and on once";
        let is_undescribed = state.run.heard_at.is_some() && !state.layout.is_described();
        self.device.set_problem("undescribed", is_undescribed.then(|| undescribed.to_owned()));
    }

    /// Leaves an unchanged value its age: the controller has not given it again.
    fn show_value(&self, entity: &str, value: Value) {
        if self.device.value(entity).as_ref() != Some(&value) {
            self.device.set(entity, value);
        }
    }

    fn unset(&self, state: &State) -> Option<String> {
        let unset =
            state.layout.controls().filter(|it| self.stored_or_initial(state, *it).is_none());
        let unset: Vec<String> = unset.map(Control::key).collect();
        (!unset.is_empty()).then(|| {
            format!(
                "unset, and so 0 after a power cut, which can stop a heater or a filter: {}; set \
                 each once, or give it an `initial`",
                unset.join(", ")
            )
        })
    }

    /// Raises an event, unless the controller is only repeating itself.
    pub(super) fn raise(&self, state: &mut State, name: &'static str, details: Json) {
        let event = Some((name, details.clone()));
        if state.run.last_event != event {
            state.run.last_event = event;
            self.device.event(name, details);
        }
    }

    /// Whether the controller is there, and not in the middle of booting.
    pub(super) fn is_ready(&self, state: &State) -> bool {
        self.device.is_online() && state.run.booting_until.is_none_or(|end| end <= Instant::now())
    }

    /// Waits for `news`, for the end of a boot, or until `deadline`. Safe to cancel.
    pub(super) async fn rest(&self, news: &mut watch::Receiver<()>, deadline: Option<Instant>) {
        let booted = self.state.lock().run.booting_until.filter(|end| *end > Instant::now());
        match booted.into_iter().chain(deadline).min() {
            Some(deadline) => drop(tokio::time::timeout_at(deadline, news.changed()).await),
            None => drop(news.changed().await),
        }
    }

    /// Waits until the controller is ready and `find` has something for it. Safe to cancel.
    pub(super) async fn next_errand<T>(&self, find: impl Fn(&mut State) -> Option<T>) -> T {
        let mut news = self.news.subscribe();
        loop {
            let found = Some(self.state.lock())
                .filter(|state| self.is_ready(state))
                .and_then(|mut state| find(&mut state));
            if let Some(errand) = found {
                return errand;
            }
            self.rest(&mut news, None).await;
        }
    }
}

impl Saving {
    pub(super) fn is_needed(&self) -> bool {
        self.0.is_some()
    }
}
