//! The `[control.<name>]` tables.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_drivers::{BusPlan, read_appearance};
use bus2mqtt_model::home_assistant::key_with_same_id;
use bus2mqtt_model::{GATEWAY, Kind, Name, format_duration, parse_bool};
use bus2mqtt_settings::{ConfigError, ConfigTable, OneOrList, Period};
use schemars::JsonSchema;
use serde::Deserialize;

use super::devices::Devices;
use super::schedule::{self, ScheduleKeys};
use crate::diagnostics;
use crate::locations::Target;
use crate::rules::{Control, Pulses, RuleSet, Sensor, Threshold, describe_control};

/// An output is on while all of the given conditions hold.
#[derive(Deserialize, JsonSchema)]
pub(super) struct ControlKeys {
    /// Its name in Home Assistant and on the dashboard. Its topics and ids stay the same.
    name: Option<String>,
    /// The room or place where it is. Home Assistant takes this when it first sees the control.
    area: Option<String>,
    /// device/entity: the switch.
    output: String,
    /// device/entity: a number, for `on_above` or `on_below`.
    sensor: Option<String>,
    /// The output is on above this.
    on_above: Option<f64>,
    /// The output is on below this.
    on_below: Option<f64>,
    /// How far the number must come back before the output goes off again.
    hysteresis: Option<f64>,
    /// ON or OFF: the state while the sensor is offline or has no reading. Required with a sensor.
    #[schemars(with = "Option<serde_json::Value>")]
    without_reading: Option<String>,
    /// How long the output stays on before the sensor may switch it off.
    min_on: Option<Period>,
    /// How long the output stays off before it goes on again.
    min_off: Option<Period>,
    /// The times of day at which it is on, such as "06:00-22:00", or a list of them.
    during: Option<OneOrList<String>>,
    /// The days on which it runs, such as ["mon", "fri"].
    days: Option<OneOrList<String>>,
    /// How often a pulse starts, counted from the start of `during`, or else from midnight.
    every: Option<Period>,
    /// How long each pulse lasts.
    #[serde(rename = "for")]
    length: Option<Period>,
}

/// Reads the tables into `rules`, which must have its `max_on` limits and interlocks already.
pub(super) fn read_all(
    mut tables: Vec<(Name, ConfigTable)>,
    buses: &[BusPlan],
    rules: &mut RuleSet,
) -> Result<(), ConfigError> {
    let mut devices = Devices::new(buses);
    for index in 0..tables.len() {
        let (name, table) = &mut tables[index];
        let control = read(name.clone(), table, &mut devices)?;
        let table = &tables[index].1;
        check_name(&control, table, &devices, rules)?;
        for (earlier, (_, earlier_table)) in rules.controls.iter().zip(&tables) {
            if earlier.output == control.output {
                let cause = format!(
                    "control {} at {} switches {} too, and an output can have only one; put all \
                     its conditions into one control. `during` takes a list of times",
                    earlier.name,
                    earlier_table.location(),
                    control.output
                );
                return Err(table.error("output", cause));
            }
        }
        warn_of_times_that_clash(&control, table, rules);
        rules.controls.push(control);
    }
    Ok(())
}

fn read(
    name: Name,
    table: &mut ConfigTable,
    devices: &mut Devices<'_>,
) -> Result<Control, ConfigError> {
    let keys: ControlKeys = table.take()?;
    // The usual suggestion would be `on_below` for `off_below`, which is its opposite.
    if let Some(key) = ["off_below", "off_above"].into_iter().find(|key| table.has(key)) {
        let cause = "there is no such key; write how far the number must come back as \
                     `hysteresis`: on_above = 28 with hysteresis = 2 goes off at 26";
        return Err(table.error(key, cause));
    }
    table.finish()?;
    let output =
        read_output(&keys.output, devices).map_err(|cause| table.error("output", cause))?;
    let sensor = read_sensor(&keys, table, devices)?;
    let schedule_keys = ScheduleKeys {
        during: keys.during.map(|during| during.0),
        days: keys.days.map(|days| days.0),
        every: keys.every.map(|every| every.0),
        length: keys.length.map(|length| length.0),
    };
    let schedule = schedule::read(schedule_keys, table)?;
    if sensor.is_none() && schedule.is_none() {
        return Err(table.location().error(format!(
            "control {name} has no condition; add `sensor` with `on_above` or `on_below`, or \
             `during`, or `every` with `for`"
        )));
    }
    if sensor.is_none() && keys.min_on.is_some() {
        table.warn("min_on", "it has no effect without a `sensor`: a schedule always ends on time");
    }
    let or_zero = |period: Option<Period>| period.map_or(Duration::ZERO, |period| period.0);
    let min_on = or_zero(keys.min_on);
    let min_off = or_zero(keys.min_off);
    let appearance = Arc::new(read_appearance(table, keys.name, keys.area)?);
    Ok(Control { name, appearance, output, sensor, schedule, min_on, min_off })
}

