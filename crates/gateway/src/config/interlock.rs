//! The `[[interlock]]` tables.

use std::collections::HashMap;

use bus2mqtt_drivers::{BusPlan, Outline};
use bus2mqtt_model::{Entity, Name, parse_bool};
use bus2mqtt_settings::{ConfigError, ConfigTable, suggest};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::diagnostics;
use crate::locations::Target;
use crate::rules::{Condition, Interlock, RuleSet};

/// Its entity's name must fit.
const LONGEST_ID: usize = Name::MAX_LEN - Interlock::KEY_PREFIX.len();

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

pub(super) fn read_all(
    tables: Vec<ConfigTable>,
    buses: &[BusPlan],
    rules: &mut RuleSet,
) -> Result<(), ConfigError> {
    let mut places: Vec<ConfigTable> = Vec::new();
    let mut devices = Devices { buses, outlines: HashMap::new() };
    for (index, mut table) in tables.into_iter().enumerate() {
        let rule = read(&mut table, index + 1, &mut devices)?;
        if rules.max_on.contains_key(&rule.output) && parse_bool(&rule.to) == Some(true) {
            let cause = format!(
                "it would hold {} on, which contradicts its `max_on`; remove one",
                rule.output
            );
            return Err(table.error("to", cause));
        }
        for (other, place) in rules.interlocks.iter().zip(&places) {
            if let Some((key, cause)) = contradiction(&rule, other) {
                let place = place.location();
                return Err(
                    table.error(key, format!("it contradicts the interlock at {place}: {cause}"))
                );
            }
        }
        rules.interlocks.push(rule);
        places.push(table);
    }
    check_ids(&rules.interlocks, &places, buses)
}

/// Each rule's entity needs a name that no other entity of the gateway has.
fn check_ids(
    rules: &[Interlock],
    tables: &[ConfigTable],
    buses: &[BusPlan],
) -> Result<(), ConfigError> {
    let mut owners = HashMap::new();
    for entity in diagnostics::entities(buses.iter().map(BusPlan::name), &RuleSet::default()) {
        owners.insert(entity.key.to_string(), "a bus".to_owned());
    }
    let (with_id, numbered): (Vec<_>, Vec<_>) =
        rules.iter().zip(tables).partition(|(rule, _)| rule.id.is_some());
    // The numbered ones first, so that the error is at an `id`, which can be changed.
    for (rule, table) in numbered.into_iter().chain(with_id) {
        let this = format!("the interlock at {}", table.location());
        if let Some(owner) = owners.insert(rule.key(), this) {
            let cause = format!("{owner} has the entity {} too; choose another id", rule.key());
            return Err(table.error("id", cause));
        }
    }
    Ok(())
}

fn read_id(typed: &str, table: &ConfigTable) -> Result<Name, ConfigError> {
    let id = typed.trim().to_ascii_lowercase();
    if !Name::is_valid(&id) || id.len() > LONGEST_ID {
        let cause = format!("{typed:?} must be 1 to {LONGEST_ID} of a-z, 0-9, _ and -");
        return Err(table.error("id", cause));
    }
    Ok(id.into())
}

fn read(
    table: &mut ConfigTable,
    number: usize,
    devices: &mut Devices<'_>,
) -> Result<Interlock, ConfigError> {
    let keys: InterlockKeys = table.take()?;
    table.finish()?;
    let when_offline = keys.when_offline.ok_or_else(|| {
        let cause = "it is missing; say whether the rule trips when its source is offline or has no \
                     reading (true), or waits for a reading (false)";
        table.error("when_offline", cause)
    })?;
    let id = keys.id.as_deref().map(|typed| read_id(typed, table)).transpose()?;
    let condition = condition(&keys, table)?;
    let (source, watched) = devices.find(&keys.when).map_err(|cause| table.error("when", cause))?;
    if let Some(cause) = watched.and_then(|entity| condition.mismatch(&entity)) {
        return Err(table.error("when", format!("{source} {cause}")));
    }
    let (output, driven) = devices.find(&keys.set).map_err(|cause| table.error("set", cause))?;
    if output == source {
        return Err(table
            .error("set", "it is the rule's own source, so the rule would undo or lock itself"));
    } else if driven.as_ref().is_some_and(|entity| !entity.writable || !entity.has_state()) {
        return Err(
            table.error("set", format!("{output} is no output that can be held in a state"))
        );
    }
    let spell = |key: &str, typed: &str| match &driven {
        Some(entity) => {
            entity.accept(typed).map(|it| it.to_string()).map_err(|cause| table.error(key, cause))
        }
        None => Ok(typed.trim().to_owned()),
    };
    let to = spell("to", &keys.to)?;
    let release = keys.release.map(|typed| spell("release", &typed)).transpose()?;
    Ok(Interlock {
        id,
        number,
        name: keys.name,
        source,
        condition,
        when_offline,
        output,
        to,
        release,
    })
}

