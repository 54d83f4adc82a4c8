//! The keys that say how a register holds its value.

use std::collections::BTreeMap;

use bus2mqtt_model::Value;
use bus2mqtt_settings::{ConfigError, ConfigTable};

use super::keys::RegisterKeys;
use crate::config::option_names;
use crate::modbus::decimal::{Decimal, Scale};
use crate::modbus::format::{Format, Order, Type};

/// The keys that make sense only if the value is a number.
const NUMBER_KEYS: [&str; 7] =
    ["scale", "offset", "min", "max", "unit", "precision", "state_class"];

pub(super) fn format_from(
    keys: &RegisterKeys,
    config: &ConfigTable,
) -> Result<Format, ConfigError> {
    let kind = type_from(keys, config)?;
    let width = width_from(keys, kind, config)?;
    let order = keys.order.unwrap_or(Order::Abcd);
    if kind == Type::String && order.swaps_words() {
        return Err(config.error("order", "a string is abcd, or badc if its bytes are swapped"));
    }
    check_bit(keys, kind, width, config)?;
    let scale = scale_from(keys, config)?;
    let mut format = Format { kind, order, width, bit: keys.bit, scale, options: Box::default() };
    if let Some(names) = &keys.options {
        forbid(config, &NUMBER_KEYS, "with options the value is a name")?;
        format.options = options_from(names, &format, config)?;
    } else if format.is_binary() {
        forbid(config, &NUMBER_KEYS, "the value is ON or OFF")?;
    } else if kind == Type::String {
        forbid(config, &NUMBER_KEYS, "the value is text")?;
    }
    Ok(format)
}

/// Fails if any of these keys is set.
fn forbid(config: &ConfigTable, keys: &[&str], reason: &str) -> Result<(), ConfigError> {
    match keys.iter().find(|key| config.has(key)) {
        Some(key) => Err(config.error(key, format!("{reason}, so leave this key out"))),
        None => Ok(()),
    }
}

fn type_from(keys: &RegisterKeys, config: &ConfigTable) -> Result<Type, ConfigError> {
    if !keys.table().holds_bits() {
        return Ok(keys.kind.unwrap_or(Type::U16));
    }
    let reason = format!("{} are single bits", keys.table());
    if keys.kind != Some(Type::Bool) {
        forbid(config, &["type"], &reason)?;
    }
    forbid(config, &["order", "bit"], &reason)?;
    Ok(Type::Bool)
}

fn width_from(keys: &RegisterKeys, kind: Type, config: &ConfigTable) -> Result<u16, ConfigError> {
    if let Some(width) = kind.width() {
        forbid(config, &["length"], "only a string has a length")?;
        return Ok(width);
    }
    let Some(length @ 1..=125) = keys.length else {
        let rule = "a string needs its length: 1 to 125 registers, two bytes to each";
        return Err(config.error("length", rule));
    };
    Ok(length)
}

fn check_bit(
    keys: &RegisterKeys,
    kind: Type,
    width: u16,
    config: &ConfigTable,
) -> Result<(), ConfigError> {
    let highest_bit = width * 16 - 1;
    match kind {
        Type::String | Type::F32 | Type::F64 => {
            forbid(config, &["bit", "options"], "the type is no whole number")
        }
        Type::Bool => forbid(config, &["bit"], "a bool is the whole register"),
        _ if keys.bit.is_some_and(|bit| u16::from(bit) > highest_bit) => {
            Err(config.error("bit", format!("this type has the bits 0 to {highest_bit}")))
        }
        _ => Ok(()),
    }
}

fn scale_from(keys: &RegisterKeys, config: &ConfigTable) -> Result<Scale, ConfigError> {
    if keys.scale == Some(0.0) {
        return Err(config.error("scale", "0 would make every value the same"));
    }
    let decimal = |key, number: f64| {
        Decimal::from_float(number).ok_or_else(|| config.error(key, "it is not a number"))
    };
    Ok(Scale {
        factor: decimal("scale", keys.scale.unwrap_or(1.0))?,
        offset: decimal("offset", keys.offset.unwrap_or(0.0))?,
    })
}

fn options_from(
    names: &BTreeMap<i64, String>,
    format: &Format,
    config: &ConfigTable,
) -> Result<Box<[(i64, Value)]>, ConfigError> {
    let (lowest, highest) = format.integer_range().unwrap_or(0..=0).into_inner();
    let mut options = Vec::new();
    for (number, name) in option_names(config, names)? {
        if !(lowest..=highest).contains(&number.into()) {
            let cause = format!("{number} is outside this type's {lowest} to {highest}");
            return Err(config.error("options", cause));
        }
        options.push((number, name.into()));
    }
    Ok(options.into())
}
