//! The `[[interlock]]` tables.

use std::collections::HashMap;

use bus2mqtt_drivers::BusPlan;
use bus2mqtt_model::{Name, parse_bool};
use bus2mqtt_settings::{ConfigError, ConfigTable};
use schemars::JsonSchema;
use serde::Deserialize;

use super::devices::Devices;
use crate::diagnostics;
use crate::rules::{Condition, Interlock, RuleSet};

/// The longest id that fits in the name of the rule's entity.
const MAX_ID_LEN: usize = Name::MAX_LEN - Interlock::KEY_PREFIX.len();
/// Ends the errors that people meet when they write a thermostat as interlocks.
const USE_A_CONTROL: &str = "For everyday switching, such as a fan or a heater, use a \
                             [control.<name>] with `sensor`, `on_above` or `on_below`, and \
                             `hysteresis`";

/// While a condition holds, an output is driven to a state and kept there.
#[derive(Deserialize, JsonSchema)]
pub(super) struct InterlockKeys {
    /// Makes its entity interlock_<id>, wherever it stands in the file. Without it, it is numbered.
    #[schemars(with = "Option<serde_json::Value>")]
    id: Option<String>,
    /// Its name in Home Assistant and on the dashboard.
    name: Option<String>,
    /// device/entity: a binary entity that is ON, or a number with `above` or `below`.
    when: String,
    /// It trips above this.
    above: Option<f64>,
    /// It trips below this.
    below: Option<f64>,
    /// How far the number must come back before the rule clears.
    hysteresis: Option<f64>,
    /// device/entity: the output.
    set: String,
    /// The state to hold it in.
    #[schemars(with = "serde_json::Value")]
    to: String,
    /// Whether it trips when the source is offline, has no reading, or is unheard 30 s after start.
    #[schemars(required)]
    when_offline: Option<bool>,
    /// The state to set when the rule clears. Without it the output stays as it is.
    #[schemars(with = "Option<serde_json::Value>")]
    release: Option<String>,
}

/// Reads the tables into `rules`, which must have its `max_on` limits already.
pub(super) fn read_all(
    mut tables: Vec<ConfigTable>,
    buses: &[BusPlan],
    rules: &mut RuleSet,
) -> Result<(), ConfigError> {
    let mut devices = Devices::new(buses);
    for index in 0..tables.len() {
        let rule = read(&mut tables[index], index + 1, &mut devices)?;
        let table = &tables[index];
        if rules.max_on.contains_key(&rule.output) && parse_bool(&rule.to) == Some(true) {
            let cause = format!(
                "it would hold {} on, which contradicts its `max_on`; remove one. {USE_A_CONTROL}",
                rule.output
            );
            return Err(table.error("to", cause));
        }
        for (earlier, earlier_table) in rules.interlocks.iter().zip(&tables) {
            if let Some(Contradiction { key, cause }) = find_contradiction(&rule, earlier) {
                let location = earlier_table.location();
                let cause = format!("it contradicts the interlock at {location}: {cause}");
                return Err(table.error(key, cause));
            }
        }
        rules.interlocks.push(rule);
    }
    check_entity_keys(&rules.interlocks, &tables, buses)
}

/// Each rule's entity needs a key that no other entity of the gateway has.
fn check_entity_keys(
    rules: &[Interlock],
    tables: &[ConfigTable],
    buses: &[BusPlan],
) -> Result<(), ConfigError> {
    let mut owner_by_key = HashMap::new();
    for entity in diagnostics::entities(buses.iter().map(BusPlan::name), &RuleSet::default()) {
        owner_by_key.insert(entity.key.to_string(), "a bus".to_owned());
    }
    // The rules with no id go first, so that the error points at an `id`, which the user can
    // change.
    let mut rules: Vec<_> = rules.iter().zip(tables).collect();
    rules.sort_by_key(|(rule, _)| rule.id.is_some());
    for (rule, table) in rules {
        let key = rule.key();
        if let Some(owner) = owner_by_key.get(&key) {
            let cause = format!("{owner} has the entity {key} too; choose another id");
            return Err(table.error("id", cause));
        }
        owner_by_key.insert(key, format!("the interlock at {}", table.location()));
    }
    Ok(())
}

