//! What registers and signals have in common: labels, option names, and how a number develops.

use std::collections::{BTreeMap, HashSet};

use bus2mqtt_model::{Entity, Trend};
use bus2mqtt_settings::{ConfigError, ConfigTable};

const LONGEST_LABEL: usize = 200;
const MOST_OPTIONS: usize = 256;
/// What a meter counts up.
const COUNTED_CLASSES: [&str; 5] = ["energy", "reactive_energy", "gas", "water", "volume"];
const COUNTED_UNITS: [&str; 8] = ["Wh", "kWh", "MWh", "GWh", "varh", "kvarh", "VAh", "kVAh"];

/// Text that people will read, trimmed.
pub(crate) fn label(table: &ConfigTable, key: &str, text: &str) -> Result<String, ConfigError> {
    let text = text.trim();
    if !(1..=LONGEST_LABEL).contains(&text.chars().count()) || text.contains(char::is_control) {
        return Err(table.error(key, format!("write one line of 1 to {LONGEST_LABEL} characters")));
    }
    Ok(text.to_owned())
}

/// The value of an `options` key, with its names checked and trimmed.
pub(crate) fn option_names(
    table: &ConfigTable,
    given: &BTreeMap<i64, String>,
) -> Result<BTreeMap<i64, String>, ConfigError> {
    let mistake = |cause: String| Err(table.error("options", cause));
    if !(1..=MOST_OPTIONS).contains(&given.len()) {
        return mistake(format!("give 1 to {MOST_OPTIONS}, as in {{ 0 = \"off\", 1 = \"eco\" }}"));
    }
    let (mut names, mut seen) = (BTreeMap::new(), HashSet::new());
    for (number, name) in given {
        let name = label(table, "options", name)?;
        if name == "None" {
            return mistake(format!("{name:?} stands for no value; choose another name"));
        } else if !seen.insert(name.clone()) {
            return mistake(format!("two numbers are named {name:?}; give each its own name"));
        }
        names.insert(*number, name);
    }
    Ok(names)
}

/// What a number's class, unit and being writable suggest.
pub(crate) fn default_trend(entity: &Entity) -> Option<Trend> {
    let is_counter_unit = entity.unit.as_deref().is_some_and(|it| COUNTED_UNITS.contains(&it));
    match entity.class.as_deref() {
        _ if entity.writable => None,
        Some("monetary") => Some(Trend::Total),
        Some(class) if COUNTED_CLASSES.contains(&class) => Some(Trend::TotalIncreasing),
        None if is_counter_unit => Some(Trend::TotalIncreasing),
        _ => Some(Trend::Measurement),
    }
}
