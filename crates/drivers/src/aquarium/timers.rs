//! Runs the timers, which the controller only displays.
//!
//! Each switch stores the last edge that was handled. If its timers have a different latest edge,
//! that edge is pending and is carried out. This one rule covers an edge that is on time, one that
//! was missed, an edited timer and a clock that has jumped.

use std::time::Duration;

use bus2mqtt_model::{Command, ErrorCode, Origin, Request, RequestedValue, Value};
use futures_util::future::join_all;
use tokio::time::Instant;

use super::clock::until_next_minute;
use super::control::Control;
use super::device::Controller;
use super::live::{FailedEdge, LiveState, SwitchEdge};

const MIN_BACKOFF: Duration = Duration::from_secs(5);
const MAX_BACKOFF: Duration = Duration::from_secs(60);
const NO_TIME: &str = "its timers wait, since the computer's clock is not set and the controller \
                       has not given its own time; set the clock";

#[derive(Default)]
struct TimerCheck {
    /// The edges to carry out now.
    due: Vec<SwitchEdge>,
    /// When to check again, if the state does not change before.
    next_check: Option<Instant>,
}

impl Controller {
    /// Never returns.
    pub(super) async fn run_timers(&self) {
        let mut changes = self.changes.subscribe();
        loop {
            changes.mark_unchanged();
            let (check, save) = self.change(|state| self.check_timers(state));
            if save.is_some() {
                self.publish(save, Instant::now()).await;
            }
            if check.due.is_empty() {
                self.wait_for_change(&mut changes, check.next_check).await;
            }
            join_all(check.due.into_iter().map(|edge| self.carry_out(edge))).await;
        }
    }

    /// Finds the edges that are due, and updates the timers' problems in `/health`.
    fn check_timers(&self, state: &mut LiveState) -> TimerCheck {
        let has_timers = state.capabilities.timers().any(|id| state.window(id).active().is_some());
        let time = if has_timers { state.clock.now_for_timers() } else { None };
        self.handle
            .set_problem("clock", (has_timers && time.is_none()).then(|| NO_TIME.to_owned()));

        let mut due = if has_timers { pending_edges(state) } else { Vec::new() };
        state.volatile.failed_edges.retain(|_, failed| due.contains(&failed.edge));
        let failed_edges = &state.volatile.failed_edges;
        self.handle.set_problem("timers", failed_edges.values().next().map(failure_message));
        if !has_timers || !self.is_ready(state) {
            return TimerCheck::default();
        }

        let now = Instant::now();
        due.retain(|edge| {
            failed_edges.get(&edge.switch).is_none_or(|failed| failed.retry_at <= now)
        });
        // Edges fall on whole minutes. Checking at each one also notices a jump of the clock.
        let next_minute = now + until_next_minute(time.unwrap_or_default());
        let retries = failed_edges.values().map(|failed| failed.retry_at);
        TimerCheck { due, next_check: retries.chain([next_minute]).min() }
    }

    /// Submits an edge as a command, so that interlocks and `max_on` apply. If the command
    /// succeeds, it marks the edge as handled.
    async fn carry_out(&self, edge: SwitchEdge) {
        let command = Command::set(RequestedValue::from(&Value::Bool(edge.latest.on)));
        let entity = Control::Switch(edge.switch).key();
        let request = Request::new(self.handle.name(), &entity, command, Origin::Schedule);
        let outcome = self.handle.hub().submit(request).outcome().await;
        let Err(failure) = outcome.result else { return };
        self.change_and_publish(|state| {
            if failure.code == ErrorCode::Interlock {
                // The edge is dropped. The interlock's `release` decides what happens afterwards.
                state.mark_handled(edge);
                return;
            }
            let backoff = match state.volatile.failed_edges.get(&edge.switch) {
                Some(earlier) => MAX_BACKOFF.min(earlier.backoff * 2),
                None => MIN_BACKOFF,
            };
            let failed = FailedEdge { edge, failure, backoff, retry_at: Instant::now() + backoff };
            state.volatile.failed_edges.insert(edge.switch, failed);
        })
        .await;
    }
}

/// The latest edge of each switch, where it has not been handled yet.
fn pending_edges(state: &mut LiveState) -> Vec<SwitchEdge> {
    let mut pending = Vec::new();
    for switch in 1..=state.capabilities.timer_switches {
        let Some(edge) = state.latest_edge(Control::Switch(switch)) else { continue };
        let handled = state.stored.timers.get(&switch).and_then(|timers| timers.handled_edge);
        // The handled edge is the later one if the clock was set back. If both agree on the state,
        // nothing was missed, and the record goes back with the clock.
        if handled
            .is_some_and(|handled| handled.at >= edge.latest.at && handled.on == edge.latest.on)
        {
            state.mark_handled(edge);
        } else {
            pending.push(edge);
        }
    }
    pending
}

fn failure_message(FailedEdge { edge, failure, .. }: &FailedEdge) -> String {
    let entity = Control::Switch(edge.switch).key();
    let value = Value::Bool(edge.latest.on);
    format!("a timer could not set {entity} to {value}, and keeps trying: {failure}")
}