/// Reads one table. `number` is its position among the interlocks, from 1.
fn read(
    table: &mut ConfigTable,
    number: usize,
    devices: &mut Devices<'_>,
) -> Result<Interlock, ConfigError> {
    let keys: InterlockKeys = table.take()?;
    table.finish()?;
    let Some(when_offline) = keys.when_offline else {
        let cause = "it is missing; say whether the rule trips when its source is offline or has no \
                     reading (true), or waits for a reading (false)";
        return Err(table.error("when_offline", cause));
    };
    let id = keys.id.as_deref().map(|typed| read_id(typed, table)).transpose()?;
    let condition = read_condition(&keys, table)?;

    let source = devices.find(&keys.when).map_err(|cause| table.error("when", cause))?;
    if let Some(cause) = source.entity.and_then(|entity| condition.mismatch(&entity)) {
        return Err(table.error("when", format!("{} {cause}", source.target)));
    }

    let output = devices.find_output(&keys.set).map_err(|cause| table.error("set", cause))?;
    if output.target == source.target {
        let cause = "it is the rule's own source, so the rule would undo or lock itself";
        return Err(table.error("set", cause));
    }
    if output.entity.as_ref().is_some_and(|entity| !entity.writable || !entity.keeps_value()) {
        let cause = format!("{} is no output that can be held in a state", output.target);
        return Err(table.error("set", cause));
    }
    let to = output.check_value(&keys.to).map_err(|cause| table.error("to", cause))?;
    let release = keys.release.map(|typed| output.check_value(&typed)).transpose();
    let release = release.map_err(|cause| table.error("release", cause))?;

    Ok(Interlock {
        id,
        number,
        name: keys.name,
        source: source.target,
        condition,
        when_offline,
        output: output.target,
        to,
        release,
    })
}

fn read_id(typed: &str, table: &ConfigTable) -> Result<Name, ConfigError> {
    let id = typed.trim().to_ascii_lowercase();
    if !Name::is_valid(&id) || id.len() > MAX_ID_LEN {
        let cause = format!("{typed:?} must be 1 to {MAX_ID_LEN} of a-z, 0-9, _ and -");
        return Err(table.error("id", cause));
    }
    Ok(id.into())
}

fn read_condition(keys: &InterlockKeys, table: &ConfigTable) -> Result<Condition, ConfigError> {
    let hysteresis = keys.hysteresis.unwrap_or(0.0);
    if hysteresis < 0.0 {
        return Err(table.error("hysteresis", "it cannot be negative"));
    }
    match (keys.above, keys.below) {
        (Some(_), Some(_)) => {
            let cause = "a rule has `above` or `below`; write two rules for both";
            Err(table.error("below", format!("{cause}. {USE_A_CONTROL}")))
        }
        (Some(limit), None) => Ok(Condition::Above { limit, hysteresis }),
        (None, Some(limit)) => Ok(Condition::Below { limit, hysteresis }),
        (None, None) if keys.hysteresis.is_some() => {
            Err(table.error("hysteresis", "it needs `above` or `below`"))
        }
        (None, None) => Ok(Condition::On),
    }
}

/// Why two rules cannot both be followed.
struct Contradiction {
    /// The key that the error points at.
    key: &'static str,
    cause: String,
}

fn find_contradiction(rule: &Interlock, other: &Interlock) -> Option<Contradiction> {
    let output = &rule.output;
    if *output != other.output {
        return None;
    }
    if is_same_value(&rule.to, &other.to) {
        let release = rule.release.as_ref()?;
        let other_release = other.release.as_ref()?;
        if is_same_value(release, other_release) {
            return None;
        }
        let cause = format!("they release {output} to {release} and to {other_release}");
        return Some(Contradiction { key: "release", cause });
    }

    let exclude_each_other =
        rule.source == other.source && rule.condition.excludes(&other.condition);
    let overlap = if !exclude_each_other {
        "both can be tripped at once"
    } else if rule.when_offline || other.when_offline {
        // One trips when the source goes offline, and the other stays tripped if it was.
        "with `when_offline = true` both can be tripped at once"
    } else {
        return None;
    };
    let mut cause = format!("they hold {output} at {} and at {}, and {overlap}", rule.to, other.to);
    if rule.condition != Condition::On || other.condition != Condition::On {
        cause = format!("{cause}. {USE_A_CONTROL}");
    }
    Some(Contradiction { key: "to", cause })
}

fn is_same_value(one: &str, other: &str) -> bool {
    match (parse_bool(one), parse_bool(other)) {
        (Some(one), Some(other)) => one == other,
        _ => one.eq_ignore_ascii_case(other),
    }
}
