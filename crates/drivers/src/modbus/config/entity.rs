//! What a register looks like from outside.

use bus2mqtt_model::{Category, Entity, Kind, Name, Range, Trend};
use bus2mqtt_settings::{ConfigError, ConfigTable};

use super::keys::{CategoryKey, RegisterKeys, StateClass};
use crate::config::{default_trend, label};
use crate::modbus::decimal::Decimal;
use crate::modbus::format::{Format, Type};

const MOST_DECIMALS: u8 = 15;
/// A scale such as 1/3 has many decimals, and few of them mean anything.
const MOST_DEFAULT_DECIMALS: u32 = 6;

pub(super) fn entity(
    key: Name,
    keys: &RegisterKeys,
    format: &Format,
    table: &ConfigTable,
) -> Result<Entity, ConfigError> {
    let text = |key, given: &Option<String>| given.as_ref().map(|it| label(table, key, it));
    let mut entity = Entity::new(key, kind(keys, format, table)?);
    entity.writable = keys.writable == Some(true);
    entity.name = text("name", &keys.name).transpose()?.map_or(entity.name, Into::into);
    entity.class = text("class", &keys.class).transpose()?.map(|it| it.to_lowercase().into());
    // `unit = ""` is a common way to say that there is none.
    let unit = keys.unit.clone().filter(|unit| !unit.trim().is_empty());
    entity.unit = text("unit", &unit).transpose()?.map(Into::into);
    entity.category = match keys.category {
        None | Some(CategoryKey::Primary) => Category::Primary,
        Some(CategoryKey::Diagnostic) => Category::Diagnostic,
        Some(CategoryKey::Config) if entity.writable => Category::Config,
        Some(CategoryKey::Config) => {
            return Err(table.error("category", "config needs writable = true; try diagnostic"));
        }
    };
    if keys.precision.is_some_and(|decimals| decimals > MOST_DECIMALS) {
        return Err(table.error("precision", format!("it is 0 to {MOST_DECIMALS} decimals")));
    }
    if matches!(entity.kind, Kind::Number(_)) {
        let decimals = format.scale.decimals().min(MOST_DEFAULT_DECIMALS) as u8;
        entity.precision = keys.precision.or(format.whole_range().map(|_| decimals));
        entity.trend = trend(keys.state_class, &entity);
    }
    Ok(entity)
}

fn kind(keys: &RegisterKeys, format: &Format, table: &ConfigTable) -> Result<Kind, ConfigError> {
    Ok(if !format.options.is_empty() {
        Kind::Choice(format.options.iter().map(|(_, name)| name.to_string()).collect())
    } else if format.is_binary() {
        Kind::Binary
    } else if format.kind == Type::String {
        Kind::Text { max_len: usize::from(format.width) * 2 }
    } else {
        Kind::Number(range(keys, format, table)?)
    })
}

/// What `min` and `max` leave of the numbers that the register can hold.
fn range(keys: &RegisterKeys, format: &Format, table: &ConfigTable) -> Result<Range, ConfigError> {
    let scale = format.scale;
    let meaning = |raw: Option<Decimal>| raw.and_then(|raw| scale.apply(raw).as_f64());
    let ends = match (format.whole_range(), format.kind) {
        (Some(raw), _) => [*raw.start(), *raw.end()].map(|end| Some(Decimal::whole(end))),
        (None, Type::F32) => [f32::MIN, f32::MAX].map(Decimal::shortest),
        (None, _) => [f64::MIN, f64::MAX].map(Decimal::shortest),
    };
    let (lowest, highest) = match ends.map(meaning) {
        [Some(one), Some(other)] => (one.min(other), one.max(other)),
        _ => (f64::MIN, f64::MAX),
    };
    let (min, max) = (keys.min.unwrap_or(lowest), keys.max.unwrap_or(highest));
    if keys.min.is_some() && keys.max.is_some() && min > max {
        return Err(table.error("min", format!("it is above max, {max}")));
    }
    let mut range = Range { min: min.max(lowest), max: max.min(highest), step: 0.0 };
    if format.whole_range().is_some() {
        let factor = scale.factor.to_f64();
        // Steps count from the limits, so each moves inward to a number that the register holds.
        let snap = |limit: f64, inward: f64| {
            let raw = scale.undo_whole(Decimal::shortest(limit)?);
            let next = raw.saturating_add((inward * factor.signum()) as i128);
            let mut near =
                [raw, next].into_iter().filter_map(|it| meaning(Some(Decimal::whole(it))));
            near.find(|held| (held - limit) * inward >= 0.0)
        };
        range.min = snap(range.min, 1.0).unwrap_or(range.min);
        range.max = snap(range.max, -1.0).unwrap_or(range.max);
        range.step = factor.abs();
    }
    if range.min > range.max {
        let key = if keys.min.is_some() { "min" } else { "max" };
        let cause = "no number that this type and scale can hold lies between min and max";
        return Err(table.error(key, cause));
    }
    Ok(range)
}

fn trend(chosen: Option<StateClass>, entity: &Entity) -> Option<Trend> {
    match chosen {
        Some(StateClass::Measurement) => Some(Trend::Measurement),
        Some(StateClass::Total) => Some(Trend::Total),
        Some(StateClass::TotalIncreasing) => Some(Trend::TotalIncreasing),
        Some(StateClass::None) => None,
        None => default_trend(entity),
    }
}
