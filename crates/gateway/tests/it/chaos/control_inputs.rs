//! What a control's conditions may have said at one time, by the clock, the sensor's shown values
//! and what people had set. Where the gateway may rightly have gone either way, both are kept.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::Instant;

use super::checks::Round;
use super::record::{AVAILABILITY, OFFLINE, ONLINE, UNKNOWN};
use super::site_controls::{Control, ENABLED, HYSTERESIS, SENSOR, Sensor};
use super::user::SentCommand;

/// After a start, a control waits at least this long for a sensor that is yet to be heard.
const FIRST_READING_WAIT: Duration = Duration::from_secs(20);
/// Stands for the threshold of the file among those that people have set.
const AS_IN_FILE: &str = "file";

/// What a condition may have said.
#[derive(Clone, Copy, Default)]
pub(super) struct Outcomes {
    pub(super) on: bool,
    pub(super) off: bool,
    /// The control may not have looked yet, or waits for a reading.
    pub(super) undecided: bool,
}

impl Outcomes {
    fn certainly(is_on: bool) -> Self {
        Self { on: is_on, off: !is_on, undecided: false }
    }
}

/// The values that `enabled` or `threshold` may have.
pub(super) struct Setting<'a> {
    default: &'static str,
    commands: Vec<&'a SentCommand>,
    pub(super) possible: BTreeSet<&'static str>,
    /// Whether a command for it is under way.
    pub(super) is_changing: bool,
}

impl<'a> Setting<'a> {
    pub(super) fn new(round: &Round<'a>, control: &str, entity: &str) -> Self {
        let default = if entity == ENABLED { "ON" } else { AS_IN_FILE };
        let commands = round.commands.iter();
        let commands = commands.filter(|sent| (sent.device, sent.entity) == (control, entity));
        let possible = BTreeSet::from([default]);
        Self { default, commands: commands.collect(), possible, is_changing: false }
    }

    /// When each command was sent, and when it ended.
    pub(super) fn times(&self, round: &Round<'_>) -> Vec<Instant> {
        self.commands.iter().flat_map(|sent| [sent.at, end_of(sent, round)]).collect()
    }

    /// Applies the commands that are under way or end at this time.
    pub(super) fn advance(&mut self, at: Instant, round: &Round<'_>) {
        let is_running = |sent: &&&SentCommand| (sent.at..=end_of(sent, round)).contains(&at);
        let running: Vec<_> = self.commands.iter().filter(is_running).collect();
        self.is_changing = !running.is_empty();
        if let [sent] = running[..]
            && round.record.results.get(&sent.id).is_some_and(|all| all[0] == (at, Ok(())))
        {
            self.possible.clear();
        }
        self.possible.extend(running.iter().filter_map(|sent| sent.value()));
    }

    pub(super) fn reset(&mut self) {
        self.possible = BTreeSet::from([self.default]);
    }

    /// With state that is lost or out of date, it may have any value that it ever had.
    pub(super) fn lose(&mut self, at: Instant) {
        let earlier = self.commands.iter().filter(|sent| sent.at <= at);
        self.possible.extend(earlier.filter_map(|sent| sent.value()));
        self.possible.insert(self.default);
    }
}

/// A command with no result has never arrived, or was cut off at once.
fn end_of(sent: &SentCommand, round: &Round<'_>) -> Instant {
    round.record.results.get(&sent.id).map_or(sent.at, |results| results[0].0)
}

/// Follows a sensor's condition, which has a memory because of its hysteresis.
pub(super) struct SensorModel {
    holds: Outcomes,
    pub(super) lacks_reading: bool,
}

impl SensorModel {
    pub(super) fn new() -> Self {
        Self { holds: Outcomes::certainly(false), lacks_reading: false }
    }

    /// Within the hysteresis, the condition may be either way from now on.
    pub(super) fn forget(&mut self) {
        self.holds = Outcomes { on: true, off: true, undecided: false };
    }

    pub(super) fn advance(
        &mut self,
        at: Instant,
        sensor: Sensor,
        thresholds: &Setting<'_>,
        round: &Round<'_>,
    ) -> Outcomes {
        let (device, entity) = SENSOR;
        let availability = round.record.shown(device, AVAILABILITY).at(at).unwrap_or(UNKNOWN);
        let reading = round.record.shown(device, entity).at(at).and_then(|it| it.parse().ok());
        let fallback = Outcomes::certainly(sensor.is_on_without_reading);
        let mut starts = round.log.restarts.iter().map(|restart| restart.during.end);
        let has_just_started =
            starts.any(|start| (start..start + FIRST_READING_WAIT).contains(&at));
        self.lacks_reading = availability != ONLINE || reading.is_none();
        match (availability, reading) {
            (OFFLINE, _) => fallback,
            (UNKNOWN, _) if has_just_started => Outcomes { undecided: true, ..Outcomes::default() },
            (UNKNOWN, _) | (_, None) => Outcomes { undecided: true, ..fallback },
            (_, Some(reading)) => self.judge(reading, sensor, thresholds),
        }
    }

    fn judge(&mut self, reading: f64, sensor: Sensor, thresholds: &Setting<'_>) -> Outcomes {
        let before = std::mem::take(&mut self.holds);
        for threshold in &thresholds.possible {
            let threshold = threshold.parse().unwrap_or(sensor.threshold);
            let beyond = if sensor.is_on_above { reading - threshold } else { threshold - reading };
            let is_in_hysteresis = -HYSTERESIS < beyond && beyond <= 0.0;
            self.holds.on |= beyond > 0.0 || (is_in_hysteresis && before.on);
            self.holds.off |= beyond <= -HYSTERESIS || (is_in_hysteresis && before.off);
        }
        self.holds
    }
}

/// Follows a control's windows and pulses.
#[derive(Default)]
pub(super) struct ScheduleModel {
    /// When the clock first showed the time of each pulse, by the pulse's number.
    first_shown: BTreeMap<i64, Instant>,
}

impl ScheduleModel {
    /// What the schedule says, and the number of the pulse whose time the clock shows.
    pub(super) fn advance(
        &mut self,
        at: Instant,
        control: &Control,
        round: &Round<'_>,
    ) -> (Outcomes, Option<i64>) {
        if control.windows.is_none() && control.pulses.is_none() {
            return (Outcomes::certainly(true), None);
        }
        let undecided = round.clock.was_just_set(at);
        let closed = (Outcomes { on: false, off: true, undecided }, None);
        let Some(seconds) = round.clock.seconds_at(at) else { return closed };
        if let Some(windows) = control.windows
            && seconds.div_euclid(60).rem_euclid(windows.every_minutes) >= windows.open_minutes
        {
            return closed;
        }
        let Some(pulses) = control.pulses else {
            return (Outcomes { on: true, off: false, undecided }, None);
        };
        if seconds.rem_euclid(pulses.period) >= pulses.length {
            return closed;
        }
        // A pulse that had begun is over after a reboot, and ends early if the clock is set back.
        let number = seconds.div_euclid(pulses.period);
        let first_shown = *self.first_shown.entry(number).or_insert(at);
        let reboots = round.log.restarts.iter().filter(|restart| restart.is_reboot);
        let mut breaks = reboots.map(|restart| restart.ended).chain(round.clock.times_set());
        let may_be_over = breaks.any(|time| (first_shown..=at).contains(&time));
        (Outcomes { on: true, off: may_be_over, undecided }, Some(number))
    }
}
