//! Runs the timers. Each switch remembers the last edge that was settled, so one rule serves an
//! edge that is on time, one that was missed, an edited timer and a clock that has jumped.

use std::time::Duration;

use bus2mqtt_codec_aquarium::{SwitchTimers, Timer};
use bus2mqtt_model::{Command, ErrorCode, Failure, Origin, Request, RequestedValue, Value};
use futures_util::future::join_all;
use tokio::time::Instant;

use super::control::Control;
use super::controller::{Controller, State};
use super::window::{Edge, TimerId, Window, latest_edge};

const MINUTE: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_secs(5);

/// The edge that governs a switch, and the windows that it came from.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Standing {
    switch: u8,
    windows: [Window; 2],
    pub(super) edge: Edge,
}

/// An edge that could not be delivered.
pub(super) struct Setback {
    standing: Standing,
    failure: Failure,
    pause: Duration,
    retry_at: Instant,
}

impl Controller {
    pub(super) fn windows(&self, state: &State, switch: u8) -> [Window; 2] {
        let stored = state.memory.timers.get(&switch);
        let window = |timer: TimerId| {
            let initial = || {
                // The user may have replaced this timer long ago, in the state that we cannot read.
                if state.run.is_stored_state_unread {
                    return None;
                }
                self.settings.initial_timers.get(&timer).copied()
            };
            stored.and_then(|stored| stored.windows[timer.slot]).or_else(initial)
        };
        let exists = switch <= state.layout.timer_switches();
        TimerId::both(switch).map(|timer| window(timer).filter(|_| exists).unwrap_or_default())
    }

    pub(super) fn timers_of(&self, state: &State, switch: u8) -> SwitchTimers {
        SwitchTimers { switch, timers: self.windows(state, switch).map(Timer::from) }
    }

    pub(super) fn set_timer(&self, state: &mut State, timer: TimerId, window: Window) {
        let old = self.windows(state, timer.switch)[timer.slot];
        let timers = state.memory.timers.entry(timer.switch).or_default();
        timers.windows[timer.slot] = Some(window);
        if old.running() != window.running() {
            timers.settled = None;
        }
    }

    /// None for a control that no timer runs, and while the time is not known.
    pub(super) fn standing(&self, state: &State, control: Control) -> Option<Standing> {
        let Control::Switch(switch) = control else { return None };
        let windows = self.windows(state, switch);
        Some(Standing { switch, windows, edge: latest_edge(windows, state.clock.for_timers()?)? })
    }

    /// Notes that an edge was delivered or overruled, unless its timers were edited meanwhile.
    pub(super) fn settle(&self, state: &mut State, standing: Option<Standing>) {
        if let Some(Standing { switch, windows, edge }) = standing
            && self.windows(state, switch).map(Window::running) == windows.map(Window::running)
        {
            state.memory.timers.entry(switch).or_default().settled = Some(edge);
        }
    }

    pub(super) async fn run_timers(&self) {
        let mut news = self.news.subscribe();
        loop {
            news.mark_unchanged();
            let ((due, next_look), saving) = self.change(|state| self.look(state));
            if saving.is_needed() {
                self.publish(saving, Instant::now()).await;
            }
            if due.is_empty() {
                self.rest(&mut news, next_look).await;
            }
            join_all(due.into_iter().map(|standing| self.deliver(standing))).await;
        }
    }

    /// The edges to deliver now, and when to look again.
    fn look(&self, state: &mut State) -> (Vec<Standing>, Option<Instant>) {
        let is_running =
            |switch: &u8| self.windows(state, *switch).iter().any(|it| it.running().is_some());
        let running: Vec<u8> = (1..=state.layout.timer_switches()).filter(is_running).collect();
        let time = running.first().and_then(|_| state.clock.for_timers());
        let no_time = "its timers wait, since the computer's clock is not set and the controller \
                       has not given its own time; set the clock";
        let lacks_time = !running.is_empty() && time.is_none();
        self.device.set_problem("clock", lacks_time.then(|| no_time.to_owned()));
        let mut owed: Vec<Standing> =
            running.iter().filter_map(|switch| self.owed(state, *switch)).collect();
        state.run.setbacks.retain(|_, setback| owed.contains(&setback.standing));
        self.device.set_problem("timers", state.run.setbacks.values().next().map(Setback::problem));
        if running.is_empty() || !self.is_ready(state) {
            return (Vec::new(), None);
        }
        let (now, setbacks) = (Instant::now(), &state.run.setbacks);
        owed.retain(|it| setbacks.get(&it.switch).is_none_or(|setback| setback.retry_at <= now));
        // Edges fall on whole minutes, and the clock may jump in between.
        let into_minute = time.map_or(Duration::ZERO, |time| {
            Duration::new(
                time.second().unsigned_abs().into(),
                time.subsec_nanosecond().unsigned_abs(),
            )
        });
        let retries = setbacks.values().map(|setback| setback.retry_at);
        (owed, retries.chain([now + MINUTE.saturating_sub(into_minute)]).min())
    }

    fn owed(&self, state: &mut State, switch: u8) -> Option<Standing> {
        let standing = self.standing(state, Control::Switch(switch))?;
        let settled = state.memory.timers.get(&switch).and_then(|timers| timers.settled);
        // A clock that was set back has missed nothing, unless it now says otherwise.
        if settled.is_some_and(|it| it.at >= standing.edge.at && it.on == standing.edge.on) {
            self.settle(state, Some(standing));
            return None;
        }
        Some(standing)
    }

    /// Through the hub, so that interlocks and `max_on` apply. The command settles the edge.
    async fn deliver(&self, standing: Standing) {
        let command = Command::set(RequestedValue::from(&Value::Bool(standing.edge.on)));
        let entity = Control::Switch(standing.switch).key();
        let request = Request::new(self.device.name(), &entity, command, Origin::Schedule);
        let Err(failure) = self.device.hub().submit(request).outcome().await.result else { return };
        let ((), saving) = self.change(|state| {
            if failure.code == ErrorCode::Interlock {
                // What happens when the interlock clears is for its `release` to say.
                return self.settle(state, Some(standing));
            }
            let earlier = state.run.setbacks.get(&standing.switch);
            let pause = earlier.map_or(FIRST_RETRY, |earlier| MINUTE.min(earlier.pause * 2));
            let setback = Setback { standing, failure, pause, retry_at: Instant::now() + pause };
            state.run.setbacks.insert(standing.switch, setback);
        });
        self.publish(saving, Instant::now()).await;
    }
}

impl Setback {
    fn problem(&self) -> String {
        let (entity, on) =
            (Control::Switch(self.standing.switch).key(), Value::Bool(self.standing.edge.on));
        format!("a timer could not set {entity} to {on}, and keeps trying: {}", self.failure)
    }
}