fn read_output(typed: &str, devices: &mut Devices<'_>) -> Result<Target, String> {
    let output = devices.find_output(typed)?;
    if output.entity.is_some_and(|entity| !entity.writable || !entity.is_binary()) {
        return Err(format!(
            "{} is no switch; name an entity that is set ON and OFF",
            output.target
        ));
    }
    Ok(output.target)
}

fn read_sensor(
    keys: &ControlKeys,
    table: &ConfigTable,
    devices: &mut Devices<'_>,
) -> Result<Option<Sensor>, ConfigError> {
    let Some(typed) = &keys.sensor else {
        let sensor_keys = ["on_above", "on_below", "hysteresis", "without_reading"];
        return match sensor_keys.into_iter().find(|key| table.has(key)) {
            Some(key) => Err(table.error(key, "it needs a `sensor`, as in \"air/temperature\"")),
            None => Ok(None),
        };
    };
    let source = devices.find(typed).map_err(|cause| table.error("sensor", cause))?;
    if source.entity.is_some_and(|entity| !matches!(entity.kind, Kind::Number(_))) {
        let cause = format!(
            "{} is no number; name one that is. To follow something that is ON or OFF, use an \
             [[interlock]]",
            source.target
        );
        return Err(table.error("sensor", cause));
    }
    let threshold = match (keys.on_above, keys.on_below) {
        (Some(limit), None) => Threshold::OnAbove(limit),
        (None, Some(limit)) => Threshold::OnBelow(limit),
        (Some(_), Some(_)) => {
            let cause = "a control has `on_above` or `on_below`; remove one. `hysteresis` says \
                         where it goes off again";
            return Err(table.error("on_below", cause));
        }
        (None, None) => {
            return Err(table.error("sensor", "add `on_above` or `on_below`, with the threshold"));
        }
    };
    let hysteresis = keys.hysteresis.unwrap_or(0.0);
    if hysteresis < 0.0 {
        return Err(table.error("hysteresis", "it cannot be negative; leave out the minus"));
    }
    let holds_without_reading = read_without_reading(keys.without_reading.as_deref(), table)?;
    Ok(Some(Sensor { source: source.target, threshold, hysteresis, holds_without_reading }))
}

fn read_without_reading(typed: Option<&str>, table: &ConfigTable) -> Result<bool, ConfigError> {
    const FIX: &str = "say what is safe while the sensor is offline or has no reading: \
                       without_reading = \"ON\" (a fan) or \"OFF\" (a heater, a pump)";
    let Some(typed) = typed else {
        return Err(table.error("without_reading", format!("it is missing; {FIX}")));
    };
    let not_a_state = || format!("{typed:?} is neither ON nor OFF; {FIX}");
    parse_bool(typed).ok_or_else(|| table.error("without_reading", not_a_state()))
}

/// A control is a device, so it needs a name and Home Assistant ids that no other device has.
fn check_name(
    control: &Control,
    table: &ConfigTable,
    devices: &Devices<'_>,
    rules: &RuleSet,
) -> Result<(), ConfigError> {
    let name = &control.name;
    let refuse = |cause: String| {
        Err(table.location().error(format!("{cause}; rename the control, as in `{name}-control`")))
    };
    if name == GATEWAY || devices.outline(name).is_some() {
        return refuse(format!("a control is shown as a device, and there is a device `{name}`"));
    }
    let entities = describe_control(control, None).entities;
    for bus in devices.buses {
        bus.check_ids_against(name, &entities)?;
    }
    // The other way round: `pumps_main/status` against `pumps/main_status`.
    for (end, _) in name.match_indices('_') {
        let other = &name[..end];
        let other_entities = if other == GATEWAY {
            diagnostics::entities(devices.buses.iter().map(BusPlan::name), rules)
        } else {
            devices.outline(other).map(|outline| outline.entities).unwrap_or_default()
        };
        for key in entities.iter().filter_map(|it| key_with_same_id(name, &it.key, other)) {
            if other_entities.iter().any(|entity| entity.key == *key) {
                return refuse(format!("it would share a Home Assistant id with {other}/{key}"));
            }
        }
    }
    Ok(())
}

/// Warns where `max_on` or `min_off` keeps a schedule from running as it is written.
fn warn_of_times_that_clash(control: &Control, table: &ConfigTable, rules: &RuleSet) {
    let Some(schedule) = &control.schedule else { return };
    let output = &control.output;
    let warn_if_cut_short = |key: &str, run: &str, length: Duration| {
        if let Some(max_on) = rules.max_on.get(output).filter(|max_on| **max_on < length) {
            let max_on = format_duration(*max_on);
            table.warn(
                key,
                format!("{output} has max_on = \"{max_on}\", which cuts each {run} short"),
            );
        }
    };
    if let Some(Pulses { period, length }) = schedule.pulses {
        warn_if_cut_short("for", "pulse", length);
        if control.min_off > period - length {
            let cause = "it is longer than the pause between pulses, so it shortens or skips them";
            table.warn("min_off", cause);
        }
    } else if control.sensor.is_none() {
        let longest = schedule.windows.iter().map(|window| window.length()).max();
        warn_if_cut_short("during", "run", longest.unwrap_or_default());
    }
}
