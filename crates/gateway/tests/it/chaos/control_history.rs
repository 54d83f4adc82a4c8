//! Works out what a control should have wanted over a round. Neither the gateway's code nor the
//! control's `status` is used.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::checks::Round;
use super::control_inputs::{Outcomes, ScheduleModel, SensorModel, Setting};
use super::record::AVAILABILITY;
use super::rule_history::STORED_WITHIN;
use super::site_config::ControlInFile;
use super::site_controls::{CONTROLS, Control, ENABLED, SENSOR, THRESHOLD};

/// What a control may have wanted. More than one is set where the model cannot tell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Wants {
    pub(super) on: bool,
    pub(super) off: bool,
    /// It is disabled, or not in the file.
    pub(super) nothing: bool,
}

impl Wants {
    pub(super) const ON: Self = Self { on: true, off: false, nothing: false };
    pub(super) const OFF: Self = Self { on: false, off: true, nothing: false };
    pub(super) const NOTHING: Self = Self { on: false, off: false, nothing: true };

    pub(super) fn is_certain(self) -> bool {
        [Self::ON, Self::OFF, Self::NOTHING].contains(&self)
    }
}

/// A time in which nothing changed for a control.
#[derive(Clone)]
pub(super) struct Step {
    pub(super) during: Range<Instant>,
    pub(super) wants: Wants,
    /// It may have been waiting: for a gateway, a reading, or to notice that the clock was set.
    pub(super) may_wait: bool,
    /// An edit, or state that was lost, may have put it into any state.
    pub(super) is_upset: bool,
    /// It may want the output off only because its sensor has, or just had, no reading.
    pub(super) is_dropout: bool,
    /// The number of the pulse whose time the clock showed.
    pub(super) pulse: Option<i64>,
}

pub(super) struct ControlHistory {
    pub(super) control: &'static Control,
    pub(super) steps: Vec<Step>,
}

/// When `min_on` or `min_off` ends, at the earliest and at the latest.
#[derive(Clone, Copy)]
struct MinimumTime {
    earliest: Instant,
    latest: Instant,
}

/// The decisions that a control may have made. `None` for one that it certainly has not.
#[derive(Clone, Copy, Default)]
struct Decisions {
    on: Option<MinimumTime>,
    off: Option<MinimumTime>,
}

impl Decisions {
    fn unknown(at: Instant, control: &Control) -> Self {
        let within = |time| Some(MinimumTime { earliest: at, latest: at + time });
        Self { on: within(control.min_on), off: within(control.min_off) }
    }

    /// The schedule switches off at once. Everything else waits for the minimum time.
    fn next(self, at: Instant, control: &Control, schedule: Outcomes, sensor: Outcomes) -> Self {
        let is_undecided = schedule.undecided || (schedule.on && sensor.undecided);
        let says_on = schedule.on && sensor.on;
        let sensor_says_off = schedule.on && sensor.off;
        let says_off = schedule.off || sensor_says_off;

        let stays_on =
            self.on.filter(|min| says_on || is_undecided || (sensor_says_off && at < min.latest));
        let stays_off = self.off.filter(|min| says_off || is_undecided || at < min.latest);
        let goes_on = self.off.is_some_and(|min| says_on && min.earliest <= at);
        let goes_off =
            self.on.is_some_and(|min| schedule.off || (sensor_says_off && min.earliest <= at));
        Self {
            on: either(stays_on, goes_on.then(|| at + control.min_on)),
            off: either(stays_off, goes_off.then(|| at + control.min_off)),
        }
    }
}

/// The minimum time of a decision that is an old one, or else a new one whose time ends at `new`.
fn either(old: Option<MinimumTime>, new: Option<Instant>) -> Option<MinimumTime> {
    let Some(new) = new else { return old };
    Some(MinimumTime { earliest: old.map_or(new, |old| old.earliest), latest: new })
}

/// The model of one control, as it goes through a round.
struct Model<'a> {
    round: &'a Round<'a>,
    index: usize,
    in_file: Option<ControlInFile>,
    enabled: Setting<'a>,
    threshold: Setting<'a>,
    sensor: SensorModel,
    schedule: ScheduleModel,
    decisions: Decisions,
}

impl ControlHistory {
    /// The history of the control with this index in [`CONTROLS`].
    pub(super) fn new(index: usize, round: &Round<'_>) -> Self {
        let control = &CONTROLS[index];
        let mut model = Model {
            round,
            index,
            in_file: None,
            enabled: Setting::new(round, control.name, ENABLED),
            threshold: Setting::new(round, control.name, THRESHOLD),
            sensor: SensorModel::new(),
            schedule: ScheduleModel::default(),
            decisions: Decisions::default(),
        };
        let end = Instant::now();
        let mut times = model.times_of_changes(end);
        let mut steps: Vec<Step> = Vec::new();
        while let Some(at) = times.pop_first().filter(|at| *at < end) {
            let mut step = model.advance(at, &steps);
            // A minimum time that is certain ends exactly. Any other ends with the next second.
            for minimum in [model.decisions.on, model.decisions.off].into_iter().flatten() {
                times.extend(Some(minimum.earliest).filter(|earliest| *earliest > at));
            }
            step.during.end = times.first().map_or(end, |next| end.min(*next));
            model.extend_minimum_times(&step);
            steps.push(step);
        }
        Self { control, steps }
    }

    /// The steps that overlap a time.
    pub(super) fn within(&self, from: Instant, to: Instant) -> &[Step] {
        let first = self.steps.partition_point(|step| step.during.end < from);
        let end = self.steps.partition_point(|step| step.during.start <= to);
        &self.steps[first..end.max(first)]
    }