fn condition(keys: &InterlockKeys, table: &ConfigTable) -> Result<Condition, ConfigError> {
    let hysteresis = keys.hysteresis.unwrap_or(0.0);
    match (keys.above, keys.below) {
        _ if hysteresis < 0.0 => Err(table.error("hysteresis", "it cannot be negative")),
        (Some(_), Some(_)) => {
            Err(table.error("below", "a rule has `above` or `below`; write two rules for both"))
        }
        (Some(limit), None) => Ok(Condition::Above { limit, hysteresis }),
        (None, Some(limit)) => Ok(Condition::Below { limit, hysteresis }),
        (None, None) if keys.hysteresis.is_some() => {
            Err(table.error("hysteresis", "it needs `above` or `below`"))
        }
        (None, None) => Ok(Condition::On),
    }
}

/// The devices that rules can name.
struct Devices<'a> {
    buses: &'a [BusPlan],
    /// Of those named so far, since a thousand rules may name the same large device.
    outlines: HashMap<String, Option<Outline>>,
}

impl Devices<'_> {
    /// The entity at `device/entity`; none if only the device can tell.
    fn find(&mut self, path: &str) -> Result<(Target, Option<Entity>), String> {
        let plain = path.trim().to_lowercase();
        let parts = plain.split_once('/').map(|(device, entity)| (device.trim(), entity.trim()));
        let Some((device, entity)) =
            parts.filter(|(device, entity)| Name::is_valid(device) && Name::is_valid(entity))
        else {
            return Err(format!("{path:?} is not device/entity, as in \"gas/alarm\""));
        };
        let outline = self.outlines.entry(device.to_owned());
        let Some(outline) = outline.or_insert_with(|| super::outline(self.buses, device)) else {
            let known = self.buses.iter().flat_map(BusPlan::devices).map(|(name, _)| name.as_str());
            return Err(format!("there is no device `{device}`; {}", suggest(device, known)));
        };
        let found = outline.entity(entity).map_err(|cause| format!("device {device} {cause}"))?;
        Ok((Target::new(device, entity), found.cloned()))
    }
}

fn contradiction(one: &Interlock, other: &Interlock) -> Option<(&'static str, String)> {
    let differ = |a: &str, b: &str| match (parse_bool(a), parse_bool(b)) {
        (Some(a), Some(b)) => a != b,
        _ => !a.eq_ignore_ascii_case(b),
    };
    let output = &one.output;
    if *output != other.output {
        return None;
    }
    if !differ(&one.to, &other.to) {
        let (ours, theirs) = (one.release.as_ref()?, other.release.as_ref()?);
        return differ(ours, theirs)
            .then(|| ("release", format!("they release {output} to {ours} and to {theirs}")));
    }
    let clash = format!("they hold {output} at {} and at {}", one.to, other.to);
    if one.source != other.source || !one.condition.excludes(&other.condition) {
        return Some(("to", format!("{clash}, and both can be tripped at once")));
    }
    // A tripped rule stays tripped while its source is away.
    (one.when_offline || other.when_offline).then(|| {
        ("to", format!("{clash}, and with `when_offline = true` both can be tripped at once"))
    })
}
