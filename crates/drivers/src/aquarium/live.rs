//! Everything that is known about a running controller. Nothing here waits or sends.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bus2mqtt_codec_aquarium::{Connection, Feature, SwitchTimers, Timer};
use bus2mqtt_model::{Failure, Json, Name};
use tokio::time::Instant;

use super::capabilities::Capabilities;
use super::clock::LocalClock;
use super::control::{Control, TimerId};
use super::settings::Settings;
use super::state::StoredState;
use super::store::Store;
use super::window::{Edge, Window, latest_edge};
use crate::context::Context;

pub(super) struct LiveState {
    pub(super) settings: Settings,
    pub(super) stored: StoredState,
    pub(super) store: Store,
    pub(super) capabilities: Capabilities,
    /// The capabilities that the hub's description was made from.
    pub(super) described: Capabilities,
    pub(super) clock: LocalClock,
    pub(super) volatile: VolatileState,
}

/// What is forgotten when the bus stops.
#[derive(Default)]
pub(super) struct VolatileState {
    pub(super) last_frame_at: Option<Instant>,
    /// When readings last arrived or were asked for.
    pub(super) last_read_at: Option<Instant>,
    /// Until then our own requests wait, so that a booting controller gets its answers first.
    pub(super) booting_until: Option<Instant>,
    /// How many restore requests were answered.
    pub(super) restore_count: u32,
    /// The connection state that the controller was last sent. `None` makes us send it again.
    pub(super) sent_connection: Option<Connection>,
    /// The switches whose edited timers have yet to be sent to the controller.
    pub(super) unsent_timers: BTreeSet<u8>,
    /// In how many reports in a row each reading was implausible.
    pub(super) implausible_counts: BTreeMap<Feature, u8>,
    /// By switch number.
    pub(super) failed_edges: BTreeMap<u8, FailedEdge>,
    /// The name and details of the last event, until the next report.
    pub(super) last_event: Option<(&'static str, Json)>,
    /// Whether the last run may have ended before its last alarm event was stored.
    pub(super) alarm_event_may_be_lost: bool,
}

/// The latest edge of a switch's timers, and the windows that it was computed from.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct SwitchEdge {
    pub(super) switch: u8,
    windows: [Window; 2],
    pub(super) latest: Edge,
}

/// An edge whose command failed, and that will be tried again.
pub(super) struct FailedEdge {
    pub(super) edge: SwitchEdge,
    pub(super) failure: Failure,
    /// The time from the failure to `retry_at`. It doubles with each failure.
    pub(super) backoff: Duration,
    pub(super) retry_at: Instant,
}

impl LiveState {
    pub(super) fn load(context: &Context, device: &Name, settings: Settings) -> Self {
        let store = Store::open(context, device);
        let mut stored = store.saved.clone();
        stored.mark_interrupted_writes();
        let mut volatile = VolatileState::default();
        let backup = store.backup.lock().take();
        if let Some(newer) = backup {
            stored.merge(newer);
            // The controller has not seen the timers of the file that was unreadable.
            volatile.unsent_timers.extend(stored.timers.keys());
        }
        store.update_backup(&stored);
        volatile.alarm_event_may_be_lost = stored.alarm_event_pending;
        let capabilities = stored.capabilities();
        let described = capabilities.clone();
        let clock = LocalClock::new(context.environment.clock.clone());
        Self { settings, stored, store, capabilities, described, clock, volatile }
    }

    /// Whether the controller has just registered or reset us, and may yet ask for its state.
    pub(super) fn is_booting(&self) -> bool {
        self.volatile.booting_until.is_some_and(|end| end > Instant::now())
    }

    /// The raw value that the controller gets at boot. `None` if it is unset, and so sent as 0.
    pub(super) fn stored_or_initial(&self, control: Control) -> Option<u16> {
        self.stored.value(control).or_else(|| self.settings.initial_values.get(&control).copied())
    }

    /// Takes a value that the controller reports for an output. Returns false, and changes nothing,
    /// if the value is implausible or there is no such switch.
    pub(super) fn accept_output(&mut self, control: Control, raw: u16) -> bool {
        if !control.is_plausible(raw) {
            return false;
        }
        self.capabilities.infer(control);
        if !self.capabilities.has_control(control) {
            return false;
        }
        // Switching by hand overrules an edge that is still pending.
        if self.stored.differs(control, raw)
            && let Some(edge) = self.latest_edge(control)
        {
            self.mark_handled(edge);
        }
        self.stored.confirm(control, raw);
        true
    }

    /// The stored window of a timer, or else its `initial`, or else a disabled one.
    pub(super) fn window(&self, timer: TimerId) -> Window {
        if !self.capabilities.has_timer_switch(timer.switch) {
            return Window::default();
        }
        match self.stored.timers.get(&timer.switch).and_then(|timers| timers.windows[timer.slot]) {
            Some(window) => window,
            // The unreadable file may hold a timer that has replaced the `initial` one.
            None if self.store.is_unreadable => Window::default(),
            None => self.settings.initial_timers.get(&timer).copied().unwrap_or_default(),
        }
    }

    pub(super) fn windows(&self, switch: u8) -> [Window; 2] {
        TimerId::both(switch).map(|timer| self.window(timer))
    }

    /// The windows of a switch, as they are sent to the controller.
    pub(super) fn switch_timers(&self, switch: u8) -> SwitchTimers {
        SwitchTimers { switch, timers: self.windows(switch).map(Timer::from) }
    }

    pub(super) fn set_timer(&mut self, timer: TimerId, window: Window) {
        let old = self.window(timer);
        let timers = self.stored.timers.entry(timer.switch).or_default();
        timers.windows[timer.slot] = Some(window);
        if old.active() != window.active() {
            // This makes the latest edge pending, so the switch follows the new timer at once.
            timers.handled_edge = None;
        }
    }

    /// `None` if the control has no active timer, or the time is not known.
    pub(super) fn latest_edge(&self, control: Control) -> Option<SwitchEdge> {
        let Control::Switch(switch) = control else { return None };
        let windows = self.windows(switch);
        let latest = latest_edge(&windows, self.clock.now_for_timers()?)?;
        Some(SwitchEdge { switch, windows, latest })
    }

    /// Records that an edge was carried out or overruled, unless its timers were edited meanwhile.
    pub(super) fn mark_handled(&mut self, SwitchEdge { switch, windows, latest }: SwitchEdge) {
        if self.windows(switch).map(Window::active) == windows.map(Window::active) {
            self.stored.timers.entry(switch).or_default().handled_edge = Some(latest);
        }
    }
}