    /// What it wanted, with the steps joined that have the same.
    pub(super) fn spans(&self) -> Vec<(Range<Instant>, Wants)> {
        let runs = self.steps.chunk_by(|one, next| one.wants == next.wants);
        runs.map(|run| (run[0].during.start..run[run.len() - 1].during.end, run[0].wants)).collect()
    }
}

impl Model<'_> {
    fn times_of_changes(&self, end: Instant) -> BTreeSet<Instant> {
        let Round { record, log, clock, .. } = self.round;
        let seconds = (0..).map(|seconds| clock.noon + Duration::from_secs(seconds));
        let mut times: BTreeSet<Instant> = seconds.take_while(|at| *at < end).collect();
        times.extend(clock.times_set());
        times.extend(self.enabled.times(self.round));
        times.extend(self.threshold.times(self.round));
        if CONTROLS[self.index].sensor.is_some() {
            for entity in [SENSOR.1, AVAILABILITY] {
                times.extend(record.shown(SENSOR.0, entity).changes.iter().map(|(at, _)| *at));
            }
        }
        for restart in &log.restarts {
            times.extend([restart.during.start, restart.ended, restart.during.end]);
        }
        for edit in log.control_edits.iter().filter(|edit| edit.index == self.index) {
            times.extend([edit.during.start, edit.during.end]);
        }
        times
    }

    /// Moves on to `at`, and returns the step that begins then.
    fn advance(&mut self, at: Instant, earlier: &[Step]) -> Step {
        let is_edited = self.apply_edits(at);
        self.enabled.advance(at, self.round);
        self.threshold.advance(at, self.round);
        let may_lack_state = self.round.may_lack_state(at);
        if may_lack_state {
            self.enabled.lose(at);
            self.threshold.lose(at);
        }
        let is_upset = is_edited || may_lack_state || self.is_crash_after_change(at, earlier);
        let mut restarts = self.round.log.restarts.iter();
        let restart = restarts.find(|it| (it.during.start..=it.during.end).contains(&at));
        let may_be_disabled = self.in_file.is_none() || self.enabled.possible.contains("OFF");
        let may_be_enabled = self.in_file.is_some() && self.enabled.possible.contains("ON");
        if is_upset || restart.is_some() || may_be_disabled || self.threshold.is_changing {
            self.sensor.forget();
        }

        let control = self.in_file.map_or(CONTROLS[self.index], |it| it.control(self.index));
        let (mut schedule, pulse) = self.schedule.advance(at, &control, self.round);
        schedule.undecided |= restart.is_some_and(|restart| at < restart.during.end);
        let sensor = match control.sensor {
            Some(sensor) => self.sensor.advance(at, sensor, &self.threshold, self.round),
            None => Outcomes { on: true, ..Outcomes::default() },
        };
        if is_upset {
            self.decisions = Decisions::unknown(at, &control);
        }
        if may_be_disabled {
            // It starts anew as if it were off.
            self.decisions.off = Decisions::unknown(at, &control).off;
        }
        if restart.is_some_and(|restart| restart.is_reboot) {
            for minimum in [&mut self.decisions.on, &mut self.decisions.off].into_iter().flatten() {
                minimum.earliest = at;
            }
        }
        if may_be_enabled {
            // Two things may happen at one instant, and the control may have seen each.
            for _ in 0..2 {
                self.decisions = self.decisions.next(at, &control, schedule, sensor);
            }
        } else {
            self.decisions.on = None;
        }

        let wants = Wants {
            on: self.decisions.on.is_some(),
            off: may_be_enabled && self.decisions.off.is_some(),
            nothing: may_be_disabled,
        };
        let wants = if is_upset { Wants { off: true, nothing: true, ..wants } } else { wants };
        let may_wait = schedule.undecided || sensor.undecided;
        let was_dropout = earlier.last().is_some_and(|step| step.is_dropout);
        let is_dropout = wants.off && (self.sensor.lacks_reading || (was_dropout && sensor.on));
        Step { during: at..at, wants, may_wait, is_upset, is_dropout, pulse }
    }

    /// While the decision is in doubt, it may have been made as late as the end of the step.
    fn extend_minimum_times(&mut self, step: &Step) {
        let control = &CONTROLS[self.index];
        if let Decisions { on: Some(on), off: Some(off) } = &mut self.decisions {
            for (minimum, time) in [(on, control.min_on), (off, control.min_off)] {
                if !time.is_zero() && minimum.latest == step.during.start + time {
                    minimum.latest = step.during.end + time;
                }
            }
        }
    }

    /// Applies an edit that takes effect at this time. Returns whether one is under way.
    fn apply_edits(&mut self, at: Instant) -> bool {
        let mut is_edited = false;
        for edit in self.round.log.control_edits.iter().filter(|edit| edit.index == self.index) {
            is_edited |= (edit.during.start..=edit.during.end).contains(&at);
            if edit.during.end != at {
                continue;
            }
            let versions = self.in_file.zip(edit.after);
            if !versions.is_some_and(|(before, after)| before.keeps_threshold(after)) {
                self.threshold.reset();
            }
            if self.in_file.is_none() {
                self.enabled.reset();
            }
            self.in_file = edit.after;
        }
        is_edited
    }

    /// Whether a crash at this time may have come before the last decision was stored.
    fn is_crash_after_change(&self, at: Instant, earlier: &[Step]) -> bool {
        let mut restarts = self.round.log.restarts.iter();
        let is_crash = restarts.any(|restart| !restart.is_clean && restart.ended == at);
        let Some(last) = earlier.last().filter(|_| is_crash) else { return false };
        let mut recent = earlier.iter().filter(|step| at <= step.during.end + STORED_WITHIN);
        recent.any(|step| step.wants != last.wants)
    }
}
