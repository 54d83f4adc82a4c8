//! The keys that say how a register is shown, and which commands it takes.

use bus2mqtt_model::home_assistant::default_trend;
use bus2mqtt_model::{Category, Entity, Kind, Name, Range, Trend};
use bus2mqtt_settings::{ConfigError, ConfigTable};

use super::keys::{CategoryKey, RegisterKeys, StateClass, optional_label};

use crate::modbus::decimal::{Decimal, Scale};
use crate::modbus::format::{Format, Type};

const MAX_DECIMALS: u8 = 15;
/// A scale such as 1/3 has many decimals, and few of them mean anything.
const MAX_DEFAULT_DECIMALS: u32 = 6;

pub(super) fn entity_from(
    key: Name,
    keys: &RegisterKeys,
    format: &Format,
    config: &ConfigTable,
) -> Result<Entity, ConfigError> {
    let mut entity = Entity::new(key, kind_from(keys, format, config)?);
    entity.writable = keys.is_writable();
    if let Some(name) = optional_label(config, "name", keys.name.as_deref())? {
        entity.name = name.into();
    }
    if let Some(class) = optional_label(config, "class", keys.class.as_deref())? {
        entity.class = Some(class.to_lowercase().into());
    }
    // `unit = ""` is a common way to say that there is none.
    let unit = keys.unit.as_deref().filter(|unit| !unit.trim().is_empty());
    entity.unit = optional_label(config, "unit", unit)?.map(Into::into);
    entity.category = match keys.category {
        None | Some(CategoryKey::Primary) => Category::Primary,
        Some(CategoryKey::Diagnostic) => Category::Diagnostic,
        Some(CategoryKey::Config) if entity.writable => Category::Config,
        Some(CategoryKey::Config) => {
            return Err(config.error("category", "config needs writable = true; try diagnostic"));
        }
    };
    if keys.precision.is_some_and(|decimals| decimals > MAX_DECIMALS) {
        return Err(config.error("precision", format!("it is 0 to {MAX_DECIMALS} decimals")));
    }
    if matches!(entity.kind, Kind::Number(_)) {
        entity.precision = keys.precision.or(default_precision(format));
        entity.trend = trend(keys.state_class, &entity);
    }
    Ok(entity)
}

fn kind_from(
    keys: &RegisterKeys,
    format: &Format,
    config: &ConfigTable,
) -> Result<Kind, ConfigError> {
    Ok(if !format.options.is_empty() {
        Kind::Choice(format.options.iter().map(|(_, name)| name.to_string()).collect())
    } else if format.is_binary() {
        Kind::Binary
    } else if format.kind == Type::String {
        Kind::Text { max_len: usize::from(format.width) * 2 }
    } else {
        Kind::Number(range_from(keys, format, config)?)
    })
}

/// The values that the register can hold, narrowed by `min` and `max`.
fn range_from(
    keys: &RegisterKeys,
    format: &Format,
    config: &ConfigTable,
) -> Result<Range, ConfigError> {
    if let (Some(min), Some(max)) = (keys.min, keys.max)
        && min > max
    {
        return Err(config.error("min", format!("it is above max, {max}")));
    }
    let (lowest, highest) = value_bounds(format).unwrap_or((f64::MIN, f64::MAX));
    let min = keys.min.unwrap_or(lowest).max(lowest);
    let max = keys.max.unwrap_or(highest).min(highest);
    let mut range = Range { min, max, step: 0.0 };
    if format.integer_range().is_some() {
        // Steps count from the limits, so each limit moves inward to a value that the register holds.
        range.min = values_near(min, format.scale).find(|value| *value >= min).unwrap_or(min);
        range.max = values_near(max, format.scale).rfind(|value| *value <= max).unwrap_or(max);
        range.step = format.scale.factor.to_f64().abs();
    }
    if range.min > range.max {
        let key = if keys.min.is_some() { "min" } else { "max" };
        let cause = "no number that this type and scale can hold lies between min and max";
        return Err(config.error(key, cause));
    }
    Ok(range)
}

/// The lowest and the highest value of the type, after scaling. `None` if one is not finite.
fn value_bounds(format: &Format) -> Option<(f64, f64)> {
    let raw_ends = match format.integer_range() {
        Some(range) => [*range.start(), *range.end()].map(Decimal::from_integer),
        None if format.kind == Type::F32 => {
            [Decimal::from_float(f32::MIN)?, Decimal::from_float(f32::MAX)?]
        }
        None => [Decimal::from_float(f64::MIN)?, Decimal::from_float(f64::MAX)?],
    };
    let one = format.scale.apply(raw_ends[0]).as_f64()?;
    let other = format.scale.apply(raw_ends[1]).as_f64()?;
    // A negative scale swaps the ends.
    Some((one.min(other), one.max(other)))
}

/// The values of the raw integer that is nearest to `limit` and of its two neighbours, ascending.
fn values_near(limit: f64, scale: Scale) -> impl DoubleEndedIterator<Item = f64> {
    let mut values = Vec::new();
    if let Some(limit) = Decimal::from_float(limit) {
        let nearest = scale.undo_to_integer(limit);
        for raw in nearest.saturating_sub(1)..=nearest.saturating_add(1) {
            values.extend(scale.apply(Decimal::from_integer(raw)).as_f64());
        }
    }
    values.sort_by(f64::total_cmp);
    values.into_iter()
}

/// An integer is shown with the decimals of its scale. A float has no default.
fn default_precision(format: &Format) -> Option<u8> {
    let decimals = format.scale.decimals().min(MAX_DEFAULT_DECIMALS) as u8;
    format.integer_range().is_some().then_some(decimals)
}

fn trend(state_class: Option<StateClass>, entity: &Entity) -> Option<Trend> {
    match state_class {
        Some(StateClass::Measurement) => Some(Trend::Measurement),
        Some(StateClass::Total) => Some(Trend::Total),
        Some(StateClass::TotalIncreasing) => Some(Trend::TotalIncreasing),
        Some(StateClass::None) => None,
        None => default_trend(entity),
    }
}
