//! One running control, and its progress in setting its output.

use std::time::Duration;

use bus2mqtt_model::{DeviceHandle, Entity, Failure};
use tokio::time::Instant;

use super::definition::Control;
use super::state::{ControlState, Decision, Overruled, Verdict};

/// The pause after a failed write. It doubles with each further one, up to the longest.
const FIRST_RETRY_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(30);
/// So many writes in a row must fail before `/health` says so.
const FAILURES_TO_REPORT: u32 = 3;
/// A BHM device answers polls as soon as it has restarted, and says so only a few seconds later.
const RESTART_REPORT_DELAY: Duration = Duration::from_secs(10);

/// A control with its state, and with what a restart forgets.
pub(crate) struct RunningControl {
    pub(crate) control: Control,
    pub(crate) state: ControlState,
    /// Its own device. `None` if another device has taken its name.
    pub(crate) device: Option<DeviceHandle>,
    /// The sensor's entity, as its device has last described it.
    pub(crate) sensor_entity: Option<Entity>,
    /// `None` while it is disabled, or waits for a reading or for its stored state.
    pub(crate) verdict: Option<Verdict>,
    /// Whether the output is known to have taken the state that it should have. Only a change
    /// after that can be a person's.
    pub(crate) is_applied: bool,
    /// Whether a person has set `enabled` or `threshold` since it started.
    pub(crate) was_set_by_person: bool,
    pub(crate) failed: Option<FailedWrites>,
    /// Whether the output was on at its last reading.
    was_on: bool,
    /// The last change at the device, unless a command or a new decision has followed it.
    last_hand: Option<Hand>,
}

/// A change of the output that was taken for a hand on the device.
struct Hand {
    seen_at: Instant,
    overruled_before: Option<Overruled>,
}

/// The writes that have failed in a row.
pub(crate) struct FailedWrites {
    count: u32,
    pub(crate) last: Failure,
    pub(crate) retry_at: Instant,
}

impl FailedWrites {
    pub(crate) fn is_lasting(&self) -> bool {
        self.count >= FAILURES_TO_REPORT
    }
}

impl RunningControl {
    pub(crate) fn new(control: Control, device: Option<DeviceHandle>) -> Self {
        Self {
            control,
            state: ControlState::default(),
            device,
            sensor_entity: None,
            verdict: None,
            is_applied: false,
            was_set_by_person: false,
            failed: None,
            was_on: false,
            last_hand: None,
        }
    }

    /// Whether the output should be on. `None` if the control leaves it alone.
    ///
    /// A person's OFF is restored after an outage, but their ON is not: the gateway does not start
    /// a pump by itself for a command that may be hours old.
    pub(crate) fn wanted(&self) -> Option<bool> {
        if self.state.is_disabled {
            return self.state.may_have_on.then_some(false);
        }
        match self.state.overruled {
            Some(Overruled::OnByPerson) => None,
            Some(Overruled::OffByPerson | Overruled::OffByMaxOn) => Some(false),
            None => self.verdict.map(|verdict| verdict.is_on),
        }
    }

    /// The state that has yet to be written, if any.
    pub(crate) fn pending(&self) -> Option<bool> {
        self.wanted().filter(|_| !self.is_applied)
    }

    /// If `min_off` keeps it from writing the ON that it wants: until when.
    pub(crate) fn on_waits_until(&self) -> Option<Instant> {
        let until = self.state.stays_off_until.filter(|until| Instant::now() < *until);
        until.filter(|_| self.pending() == Some(true))
    }

    /// Records a reading of the output, and starts `min_off` if it has gone off.
    pub(crate) fn record_reading(&mut self, is_on: bool) {
        let min_off = self.control.min_off;
        if is_on {
            self.state.stays_off_until = None;
        } else if self.was_on && !min_off.is_zero() {
            self.state.stays_off_until = Some(Instant::now() + min_off);
        }
        self.was_on = is_on;
    }

    /// When the pulse ends that the control wants now.
    pub(crate) fn pulse_deadline(&self) -> Option<Instant> {
        let pulse = self.state.last_pulse.filter(|_| self.state.wants_on())?;
        Some(pulse.deadline)
    }

    /// Whether a `for` with this deadline is that of one of its pulses.
    pub(crate) fn is_own_deadline(&self, deadline: Instant) -> bool {
        self.state.last_pulse.is_some_and(|pulse| pulse.deadline == deadline)
    }

    /// Has the output set again, unless it is found to be right.
    pub(crate) fn apply_again(&mut self) {
        self.is_applied = false;
        self.failed = None;
        self.last_hand = None;
    }

    /// Records that a person's command has switched the output.
    pub(crate) fn record_command(&mut self, is_on: bool, has_own_time_limit: bool) {
        self.record_person(is_on, has_own_time_limit);
        self.is_applied = true;
        self.failed = None;
        self.last_hand = None;
    }

    /// Records that the output was switched at the device.
    pub(crate) fn record_hand(&mut self, is_on: bool) {
        let overruled_before = self.state.overruled;
        self.last_hand = Some(Hand { seen_at: Instant::now(), overruled_before });
        self.record_person(is_on, false);
        let Control { name, output, .. } = &self.control;
        let state = if is_on { "on" } else { "off" };
        tracing::info!("{output} was switched {state} at the device; control {name} leaves it so");
    }

    fn record_person(&mut self, is_on: bool, has_own_time_limit: bool) {
        // The decision stays on while the sensor of an ended run has no reading. A person's ON must
        // stand against the verdict, or the next review would undo it.
        if is_on && self.state.wants_on() && self.verdict.is_some_and(|verdict| !verdict.is_on) {
            self.state.decision = Some(Decision { is_on: false, until: None });
        }
        self.state.record_person(is_on, has_own_time_limit);
    }

    /// Undoes a recent [`Self::record_hand`], since a restart explains that change. Returns whether
    /// there was one.
    pub(crate) fn take_back_recent_hand(&mut self) -> bool {
        let Some(hand) = self.last_hand.take() else { return false };
        let is_recent = hand.seen_at.elapsed() < RESTART_REPORT_DELAY;
        if is_recent {
            self.state.overruled = hand.overruled_before;
            self.is_applied = false;
        }
        is_recent
    }

    /// Records that the output is as it should be.
    pub(crate) fn record_applied(&mut self) {
        self.state.may_have_on = self.wanted() == Some(true);
        self.is_applied = true;
        self.failed = None;
    }

    /// Records that one of its writes has failed, and plans the next.
    pub(crate) fn record_failure(&mut self, failure: Failure) {
        let earlier = self.failed.as_ref().map_or(0, |failed| failed.count);
        let pause = FIRST_RETRY_PAUSE.saturating_mul(2u32.saturating_pow(earlier));
        let retry_at = Instant::now() + pause.min(LONGEST_RETRY_PAUSE);
        let count = earlier.saturating_add(1);
        self.failed = Some(FailedWrites { count, last: failure, retry_at });
    }
}
